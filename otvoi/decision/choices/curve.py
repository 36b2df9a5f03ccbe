"""A policy along one reading: the best design at some readings, and linear interpolation between them.

At each knot the states are reweighted by the reading's likelihood, and searched as they are for the prior.
Several readings are reduced to one weighted sum, unless they have few outcomes in all.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from otvoi.arrays import Array, to_digits
from otvoi.decision.axes import levels
from otvoi.decision.choices.search import Appraisal, DesignSearch, best
from otvoi.decision.choices.space import DesignSpace, States, thinned_by
from otvoi.decision.step_rules import regression_factors
from otvoi.problem.noise import Channel, log_likelihood, reading_columns, reading_count, simulate

_MOST_OUTCOMES = 32
_ROWS, _FEWEST_ROWS = 2**13, 2**11  # of the posterior at a knot
_FEWEST_IN_TAIL = 16  # rows. The next sample is drawn around them, and has more.
_DENSE_REACH, _FARTHEST_REACH = 3.0, 7.0  # in normal scores of the reading. Between these, knots are 1 apart.
_NEGLECTED_RISK = 0.01
# Where no likelihood leaves rows enough, a kernel's least bandwidth in those scores, and its least rows. The
# narrow one is better only if the reading leaves little in doubt.
WIDE_KERNEL, NARROW_KERNEL = (0.05, _FEWEST_ROWS // 2), (1e-4, 32)
_BISECTIONS, _MOST_KNOTS = 4, 80  # between two knots whose discrete choices differ


class Knot(NamedTuple):
    reading: float
    by_action: list[Appraisal]
    rows: Array  # of the states that its posterior has kept
    weights: Array
    breach: Array | None  # a design that is too bold, which shows where failures lie if the best has none

    @property
    def best(self) -> Appraisal:
        return best(self.by_action)


@dataclass(frozen=True, eq=False)
class CurvePolicy:
    space: DesignSpace
    knots: list[Knot]  # by rising reading
    factors: Array  # (readings,) of the weighted sum that the knots lie along
    outcomes: Array | None = None  # (knots, readings), if the knots are all that can be read
    is_smoothed: bool = False  # by a kernel, which acts as a little more noise

    def sums(self, readings: Array) -> Array:
        return readings[:, : len(self.factors)] @ self.factors

    def _neighbours(self, readings: Array) -> tuple[Array, Array, Array]:
        """For each row: the knots on either side, and the share of the upper one."""
        places = np.array([knot.reading for knot in self.knots])
        position = np.interp(self.sums(readings), places, np.arange(len(places)))
        lower = np.floor(position).astype(int)
        upper, share = np.minimum(lower + 1, len(places) - 1), position - lower
        switches = self.switches()
        is_switch = ~np.isnan(switches[lower])
        return lower, upper, np.where(is_switch, share > np.nan_to_num(switches[lower]), share)

    def switches(self) -> Array:
        """(knots,): where the discrete choices change on the way to the next knot, as a share of it, or NaN.

        Under a requirement, the design that is further within its limits covers the gap.
        """
        shares = np.full(len(self.knots), np.nan)
        for k, (left, right) in enumerate(itertools.pairwise(knot.best for knot in self.knots)):
            if self.outcomes is not None:
                shares[k] = 0.5
            elif _differ(self.space, left, right):
                shares[k] = float(left.excess.max() < right.excess.max()) if self.space.requirements else 0.5
        return shares

    def _interpolated(self, by_knot: list[Array], readings: Array) -> Array:
        lower, upper, share = self._neighbours(readings)
        table = np.array(by_knot)
        return np.where(
            share[:, None] == 1, table[upper], table[lower] + share[:, None] * (table[upper] - table[lower])
        )

    def decide(self, readings: Array) -> Array:
        """(n, columns) designs for (n, statistics) readings."""
        return self._interpolated([knot.best.design for knot in self.knots], readings)

    def shadow_prices(self, readings: Array) -> Array:
        """(n, requirements)."""
        return self._interpolated([knot.best.shadow_prices for knot in self.knots], readings)

    def is_unmet(self, readings: Array) -> Array:
        """(n,): whether no design meets the requirements, by the nearest knot."""
        by_knot = [np.array([float(knot.best.violation > 0)]) for knot in self.knots]
        return self._interpolated(by_knot, readings)[:, 0] > 0.5


def _differ(space: DesignSpace, one: Appraisal, other: Appraisal) -> bool:
    return bool((one.design != other.design)[~space.is_continuous].any())


class CurveFitter:
    """`target` gives some rows, and a value in each that the readings' weighted sum should predict."""

    def __init__(
        self,
        space: DesignSpace,
        states: States,
        signals: Array,
        channels: Sequence[Channel],
        target: Callable[[], tuple[slice, Array]],
        safety_factor: float,
    ) -> None:
        self._space, self._states, self._signals, self._channels = space, states, signals, channels
        self._safety_factor, self._kernel = safety_factor, WIDE_KERNEL
        summaries = simulate(channels, signals, 0)
        self._readings = summaries[:, : reading_count(channels)]
        self._outcomes = few_outcomes(self._readings)
        is_single = self._readings.shape[1] == 1
        self._has_likelihood = summaries.shape == self._readings.shape and (
            is_single or self._outcomes is not None
        )
        self._factors = np.ones(1)
        if not is_single and self._outcomes is not None:
            # Any factors will do that tell the outcomes apart.
            self._factors = np.random.default_rng(0).uniform(1, 2, size=(int(self._readings.shape[1]),))
        elif not is_single:
            rows, predicted = target()
            self._factors = regression_factors(self._readings[rows], predicted)
        self._sums = self._readings @ self._factors
        order = np.argsort(self._sums)
        self._sorted_sums = self._sums[order]
        self._cumulative = np.cumsum(states.weights[order]) - states.weights[order] / 2
        self._scores = self._score(self._sums)
        if self._has_likelihood and self._outcomes is None:
            median = self._sorted_sums[np.searchsorted(self._cumulative, [0.5]).clip(0, len(order) - 1)]
            rows_left = np.sqrt(self._exact_likelihood(median)).sum()
            self._has_likelihood = rows_left >= min(_FEWEST_ROWS, len(order) / 16)

    def _score(self, sums: Array | float) -> Array:
        return ndtri(np.interp(sums, self._sorted_sums, self._cumulative).clip(1e-12, 1 - 1e-12))

    def fit(
        self, prior: list[Appraisal], spacing: float, kernel: tuple[float, int] = WIDE_KERNEL
    ) -> CurvePolicy:
        """With knots `spacing` apart in normal scores of the reading. Each starts from its neighbour."""
        self._kernel = kernel
        if self._outcomes is not None:
            outcomes = self._outcomes[np.argsort(self._outcomes @ self._factors)]
            knots = [self._knot(float(row @ self._factors), row, None) for row in outcomes]
            return CurvePolicy(self._space, knots, self._factors, outcomes)
        tail = np.arange(_DENSE_REACH + 1, self._reach(best(prior)) + 0.5)
        scores = np.concatenate([-tail[::-1], np.arange(-_DENSE_REACH, _DENSE_REACH + 1e-9, spacing), tail])
        places = self._rounded(np.interp(ndtr(scores), self._cumulative, self._sorted_sums))
        middle = len(places) // 2
        knots = [self._knot(places[middle], None, None)]
        for side in (places[middle + 1 :], places[:middle][::-1]):
            start = knots[0].by_action
            for place in side:
                knots.append(self._knot(place, None, start))
                start = knots[-1].by_action
        knots = self._bisected(sorted(knots, key=lambda knot: knot.reading))
        return CurvePolicy(self._space, knots, self._factors, is_smoothed=not self._has_likelihood)

    def _reach(self, prior: Appraisal) -> float:
        """The normal score beyond which the end knots' designs serve.

        They may well fail there, so that must be a small part of the risk that the prior design runs.
        """
        costs, weights = self._states.outcome(prior.design).costs, self._states.weights
        risk = weights @ (costs - costs.min()) / (np.ptp(costs) or 1.0)
        reach = -ndtri(_NEGLECTED_RISK * risk) if risk else 0.0
        return float(np.clip(reach, _DENSE_REACH + bool(self._space.requirements), _FARTHEST_REACH))

    def _rounded(self, places: Array) -> list[float]:
        """Distinct, and in as few digits as keep them apart. A count stays whole."""
        places = np.unique(places)
        if len(places) > 1:
            units = 10.0 ** np.floor(np.log10(np.gradient(places) / 3))
            units = np.maximum(units, 1) if not (self._sorted_sums[::97] % 1).any() else units
            places = np.round(places / units) * units
        return sorted(set(to_digits(places, 12)))

    def _bisected(self, knots: list[Knot]) -> list[Knot]:
        for _ in range(_BISECTIONS):
            refined = knots[:1]
            for left, right in itertools.pairwise(knots):
                if _differ(self._space, left.best, right.best) and len(knots) <= _MOST_KNOTS:
                    places = self._rounded(np.linspace(left.reading, right.reading, 3))
                    inner = [place for place in places[1:-1] if left.reading < place < right.reading]
                    refined += [self._knot(place, None, left.by_action) for place in inner]
                refined.append(right)
            knots = refined
        return knots

    def _knot(self, place: float, outcome: Array | None, start: list[Appraisal] | None) -> Knot:
        posterior, rows = thinned_by(
            self._states, self._likelihood(place, outcome), _ROWS * (1 + 3 * (outcome is not None))
        )
        search = DesignSearch(self._space, posterior, self._safety_factor)
        return Knot(place, search.by_action(start), rows, posterior.weights, search.nearest_breach())

    def _exact_likelihood(self, reading: Array) -> Array:
        """(n,), with a maximum of one. It is zero throughout if no state can give that reading."""
        readings = [reading[None, span] for _, span in reading_columns(self._channels)]
        logs = log_likelihood(self._channels, readings, self._signals)
        return np.exp(logs - logs.max()) if np.isfinite(logs.max()) else np.zeros(len(logs))

    def _likelihood(self, place: float, outcome: Array | None) -> Array:
        """(n,), up to a factor. Failing the exact one, it is a kernel on the simulated readings."""
        if self._has_likelihood:
            likelihood = self._exact_likelihood(np.array([place]) if outcome is None else outcome)
            if np.sqrt(likelihood).sum() >= (1 if outcome is not None else _FEWEST_IN_TAIL):
                return likelihood
        if outcome is not None:
            return 1.0 * (self._readings == outcome).all(axis=1)
        distances = np.abs(self._scores - self._score(place))
        least_bandwidth, fewest = self._kernel[0], min(self._kernel[1], len(distances) // 32)
        bandwidth = max(least_bandwidth, float(np.partition(distances, fewest)[fewest]))
        return np.exp(-0.5 * (distances / bandwidth) ** 2)


def few_outcomes(readings: Array) -> Array | None:
    """The distinct rows, if the readings are discrete and those are few."""
    counts = [math.inf if (distinct := levels(column)) is None else len(distinct) for column in readings.T]
    if math.isinf(math.prod(counts)):
        return None
    outcomes = np.unique(readings, axis=0)
    return outcomes if len(outcomes) <= _MOST_OUTCOMES else None
