"""Events, among them OpenTURNS's, mean what their author meant."""

import numpy as np
import openturns as ot
import pytest
from scipy import stats
from support import WEIGHTED_SUM, holds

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


def chance(event, **others):
    study = otvoi.Study({"x": otvoi.convert(event), "y": 0.5}, events={"e": event}, **others)
    return otvoi.analyze(study, "mcs", samples=2**14).events["e"]


def above(vector):
    return ot.ThresholdEvent(ot.CompositeRandomVector(WEIGHTED_SUM, vector), ot.Greater(), 1)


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
    probability = chance(joint, measurements={"m": otvoi.Measurement(x.X0)})
    assert holds(probability, stats.norm.cdf(2 / 5**0.5) - stats.norm.cdf(1 / 5**0.5))


def test_domain_events():
    vector = ot.RandomVector(ot.Normal(2))
    box = ot.DomainEvent(vector, ot.Interval([0, -1], [1, 9], [True, False], [True, True]))
    ring = ot.DomainEvent(
        vector, ot.LevelSet(ot.SymbolicFunction(["p", "q"], ["p^2 + q^2"]), ot.Greater(), 2)
    )
    band = ot.ThresholdEvent(ot.CompositeRandomVector(WEIGHTED_SUM, vector), ot.Interval([0], [5**0.5]))
    truths = (stats.norm.cdf(1) - 0.5, np.exp(-1), stats.norm.cdf(1) - 0.5)
    assert [chance(event).value for event in (box, ring, band)] == pytest.approx(truths, abs=0.005)


def test_other_random_vectors_are_refused_by_name():
    compound = (
        ot.CompoundRandomVector if hasattr(ot, "CompoundRandomVector") else ot.DeconditionedRandomVector
    )
    vector = compound(ot.Normal(), ot.RandomVector(ot.JointDistribution([ot.Normal(), ot.Uniform(1, 2)])))
    for refused in (vector, ot.CompositeRandomVector(ot.SymbolicFunction("a", "a"), vector)):
        with pytest.raises(otvoi.StudyError, match=compound.__name__):
            otvoi.convert(refused)
