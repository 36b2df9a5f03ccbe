"""All of the estimates of a decision analysis, from one weighted sample."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from otvoi.decision import utility
from otvoi.decision.description import DecisionRule, describe
from otvoi.decision.estimate import Estimate, delta_interval, mean, probability
from otvoi.decision.sample import Sample, vopi
from otvoi.decision.voi import Policy, voi
from otvoi.problem.goal import cost_sign
from otvoi.problem.noise import Channel


class Estimand(NamedTuple):
    """A quantity to be estimated: its kind, and the action, event, measurement or plan that it concerns.

    The kinds are:

    expected   an action's expected cost, or its certain equivalent
    increment  the incremental cost of an action: by how much it is dearer than the best one
    unchanged  after a reading, the expected cost of the choices that were best before it
    event      an event's probability
    vopi       the value of perfect information
    voi        a measurement's value of information
    price      a measurement's expected price
    net        a measurement's value after its random price, under risk aversion
    plan       a plan's expected cost
    saving     what a plan saves
    change     the probability that a reading changes the action
    breach     how often a rule lets a required event through
    """

    kind: str
    name: str = ""


VOPI = Estimand("vopi")


@dataclass(frozen=True, eq=False)
class Assessment:
    """A sample, the estimates made from it, and the policy for each measurement that was valued."""

    sample: Sample
    estimates: dict[Estimand, Estimate]
    policies: dict[str, Policy]
    # By measurement, the surrogate's error in the probability that a reading changes the action.
    change_errors: dict[str, float] = field(default_factory=dict)
    withheld: Collection[str] = ()  # the measurements whose rules rest on too few states to be followed

    def rule(self, measurement: str, actions: Sequence[str], seed: int) -> DecisionRule:
        error = self.change_errors.get(measurement, 0.0)
        return describe(self.policies[measurement], self.sample, actions, seed, error)


def assess(
    sample: Sample, actions: Sequence[str], measurements: Mapping[str, Sequence[Channel]], seed: int
) -> Assessment:
    """Estimate the expected costs, the VoPI, each measurement's VoI and each event's probability.

    The intervals cover the sampling error, and any costs that are only known within bounds.
    """
    estimates = {
        Estimand("expected", name): utility.certain_equivalent(costs, sample.weights, sample.tolerance)
        for name, costs in zip(actions, sample.costs.T, strict=True)
    }
    estimates[VOPI] = vopi(sample)
    policies = {}
    for name, channels in measurements.items():
        estimates[Estimand("voi", name)], policies[name] = voi(sample, name, channels, seed)
        if name in sample.prices:
            estimates[Estimand("price", name)] = mean(sample.prices[name], sample.weights)
            if math.isfinite(sample.tolerance) and np.ptp(sample.prices[name]):
                estimates[Estimand("net", name)] = _net_value(sample, name, channels, seed)
    if sample.slack:
        estimates = _widened_by_cost_bounds(estimates, sample)
    for name, holds in sample.events.items():
        estimates[Estimand("event", name)] = probability(holds, sample.weights)
    return Assessment(sample, estimates, policies)


def _widened_by_cost_bounds(estimates: dict[Estimand, Estimate], sample: Sample) -> dict[Estimand, Estimate]:
    """The estimates, with intervals that allow for the costs that are only known within bounds."""
    slack = sample.slack
    widened = {}
    for estimand, estimate in estimates.items():
        error = slack if estimand.kind == "expected" else 2 * slack  # a saving is a difference of two costs
        wider = Estimate(estimate.value, estimate.low - error, estimate.high + error)
        widened[estimand] = clip_to_range(estimand, wider, sample.floor)
    return widened


def _net_value(sample: Sample, name: str, channels: Sequence[Channel], seed: int) -> Estimate:
    """CE(cost of the prior action) - CE(cost of the policy + price), where CE is the certain equivalent.

    Under risk aversion a random price weighs more than its mean, and most where it adds to a loss. So it
    cannot be subtracted from the VoI: the policy is fitted again, to costs that include it.
    """
    with_price = replace(sample, costs=sample.costs + sample.prices[name][:, None])
    _, policy = voi(with_price, name, channels, seed)
    prior_losses = sample.losses[:, sample.prior_action]
    policy_losses = with_price.losses[:, with_price.prior_action] - policy.savings(with_price)
    before, influence_before = utility.certain_equivalent_of_losses(
        prior_losses, sample.weights, sample.tolerance
    )
    after, influence_after = utility.certain_equivalent_of_losses(
        policy_losses, sample.weights, sample.tolerance
    )
    # Each sample counts its losses from the certain equivalent of its prior action.
    origin_shift = sample.expected[sample.prior_action] - with_price.expected[with_price.prior_action]
    return delta_interval(
        float(origin_shift + before - after), influence_before - influence_after, sample.weights
    )


def clip_to_range(estimand: Estimand, estimate: Estimate, floor: float = 0.0) -> Estimate:
    """The estimate, clipped to the values that it can take. `floor` is the least possible VoI or VoPI."""
    if estimand.kind in ("voi", "vopi"):
        return estimate.clipped(floor)
    if estimand.kind == "event":
        return estimate.clipped(0, 1)
    return estimate


def allowed_error(voi: float, vopi: float, tolerance: float) -> float:
    """The half-width at which a VoI is precise enough: tolerance * max(|VoI|, |VoPI| / 10).

    A nearly worthless measurement is thus judged against the VoPI.
    """
    return tolerance * max(abs(voi), abs(vopi) / 10)


def allowed_cost_errors(costs: Sequence[float], tolerance: float) -> list[float]:
    """The half-widths at which the expected costs after a reading are precise enough.

    Each is tolerance * max(|cost|, 1% of the gap between the two best actions).
    """
    best, second = sorted(costs)[:2]
    return [tolerance * max(abs(cost), 0.01 * (second - best)) for cost in costs]


def as_stated(estimand: Estimand, estimate: Estimate, goal: str) -> Estimate:
    """The estimate in the study's sign: a cost becomes a benefit where the goal is to maximize."""
    is_flipped = estimand.kind in ("expected", "unchanged", "plan") and cost_sign(goal) < 0
    return estimate.scaled(-1) if is_flipped else estimate
