import pandas as pd
import pytest
from support import OUTSIDE, PLANE, holds, load_study, plane_voi, solved, write

import otvoi


def test_past_runs_spare_new_ones():
    grid = pd.DataFrame([(a, b) for a in range(-4, 5, 2) for b in range(-4, 5, 2)], columns=["a", "b"])
    otvoi.tell(load_study(), "out", solved(grid).rename(columns=str.upper).assign(remark="old"))
    result = otvoi.analyze(load_study(), out="out")
    assert result.new_calls <= 4
    assert holds(result.measurements["gauge"].voi, plane_voi())


def test_a_past_run_is_not_mistaken_for_a_nearby_asked_point():
    study = load_study(OUTSIDE.replace("mean = 0", "mean = 1000"))
    otvoi.ask(study, "out")
    otvoi.tell(study, "out", pd.DataFrame({"a": [1000], "b": [1000], "y": [2000]}))
    assert otvoi.stored_runs("out").a.tolist() == [1000]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,y\n1,2\n", "has no column 'b'"),
        ("a,b,y\n1,2,3\n1,,3\n", "line 3, column 'b'"),
    ],
)
def test_a_bad_file_stores_nothing(text, message):
    with pytest.raises(otvoi.StudyError, match=message):
        otvoi.tell(load_study(), "out", write(text, "runs.csv"))
    with pytest.raises(otvoi.StudyError, match="holds no runs"):
        otvoi.stored_runs("out")


@pytest.mark.parametrize(
    ("text", "counts", "codes"),
    [
        ("a,b,y\n1,2,3\n0,1,1\n1,2,6\n", (2, 0, 0), ["conflicting_results"]),
        ("a,b,y\n1000,2,3\n", (1, 0, 0), ["far_runs"]),
        ("a,b,y,failure\n1,2,3,0\n1,3,,FALSE\n1,4,pending,\n1,5,,TRUE\n", (2, 1, 2), []),
        ("% a b y seconds\n1 2 3 60\n0 1 1 61\n", (2, 0, 0), []),
        (
            "Project,Bridge 12,\nRuns,1,\na [m],b,y\n1,2,3\nMean,2,3\n",
            (1, 0, 0),
            ["set_aside", "assumed_unit"],
        ),
    ],
)
def test_told_files_as_people_save_them(text, counts, codes):
    receipt = otvoi.tell(load_study(), "out", write(text, "runs.csv"))
    assert (receipt.added, receipt.failed, receipt.pending) == counts
    assert [notice.code for notice in receipt.notices] == codes


def test_a_unit_that_is_not_the_studys_is_refused():
    study = load_study(PLANE.replace('outputs = ["y"]', 'outputs = ["y"]\nunit = "m"'))
    with pytest.raises(otvoi.StudyError, match="y is in mm, but the study has m"):
        otvoi.tell(study, "out", write("a,b,y [mm]\n1,2,3\n", "runs.csv"))
