"""A vector comes from the table that the study names, or the run fails."""

import random
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from otvoi.simulation.execution.faults import RunFailed
from otvoi.simulation.solvers.vector_output import Column

FORMS = [2, "uy", {"column": 2, "after": "Displacements"}, {"column": "uy", "after": "Displacements"}]
SOUND = "1 0.5\n2 -0.25\n3 0.125\n"


def read(text, column, size=3, decimal=None):
    return Column.of(column).read(text, "out", "u", size, decimal)


def step(rows):
    return f"Displacements\nnode uy\n{rows}\n"


@pytest.mark.parametrize("column", FORMS, ids=str)
@pytest.mark.parametrize(
    "rows",
    [
        "",
        "1 -nan(ind)\n2 -nan(ind)\n3 -nan(ind)\n",
        "1 1.#QNAN\n2 -1.#IND\n3 1.#INF\n",
        "1 ******\n2 ******\n3 ******\n",
        "1 failed\n2 failed\n3 failed\n",
        "1 0.5\n2 overflow\n3 0.1\n",
        "1 0.5\n2 0.2\n",
        "1 0.5\n2 0.2\n3\n",
        "1 0.5\n2 0.2\n3 0.1\n4 0.3\n",
        "1 0.5\n2 0.2\n3 1.2E+\n",
        "1 - 0.5\n2 - 0.2\n3 - 0.1\n",
        "1 0.5-\n2 0.2-\n3 0.1-\n",
        "1 (0.5)\n2 0.2\n3 0.1\n",
        "N1 ???\nN2 ???\n",
        "no results\n",
    ],
)
def test_a_spoilt_table_is_never_replaced_by_another(rows, column):
    forces = "Forces\nnode fy\n1 7\n2 8\n3 9\n" * (column != 2)
    for before in ("", step(SOUND) + forces):
        with pytest.raises(RunFailed):
            read(before + step(rows) + forces, column)


@pytest.mark.parametrize("title", ["Forces", "Reaction forces at the supports", "Forces\nnode fy"])
def test_a_title_without_a_table_does_not_take_the_next(title):
    with pytest.raises(RunFailed, match="seems empty"):
        read(f"Displacements\n\n{title}\n1 7\n2 8\n3 9\n", {"column": 2, "after": "Displacements"})


@pytest.mark.parametrize(
    "log",
    [
        "0 errors\n5 warnings\n",
        "\nelapsed 2.1 s\ncpu 2.0 s\n",
        "**********\n**********\n",
        "total 0.375\n",
        "max uy = 0.5\nuy has converged\n",
        "Job finished 2026-03-01 12:00:07\n",
    ],
)
@pytest.mark.parametrize("column", FORMS, ids=str)
def test_a_log_after_the_table_does_no_harm(log, column):
    assert read(step("1 9\n2 9\n3 9\n") + "converged\n" + step(SOUND).rstrip() + "\n" + log, column) == [
        0.5,
        -0.25,
        0.125,
    ]


@pytest.mark.parametrize("headings", ["node ux\n", "node ??\n", ""])
def test_a_table_without_the_heading_is_not_replaced_by_that_of_the_next_title(headings):
    text = f"Step 2\nDisplacements\n{headings}{SOUND}\nVelocities\nnode uy\n1 7\n2 8\n3 9\n"
    with pytest.raises(RunFailed, match="lacks the column's heading"):
        read(text, {"column": "uy", "after": "Displacements"})
    assert read(text, {"column": "uy", "after": "Step"}) == [7, 8, 9]


def test_remarks_may_stand_between_a_title_and_its_table():
    text = """ PRINT U    NODAL SOLUTION PER NODE

  ***** POST1 NODAL DEGREE OF FREEDOM LISTING *****

  LOAD STEP=     1  SUBSTEP=     1
   TIME=    1.0000      LOAD CASE=   0

  THE FOLLOWING DEGREE OF FREEDOM RESULTS ARE IN THE GLOBAL COORDINATE SYSTEM

    NODE       UX           UY
       1  0.10000E-02-0.50000
       2 -0.10000E-02 0.25000
"""
    assert read(text, {"column": 3, "after": "PRINT U"}, 2) == read(text, "UY", 2) == [-0.5, 0.25]


