"""An OpenTURNS object, and a law in a study file, mean what their author meant."""

import pickle

import numpy as np
import openturns as ot
import pytest
from scipy import special, stats
from support import PLANE, holds, study

import otvoi
from otvoi.problem.evaluation import evaluate
from otvoi.problem.parser import parse

SUM = ot.SymbolicFunction(["a", "b"], ["a + 2*b"])


def chance(event, **others):
    own = otvoi.Study({"x": otvoi.convert(event), "y": 0.5}, events={"e": event}, **others)
    return otvoi.analyze(own, "mcs", samples=2**14).events["e"]


def above(vector):
    return ot.ThresholdEvent(ot.CompositeRandomVector(SUM, vector), ot.Greater(), 1)


def test_separate_vectors_are_never_merged():
    law = ot.Normal(2)
    both = otvoi.convert(above(ot.RandomVector(law))) & otvoi.convert(above(ot.RandomVector(law)))
    for event in (both, (otvoi.Inputs(law).X0 > 1) & (otvoi.Inputs(ot.Normal(2)).X0 > 1)):
        with pytest.raises(otvoi.StudyError, match="separate random vectors"):
            chance(event)


def test_inputs_name_the_components_of_one_vector():
    law = ot.Normal(2)
    x, event = otvoi.Inputs(law), above(ot.RandomVector(law))
    again = otvoi.Inputs(x.distribution)
    joint = otvoi.convert(event) & (otvoi.Inputs(law).X0 + 2 * again.X1 < 2)
    found = chance(joint, measurements={"m": otvoi.Measurement(x.X0)})
    assert holds(found, stats.norm.cdf(2 / 5**0.5) - stats.norm.cdf(1 / 5**0.5))


def test_domain_events():
    vector = ot.RandomVector(ot.Normal(2))
    box = ot.DomainEvent(vector, ot.Interval([0, -1], [1, 9], [True, False], [True, True]))
    ring = ot.DomainEvent(
        vector, ot.LevelSet(ot.SymbolicFunction(["p", "q"], ["p^2 + q^2"]), ot.Greater(), 2)
    )
    band = ot.ThresholdEvent(ot.CompositeRandomVector(SUM, vector), ot.Interval([0], [5**0.5]))
    truths = (stats.norm.cdf(1) - 0.5, np.exp(-1), stats.norm.cdf(1) - 0.5)
    assert [chance(event).value for event in (box, ring, band)] == pytest.approx(truths, abs=0.005)


def test_other_random_vectors_are_refused_by_name():
    compound = (
        ot.CompoundRandomVector if hasattr(ot, "CompoundRandomVector") else ot.DeconditionedRandomVector
    )
    vector = compound(ot.Normal(), ot.RandomVector(ot.JointDistribution([ot.Normal(), ot.Uniform(1, 2)])))
    for own in (vector, ot.CompositeRandomVector(ot.SymbolicFunction("a", "a"), vector)):
        with pytest.raises(otvoi.StudyError, match=compound.__name__):
            otvoi.convert(own)


def bound(function, *names):
    x = otvoi.Inputs({"R (kN)": ot.LogNormalMuSigma(10, 1), "S": ot.Normal(4, 1)})
    own = otvoi.Study({"y": otvoi.Model(function, *names)(x), "z": 0})
    result, outline = otvoi.analyze(own, "mcs", samples=256), otvoi.check(own)
    doubts = [any(n.code == "doubtful_binding" for n in answer.notices) for answer in (result, outline)]
    return round(result.expected["y"].value), *outline.bindings, sum(doubts)


def test_names_bind_whatever_their_case_or_unit_and_position_is_doubted():
    assert bound(ot.SymbolicFunction(["s", "r"], ["r - s"])) == (6, "model(s = S, r = R (kN))", 0)
    assert bound(lambda s, r: r - s, ["R (kN)", "S"]) == (6, "model(s = S, r = R (kN))", 0)
    assert bound(lambda load, strength: strength - load) == (-6, "model(load = R (kN), strength = S)", 2)
    assert bound(lambda strength, load: strength - load, ["R (kN)", "S"])[::2] == (6, 0)
    assert bound(lambda s, strength: strength - s, ["R (kN)", "S"])[::2] == (-6, 2)
    with pytest.raises(otvoi.StudyError, match=r"Model\(function, list\(x.names\)\)"):
        bound(lambda s, strength: strength - s)


