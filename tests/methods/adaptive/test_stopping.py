import numpy as np
import openturns as ot
import pytest
from cases import cases
from support import holds

import otvoi
from otvoi.decision.assessment import VOPI
from otvoi.methods.adaptive.half_widths import paths_half_width
from otvoi.methods.adaptive.stopping import State, StoppingRule, width_ratios


def states(rule, ratios, searching=False, checked=True):
    return [rule.observe({VOPI: ratio}, ratio, searching, checked).name[0] for ratio in ratios]


def test_one_narrow_interval_is_not_enough_and_the_wider_of_two_stands():
    rule = StoppingRule(confirm=True, confirmed=False)
    assert states(rule, [3, 0.5, 1.2, 0.9, 0.4]) == list("LCLCF")
    assert rule.widths == {VOPI: 0.9}


@pytest.mark.parametrize(("options", "expected"), [({"searching": True}, "LLL"), ({"checked": False}, "CCC")])
def test_it_waits_for_a_search_and_for_checks(options, expected):
    assert states(StoppingRule(confirm=True, confirmed=False), [0.1] * 3, **options) == list(expected)


@pytest.mark.parametrize("rule", [(False, False), (True, True)], ids=["switched off", "by stored runs"])
def test_it_stops_at_once_where_no_confirmation_is_due(rule):
    assert states(StoppingRule(*rule), [0.5]) == ["F"]


def test_a_stop_that_sampling_spoiled_asks_for_less():
    rule = StoppingRule(confirm=True, confirmed=False)
    rule.tighten(0.8)
    assert rule.state is State.CONFIRMING and states(rule, [0.8, 0.7, 0.7]) == list("LCF")


def test_an_error_where_none_is_allowed_is_too_wide():
    assert width_ratios({VOPI: 1e-9}, {VOPI: 0.0})[VOPI] > 1 > width_ratios({VOPI: 0.0}, {VOPI: 0.0})[VOPI]


@pytest.mark.parametrize("seed", [0, 3])
def test_a_worthless_measurement_does_not_end_the_search_while_the_best_action_is_in_doubt(seed):
    def response(a, b, c):
        return a + np.sin(2 * b) + 0.5 * b * c

    x = otvoi.Inputs({name: ot.Normal() for name in "abcd"})
    costs = {"keep": 1000 * (otvoi.Model(response)(x) > 2), "fix": 30}
    study = otvoi.Study(costs, {"unrelated": otvoi.Measurement(x.d, 0.5, cost=1)})
    result = otvoi.analyze(study, seed=seed, until="decided", samples=2**14)
    keep, states = result.expected["keep"], np.random.default_rng(0).standard_normal((3, 10**6))
    assert result.converged and holds(keep, 1000 * np.mean(response(*states) > 2))
    assert keep.value - 30 > 2.5 * keep.half_width  # three, less the sampling error


@pytest.mark.slow
def test_a_ripple_that_the_first_runs_happen_to_hide_does_not_end_the_search():
    """The peak of a coarse frequency sweep, whose first eight tests all fall near the crests."""
    result = otvoi.analyze(cases()["mount"].build(), seed=5002, max_calls=30)
    assert not result.converged and holds(result.measurements["gauge"].voi, 9720)


def test_the_interval_from_forty_paths_holds_a_further_one():
    rng = np.random.default_rng(0)
    moves = rng.standard_normal((4000, 20))
    held = [abs(rng.standard_normal()) < paths_half_width(np.append(pairs, -pairs)) for pairs in moves]
    assert np.mean(held) == pytest.approx(0.955, abs=0.015)
