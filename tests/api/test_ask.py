import pandas as pd
import pytest
from support import OUTSIDE, load_study, solved, without_counts

import otvoi


@pytest.mark.slow
def test_shuffled_partial_and_rounded_answers_give_the_same_result():
    study, options = load_study(OUTSIDE), {"samples": 2**16}
    while (request := otvoi.ask(study, "out", 4, **options)).result is None:
        assert 0 < len(request.points) <= 4
        runs = solved(request.points).iloc[::-1].head(3)
        runs.assign(a=runs.a.map("{:.4g}".format), b=runs.b.round(5)).to_csv("runs.csv")
        assert otvoi.tell(study, "out", "runs.csv").added == len(runs)
        assert otvoi.tell(study, "out", "runs.csv").known == len(runs)
    direct = otvoi.analyze(load_study(), batch=4, **options)
    assert (request.result.measurements, request.result.model_calls) == (
        direct.measurements,
        direct.model_calls,
    )
    assert without_counts(otvoi.analyze(study, out="out", **options)) == without_counts(request.result)


def test_asking_twice_gives_the_same_points():
    study = load_study(OUTSIDE)
    assert otvoi.ask(study, "out").points.equals(otvoi.ask(study, "out").points)


def test_any_question_hands_out_the_points_that_it_needs():
    study = load_study(OUTSIDE)
    for _ in range(3):
        with pytest.raises(otvoi.StudyError, match="needed.csv"):
            otvoi.update(study, "gauge", 2.0, out="out", batch=5)
        otvoi.tell(study, "out", solved(pd.read_csv("out/needed.csv")))
    assert otvoi.update(study, "gauge", 2.0, out="out").action == "protect"


def test_models_that_can_be_launched_are_not_asked_for():
    second = '[models.own]\ninputs = ["b"]\noutputs = ["z"]\nformulas = ["b"]\n[events]\nother = "z > 1"'
    request = otvoi.ask(load_study(OUTSIDE.replace("[events]", second)), "out")
    assert (request.model, request.others) == ("plane", [])
    assert len(otvoi.stored_runs("out", "own")) == 10
