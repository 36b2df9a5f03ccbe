import numpy as np
import openturns as ot
import pytest
from scipy import stats
from support import holds

import otvoi
from otvoi.problem.evaluation import evaluate


def test_two_ladders_give_the_papers_nine_events_and_merge_to_six():
    x = otvoi.Inputs({"built": ot.Uniform(0, 3), "up": ot.Uniform(0, 3)})
    nine = otvoi.exclusive_events(
        {"ser": x.built >= 1, "str": x.built >= 2}, {"ser_up": x.up >= 1, "str_up": x.up >= 2}
    )
    names = list(nine)
    six = otvoi.merge_events(nine, {"sound": names[:3], "damaged": names[4:6]})
    grid = np.array([(a, b) for a in (0.5, 1.5, 2.5) for b in (0.5, 1.5, 2.5)])
    known = {x.built: grid[:, 0], x.up: grid[:, 1]}
    assert names[3] == "ser & not ser_up"
    assert np.array_equal(evaluate(list(nine.values()), known, 9), np.eye(9))
    merged = evaluate(list(six.values()), known, 9)
    assert merged.sum(axis=0).tolist() == [3, 2, 1, 1, 1, 1]
    assert merged.sum(axis=1).tolist() == [1] * 9


def test_openturns_events_share_one_model():
    vector = ot.RandomVector(ot.Normal(2))
    response = ot.CompositeRandomVector(ot.SymbolicFunction(["a", "b"], ["a + b"]), vector)
    above, below = ot.ThresholdEvent(response, ot.Greater(), 1), ot.ThresholdEvent(response, ot.Less(), 2)
    far = ot.ThresholdEvent(response, ot.LessOrEqual(), -2)
    events = {"band": ot.IntersectionEvent([above, below]), "tails": ot.UnionEvent([above, far])}
    study = otvoi.Study({"stay": 10 * otvoi.convert(above), "go": 3}, events=events)
    result = otvoi.analyze(study, "mcs", samples=2**14)
    total = stats.norm(0, 2**0.5)
    assert result.model_calls == 2**14
    assert holds(result.events["band"], total.cdf(2) - total.cdf(1))
    assert holds(result.events["tails"], total.sf(1) + total.cdf(-2))


def test_models_bind_by_name_and_have_several_outputs():
    x = otvoi.Inputs({"a": ot.Normal(1, 0.1), "b": ot.Normal(5, 0.1)})
    model = otvoi.Model(ot.SymbolicFunction(["b", "a"], ["b - a", "b * a"]), outputs=["gap", "product"])
    study = otvoi.Study({"gap": model(x).gap, "moved": model(x, a=x.a + 1)["product"]})
    result = otvoi.analyze(study, "mcs", samples=1024)
    assert [e.value for e in result.expected.values()] == pytest.approx([4, 10], abs=0.01)
    assert result.model_calls == 2048


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda x: bool(x.a > 0), "neither true nor false"),
        (lambda x: otvoi.Study({"only": x.a}), "at least two actions"),
        (lambda x: otvoi.Study({"a": x.a, "b": float("nan")}), "actions.b"),
        (lambda x: otvoi.Study({"a": x.a, "b": 0}, events={"e": x.a}), "events.e.*not an event"),
        (lambda x: otvoi.Measurement(x.a, -1), "noise_sd must not be negative"),
        (lambda x: otvoi.Measurement([x.a, x.a, x.a], 1, noise_correlation=-0.9), "impossible"),
        (lambda x: otvoi.Model(lambda a, b: a, ["a", "b"])(x), "unknown input 'b'"),
        (lambda x: otvoi.Model(ot.SymbolicFunction(["a"], ["a"]), ["a", "b"]), "takes 1 values"),
    ],
)
def test_bad_objects_are_refused_when_built(build, message):
    with pytest.raises(otvoi.StudyError, match=message):
        build(otvoi.Inputs({"a": ot.Normal()}))
