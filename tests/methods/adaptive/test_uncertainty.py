import numpy as np
import pytest
from scipy import stats

from otvoi.decision.assessment import VOPI, Estimand
from otvoi.methods.adaptive.uncertainty import half_width, half_width_near_a_tie

SCORES = stats.norm.ppf((np.arange(400) + 0.5) / 400)


def estimates(keep):
    """Perfect information leaves a cost of 1, and fixing costs 30."""
    return {VOPI: min(keep, 30) - 1, Estimand("expected", "keep"): keep, Estimand("expected", "fix"): 30.0}


def test_normal_moves_give_the_coverage_factor():
    assert half_width(3 * SCORES) == pytest.approx(2.1 * 3, rel=0.01)


@pytest.mark.parametrize(("keep", "expected"), [(29.5, 2.1 * 17**0.5), (33, 2.1 * 17**0.5 - 3), (60, 0)])
def test_paths_that_all_lie_past_a_tie_do_not_hide_the_other_side(keep, expected):
    by_path = [estimates(keep + 8 + score) for score in SCORES]
    assert half_width(np.array([path[VOPI] for path in by_path]) - estimates(keep)[VOPI]) < 0.6
    width = half_width_near_a_tie(VOPI, estimates(keep), by_path, ["keep", "fix"])
    assert width == pytest.approx(expected, abs=0.05)