@pytest.mark.parametrize(
    ("text", "column"),
    [("a;uy\n1;1,250\n2;2,500\n", 2), ("uy\n1,25\n2,5\n", 1), ("1,25\n2,5\n", 1), ("uy\n1,25\n2,5\n", "uy")],
)
def test_an_ambiguous_comma_is_refused_with_the_key_that_settles_it(text, column):
    with pytest.raises(RunFailed, match="give decimal"):
        read(text, column, 2)
    assert read(text, column, 2, ",") == [1.25, 2.5]


def test_empty_lines_and_letter_case_do_not_matter():
    assert read("NODE UY\n1 9\n2 9\n3 9\n\nNODE UY\n1 0.5\n\n2 1\n \n3 2\n", "uy") == [0.5, 1, 2]


def test_a_study_that_counts_the_parts_of_a_date_still_gets_its_column():
    assert read("2026-01-05 12:00:00 0.5\n2026-01-06 13:00:00 0.7\n", 7, 2) == [0.5, 0.7]


def table_of(row, labels=(1, 2, 3)):
    return "".join(row.format(*cells) + "\n" for cells in zip(labels, (0.5, -0.25, 0.125), strict=True))


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (pd.DataFrame({"uy": [0.5, -0.25, 0.125], "ux": 5.0, "state": "ok"}).to_string(), [2, "uy"]),
        ("Node ID uy ux\n" + table_of("{} {} 5 L"), [2, "uy"]),
        ("a\tuy\tux\n" + table_of("\t{1}\t5"), [2, "uy"]),
        ("node rot uy ux\n" + table_of("{} -- {} 7"), [3, "uy"]),
        *(
            ("at,N,uy\n" + table_of("{},5.0,{}", labels), [3, "uy"])
            for labels in (
                ("1-2", "2-3", "3-4"),
                ("0+100", "0+200", "0+300"),
                ("2024-01", "2024-02", "2024-03"),
                ("00:01.5", "00:02.5", "00:03.5"),
                ("Top chord", "Post", "End post"),
                ("1", "J2", "3"),
            )
        ),
        ("t uy ux\n" + table_of("{} {} 5", ("100:00", "101:00", "102:00")), [2, "uy"]),
        ("id N uy\n" + table_of("{} 5.0 {}", ("9", "10", "Out1")), [3, "uy"]),
        ("member    N    uy\n" + table_of("Beam {}    5.0  {}"), [3, "uy"]),
        ("n,note,uy\n" + table_of("1,{},{}", ("", "support", "")), [3, "uy"]),
        ("node uy\n" + table_of("{} {}", "ABC") + "Total 0.375\n", [2, "uy"]),
        ("t uy\n(-) (10^-3)\n" + SOUND, [2, "uy"]),
        *(
            (step(SOUND).rstrip() + "\n" + log, FORMS)
            for log in (
                "Timing summary\nassembly 0.5\nsolve 1.5\noutput 0.2",
                table_of("thread {} time {}"),
                "\nAnalysis completed\nnodes 6\nelements 5",
                "2024-01-01 12:00:00 INFO done",
                "\nwriting node uy",
            )
        ),
        ("Displacements\nLoad case A\nnode uy failed\n" + table_of("{} {} 0"), FORMS),
    ],
)
def test_labels_gaps_and_logs_do_not_shift_the_column(text, columns):
    assert [read(text, column) for column in columns] == [[0.5, -0.25, 0.125]] * len(columns)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("Step 1\n" + step(SOUND) + "Step 2\nERROR: no convergence\n", [2, "uy"]),
        ("Step 1 converged\n" + SOUND + "Step 2 diverged\n", [2]),
        ("node uy\n" + SOUND + "\nstep 2\n" + SOUND, ["uy"]),
        ("Displacements\n\nReaction forces\n" + SOUND, FORMS[2:]),
        ("Displacements\nnode uy\n\nsupport fy\n" + SOUND, FORMS[2:]),
        *((step(table_of("{} {} 7")) + step(table_of(row)), FORMS) for row in ("{} --- 7", "{}     7")),
        (step("A 0.5\nB 0.25\nTotal 0.75\n"), FORMS),
        (step("1 900 mm\n2 1.2 m\n3 1.5 m\n"), FORMS),
        (step("1 1.1-1\n2 2.2-1\n3 3.3-1\n"), FORMS),
        ("u =\n\n   1.0e-03 *\n\n  110.0\n  220.0\n  330.0\n", [1]),
        (SOUND + "\nSummary\n" + table_of("part {1}"), [2]),
    ],
)
def test_what_only_looks_like_the_table_fails_the_run(text, columns):
    for column in columns:
        with pytest.raises(RunFailed):
            read(text, column)


