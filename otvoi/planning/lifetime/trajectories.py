"""The arrays of a lifetime: its years, and its components as they age."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from otvoi.arrays import Array

_STRATA = 48


class Calendar(NamedTuple):
    """A plan's years and their rules. It starts once `year` has ended, with a component of this `age`."""

    discounts: Array  # (years + 1,): the discount factor of each year, from year 0
    # (years + 1, years + 1): by year and age, the column of a trajectory. Most depend on the age alone.
    columns: Array
    resets_age: Sequence[bool]  # by repair
    on_failure: int  # the repair that follows a failure, or -1 if that ends the life
    cap: float | None  # on the probability of failing in the coming year
    year: int
    age: int
    survived: int  # the last year that is known to have had no failure: `year`, or the one after it
    inspected: bool  # whether the inspection of `year` + 1 has been made already

    @property
    def years(self) -> int:
        return len(self.discounts) - 1

    @property
    def coming_years(self) -> range:
        return range(self.year + 1, self.years + 1)

    @property
    def first_component(self) -> Array:
        """(years,): the columns of a component that is new in year 0, from age 1."""
        return self.columns.diagonal()[1:]

    def age_after(self, repair: int, age: int) -> int:
        """Where -1 is no repair."""
        return 0 if repair >= 0 and self.resets_age[repair] else age

    def may_inspect(self, year: int) -> bool:
        return not (self.inspected and year == self.year + 1)

    def starting_ages(self, year: int) -> list[int]:
        """The ages with which a component can start that year. The last is that of one never repaired."""
        elapsed = year - self.year - 1
        return [*range(elapsed if any(self.resets_age) else 0), self.age + elapsed]


@dataclass(frozen=True, eq=False)
class Trajectories:
    """n components, each left to age without repair. `Calendar.columns` says which column is which year."""

    is_defined: Array  # (n,): whether the trajectory could be computed. If not, it is zero throughout.
    # (n, columns): the probability of failing, given survival so far. Without yearly inputs it is 0 or 1.
    hazards: Array
    failure_costs: Array  # (n, columns)
    signals: Sequence[Array]  # by measurement, (n, columns, readings), free of noise
    prices: Sequence[Array]  # by measurement, (n, columns)
    repair_costs: Sequence[Array]  # by repair, (n, columns)

    @classmethod
    def joined(cls, blocks: Sequence["Trajectories"]) -> "Trajectories":
        """The components of all the blocks, in order."""

        def concatenated(by_block: Iterable[Sequence[Array]]) -> list[Array]:
            return [np.concatenate(arrays) for arrays in zip(*by_block, strict=True)]

        return cls(
            np.concatenate([block.is_defined for block in blocks]),
            np.concatenate([block.hazards for block in blocks]),
            np.concatenate([block.failure_costs for block in blocks]),
            concatenated(block.signals for block in blocks),
            concatenated(block.prices for block in blocks),
            concatenated(block.repair_costs for block in blocks),
        )

    def take(self, rows: Array) -> "Trajectories":
        return Trajectories(
            self.is_defined[rows],
            self.hazards[rows],
            self.failure_costs[rows],
            [signals[rows] for signals in self.signals],
            [prices[rows] for prices in self.prices],
            [costs[rows] for costs in self.repair_costs],
        )

    def failures(self, calendar: Calendar) -> tuple[Array, Array]:
        """(n,) each: the probability that a first component fails, and its median age if so, or years + 1."""
        hazards = self.hazards[:, calendar.first_component]
        failed = 1 - np.cumprod(1 - hazards, axis=1)
        median_ages = 1 + np.argmax(failed > failed[:, -1:] / 2, axis=1)
        return failed[:, -1], np.where(failed[:, -1] > 0, median_ages, calendar.years + 1)


def strata(calendar: Calendar, trajectories: Trajectories, kept: Array, renews_any: bool) -> Array:
    """(n,) labels of groups of components that are alike in the inputs that a repair keeps.

    `kept` has the (n, k) standard normal values of those inputs. While a plan is sought, a repaired component
    is taken to be a random member of its stratum. The strata are quantile bins along the one or two
    combinations of the kept inputs that best predict the trajectories.
    """
    if not renews_any:
        return np.arange(len(kept))
    if not kept.shape[1]:
        return np.zeros(len(kept), dtype=int)

    scores, singular_values = _predictive_scores(kept, _traits(calendar, trajectories))
    second_matters = kept.shape[1] > 1 and singular_values[1] > 0.25 * singular_values[0]
    second_bins = 4 if second_matters else 1
    first = _quantile_bins(scores[:, 0], _STRATA // second_bins)
    second = _quantile_bins(scores[:, 1], second_bins)
    return np.unique(first * second_bins + second, return_inverse=True)[1]


def _traits(calendar: Calendar, trajectories: Trajectories) -> list[Array]:
    """The (n,) features of a trajectory on which a plan depends."""
    chances, failure_ages = trajectories.failures(calendar)
    count, early_ages = len(chances), calendar.first_component[[0, calendar.years // 4]]
    traits = [failure_ages, failure_ages - calendar.years * chances, trajectories.failure_costs.max(axis=1)]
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
