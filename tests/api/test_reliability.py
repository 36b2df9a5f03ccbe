import numpy as np
import openturns as ot
import pytest
from scipy import stats
from support import holds

import otvoi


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
        estimates = [
            otvoi.reliability(event, explore=explore, pool=pool, seed=seed).on_pool["event"]
            for seed in range(5)
        ]
        return max(abs(estimate.value / truth - 1) for estimate in estimates)

    assert worst(explore=True) < 0.05 < worst(explore=False)
