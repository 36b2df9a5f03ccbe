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


def test_the_adaptive_method_reaches_rare_events_in_tens_of_runs(tmp_path):
    total = response("a + b + 0.1 * (a - b)^2")
    events = {
        "rare": ot.ThresholdEvent(total, ot.Less(), -7),
        "common": ot.ThresholdEvent(total, ot.Less(), 1),
    }
    result = otvoi.reliability(events, method="adaptive", out=tmp_path / "out")
    across = stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000)
    for name, threshold in (("rare", -7), ("common", 1)):
        truth = stats.norm.cdf((threshold - 0.2 * across**2) / 2**0.5).mean()
        assert holds(result.events[name], truth)
        assert result.events[name].half_width < 0.05 * min(truth, 1 - truth)
    assert (result.method, result.converged) == ("adaptive", True)
    assert result.model_calls < 50
    again = otvoi.reliability(events, method="adaptive", out=tmp_path / "out")
    assert (again.new_calls, again.events) == (0, result.events)
    assert "rare" in otvoi.summary(result)


def test_the_adaptive_method_does_not_claim_that_an_unseen_event_is_impossible():
    square = response("a^2 + b^2")
    events = [ot.ThresholdEvent(square, ot.Less(), threshold) for threshold in (-1, 2)]
    result = otvoi.reliability(events, method="adaptive")
    assert not result.converged
    assert result.events["event_1"].high == 1
    assert holds(result.events["event_2"], 1 - np.exp(-1)) and result.events["event_2"].high < 0.7
    assert "never_crossed" in [notice.code for notice in result.notices]


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"explore": False}, "explore"),
        ({"pool": np.zeros((100, 2))}, "pool"),
        ({"start": np.zeros((2, 2))}, "start"),
        ({"settings": {"esc": 0.01}}, "esc"),
        ({"method": "mcs"}, "mcs"),
    ],
)
def test_the_adaptive_method_refuses_what_only_esc_takes(arguments, named):
    with pytest.raises(otvoi.StudyError, match=named):
        otvoi.reliability(
            ot.ThresholdEvent(response("a"), ot.Less(), -1), **{"method": "adaptive"} | arguments
        )
