"""A policy as people read it: which readings lead to which action, and how likely each is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from otvoi.arrays import Array
from otvoi.decision.axes import levels
from otvoi.decision.estimate import Estimate, probability
from otvoi.decision.safe_rule import SafeRule
from otvoi.decision.sample import Sample
from otvoi.decision.voi import Policy
from otvoi.problem.noise import simulate

_MOST_ROWS = 2**20
_CLEAR = 2.0  # standard errors


@dataclass(frozen=True)
class Region:
    """Readings between `low` and `high`, one bound per reading, that lead to `action`."""

    action: str
    low: tuple[float, ...]
    high: tuple[float, ...]
    probability: Estimate


@dataclass(frozen=True)
class DecisionRule:
    """`regions` are the rule itself when `exhaustive`: for one reading, or a few discrete ones.

    Otherwise no boxes describe it, and each region only spans the central 90% of the readings that
    lead to its action; `update` gives the action for a particular reading.
    """

    readings: tuple[str, ...]
    exhaustive: bool
    regions: tuple[Region, ...]
    actions: dict[str, Estimate]  # the chance of ending up with each
    chance_of_change: Estimate
    # Quantiles of a single continuous reading, as (value, cumulative probability), for plots.
    distribution: tuple[tuple[float, float], ...] = ()
    units: tuple[str, ...] = ()  # of the readings, if any has one


def describe(policy: Policy, sample: Sample, actions: Sequence[str], seed: int, error: float) -> DecisionRule:
    """`error` is a surrogate's, in the chance of a change; the other chances get theirs in proportion."""
    labels = tuple(label for channel in policy.channels for label in channel.labels)
    weights = sample.weights[:_MOST_ROWS] / sample.weights[:_MOST_ROWS].sum()
    summaries = simulate(policy.channels, sample.signals[policy.name][:_MOST_ROWS], seed + 1)
    readings, safe = summaries[:, : len(labels)], SafeRule.of(policy, sample)
    stretches = safe.stretches() if safe and safe.has_stretches else None
    if stretches:
        choice = np.array(stretches[1])[np.searchsorted(stretches[0], readings[:, 0])]
    else:
        choice = (safe or policy).decide(summaries)
    changed = choice != sample.prior_action

    def chance(rows: Array) -> Estimate:
        found = probability(rows, weights)
        reach = error * min(1.0, found.value / (float(weights[changed].sum()) or 1.0))
        return found.widened(reach, reach).clipped(0, 1)

    chances, change = {name: chance(choice == a) for a, name in enumerate(actions)}, chance(changed)

    def region(
        rows: Array, low: Sequence[float] | Array, high: Sequence[float] | Array, action: int
    ) -> Region:
        return Region(actions[action], tuple(map(float, low)), tuple(map(float, high)), chance(rows))

    complete = summaries.shape == readings.shape
    found = [levels(column) for column in readings.T]
    if complete and math.prod(math.inf if f is None else len(f) for f in found) <= 32:
        outcomes, first, index = np.unique(readings, axis=0, return_index=True, return_inverse=True)
        regions = [region(index.ravel() == k, y, y, choice[first[k]]) for k, y in enumerate(outcomes)]
        return DecisionRule(labels, True, tuple(regions), chances, change)
    if complete and len(labels) == 1:
        y = readings[:, 0]
        order = np.argsort(y)
        cuts, taken = stretches or _stretches(y[order], choice[order], weights[order], sample.losses[order])
        bounds = zip([-math.inf, *cuts], [*cuts, math.inf], taken, strict=True)
        regions = [region((y > low) & (y <= high), [low], [high], action) for low, high, action in bounds]
        cumulative = np.cumsum(weights[order])
        tail = np.geomspace(1e-4, 0.02, 12)[:-1]
        marks = np.searchsorted(
            cumulative, np.concatenate([tail, np.linspace(0.02, 0.98, 25), 1 - tail[::-1]])
        )
        curve = tuple(
            (float(y[order[k]]), float(cumulative[k])) for k in np.unique(np.minimum(marks, len(y) - 1))
        )
        return DecisionRule(labels, True, tuple(regions), chances, change, curve)
    regions = []
    for action in np.unique(choice):
        rows = choice == action
        span = np.quantile(readings[rows], [0.05, 0.95], axis=0, weights=weights[rows], method="inverted_cdf")
        regions.append(region(rows, span[0], span[1], action))
    return DecisionRule(labels, False, tuple(regions), chances, change)


def _stretches(readings: Array, choice: Array, weights: Array, costs: Array) -> tuple[list[float], list[int]]:
    """The cuts between stretches of sorted readings with one action, and each stretch's action."""
    starts = np.flatnonzero(np.diff(choice, prepend=-1))
    mass = np.add.reduceat(weights, starts)
    by_action = np.bincount(choice, weights)
    rows = np.diff(starts, append=len(choice))
    least = 0.02 * np.minimum(by_action[choice[starts]], 1 - by_action.max())
    kept = ((mass >= least) & (rows >= 10)) | (mass == mass.max())
    # Where few samples fall, or two actions tie, the choice flickers, and such slivers join a neighbour.
    # A stretch stays, however rare, if its own samples show that the neighbour's action would cost more.
    for _ in range(2):
        before = np.maximum.accumulate(np.where(kept, np.arange(len(kept)), np.argmax(kept)))
        instead, every = np.repeat(choice[starts[before]], rows), np.arange(len(choice))
        saved = weights * (costs[every, instead] - costs[every, choice])
        kept |= np.add.reduceat(saved, starts) > _CLEAR * np.sqrt(np.add.reduceat(saved**2, starts))
    starts = starts[kept]
    starts = starts[np.diff(choice[starts], prepend=-1) != 0]
    return [float(readings[k - 1] + readings[k]) / 2 for k in starts[1:]], choice[starts].tolist()