def test_a_use_case_attaches_as_shipped():
    from openturns.usecases.flood_model import FloodModel

    flood = FloodModel()
    overflow = otvoi.Model(flood.model)(otvoi.Inputs(flood.distribution))["S"]
    found = otvoi.analyze(otvoi.Study({"s": overflow, "z": 0}), "mcs", samples=4096).expected["s"]
    assert found.value == pytest.approx(
        flood.model(flood.distribution.getSample(20000)).computeMean()[1], abs=0.1
    )


def test_a_study_pickles():
    x = otvoi.Inputs({"a": ot.Normal(), "b": ot.Gumbel()})
    built = otvoi.Study({"x": otvoi.Model(SUM)(x), "y": 1}, {"m": otvoi.Measurement(x.a, noise=ot.Uniform())})
    for own in (built, study()):
        results = [otvoi.analyze(s, "mcs", samples=512) for s in (own, pickle.loads(pickle.dumps(own)))]
        assert results[0].to_dict() == results[1].to_dict()
    assert {"a", "b"} <= set(dir(x))


TWINS = {
    **{"normal_cdf": special.ndtr, "log10": np.log10, "floor": np.floor, "radians": np.radians},
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "degrees": np.degrees},
}


@pytest.mark.parametrize(
    ("text", "twin"),
    [
        *((f"{name}(a)", twin) for name, twin in TWINS.items()),
        ("where(a > 0.5, 2, a)", lambda a: np.where(a > 0.5, 2, a)),
    ],
)
def test_a_function_and_its_twin(text, twin):
    a, values = otvoi.Inputs({"a": ot.Normal()}).a, np.array([0.1, 0.6, 1.0])
    assert parse(text, lambda name: a) is twin(a)
    np.testing.assert_allclose(evaluate([twin(a)], {a: values}, 3)[:, 0], twin(values))


def law(entry):
    return otvoi.check(study(f'[inputs]\nq = {{ {entry} }}\n[actions]\nx = "q"\ny = 1')).laws["q"]


@pytest.mark.parametrize(
    ("entry", "mean", "low", "high"),
    [
        ('distribution = "Normal", mean = 20, sd = 30, lower = 0, upper = 200', 32.82, 0, 200),
        ('distribution = "Exponential", parameters = [1], lower = 2', 3, 2, np.inf),
        ('distribution = "Poisson", parameters = [1], lower = 1, upper = 2', 4 / 3, 1, 2),
        ('distribution = "Histogram", parameters = [0, 1, 0.5, 2, 0.25]', 1.25, 0, 3),
        ('distribution = "Epanechnikov"', 0, -1, 1),
        ('distribution = "BetaMuSigma", parameters = [3, 1, 0, 10]', 3, 0, 10),
    ],
)
def test_a_law_is_the_one_written(entry, mean, low, high):
    found = law(entry)
    assert (found.mean, found.low, found.high) == pytest.approx((mean, low, high), abs=0.005)


@pytest.mark.parametrize(
    ("name", "parameters", "hint"),
    [
        ("TruncatedDistribution", [20, 30, 0, 200], "TruncatedNormal"),
        ("UserDefined", [1, 2, 0.3, 0.7], "values = "),
        ("Mixture", [0, 1], "in Python"),
        ("LogUniform", [100, 1000], r"\(aLog, bLog\)"),
        ("Binomial", [2.5, 0.5], "n"),
        ("Triangular", [3, 2, 1], ""),
    ],
)
def test_a_law_that_would_be_misread_is_refused(name, parameters, hint):
    with pytest.raises(otvoi.StudyError, match=f"inputs.q: .*{hint}"):
        law(f'distribution = "{name}", parameters = {parameters}')


def test_every_class_is_written_with_its_own_parameters_or_refused_as_a_wrapper():
    from otvoi.io.study_file import distributions

    written = 0
    for name in set(distributions._classes().values()) - set(distributions._ELSEWHERE):
        if not distributions._WRAPPERS.search(name) and hasattr(default := getattr(ot, name)(), "getRange"):
            found = law(f'distribution = "{name}", parameters = {list(default.getParameter())}')
            assert found.low <= default.computeQuantile(0.5)[0] <= found.high, name
            written += 1
    assert written > 45


def test_a_scenario_that_changes_no_models_inputs_is_warned_of():
    text = PLANE.replace("protect = 40", 'protect = "40 + loss * up.failure"') + "[scenarios.up]\n"
    assert [n.code for n in otvoi.check(study(text + "loss = 1")).notices] == ["idle_scenario"]
    assert "scenarios.up" in " ".join(otvoi.analyze(study(text + "loss = 1"), "mcs", samples=2048).warnings)
    assert otvoi.check(study(text + "a = 0")).notices == []