def printed(seed):
    """Two steps of a table in a random style, the place of uy in it, and its last values."""
    pick, rng = random.Random(seed), np.random.default_rng(seed)
    delimiter = pick.choice([" ", "  ", ",", ", ", ";", "\t", " | ", "aligned"])
    comma = delimiter in (";", "\t", "  ") and pick.random() < 0.4
    spec, letter = pick.choice([".6E", ".4f", ".9g"]), pick.choice("EED")
    minus, quoted = pick.choice("--\N{MINUS SIGN}"), delimiter in (",", ";") and pick.random() < 0.3
    dates = pick.choice(["2026-03-0{}", "0{}.03.2026", "3/{}/2026"])
    extras = {
        "node": pick.choice(
            [lambda k: str(k + 1), lambda k: f"N{k + 1}", lambda k: ("top", "mid", "low", "tip")[k]]
        ),
        "date": lambda k: dates.format(k + 1),
        "clock": lambda k: f"12:0{k}:30",
        "gap": lambda k: "",
    }
    names = ["node", *pick.sample(["date", "clock"], pick.choice([0, 0, 1, 2])), "ux", "uy"]
    if delimiter not in (" ", "  ") and pick.random() < 0.3:
        names.insert(pick.randrange(1, len(names)), "gap")
    flag, units, end = pick.random() < 0.3, pick.random() < 0.3, delimiter * (pick.random() < 0.2)

    def number(value):
        text = format(value, spec).replace("E", letter).replace(".", "," if comma else ".")
        return minus + text[1:] if value < 0 else text

    def line(cells):
        if delimiter == "aligned":
            return "".join(f"{cell:>18}" for cell in cells)
        return delimiter.join(f'"{cell}"' if quoted else cell for cell in cells) + end

    text = "solver 2.1\n"
    for count in (1, 2):
        values = rng.normal(size=(4, 2)) * 10 ** rng.uniform(-1, 3)
        text += f"\nDisplacements of step {count}\n" + line(names + ["axes"] * flag) + "\n"
        text += (
            line(["[mm]" if name[0] == "u" else "[-]" for name in names] + ["[-]"] * flag) + "\n"
        ) * units
        text += pick.choice(["", "", "\n", "-" * 30 + "\n"])
        for k, row in enumerate(values):
            cells = [extras[name](k) if name in extras else number(row[int(name == "uy")]) for name in names]
            text += line(cells + ["L"] * flag) + "\n"
    return (
        text + "done in 3 s\n" * (pick.random() < 0.5),
        len(names),
        [float(format(v, spec)) for v in values[:, 1]],
    )


def test_a_table_is_read_in_every_style_that_solvers_print():
    refused, wrong = [], []
    for seed in range(600):
        text, place, right = printed(seed)
        for column in (place, "uy", {"column": place, "after": "Displacements"}):
            try:
                if read(text, column, 4) != right:
                    wrong.append((seed, column))
            except RunFailed as error:
                refused.append((seed, column, str(error)))
    assert (wrong, refused[:4]) == ([], [])


