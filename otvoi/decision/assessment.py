"""Every figure of a decision analysis from one weighted sample."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from otvoi.decision.estimate import Estimate, mean, probability
from otvoi.decision.sample import Sample, vopi
from otvoi.decision.voi import Policy, voi
from otvoi.problem.noise import Channel


class Estimand(NamedTuple):
    kind: str  # "expected", "event", "vopi", "voi", or "change": the chance that a reading changes the action
    name: str = ""


VOPI = Estimand("vopi")


@dataclass(frozen=True, eq=False)
class Assessment:
    sample: Sample
    estimates: dict[Estimand, Estimate]
    policies: dict[str, Policy]
    change_errors: dict[str, float] = field(default_factory=dict)  # a surrogate's, in each "change"


def assess(
    sample: Sample, actions: Sequence[str], measurements: Mapping[str, Sequence[Channel]], seed: int
) -> Assessment:
    """The intervals cover sampling, and any costs that are only known within bounds."""
    estimates = {
        Estimand("expected", a): mean(c, sample.weights) for a, c in zip(actions, sample.costs.T, strict=True)
    }
    estimates[VOPI] = vopi(sample)
    policies = {}
    for name, channels in measurements.items():
        estimates[Estimand("voi", name)], policies[name] = voi(sample, name, channels, seed)
    if slack := sample.slack:
        for figure, e in estimates.items():
            reach = slack if figure.kind == "expected" else 2 * slack  # a saving is a difference of two costs
            estimates[figure] = in_range(figure, Estimate(e.value, e.low - reach, e.high + reach))
    for name, holds in sample.events.items():
        estimates[Estimand("event", name)] = probability(holds, sample.weights)
    return Assessment(sample, estimates, policies)


def in_range(figure: Estimand, estimate: Estimate) -> Estimate:
    """Cut back to the values that this kind of figure can take."""
    if figure.kind == "expected":
        return estimate
    return estimate.clipped(0, 1) if figure.kind == "event" else estimate.clipped(0)


def allowed_error(voi: float, vopi: float, tolerance: float) -> float:
    """The half-width at which a VoI is precise. A nearly worthless one is judged against the VoPI."""
    return tolerance * max(voi, vopi / 10)


def allowed_cost_errors(costs: Sequence[float], tolerance: float) -> list[float]:
    """The half-widths at which the expected costs after a reading are precise."""
    best, second = sorted(costs)[:2]
    return [tolerance * max(abs(cost), 0.01 * (second - best)) for cost in costs]
