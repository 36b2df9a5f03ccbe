import pandas as pd
import pytest
from support import OUTSIDE, solved, study, without_counts

import otvoi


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


def test_models_that_can_be_launched_are_not_asked_for():
    second = '[models.own]\ninputs = ["b"]\noutputs = ["z"]\nformulas = ["b"]\n[events]\nother = "z > 1"'
    request = otvoi.ask(study(OUTSIDE.replace("[events]", second)), "out")
    assert (request.model, request.others) == ("plane", [])
    assert len(otvoi.stored_runs("out", "own")) == 10
