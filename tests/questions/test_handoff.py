import pandas as pd
import pytest
from support import FORMULAS, PLANE, holds, plane_voi, study, without_counts, write

import otvoi

OUTSIDE = PLANE.replace(FORMULAS, "")


def solved(points):
    return points.assign(y=points.a + points.b)


def test_shuffled_partial_and_rounded_answers_give_the_same_result():
    own, options = study(OUTSIDE), {"samples": 2**16}
    while (request := otvoi.ask(own, "out", 4, **options)).result is None:
        assert 0 < len(request.points) <= 4
        runs = solved(request.points).iloc[::-1].head(3)
        runs.assign(a=runs.a.map("{:.4g}".format), b=runs.b.round(5)).to_csv("runs.csv")
        assert otvoi.tell(own, "out", "runs.csv").added == len(runs)
        assert otvoi.tell(own, "out", "runs.csv").known == len(runs)
    direct = otvoi.analyze(study(), batch=4, **options)
    assert (request.result.measurements, request.result.model_calls) == (
        direct.measurements,
        direct.model_calls,
    )
    assert without_counts(otvoi.analyze(own, out="out", **options)) == without_counts(request.result)


def test_asking_twice_gives_the_same_points():
    own = study(OUTSIDE)
    assert otvoi.ask(own, "out").points.equals(otvoi.ask(own, "out").points)


def test_any_question_hands_out_the_points_that_it_needs():
    own = study(OUTSIDE)
    for _ in range(3):
        with pytest.raises(otvoi.StudyError, match="needed.csv"):
            otvoi.update(own, "gauge", 2.0, out="out", batch=5)
        otvoi.tell(own, "out", solved(pd.read_csv("out/needed.csv")))
    assert otvoi.update(own, "gauge", 2.0, out="out").action == "protect"


def test_past_runs_spare_new_ones():
    grid = pd.DataFrame([(a, b) for a in range(-4, 5, 2) for b in range(-4, 5, 2)], columns=["a", "b"])
    otvoi.tell(study(), "out", solved(grid).rename(columns=str.upper).assign(remark="old"))
    result = otvoi.analyze(study(), out="out")
    assert result.new_calls <= 4
    assert holds(result.measurements["gauge"].voi, plane_voi())


def test_failed_and_pending_rows_and_the_export():
    receipt = otvoi.tell(study(), "out", write("a,b,y\n1,2,3\n1,3,failed\n1,4,\n1,5,NaN\n", "runs.csv"))
    assert (receipt.added, receipt.failed, receipt.pending) == (3, 2, 1)
    exported = otvoi.stored_runs("out")
    otvoi.tell(study(), "copy", exported)
    assert otvoi.stored_runs("copy").equals(exported)
    again = otvoi.tell(study(), "out", write("a,b,y\n1,2,9\n1,3,4\n", "runs.csv"))
    assert again.added == 1
    assert "1 row(s), first line 2, give other results" in again.warnings[0]
    assert otvoi.tell(study(), "out", "runs.csv", replace=True).added == 1
    assert otvoi.tell(study(), "out", "runs.csv").warnings == []
    assert otvoi.stored_runs("out").query("b == 2").y.tolist() == [3, 9]  # nothing is deleted


def test_a_past_run_is_not_mistaken_for_a_nearby_asked_point():
    own = study(OUTSIDE.replace("mean = 0", "mean = 1000"))
    otvoi.ask(own, "out")
    otvoi.tell(own, "out", pd.DataFrame({"a": [1000], "b": [1000], "y": [2000]}))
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
        otvoi.tell(study(), "out", write(text, "runs.csv"))
    with pytest.raises(otvoi.StudyError, match="holds no runs"):
        otvoi.stored_runs("out")


def test_models_that_can_be_launched_are_not_asked_for():
    second = '[models.own]\ninputs = ["b"]\noutputs = ["z"]\nformulas = ["b"]\n[events]\nother = "z > 1"'
    request = otvoi.ask(study(OUTSIDE.replace("[events]", second)), "out")
    assert (request.model, request.others) == ("plane", [])
    assert len(otvoi.stored_runs("out", "own")) == 10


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
    receipt = otvoi.tell(study(), "out", write(text, "runs.csv"))
    assert (receipt.added, receipt.failed, receipt.pending) == counts
    assert [notice.code for notice in receipt.notices] == codes


def test_a_unit_that_is_not_the_studys_is_refused():
    own = study(PLANE.replace('outputs = ["y"]', 'outputs = ["y"]\nunit = "m"'))
    with pytest.raises(otvoi.StudyError, match="y is in mm, but the study has m"):
        otvoi.tell(own, "out", write("a,b,y [mm]\n1,2,3\n", "runs.csv"))
