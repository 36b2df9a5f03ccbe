"""Every figure of a decision analysis from one weighted sample."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from otvoi.decision.estimate import Estimate, around, mean, probability
from otvoi.decision.sample import Sample, vopi
from otvoi.decision.utility import equivalent, of_losses
from otvoi.decision.voi import Policy, voi
from otvoi.problem.goal import cost_sign
from otvoi.problem.noise import Channel


class Estimand(NamedTuple):
    # "expected", "event", "vopi", "voi", "price", "net", "plan", "saving", or "change": the chance that a
    # reading changes the action; or "breach": how often a rule lets a required event through
    kind: str
    name: str = ""


VOPI = Estimand("vopi")


@dataclass(frozen=True, eq=False)
class Assessment:
    sample: Sample
    estimates: dict[Estimand, Estimate]
    policies: dict[str, Policy]
    change_errors: dict[str, float] = field(default_factory=dict)  # a surrogate's, in each "change"
    withheld: Collection[str] = ()  # the measurements whose rules rest on too few states to be followed


def assess(
    sample: Sample, actions: Sequence[str], measurements: Mapping[str, Sequence[Channel]], seed: int
) -> Assessment:
    """The intervals cover sampling, and any costs that are only known within bounds."""
    estimates = {
        Estimand("expected", name): equivalent(costs, sample.weights, sample.tolerance)
        for name, costs in zip(actions, sample.costs.T, strict=True)
    }
    estimates[VOPI] = vopi(sample)
    policies = {}
    for name, channels in measurements.items():
        estimates[Estimand("voi", name)], policies[name] = voi(sample, name, channels, seed)
        if name in sample.prices:
            estimates[Estimand("price", name)] = mean(sample.prices[name], sample.weights)
            if math.isfinite(sample.tolerance) and np.ptp(sample.prices[name]):
                estimates[Estimand("net", name)] = _net(sample, name, channels, seed)
    if slack := sample.slack:
        for figure, e in estimates.items():
            reach = slack if figure.kind == "expected" else 2 * slack  # a saving is a difference of two costs
            estimates[figure] = in_range(
                figure, Estimate(e.value, e.low - reach, e.high + reach), sample.floor
            )
    for name, holds in sample.events.items():
        estimates[Estimand("event", name)] = probability(holds, sample.weights)
    return Assessment(sample, estimates, policies)


def _net(sample: Sample, name: str, channels: Sequence[Channel], seed: int) -> Estimate:
    """To the risk averse, a random price weighs more than its mean, and most where it adds to a loss."""
    paid = replace(sample, costs=sample.costs + sample.prices[name][:, None])
    savings = voi(paid, name, channels, seed)[1].savings(paid)
    (before, up), (after, down) = (
        of_losses(own, sample.weights, sample.tolerance)
        for own in (sample.losses[:, sample.prior_action], paid.losses[:, paid.prior_action] - savings)
    )
    shift = sample.expected[sample.prior_action] - paid.expected[paid.prior_action]
    return around(float(shift + before - after), up - down, sample.weights)


def in_range(figure: Estimand, estimate: Estimate, floor: float = 0.0) -> Estimate:
    """Cut back to the values that this kind of figure can take."""
    if figure.kind in ("voi", "vopi"):
        return estimate.clipped(floor)
    return estimate.clipped(0, 1) if figure.kind == "event" else estimate


def allowed_error(voi: float, vopi: float, tolerance: float) -> float:
    """The half-width at which a VoI is precise. A nearly worthless one is judged against the VoPI."""
    return tolerance * max(abs(voi), abs(vopi) / 10)


def allowed_cost_errors(costs: Sequence[float], tolerance: float) -> list[float]:
    """The half-widths at which the expected costs after a reading are precise."""
    best, second = sorted(costs)[:2]
    return [tolerance * max(abs(cost), 0.01 * (second - best)) for cost in costs]


def as_stated(estimand: Estimand, estimate: Estimate, goal: str) -> Estimate:
    """In the study's own sign: a cost becomes a benefit where the goal is to maximize."""
    is_flipped = estimand.kind in ("expected", "plan") and cost_sign(goal) < 0
    return estimate.scaled(-1) if is_flipped else estimate
