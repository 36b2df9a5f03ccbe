import numpy as np
import pytest
from scipy import stats

from otvoi.decision.assessment import VOPI, Estimand
from otvoi.methods.adaptive.half_widths import Analyses, paths_half_width

SCORES = stats.norm.ppf((np.arange(400) + 0.5) / 400)
ACTIONS = ["keep", "fix"]


def estimates(keep):
    """Perfect information leaves a cost of 1, and fixing costs 30."""
    return {VOPI: min(keep, 30) - 1, Estimand("expected", "keep"): keep, Estimand("expected", "fix"): 30.0}


def test_normal_moves_give_the_coverage_factor():
    assert paths_half_width(3 * SCORES) == pytest.approx(2.1 * 3, rel=0.01)


@pytest.mark.parametrize(("keep", "expected"), [(29.5, 2.1 * 17**0.5), (33, 2.1 * 17**0.5 - 3), (60, 0)])
def test_paths_that_all_lie_past_a_tie_do_not_hide_the_other_side(keep, expected):
    analyses = Analyses(estimates(keep), [estimates(keep + 8 + score) for score in SCORES])
    assert analyses.half_width(VOPI) < 0.6
    assert analyses.half_width(VOPI, ACTIONS) == pytest.approx(expected, abs=0.05)


def test_drift_and_the_other_errors_reach_across_a_tie_together():
    """None of them alone moves the VoPI, and two of them lead away from the tie."""
    typical = estimates(34)
    analyses = Analyses(
        typical, [typical] * 2, [estimates(37)], [[estimates(30), estimates(33)], [estimates(46)]]
    )
    assert analyses.half_width(VOPI) == 0
    assert analyses.half_width(Estimand("expected", "keep")) == pytest.approx(13)
    assert analyses.half_width(VOPI, ACTIONS) == pytest.approx(13 - 4)
