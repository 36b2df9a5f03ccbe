"""What a policy gives up, against the closed form for members that fail apart."""

from dataclasses import replace

import numpy as np
import pytest
from choices import STUDIES, pier_reference
from scipy import stats

import otvoi
from otvoi.decision.choices.policies import Solution
from otvoi.decision.choices.policy_gap import PolicyGap, policy_gap
from otvoi.methods.choices.states import ChoiceProblem, ChoiceStates


class Thresholds:
    """Repair a member if it reads below the threshold."""

    def __init__(self, threshold):
        self.threshold = threshold

    def decide(self, readings):
        return np.column_stack([readings < self.threshold, np.zeros(len(readings))]).astype(float)


def gap_of(threshold, noise_sd=1.0, limit=-1.0, count=2**15):
    x = otvoi.Inputs({"margin": otvoi.Distribution("Normal", mean=0, sd=1, size=2)})
    repair = otvoi.choice("repair", values=[0, 1], size=2)
    scan = otvoi.Measurement(x.margin, noise_sd)
    study = otvoi.Study(
        {"maintain": (3 * repair + 10 * (1 - repair) * (x.margin < limit)).sum()}, {"scan": scan}
    )
    problem = ChoiceProblem(study)
    margins = np.random.default_rng(0).standard_normal((count, 2))
    known = study.graph.bind(np.pad(margins, ((0, 0), (0, 2))))
    states = ChoiceStates.of(problem, np.full(count, 1 / count), known)
    return policy_gap(Solution(problem.space, states), Thresholds(threshold), margins, scan.channels)


def exact_gap(threshold):
    readings = np.linspace(-9, 9, 18001)
    masses = stats.norm.pdf(readings, 0, 2**0.5)
    risks = 10 * stats.norm.cdf(-1, readings / 2, 0.5**0.5)
    regrets = np.where(readings < threshold, 3, risks) - np.minimum(3, risks)
    return 2 * masses @ regrets / masses.sum()


@pytest.mark.parametrize("threshold", [-3.0, -1.26, 0.0])
def test_the_gap_lies_between_its_two_estimates(threshold):
    gap, exact = gap_of(threshold), exact_gap(threshold)
    assert gap.cross_fitted.low - 1e-3 <= exact <= gap.optimistic.high
    assert gap.optimistic.high - gap.cross_fitted.low < 0.02 + 0.6 * exact


@pytest.mark.parametrize("change", [{"noise_sd": 0.0}, {"limit": -3.5}], ids=["exact", "rare"])
def test_no_gap_is_claimed_where_the_readings_cannot_show_it(change):
    assert gap_of(0.0, **change) is None


def test_a_gap_never_lowers_the_interval():
    voi = otvoi.Estimate(10, 9.7, 10.3)
    gap = PolicyGap(otvoi.Estimate(1, 0.6, 1.4), otvoi.Estimate(2, 1.6, 2.4))
    assert vars(gap.added_to(voi)) == pytest.approx({"value": 11, "low": 10.5, "high": 12.5})
    unseen = gap._replace(cross_fitted=otvoi.Estimate(-1, -2, 0))
    assert vars(unseen.added_to(voi)) == pytest.approx(vars(replace(voi, high=12.5)))


@pytest.mark.slow
def test_the_interval_reaches_the_best_policy_for_unlike_members():
    """The learned policy alone is 3% short, which is twice its sampling error."""
    result = otvoi.analyze(STUDIES["piers"](), seed=1)
    voi = result.measurements["survey"].voi
    assert result.converged and not result.notices and voi.low < pier_reference()["voi.survey"][0] < voi.high
