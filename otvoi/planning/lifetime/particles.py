"""A few thousand parts that stand for all, on which plans can be compared without simulation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from otvoi.arrays import Array
from otvoi.planning.discretisation import DiscretisedReading, discretise
from otvoi.planning.lifetime.trajectories import Calendar, Trajectories, strata
from otvoi.problem.noise import Channel

TINY = 1e-15  # chances below this are zero, since products of smaller ones slow the processor


@dataclass(frozen=True, eq=False)
class Particles:
    calendar: Calendar
    parts: Trajectories
    prior: Array  # the weights of a new part
    start: Array  # and of the one in service
    outcomes: Sequence[DiscretisedReading]  # by measurement
    chances: Sequence[Array]  # by measurement, (ages, outcomes, n)
    groups: Sequence[Array]  # by repair, each part's stratum
    members: Sequence[sparse.csr_array]  # by repair, (strata, n): the weights within each

    def renewed(self, repair: int, values: Array) -> Array:
        """(..., n): what each part can expect after a repair, from the values of new parts."""
        return (self.members[repair] @ values.T).T[..., self.groups[repair]]

    def after(self, repair: int, belief: Array) -> Array:
        """The belief about the part that a repair leaves."""
        members = self.members[repair]
        return np.bincount(self.groups[repair], belief, members.shape[0]) @ members

    def danger(self, measurement: int) -> Array:
        """By outcome, the chance of failing soon."""
        ages = np.arange(1, self.calendar.years + 1)[:, None]
        alive = self.prior * (self.parts.fails > ages)
        soon = alive * _urgency(self.parts.fails, ages, self.calendar.years)
        total, failing = (np.einsum("akn,an->k", self.chances[measurement], own) for own in (alive, soon))
        return failing / (total + 1e-300)


def _urgency(fails: Array, ages: Array, years: int) -> Array:
    return (fails <= years) * np.exp(-np.abs(fails - ages) / max(1, years / 5))


def particles(
    calendar: Calendar,
    parts: Trajectories,
    weights: tuple[Array, Array],
    u: Array,
    renewed: Sequence[Array],
    channels: Sequence[Sequence[Channel]],
    count: int,
    ranges: int,
    rng: np.random.Generator,
) -> Particles:
    """From a large sample. `weights` are those of a new part and of the one in service, and `renewed`
    marks, for each repair, the columns of `u` that it draws afresh."""
    years, mass = calendar.years, weights[0] + weights[1]
    ages = rng.integers(1, years + 1, (4, len(mass)))
    rows = np.broadcast_to(np.arange(len(mass)), ages.shape)
    alive = (mass * (parts.fails > ages)).ravel()
    urgency = _urgency(parts.fails, ages, years).ravel()
    outcomes = [
        discretise(
            own,
            signals[rows.ravel(), ages.ravel() - 1],
            alive * urgency,
            alive * (1 - urgency),
            ranges,
            False,
        )
        for own, signals in zip(channels, parts.signals, strict=True)
    ]
    rows, sizes = _thin(parts, mass, years, count, rng)
    groups = [
        np.unique(strata(parts, u[:, ~own], bool(own.any()))[rows], return_inverse=True)[1] for own in renewed
    ]
    prior, start = (own[rows] * sizes / (own[rows] @ sizes or 1) for own in weights)
    parts, chances = parts.take(rows), []
    for own, signals in zip(outcomes, parts.signals, strict=True):
        table = np.array(
            [own.chances(signals[:, age], 100 * age, 16).T for age in range(years)], dtype=np.float32
        )
        chances.append(table * (table > TINY))
    shares = [(prior + 1e-300) / np.bincount(own, prior + 1e-300)[own] for own in groups]
    members = [
        sparse.csr_array((s, (own, np.arange(len(own))))) for own, s in zip(groups, shares, strict=True)
    ]
    return Particles(calendar, parts, prior, start, outcomes, chances, groups, members)


def _thin(
    parts: Trajectories, mass: Array, years: int, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Rows at even steps along the age of failure and a reading, and how many each stands for."""
    failing = mass * (parts.fails <= years)
    by_age = np.sqrt(np.bincount(parts.fails, failing))[parts.fails]
    shares = ((2, mass), (1, failing), (1, failing / (by_age + 1e-300)), (1, mass > 0))
    chance = np.sum([share * own / (own.sum() or 1) for share, own in shares], axis=0)
    ages = np.clip(np.minimum(parts.fails, years) // 2, 1, None) - 1
    order = np.lexsort([*(own[np.arange(len(mass)), ages, 0] for own in parts.signals[:1]), parts.fails])
    steps = np.cumsum(chance[order])
    picks = np.searchsorted(steps, (np.arange(count) + rng.random()) / count * steps[-1])
    rows, repeats = np.unique(order[picks], return_counts=True)
    return rows, repeats / chance[rows]