NODES = "*NODE,NSET=Nall\n" + "".join(
    f"{1 + k + 4 * z},{x},{y},{z}\n"
    for z in (0, 1)
    for k, (x, y) in enumerate([(1, 0), (2, 0), (2, 1), (1, 1)])
)
STEEL = "*MATERIAL,NAME=M\n*ELASTIC\n1000,0\n"
SOLID = f"""{NODES}*ELEMENT,TYPE=C3D8,ELSET=Eall\n1,1,2,3,4,5,6,7,8
*NSET,NSET=Top\n5,6,7,8\n*NSET,NSET=Base\n1,2,3,4\n*TRANSFORM,NSET=Top,TYPE=C\n0,0,0,0,0,1
{STEEL}*SOLID SECTION,ELSET=Eall,MATERIAL=M\n*BOUNDARY\nBase,1,3
""" + "".join(
    f"*STEP\n*STATIC\n*CLOAD\nTop,3,{load}\n*NODE PRINT,NSET=Top\nU\n*NODE PRINT,NSET=Base\nRF\n"
    "*EL PRINT,ELSET=Eall\nS\n*END STEP\n"
    for load in (1, -2)
)
SHELL = f"""{NODES}*ELEMENT,TYPE=S4,ELSET=Eall\n1,1,2,3,4\n{STEEL}*SHELL SECTION,ELSET=Eall,MATERIAL=M\n0.1
*BOUNDARY\n1,1,6\n4,1,6\n*STEP\n*STATIC\n*CLOAD\n2,1,1\n3,1,1\n*EL PRINT,ELSET=Eall\nS,E\n*END STEP
"""


@pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX: apt-get install calculix-ccx")
@pytest.mark.parametrize(
    ("deck", "column", "size", "value"),
    [
        (SOLID, {"column": 4, "after": "displacements"}, 4, -8 / 1000),
        (SOLID, "vz", 4, -8 / 1000),
        (SOLID, {"column": 4, "after": "forces"}, 4, 2),
        (SOLID, 5, 8, -8),
        (SOLID, "szz", 8, -8),
        (SHELL, {"column": 3, "after": "stresses"}, 8, 20),
        (SHELL, "sxx", 8, 20),
        (SHELL, 3, 8, 20 / 1000),
    ],
    ids=lambda item: str(item)[-12:],
)
def test_calculix_tables_of_nodes_solids_and_shells(deck, column, size, value):
    """Each is in uniform tension or compression, so the right values are plain."""
    Path("job.inp").write_text(deck)
    subprocess.run(["ccx", "job"], capture_output=True, check=True)
    assert read(Path("job.dat").read_text("utf-8"), column, size) == pytest.approx([value] * size, rel=1e-5)


TABLES = """
 displacements (vx,vy) for set ALL and time  0.1E+01

   1  1.0D-01 -2.0E-01
   2  3.0E-01-4.0E-01

 stresses for set ALL and time  0.1E+01
 # element  sxx
   1  5.0
   2  6.0
 job finished in 2 s
"""


@pytest.mark.parametrize(
    ("column", "expected"),
    [(2, [5, 6]), ("sxx", [5, 6]), ({"column": 3, "after": "displacements"}, [-0.2, -0.4])],
)
def test_a_column_is_read_from_its_table(column, expected):
    assert Column.of(column).read(TABLES, "job.dat", "u", 2) == expected


@pytest.mark.parametrize(
    ("column", "size", "message"),
    [
        (2, 3, "u needs 3 values, but the table at line 9 of job.dat has 2"),
        (3, 2, "line 9 of job.dat has 2 number"),
        ("syy", 2, "heads none"),
        ({"column": 1, "after": "strains"}, 2, "nothing in job.dat matches"),
    ],
)
def test_a_table_of_another_shape_fails_the_run(column, size, message):
    with pytest.raises(RunFailed, match=message):
        Column.of(column).read(TABLES, "job.dat", "u", size)
