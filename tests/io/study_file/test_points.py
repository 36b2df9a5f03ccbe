"""A table of points gives all of its coordinates as written, or a refusal with the key that helps."""

import random

import numpy as np
import pandas as pd
import pytest
from support import load_study, write

import otvoi

GRID = np.array([(1 + 0.125 * j + 0.125 * (j > 0) * j, 0.5 * k) for k in range(3) for j in range(21)])


def field(points, mean="0"):
    return load_study(f"""
        [fields.soil]
        points = {points}
        covariance = {{ model = "ExponentialModel", scale = 2 }}
        mean = "{mean}"
        [actions]
        keep = "mean(soil)"
        fix = 0
    """)


def read(text, **keys):
    write(text, "points.csv")
    entry = ", ".join(f"{key} = {value!r}" for key, value in {"file": "points.csv", **keys}.items())
    return field(f"{{ {entry} }}").inputs.soil.points.tolist()


HEADINGS = [
    *(
        ("x", "y"),
        ("X", "Z"),
        ("x", "depth"),
        ("y", "z"),
        ("x [m]", "Depth (m)"),
        ("x_m", "z_m"),
        ("x1", "x2"),
    ),
    *(("Points:0", "Points:1"), ("Points_0", "Points_1"), ("X Location (mm)", "Y Location (mm)")),
    *(
        ("COORD.COOR1", "COORD.COOR2"),
        ("x-coordinate", "y-coordinate"),
        ("Easting", "Northing"),
        ("Coord X", "Coord Y"),
    ),
]


def test_points_are_never_misread_however_they_are_saved():
    refused = []
    for seed in range(120):
        pick = random.Random(seed)
        table = pd.DataFrame(GRID, columns=HEADINGS[seed % len(HEADINGS)]).iloc[:, :: pick.choice([1, -1])]
        if pick.random() < 0.5:
            table.insert(0, pick.choice(["Node Number", "id", "node", "Label"]), range(1, len(GRID) + 1))
        delimiter = pick.choice([",", ";", "\t", "xlsx"])
        if delimiter == "xlsx":
            table.to_excel(file := "points.xlsx", index=pick.random() < 0.3)
        else:
            decimal = pick.choice(".,") if delimiter != "," else "."
            how = {
                "float_format": pick.choice(["%g", "%.3f", "%.4E"]),
                "encoding": pick.choice(["utf-8", "utf-16"]),
            }
            table.to_csv(
                file := "points.csv", sep=delimiter, decimal=decimal, index=pick.random() < 0.3, **how
            )
        try:
            study = field(f'"{file}"')
            assert (study.inputs.soil.points.tolist(), list(study.notices)) == (GRID.tolist(), []), seed
        except otvoi.StudyError as error:
            refused.append(str(error))
    assert all('file = "points.csv", decimal = "."' in text for text in refused) and len(refused) < 10


@pytest.mark.parametrize("delimiter", ["\t", ";"])
def test_thousands_are_never_guessed(delimiter):
    text = "".join(f"{x}{delimiter}0\n" for x in ["x", "1", *(f"1.{k}5" for k in range(10, 40))]).replace(
        "0\n", "y\n", 1
    )
    with pytest.raises(otvoi.StudyError, match=r"line 3: .* decimals or thousands; write \{ file"):
        read(text)
    assert [read(text, decimal=mark)[1][0] for mark in ".,"] == [1.105, 1105]
    assert read(text.replace(delimiter, ","))[1][0] == 1.105


def test_a_column_that_may_be_a_coordinate_is_not_dropped_in_silence():
    text = "x,Tiefe\n0,0\n1,0\n0,0.5\n1,0.5\n"
    with pytest.raises(otvoi.StudyError, match="not Tiefe, so most points would coincide.*columns = "):
        read(text)
    assert read(text, columns=["x", "Tiefe"])[-1] == [1, 0.5]
    write("x,y,depth\n0,0,3.5\n1,0,2.5\n0,1,7.5\n", "points.csv")
    assert [notice.code for notice in otvoi.check(field('"points.csv"')).notices][0] == "unused_columns"
    assert read("x,y,depth\n0,0,1\n0,0,2\n1,1,1\n")[1] == [0, 0, 2]


def test_no_point_is_taken_for_a_summary_or_a_run_number():
    rows = [[j, k] for k in range(5) for j in range(5) if (j, k) != (2, 2)] + [[2, 2]]  # the last is the mean
    assert read("x,y\n" + "".join(f"{x:.6f},{y:.6f}\n" for x, y in rows)) == rows
    assert read("depth\n" + "\n".join(map(str, range(30)))) == [[k] for k in range(30)]


@pytest.mark.parametrize(("heading", "name"), [("z", "z"), ("z", "y"), ("Depth (m)", "depth")])
def test_an_expression_knows_a_coordinate_by_its_heading(heading, name):
    write(f"x,{heading}\n0,1\n0,2\n1,3\n", "points.csv")
    assert field('"points.csv"', f"10 * {name}").inputs.soil.field.centre.tolist() == [10, 20, 30]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("$MeshFormat\n2.2 0 8\n", "the mesh cannot be read"),
        ("x (mm),y (m)\n0,1\n1,1\n", "in m and mm"),
        ("a,b\n0,1\n1,1\n", "no column such as x"),
        ("pos x,x location\n0,1\n1,1\n", "x could be"),
    ],
)
def test_refusals_name_the_cause(text, message):
    with pytest.raises(otvoi.StudyError, match=f"fields.soil: points: .*{message}"):
        read(text)


@pytest.mark.parametrize(
    ("text", "points"),
    [
        ("name,x,y\nP1,1,1\nB,2,3\nC,4,4\n", [[1, 1], [2, 3], [4, 4]]),
        ("id,x\n" + "".join(f"P{k},{k}\n" for k in range(12)), [[k] for k in range(12)]),
        ("id,depth\nA,1\nB,2\nC,3\n", [[1], [2], [3]]),
        ("id,x\nA,1\n#2,2\nC,3\n", [[1], [2], [3]]),
        ("x,height\n0,0.5\n1,0.6\n2,0.9\n", [[0], [1], [2]]),
        ("station,z\n101,0.5\n102,0.6\n103,0.9\n", [[0.5], [0.6], [0.9]]),
    ],
)
def test_a_label_is_no_unit_or_comment_and_a_value_no_coordinate(text, points):
    assert read(text) == points


def test_units_in_headings_must_agree():
    with pytest.raises(otvoi.StudyError, match="in m and mm"):
        read("x_m,z_mm\n0,0\n1,500\n")
