"""The rule to print where a rare state can outweigh all others. Its errors then lie on the safe side.

The rule that is valued follows the estimated probability of a required event, so it breaks the requirement
at half of its boundary. This one follows an upper confidence bound, and its cuts are rounded inwards.
"""

import math
from dataclasses import dataclass

import numpy as np

from otvoi.arrays import Array
from otvoi.decision.grid import Grid, GridRule, best_option
from otvoi.decision.sample import Sample
from otvoi.decision.voi import Policy

STANDARD_ERRORS = 2.0  # by which an event's probability must be within its limit
_ABSURD = 1e-9  # the probability of the readings at either end that get no rule of their own
_SLIVER = 2e-3  # of an option's probability: a shorter stretch of it is the samples' noise


@dataclass(frozen=True, eq=False)
class SafeRule:
    grid: Grid
    actions: Array  # the fallback, then the options
    bans: tuple[int, ...]
    stakes: Array  # by cell of the reading: each option's saving, and each breach's upper bound
    density: Array

    @classmethod
    def of(cls, policy: Policy, sample: Sample) -> "SafeRule | None":
        """None where nothing is steep, or for a learned rule, which is never printed as a whole."""
        if not sample.steepness or not isinstance(rule := policy.rule, GridRule):
            return None
        values, grid, weights = policy.view(sample)[0], rule.grid, sample.weights[:, None]
        density = grid.convolve(grid.total(values, weights), rule.bandwidth)
        stakes = rule.posterior.copy()
        for row, index in enumerate(policy.bans(sample), len(policy.actions) - 1):
            _, event, limit = sample.requirements[index]
            hits = weights * sample.events[event][:, None]
            chance = grid.convolve(grid.total(values, hits), rule.bandwidth)
            variance = grid.convolve(grid.total(values, hits**2), rule.bandwidth, power=2)
            stakes[row] = upper_bound(chance, variance, sample)[0] - limit * density[0]
        return cls(grid, policy.actions, rule.bans, stakes, density)

    @property
    def has_stretches(self) -> bool:
        return len(self.grid.axes) == 1 and self.grid.axes[0].is_continuous

    def decide(self, readings: Array) -> Array:
        return self.actions[best_option(self.grid.at(self.stakes, readings, True), self.bans)]

    def stretches(self) -> tuple[list[float], list[int]]:
        """The cuts between the stretches of one continuous reading, and each stretch's action."""
        probes = self.grid.axes[0].probes()
        mass = self.grid.at(self.density, probes[:, None], True)[0]
        below = np.cumsum(mass) / mass.sum()
        likely = (mass > 0) & (below > _ABSURD) & (below - mass / mass.sum() < 1 - _ABSURD)
        probes, mass = probes[likely], mass[likely]
        stakes = self.grid.at(self.stakes, probes[:, None], True)
        # An option gives way one probe before a breach, or before a loss far larger than it ever gains.
        options = len(self.actions) - 1
        rates = stakes[:options] / mass
        barred = rates < -10 * np.maximum(rates.max(axis=1, keepdims=True), 0)
        for option, breach in zip(self.bans, stakes[options:], strict=True):
            barred[option] |= breach > 0
        barred[:, 1:] |= barred[:, :-1].copy()
        barred[:, :-1] |= barred[:, 1:].copy()
        choice = best_option(np.where(barred, 0.0, stakes[:options]), ())
        starts = np.flatnonzero(np.diff(choice, prepend=-1))
        slivers = np.add.reduceat(mass, starts) < _SLIVER * np.bincount(choice, mass)[choice[starts]]
        taken = np.where(slivers, 0, choice[starts])
        changes = np.diff(taken, prepend=-1) != 0
        cuts = [_shortest_between(probes[k - 1], probes[k]) for k in starts[changes][1:]]
        return cuts, self.actions[taken[changes]].tolist()


def upper_bound(chance: Array, variance: Array, sample: Sample) -> Array:
    """Of a sampled probability with this variance, allowing also for a surrogate's error."""
    return sample.caution * (chance + STANDARD_ERRORS * np.sqrt(np.maximum(variance, 0)))


def _shortest_between(low: float, high: float) -> float:
    """The number with the fewest digits from `low` up to `high`, so that printing it moves no cut."""
    for digits in range(1, 17):
        if low <= (cut := float(f"{(low + high) / 2:.{digits}g}")) < high:
            return cut
    return math.nextafter(low, high)
