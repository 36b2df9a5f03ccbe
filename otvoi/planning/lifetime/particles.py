"""A few thousand weighted trajectories that stand for the whole sample.

On these particles the lifetime is a finite POMDP: a belief is a weight on each particle, and an inspection
is a table of likelihoods. So a policy's expected cost follows from sums over them, without simulation.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from otvoi.arrays import Array
from otvoi.planning.discretisation import discretise
from otvoi.planning.discretised_reading import NOISE_DRAWS, DiscretisedReading
from otvoi.planning.lifetime.trajectories import Calendar, Trajectories, strata
from otvoi.problem.noise import Channel

TINY = 1e-15  # probabilities below this are set to zero, since products of smaller ones slow the processor
_MOST_KEPT_LIKELIHOODS = 2**26


class TrainingSample(NamedTuple):
    """The n components on which policies are sought."""

    calendar: Calendar
    trajectories: Trajectories
    prior: Array  # (n,) weights of a new component
    start: Array  # (n,) weights of the component in service, given the history
    strata: Sequence[Array]  # by repair, (n,) labels

    @classmethod
    def of(
        cls,
        calendar: Calendar,
        trajectories: Trajectories,
        weights: tuple[Array, Array],
        u: Array,
        renewed_columns: Sequence[Array],
    ) -> "TrainingSample":
        """`renewed_columns` marks, for each repair, the standard normal variables in `u` that it redraws."""
        labels = [strata(calendar, trajectories, u[:, ~mask], bool(mask.any())) for mask in renewed_columns]
        return cls(calendar, trajectories, *weights, labels)


class YearEnd(NamedTuple):
    """The (n,) values of the particles at one year and age. Costs are discounted."""

    hazard: Array
    risk: Array  # the hazard times the cost of failure
    prices: list[Array]  # by measurement
    repair_costs: list[Array]  # by repair


class Particles:
    """The finite POMDP on n particles. A repair moves a particle to a random member of its stratum."""

    def __init__(
        self,
        sample: TrainingSample,
        readings: Sequence[DiscretisedReading],
        count: int,
        rng: np.random.Generator,
    ) -> None:
        rows, multiplicities = _resample(sample, count, rng)
        self.calendar, self.readings = sample.calendar, readings
        self.prior, self.start = (
            normalised(weights[rows] * multiplicities) for weights in (sample.prior, sample.start)
        )
        self._trajectories = trajectories = sample.trajectories.take(rows)
        self._hazards, self._risks, *self._costs = (
            _flushed(np.ascontiguousarray(values.T))
            for values in (
                trajectories.hazards,
                trajectories.hazards * trajectories.failure_costs,
                *trajectories.prices,
                *trajectories.repair_costs,
            )
        )
        self._strata = [
            _Strata(labels[rows], sample.prior[rows] * multiplicities) for labels in sample.strata
        ]
        outcomes = max((reading.shape[0] for reading in readings), default=1)
        kept_tables = _MOST_KEPT_LIKELIHOODS // (outcomes * len(rows))
        self._table = functools.lru_cache(kept_tables)(
            functools.partial(_likelihoods, readings, trajectories)
        )

    @property
    def repairs(self) -> range:
        return range(len(self._strata))

    def hazard(self, year: int, age: int) -> Array:
        """(n,), of a component that reaches `age` at the end of `year`."""
        hazard = self._hazards[self.calendar.columns[year, age]]
        return hazard if year > self.calendar.survived else np.zeros_like(hazard)

    def at(self, year: int, age: int) -> YearEnd:
        column, discount = self.calendar.columns[year, age], float(self.calendar.discounts[year])
        costs = [discount * by_column[column] for by_column in self._costs]
        risk = discount * (year > self.calendar.survived) * self._risks[column]
        return YearEnd(self.hazard(year, age), risk, costs[: len(self.readings)], costs[len(self.readings) :])

    def likelihoods(self, measurement: int, year: int, age: int) -> Array:
        """(outcomes, n): P(outcome | particle). To buy nothing, -1, has one sure outcome."""
        if measurement < 0:
            return np.ones((1, len(self.prior)), np.float32)
        return self._table(measurement, int(self.calendar.columns[year, age]))

    def forgets(self, repair: int) -> bool:
        """Whether a repaired component is as good as unknown, whatever was seen of it."""
        return repair >= 0 and self._strata[repair].members.shape[0] == 1

    def values_after_repair(self, repair: int, values: Array) -> Array:
        """(..., n): each particle's cost to go once repaired, from the (..., n) costs to go of new ones.

        It is the prior mean of `values` over the particle's stratum.
        """
        return values if repair < 0 else self._strata[repair].totals(values * self._strata[repair].shares)

    def belief_after_repair(self, repair: int, belief: Array) -> Array:
        """(..., n): each stratum keeps its probability, which is spread over its members as the prior is."""
        return belief if repair < 0 else self._strata[repair].totals(belief) * self._strata[repair].shares

    def urgency_by_outcome(self, measurement: int) -> Array:
        """(outcomes,): the mean urgency of the surviving components that give each outcome, at any age."""
        survival, urgency = _survival_and_urgency(self.calendar, self._trajectories)
        total, urgent = np.zeros((2, self.readings[measurement].shape[0]))
        for age in range(1, self.calendar.years + 1):
            alive, likelihoods = self.prior * survival[:, age - 1], self.likelihoods(measurement, age, age)
            total += likelihoods @ alive
            urgent += likelihoods @ (alive * urgency[:, age - 1])
        return urgent / (total + 1e-300)


class _Strata:
    def __init__(self, labels: Array, prior: Array) -> None:
        self._labels = np.unique(labels, return_inverse=True)[1]
        masses = np.bincount(self._labels, prior + 1e-300)
        self.shares = _flushed((prior + 1e-300) / masses[self._labels])  # P(particle | its stratum)
        ones, particles = np.ones(len(labels), np.float32), np.arange(len(labels))
        self.members = sparse.csr_array((ones, (self._labels, particles)))

    def totals(self, values: Array) -> Array:
        """(..., n): for each particle, the sum of the values in its stratum."""
        if self.members.shape[0] == 1:
            return np.broadcast_to(values.sum(axis=-1, keepdims=True), values.shape)
        return (self.members @ values.T).T[..., self._labels]


def _flushed(values: Array) -> Array:
    return (values * (np.abs(values) > TINY)).astype(np.float32, copy=False)


def normalised(belief: Array) -> Array:
    return _flushed(belief / (belief.sum(axis=-1, keepdims=True, dtype=float) + 1e-300))


def _likelihoods(
    readings: Sequence[DiscretisedReading], trajectories: Trajectories, measurement: int, column: int
) -> Array:
    signals = trajectories.signals[measurement][:, column]
    return _flushed(
        np.ascontiguousarray(readings[measurement].likelihoods(signals, 100 * column, NOISE_DRAWS).T)
    )


def _survival_and_urgency(calendar: Calendar, trajectories: Trajectories) -> tuple[Array, Array]:
    """(n, ages) each, of a first component. Urgency is E[exp(-years to failure / max(1, years / 5))]."""
    hazards = trajectories.hazards[:, calendar.first_component]
    urgency, decay = np.zeros(hazards.shape), np.exp(-1 / max(1, calendar.years / 5))
    for k in reversed(range(calendar.years - 1)):
        urgency[:, k] = decay * (hazards[:, k + 1] + (1 - hazards[:, k + 1]) * urgency[:, k + 1])
    return np.cumprod(1 - hazards, axis=1), urgency


def cut_readings(
    sample: TrainingSample, channels: Sequence[Sequence[Channel]], max_outcomes: int, rng: np.random.Generator
) -> list[DiscretisedReading]:
    """Each measurement's `channels`, cut into ranges that are the same at every age.

    They are chosen on every trajectory, seen at four random ages, and are finest where it is in doubt whether
    failure is near.
    """
    mass = sample.prior + sample.start
    rows, ages = np.tile(np.arange(len(mass)), 4), rng.integers(sample.calendar.years, size=4 * len(mass))
    survival, urgency = (
        each[rows, ages] for each in _survival_and_urgency(sample.calendar, sample.trajectories)
    )
    alive, columns = mass[rows] * survival, sample.calendar.first_component[ages]
    return [
        discretise(
            of_measurement,
            signals[rows, columns],
            alive * urgency,
            alive * (1 - urgency),
            max_outcomes,
            False,
        )
        for of_measurement, signals in zip(channels, sample.trajectories.signals, strict=True)
    ]


def _resample(sample: TrainingSample, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Systematic resampling: the distinct rows drawn, and a factor in proportion to the rows each stands for.

    The rows are sorted by their age at failure, by its probability, and by one signal halfway to that age.
    They are drawn from a mixture that favours failures: two fifths by their mass, and a fifth each by the
    mass that fails, by that mass with rare ages at failure boosted, and uniformly.
    """
    calendar, trajectories, mass = sample.calendar, sample.trajectories, sample.prior + sample.start
    if count >= len(mass):
        return np.flatnonzero(mass), np.ones(np.count_nonzero(mass))
    chances, failure_ages = trajectories.failures(calendar)
    failing = mass * np.maximum(chances, trajectories.hazards.mean(axis=1))
    root_mass_of_age = np.sqrt(np.bincount(failure_ages, failing))[failure_ages]
    mixture = ((2, mass), (1, failing), (1, failing / (root_mass_of_age + 1e-300)), (1, mass > 0))
    proposal = np.sum([share * density / (density.sum() or 1) for share, density in mixture], axis=0)
    halfway = calendar.first_component[np.clip(np.minimum(failure_ages, calendar.years) // 2, 1, None) - 1]
    first_signal = [signals[np.arange(len(mass)), halfway, 0] for signals in trajectories.signals[:1]]
    order = np.lexsort([*first_signal, np.round(4 * np.log(chances + 1e-12)), failure_ages])
    cumulative = np.cumsum(proposal[order])
    picks = np.searchsorted(cumulative, (np.arange(count) + rng.random()) / count * cumulative[-1])
    rows, repeats = np.unique(order[picks], return_counts=True)
    return rows, repeats / proposal[rows]
