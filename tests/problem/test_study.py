import pickle

import openturns as ot
import pytest
from support import WEIGHTED_SUM, load_study

import otvoi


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


def test_a_study_pickles():
    x = otvoi.Inputs({"a": ot.Normal(), "b": ot.Gumbel()})
    built = otvoi.Study(
        {"x": otvoi.Model(WEIGHTED_SUM)(x), "y": 1}, {"m": otvoi.Measurement(x.a, noise=ot.Uniform())}
    )
    for study in (built, load_study()):
        results = [otvoi.analyze(s, "mcs", samples=512) for s in (study, pickle.loads(pickle.dumps(study)))]
        assert results[0].to_dict() == results[1].to_dict()
    assert {"a", "b"} <= set(dir(x))
