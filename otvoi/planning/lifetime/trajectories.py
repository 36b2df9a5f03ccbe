"""The arrays of a lifetime: parts as they age, and plans as tables of what to do each year."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from otvoi.arrays import Array
from otvoi.planning.discretisation import DiscretisedReading

_STRATA = 48


@dataclass(frozen=True, eq=False)
class Trajectories:
    """n new parts, left to age. Axes of age start at age 1."""

    fails: Array  # (n,) the age of failure, or one more than the years; 0 if the part is not known
    failure_cost: Array  # (n,) at that age
    signals: Sequence[Array]  # by measurement, (n, ages, readings)
    prices: Sequence[Array]  # by measurement, (n, ages)
    repair_costs: Sequence[Array]  # by repair, (n, ages)

    @classmethod
    def joined(cls, each: Sequence["Trajectories"]) -> "Trajectories":
        arrays = [np.concatenate([getattr(own, key) for own in each]) for key in ("fails", "failure_cost")]
        keys = ("signals", "prices", "repair_costs")
        lists = [
            list(map(np.concatenate, zip(*(getattr(own, key) for own in each), strict=True))) for key in keys
        ]
        return cls(arrays[0], arrays[1], *lists)

    def take(self, rows: Array) -> "Trajectories":
        lists = ([own[rows] for own in each] for each in (self.signals, self.prices, self.repair_costs))
        return Trajectories(self.fails[rows], self.failure_cost[rows], *lists)


class Calendar(NamedTuple):
    """The plan starts after `year`, with a part of this `age`."""

    discounts: Array  # by year, from year 0
    year: int = 0
    age: int = 0
    inspected: bool = False  # whether the next year's inspection has been made already

    @property
    def years(self) -> int:
        return len(self.discounts) - 1


@dataclass(frozen=True, eq=False)
class Controller:
    """A plan as nodes, the first one first. Each says what to do at the end of one year; -1 is nothing."""

    outcomes: Sequence[DiscretisedReading]  # by measurement
    year: Array  # (nodes,)
    measurement: Array  # (nodes,)
    repair: Array  # (nodes, outcomes)
    then: Array  # (nodes, outcomes)

    @classmethod
    def idle(cls, calendar: Calendar, outcomes: Sequence[DiscretisedReading]) -> "Controller":
        """One node a year, which does nothing."""
        years = np.arange(calendar.year + 1, calendar.years + 1)
        nothing = np.full((len(years), max((own.shape[0] for own in outcomes), default=1)), -1)
        then = nothing + np.where(years < calendar.years, np.arange(len(years)) + 2, 0)[:, None]
        return cls(outcomes, years, nothing[:, 0].copy(), nothing, then)


def strata(parts: Trajectories, kept: Array, renews_any: bool) -> Array:
    """Groups of parts that are alike in what a repair keeps. `kept` has those inputs' normal scores.

    While a plan is sought, a repaired part is taken to be any part of its group.
    """
    if not (kept.shape[1] and renews_any):
        return np.zeros(len(kept), dtype=int) if renews_any else np.arange(len(kept))
    early = [0, parts.repair_costs[0].shape[1] // 4]
    traits = [parts.fails, parts.fails, parts.failure_cost]  # what a plan depends on
    traits += [column for own in parts.signals for column in own[:, early].reshape(len(kept), -1).T]
    traits += [own[:, 0] for own in (*parts.prices, *parts.repair_costs)]
    ranks = rankdata(traits, axis=1).T / len(kept) - 0.5
    terms = np.hstack([kept, kept**2])
    terms -= terms.mean(axis=0)
    scores, sizes, _ = np.linalg.svd(terms @ np.linalg.lstsq(terms, ranks)[0], full_matrices=False)
    across = 4 if kept.shape[1] > 1 and sizes[1] > 0.25 * sizes[0] else 1
    along = _STRATA // across
    first, second = ((rankdata(own, method="min") - 1) / len(own) for own in scores.T[:2])
    return np.unique(
        (first * along).astype(int) * across + (second * across).astype(int), return_inverse=True
    )[1]
