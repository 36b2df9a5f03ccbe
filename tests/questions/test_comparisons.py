"""Repeated analyses, and reliability alone."""

import numpy as np
import openturns as ot
import pytest
from scipy import stats
from support import PLANE, holds, plane, plane_voi, study

import otvoi


def test_parallel_repeats_equal_serial_ones_and_single_analyses():
    own, options = plane(ot.SymbolicFunction(["a", "b"], ["a + b"])), {"samples": 2**14, "seed": 5}
    serial, parallel = (
        otvoi.compare(own, ["mcs", "ak-mcs:learning=eff"], 2, workers=n, **options) for n in (1, 2)
    )
    assert [row.runs for row in serial.methods.values()] == [row.runs for row in parallel.methods.values()]
    assert serial.methods["mcs"].runs[1].vopi == otvoi.analyze(own, "mcs", samples=2**14, seed=6).vopi
    values = [run.measurements["gauge"].voi.value for run in serial.methods["mcs"].runs]
    row = serial.to_dataframe().iloc[0]
    assert (row["mean"], row["sd"], row["error"]) == pytest.approx(
        (np.mean(values), np.std(values, ddof=1), 0)
    )


def test_errors_are_against_the_reference_and_stored_runs_help_no_method():
    own = study()
    otvoi.analyze(own, "mcs", samples=500, out="out")
    row = otvoi.compare(own, ["adaptive"], 1, reference=2 * plane_voi(), out="out").methods["adaptive"]
    assert row.voi["gauge"].error == pytest.approx(-0.5, abs=0.01)
    assert row.mean_calls == otvoi.analyze(own).model_calls


def test_a_failing_method_keeps_the_other_rows():
    comparison = otvoi.compare(otvoi.load("normal"), ["is", "mcs"], 2, samples=1000)
    assert [len(row.runs) for row in comparison.methods.values()] == [0, 2]
    assert "is gave no result in 2 of 2" in comparison.warnings[0]
    otvoi.save(comparison, "c.json")
    assert otvoi.load_result("c.json").to_json() == comparison.to_json()


@pytest.mark.slow
def test_sharing_saves_calls_on_the_truss():
    schemes = otvoi.compare_sharing(otvoi.load("truss"), ["ser", "str"], 1).schemes
    assert list(schemes) == ["separate", "some_points", "all_points", "shared_model"]
    assert all(schemes[name].mean_calls < schemes["separate"].mean_calls for name in list(schemes)[1:])
    assert all(own.probabilities["ser"].mean == pytest.approx(0.01392, rel=0.15) for own in schemes.values())
    with pytest.raises(otvoi.StudyError, match="two or more limit states"):
        otvoi.compare_sharing(study(PLANE))


def test_a_budget_spent_on_the_first_limit_state_leaves_every_scheme_unconverged():
    schemes = otvoi.compare_sharing(otvoi.load("truss"), ["ser", "str"], 1, max_calls=13).schemes
    assert [(own.calls, own.converged) for own in schemes.values()] == [([13], 0)] * 4


def response(formula):
    return ot.CompositeRandomVector(ot.SymbolicFunction(["a", "b"], [formula]), ot.RandomVector(ot.Normal(2)))


def test_reliability_of_several_events_from_one_surrogate():
    total = response("a + b")
    high, low = ot.ThresholdEvent(total, ot.Greater(), 3), ot.ThresholdEvent(total, ot.Less(), -2)
    result = otvoi.reliability({"high": high, "either": ot.UnionEvent([high, low])})
    p, q = stats.norm.sf(np.array([3, 2]) / 2**0.5)
    assert (result.converged, len(result.surrogates), result.samples) == (True, 1, 100_000)
    assert holds(result.events["high"], p)
    assert holds(result.events["either"], p + q)


@pytest.mark.slow
def test_exploration_finds_the_branches_that_plain_esc_misses():
    g = response("min(3 + 0.1*(a-b)^2 - abs(a+b)/sqrt(2), 6/sqrt(2) - abs(a-b))")
    event, pool = ot.ThresholdEvent(g, ot.Less(), 0), np.random.default_rng(0).standard_normal((50_000, 2))
    truth = np.mean(np.array(g.getFunction()(pool)) < 0)

    def worst(explore):
        found = [
            otvoi.reliability(event, explore=explore, pool=pool, seed=seed).on_pool["event"]
            for seed in range(5)
        ]
        return max(abs(e.value / truth - 1) for e in found)

    assert worst(explore=True) < 0.05 < worst(explore=False)
