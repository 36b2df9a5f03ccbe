"""A few thousand weighted trajectories that stand for the whole sample.

On these particles the lifetime is a finite POMDP: a belief is a weight on each particle, and an inspection
is a table of likelihoods. Both searches, `periodic.py` and `value_iteration.py`, compute a plan's expected
cost from sums over them, without simulation.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from otvoi.arrays import Array
from otvoi.planning.discretisation import discretise
from otvoi.planning.discretised_reading import NOISE_DRAWS, DiscretisedReading
from otvoi.planning.lifetime.trajectories import Calendar, Trajectories, strata
from otvoi.problem.noise import Channel

TINY = 1e-15  # probabilities below this are set to zero, since products of smaller ones slow the processor


@dataclass(frozen=True, eq=False)
class Particles:
    """The finite POMDP on n particles. A repair moves a particle to a random member of its stratum."""

    calendar: Calendar
    trajectories: Trajectories
    prior: Array  # (n,): the belief about a new component
    start: Array  # (n,): the belief about the component in service, given the history
    readings: Sequence[DiscretisedReading]  # by measurement
    likelihoods: Sequence[Array]  # by measurement, (ages, outcomes, n): P(outcome | particle, age)
    strata: Sequence[Array]  # by repair, (n,): each particle's stratum
    stratum_priors: Sequence[sparse.csr_array]  # by repair, (strata, n): P(particle | stratum)

    def values_after_repair(self, repair: int, values: Array) -> Array:
        """(..., n): each particle's cost to go once repaired, from the (..., n) costs to go of new ones.

        It is the prior mean of `values` over the particle's stratum.
        """
        return (self.stratum_priors[repair] @ values.T).T[..., self.strata[repair]]

    def belief_after_repair(self, repair: int, belief: Array) -> Array:
        """(n,): each stratum keeps its probability, which is spread over its members as the prior is."""
        stratum_priors = self.stratum_priors[repair]
        return np.bincount(self.strata[repair], belief, stratum_priors.shape[0]) @ stratum_priors

    def urgency_by_outcome(self, measurement: int) -> Array:
        """(outcomes,): the mean urgency of the surviving components that give each outcome, at any age."""
        ages = np.arange(1, self.calendar.years + 1)[:, None]
        alive = self.prior * (self.trajectories.fails > ages)
        urgent = alive * _urgency(self.trajectories.fails, ages, self.calendar.years)
        total, failing = (
            np.einsum("akn,an->k", self.likelihoods[measurement], mass) for mass in (alive, urgent)
        )
        return failing / (total + 1e-300)


def _urgency(failure_ages: Array, ages: Array, years: int) -> Array:
    """How soon failure comes: exp(-|failure age - age| / max(1, years / 5)), or 0 if it never does."""
    return (failure_ages <= years) * np.exp(-np.abs(failure_ages - ages) / max(1, years / 5))


def select_particles(
    calendar: Calendar,
    trajectories: Trajectories,
    weights: tuple[Array, Array],
    u: Array,
    renewed_columns: Sequence[Array],
    channels: Sequence[Sequence[Channel]],
    count: int,
    max_outcomes: int,
    rng: np.random.Generator,
) -> Particles:
    """At most `count` particles from a large sample of trajectories, whose standard normal inputs are `u`.

    `weights` are those of a new component and of the one in service. `renewed_columns` marks, for each
    repair, the columns of `u` that it draws afresh. Each measurement's `channels` are cut into at most
    `max_outcomes` ranges, which are the same at every age and are finest where it is in doubt whether
    failure is near.
    """
    years, mass = calendar.years, weights[0] + weights[1]
    # The ranges are chosen on every trajectory, seen at four random ages.
    ages = rng.integers(1, years + 1, (4, len(mass)))
    rows = np.broadcast_to(np.arange(len(mass)), ages.shape)
    alive = (mass * (trajectories.fails > ages)).ravel()
    urgency = _urgency(trajectories.fails, ages, years).ravel()
    readings = [
        discretise(
            measurement_channels,
            signals[rows.ravel(), ages.ravel() - 1],
            gains=alive * urgency,
            losses=alive * (1 - urgency),
            max_outcomes=max_outcomes,
            separate_axes=False,
        )
        for measurement_channels, signals in zip(channels, trajectories.signals, strict=True)
    ]

    rows, multiplicities = _resample(trajectories, mass, years, count, rng)
    labels_by_repair = [
        np.unique(strata(trajectories, u[:, ~renewed], bool(renewed.any()))[rows], return_inverse=True)[1]
        for renewed in renewed_columns
    ]
    prior, start = (
        belief[rows] * multiplicities / (belief[rows] @ multiplicities or 1) for belief in weights
    )
    selected = trajectories.take(rows)

    likelihoods = []
    for reading, signals in zip(readings, selected.signals, strict=True):
        by_age = [reading.likelihoods(signals[:, age], 100 * age, NOISE_DRAWS).T for age in range(years)]
        table = np.array(by_age, dtype=np.float32)
        likelihoods.append(table * (table > TINY))
    stratum_priors = []
    for labels in labels_by_repair:
        shares = (prior + 1e-300) / np.bincount(labels, prior + 1e-300)[labels]
        stratum_priors.append(sparse.csr_array((shares, (labels, np.arange(len(labels))))))
    return Particles(
        calendar, selected, prior, start, readings, likelihoods, labels_by_repair, stratum_priors
    )


def _resample(
    trajectories: Trajectories, mass: Array, years: int, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Systematic resampling: the distinct rows drawn, and a factor in proportion to the rows each stands for.

    The rows are sorted by their age at failure, and then by one signal halfway to that age. They are drawn
    from a mixture that favours failures: two fifths by `mass`, and a fifth each by the mass of those that
    fail, by that mass with rare ages at failure boosted, and uniformly.
    """
    failure_ages = trajectories.fails
    failing = mass * (failure_ages <= years)
    root_mass_of_age = np.sqrt(np.bincount(failure_ages, failing))[failure_ages]
    mixture = ((2, mass), (1, failing), (1, failing / (root_mass_of_age + 1e-300)), (1, mass > 0))
    proposal = np.sum([share * density / (density.sum() or 1) for share, density in mixture], axis=0)
    halfway = np.clip(np.minimum(failure_ages, years) // 2, 1, None) - 1
    first_signal = [signals[np.arange(len(mass)), halfway, 0] for signals in trajectories.signals[:1]]
    order = np.lexsort([*first_signal, failure_ages])
    cumulative = np.cumsum(proposal[order])
    picks = np.searchsorted(cumulative, (np.arange(count) + rng.random()) / count * cumulative[-1])
    rows, repeats = np.unique(order[picks], return_counts=True)
    return rows, repeats / proposal[rows]
