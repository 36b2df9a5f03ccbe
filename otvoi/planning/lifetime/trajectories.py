"""The arrays of a lifetime: components as they age, and plans as tables of what to do each year."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from otvoi.arrays import Array
from otvoi.planning.discretised_reading import DiscretisedReading

_STRATA = 48


@dataclass(frozen=True, eq=False)
class Trajectories:
    """n new components, each left to age without repair. Index 0 along an axis of ages is age 1."""

    # (n,): the age at failure. It is years + 1 if the component lasts, and 0 if its trajectory is undefined.
    fails: Array
    failure_cost: Array  # (n,), at that age
    signals: Sequence[Array]  # by measurement, (n, ages, readings), free of noise
    prices: Sequence[Array]  # by measurement, (n, ages)
    repair_costs: Sequence[Array]  # by repair, (n, ages)

    @classmethod
    def joined(cls, blocks: Sequence["Trajectories"]) -> "Trajectories":
        """The components of all the blocks, in order."""

        def concatenated(by_block: Iterable[Sequence[Array]]) -> list[Array]:
            return [np.concatenate(arrays) for arrays in zip(*by_block, strict=True)]

        return cls(
            np.concatenate([block.fails for block in blocks]),
            np.concatenate([block.failure_cost for block in blocks]),
            concatenated(block.signals for block in blocks),
            concatenated(block.prices for block in blocks),
            concatenated(block.repair_costs for block in blocks),
        )

    @property
    def is_defined(self) -> Array:
        """(n,): whether each trajectory could be computed."""
        return self.fails > 0

    def take(self, rows: Array) -> "Trajectories":
        return Trajectories(
            self.fails[rows],
            self.failure_cost[rows],
            [signals[rows] for signals in self.signals],
            [prices[rows] for prices in self.prices],
            [costs[rows] for costs in self.repair_costs],
        )


class Calendar(NamedTuple):
    """The years of a plan. It starts once `year` has ended, with a component of this `age`."""

    discounts: Array  # (years + 1,): the discount factor of each year, from year 0
    year: int = 0
    age: int = 0
    inspected: bool = False  # whether the inspection of `year` + 1 has been made already

    @property
    def years(self) -> int:
        return len(self.discounts) - 1


@dataclass(frozen=True, eq=False)
class Controller:
    """A plan as a finite-state controller, which starts at node 0.

    A node says what to do at the end of one year: buy `measurement`, make the `repair` for its outcome, and
    go to the node `then` for the next year. In all three, -1 means none. Without a measurement, the outcome
    is 0.
    """

    readings: Sequence[DiscretisedReading]  # by measurement
    year: Array  # (nodes,)
    measurement: Array  # (nodes,)
    repair: Array  # (nodes, outcomes)
    then: Array  # (nodes, outcomes)

    @classmethod
    def idle(cls, calendar: Calendar, readings: Sequence[DiscretisedReading]) -> "Controller":
        """The plan that never inspects or repairs. It has one node a year."""
        years = np.arange(calendar.year + 1, calendar.years + 1)
        outcome_count = most_outcomes(readings)
        next_nodes = np.where(years < calendar.years, np.arange(len(years)) + 1, -1)
        return cls(
            readings,
            years,
            measurement=np.full(len(years), -1),
            repair=np.full((len(years), outcome_count), -1),
            then=np.repeat(next_nodes[:, None], outcome_count, axis=1),
        )

    def active_nodes(self) -> Array:
        """(nodes,): whether each node inspects or repairs."""
        return (self.measurement >= 0) | (self.repair[:, 0] >= 0)


def most_outcomes(readings: Sequence[DiscretisedReading]) -> int:
    """The number of columns in a controller's tables. In a lifetime, each measurement has a single axis."""
    return max((reading.shape[0] for reading in readings), default=1)


def strata(trajectories: Trajectories, kept: Array, renews_any: bool) -> Array:
    """(n,) labels of groups of components that are alike in the inputs that a repair keeps.

    `kept` has the (n, k) standard normal values of those inputs. While a plan is sought, a repaired component
    is taken to be a random member of its stratum. The strata are quantile bins along the one or two
    combinations of the kept inputs that best predict the trajectories.
    """
    if not renews_any:
        return np.arange(len(kept))
    if not kept.shape[1]:
        return np.zeros(len(kept), dtype=int)

    scores, singular_values = _predictive_scores(kept, _traits(trajectories))
    second_matters = kept.shape[1] > 1 and singular_values[1] > 0.25 * singular_values[0]
    second_bins = 4 if second_matters else 1
    first = _quantile_bins(scores[:, 0], _STRATA // second_bins)
    second = _quantile_bins(scores[:, 1], second_bins)
    return np.unique(first * second_bins + second, return_inverse=True)[1]


def _traits(trajectories: Trajectories) -> list[Array]:
    """The (n,) features of a trajectory on which a plan depends. The age at failure counts twice."""
    count, years = trajectories.repair_costs[0].shape
    early_ages = [0, years // 4]
    traits = [trajectories.fails, trajectories.fails, trajectories.failure_cost]
    for signals in trajectories.signals:
        traits.extend(signals[:, early_ages].reshape(count, -1).T)
    for costs in (*trajectories.prices, *trajectories.repair_costs):
        traits.append(costs[:, 0])
    return traits


def _predictive_scores(kept: Array, traits: list[Array]) -> tuple[Array, Array]:
    """A reduced-rank regression of the traits' ranks on the (n, k) kept inputs and their squares.

    Returns the (n, traits) left singular vectors of the fitted ranks, and their singular values.
    """
    ranks = rankdata(traits, axis=1).T / len(kept) - 0.5
    terms = np.hstack([kept, kept**2])
    terms -= terms.mean(axis=0)
    fitted = terms @ np.linalg.lstsq(terms, ranks)[0]
    scores, singular_values, _ = np.linalg.svd(fitted, full_matrices=False)
    return scores, singular_values


def _quantile_bins(scores: Array, bins: int) -> Array:
    """(n,): the bin of each score, among bins of equal count. Ties share a bin."""
    share_below = (rankdata(scores, method="min") - 1) / len(scores)
    return (share_below * bins).astype(int)
