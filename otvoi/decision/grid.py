"""Decision rules on a grid of readings: eq. 13 in time linear in the number of states.

In the notation of `voi`, with the kernel K[j, k] = P(reading in cell k | signal in cell j):

1. Bin the savings by signal:    B[a, j] = sum of w_i s(i, a) over the states i in cell j.
2. Convolve with the noise:      G[a, k] = sum_j B[a, j] K[j, k].
3. Choose:                       d(k) = argmax_a G[a, k], or the fallback if no G[a, k] is positive.
4. Convolve the choice back:     P(a | j) = sum_k K[j, k] 1[d(k) = a].

G is the posterior expected saving times the probability of the reading, for every reading at once. State i
in cell j then saves sum_a P(a | j) s(i, a), so the noise is integrated out and never sampled.

A rule is fitted to `predictors` and `targets` (see `voi.TrainingData`). The targets are the savings of the
alternatives to the fallback, followed by one column for each requirement. `constrained` gives the
alternative that each requirement forbids, at the readings where its column has a positive posterior mean.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from otvoi.arrays import Array
from otvoi.decision.axes import MOST_LEVELS, Axis, ExactAxis, MatrixAxis, NormalAxis
from otvoi.problem.counts import Detection
from otvoi.problem.noise import Channel, columns

_MOST_CELLS = 400_000
_MOST_INTERPOLATED_AXES = 6  # each doubles the work
_STATES_PER_OUTCOME = 500  # that are needed if several discrete readings have many joint outcomes
# The candidates for smoothing an exact continuous reading, in standard deviations of its normal scores.
_BANDWIDTHS = (0.32, 0.16, 0.08, 0.04, 0.02, 0.01, 0.0)


@dataclass(frozen=True, eq=False)
class Grid:
    """The product of one axis for each of m readings. A table on it has the shape (rows, *shape)."""

    axes: tuple[Axis, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def needs_smoothing(self) -> bool:
        """Whether some reading is exact and continuous, so that the bandwidth matters."""
        return any(isinstance(axis, ExactAxis) and axis.is_continuous for axis in self.axes)

    def corners(self, points: Array, are_readings: bool = False) -> Iterator[tuple[Array, Array | float]]:
        """Multilinear interpolation of (n, m) points: for each corner, (n,) flat cell indices and shares."""
        by_axis = [
            axis.corners(column, are_readings) for axis, column in zip(self.axes, points.T, strict=True)
        ]
        for corner in itertools.product(*by_axis):
            cell, share = corner[0]
            for axis, (axis_cell, axis_share) in zip(self.axes[1:], corner[1:], strict=True):
                cell = cell * axis.size + axis_cell
                share = share * axis_share
            yield cell, share

    def binned(self, predictors: Array, amounts: Array) -> Array:
        """A (k, *shape) table of (n, k) amounts, summed by the cell of their (n, m) predictors (step 1)."""
        table = np.zeros((amounts.shape[1], math.prod(self.shape)))
        for cell, share in self.corners(predictors):
            for row, column in zip(table, amounts.T, strict=True):
                row += np.bincount(cell, share * column, len(row))
        return table.reshape(-1, *self.shape)

    def interpolate(self, table: Array, points: Array, are_readings: bool) -> Array:
        """(k, n) values of a (k, *shape) table at (n, m) signals or readings."""
        flat = table.reshape(len(table), -1)
        values = np.zeros((len(table), len(points)))
        for cell, share in self.corners(points, are_readings):
            values += flat[:, cell] * share
        return values

    def convolve(
        self, table: Array, bandwidth: float = 0.0, transposed: bool = False, power: int = 1
    ) -> Array:
        """A table over signal cells taken to reading cells (step 2), or back if `transposed` (step 4).

        A `power` of 2 squares the kernel, to propagate a variance.
        """
        for dimension, axis in enumerate(self.axes, start=1):
            table = axis.convolve(table, dimension, bandwidth, transposed, power)
        return table

    def fit(
        self,
        predictors: Array,
        targets: Array,
        weights: Array,
        bandwidth: float,
        constrained: tuple[int, ...],
    ) -> "GridRule":
        """The best rule for these weighted states (steps 1 to 4)."""
        return self.fit_binned(self.binned(predictors, targets * weights[:, None]), bandwidth, constrained)

    def fit_binned(self, binned: Array, bandwidth: float, constrained: tuple[int, ...]) -> "GridRule":
        """The best rule for a table of weighted targets (steps 2 to 4): eq. 9 for every cell."""
        posterior = self.convolve(binned, bandwidth)
        chances = self.convolve(self._choice_shares(posterior, constrained), transposed=True)
        return GridRule(self, bandwidth, posterior, chances, constrained)

    def _choice_shares(self, posterior: Array, constrained: tuple[int, ...]) -> Array:
        """(alternatives, *shape): the share of each reading cell in which each alternative is best (step 3).

        Without requirements the shares are 0 or 1. Where a requirement starts to bind, the saving jumps, so
        a cell on that boundary is shared: the choice is repeated at several offsets across the cell.
        """
        alternative_count = len(posterior) - len(constrained)
        savings, breaches = posterior[:alternative_count], posterior[alternative_count:]
        offset_count = 1
        if constrained:
            offset_count = 16 if math.prod(self.shape) < 5000 else 4
        noisy_dimensions = [
            dimension
            for dimension, axis in enumerate(self.axes, start=1)
            if axis.is_continuous and not isinstance(axis, ExactAxis)
        ]
        breach_slopes = np.sqrt(sum(np.gradient(breaches, axis=k) ** 2 for k in noisy_dimensions))
        shares = np.zeros((alternative_count, *self.shape))
        for offset in (np.arange(offset_count) + 0.5) / offset_count - 0.5:
            choice = best_choice(np.concatenate([savings, breaches + offset * breach_slopes]), constrained)
            for alternative in range(alternative_count):
                shares[alternative] += (choice == alternative + 1) / offset_count
        return shares


def best_choice(posterior: Array, constrained: tuple[int, ...]) -> Array:
    """For (targets, ...) posterior means, 0 where the fallback is best and 1 + the alternative elsewhere."""
    alternative_count = len(posterior) - len(constrained)
    savings = posterior[:alternative_count].copy()
    for alternative, breach in zip(constrained, posterior[alternative_count:], strict=True):
        savings[alternative][breach > 0] = 0
    return np.where(savings.max(axis=0) > 0, savings.argmax(axis=0) + 1, 0)


@dataclass(frozen=True, eq=False)
class GridRule:
    """A decision rule that is tabulated on a grid."""

    grid: Grid
    bandwidth: float
    posterior: Array  # G, (targets, *shape), by reading: the posterior mean times the reading's probability
    chances: Array  # P(a | j), (alternatives, *shape), by signal
    constrained: tuple[int, ...] = ()

    def savings(self, predictors: Array, targets: Array) -> Array:
        """(..., n) expected savings sum_a P(a | predictors_i) s(i, a), from (..., n, targets) targets."""
        total = np.zeros(targets.shape[:-1])
        for cell, share in self.grid.corners(predictors):
            for alternative, chance in enumerate(self.chances):
                total += chance.ravel()[cell] * share * targets[..., alternative]
        return total

    def choice_by_cell(self) -> Array:
        """For each reading cell, 0 for the fallback or 1 + the alternative."""
        return best_choice(self.posterior, self.constrained)

    def decide(self, readings: Array) -> Array:
        """(n,) choices for (n, m) readings: 0 for the fallback or 1 + the alternative."""
        posterior = self.grid.interpolate(self.posterior, readings, are_readings=True)
        return best_choice(posterior, self.constrained)

    def refit(self, predictors: Array, targets: Array, weights: Array) -> "GridRule":
        """The rule for other data, with the same grid and bandwidth."""
        return self.grid.fit(predictors, targets, weights, self.bandwidth, self.constrained)


def of_signals(
    channels: Sequence[Channel], signals: Array, weights: Array, steepness: float, coarse: bool
) -> Grid | None:
    """A grid that integrates the noise out of (n, m) signals, or None if the noise or m does not allow it.

    The rule of a steep decision (see `Sample.steepness`) lies in the far tail of the noise. That needs
    finer cells, and no simulated reading reaches it.
    """
    for cells_per_sd in _resolutions(channels, steepness, coarse):
        candidates: list[Axis | None] = []
        for channel, span in columns(channels):
            candidates += _channel_axes(channel, signals[:, span], weights, cells_per_sd, steepness, coarse)
        axes = [axis for axis in candidates if axis is not None]
        if len(axes) == len(candidates) and _is_feasible(axes, len(signals), coarse):
            return Grid(tuple(axes))
    return None


def of_readings(readings: Array, coarse: bool) -> Grid | None:
    """A grid for (n, m) simulated readings, which are taken as exact signals. None if it is too large."""
    axes = [ExactAxis.of(column, coarse) for column in readings.T]
    return Grid(tuple(axes)) if _is_feasible(axes, len(readings), coarse) else None


def _resolutions(channels: Sequence[Channel], steepness: float, coarse: bool) -> list[float]:
    """The numbers of cells per standard deviation of the noise to try, the finest first."""
    noisy_count = sum(
        len(channel.labels)
        for channel in channels
        if not (channel.is_exact or isinstance(channel, Detection))
    )
    fine, usual = (32.0, 8.0) if noisy_count == 1 else (8.0, 4.0)
    resolutions = [fine, usual] if steepness else [usual]
    return [resolution / 2 for resolution in resolutions] if coarse else resolutions


def _channel_axes(
    channel: Channel, signals: Array, weights: Array, cells_per_sd: float, steepness: float, coarse: bool
) -> list[Axis | None]:
    """An axis for each of the channel's signals, or [None] if its readings must be simulated."""
    if channel.is_exact:
        return [ExactAxis.of(column, coarse) for column in signals.T]
    if steepness:  # the states then reach so far out that their whole range would waste the cells
        ranges = np.quantile(signals, [1e-12, 1 - 1e-12], axis=0, weights=weights, method="inverted_cdf")
    else:
        ranges = np.array([signals.min(axis=0), signals.max(axis=0)])
    if channel.normal_sd is not None:
        return [
            NormalAxis.of(low, high, sd, cells_per_sd, steepness)
            for (low, high), sd in zip(ranges.T, channel.normal_sd, strict=True)
        ]
    if steepness:
        return [MatrixAxis.of(channel, signals[:, 0], ranges[:, 0], cells_per_sd)]
    return [None]


def _is_feasible(axes: Sequence[Axis], state_count: int, coarse: bool) -> bool:
    """Whether a grid on these axes is cheap enough, and has no more cells than the states can fill."""
    exact = [axis for axis in axes if isinstance(axis, ExactAxis)]
    noisy = [axis for axis in axes if not isinstance(axis, ExactAxis)]
    most_cells = _MOST_CELLS / 10 if coarse else _MOST_CELLS
    if math.prod(axis.size for axis in axes) > most_cells or len(noisy) > _MOST_INTERPOLATED_AXES:
        return False
    # There is room for two noisy continuous readings, or for one that is exact.
    if 2 * sum(axis.is_continuous for axis in exact) + sum(axis.is_continuous for axis in noisy) > 2:
        return False
    discrete_outcomes = math.prod(axis.size for axis in exact if not axis.is_continuous)
    return len(axes) == 1 or discrete_outcomes <= max(MOST_LEVELS, state_count / _STATES_PER_OUTCOME)


def cross_fit(
    grid: Grid,
    predictors: Array,
    targets: Array,
    weights: Array,
    folds: list[slice],
    constrained: tuple[int, ...] = (),
) -> tuple[GridRule, Array]:
    """The rule fitted to all states, and the (n,) savings of each under the rule fitted without its fold.

    The bandwidth is the candidate whose rules save most on the folds that they were not fitted to.
    """
    fold_tables = [grid.binned(predictors[fold], targets[fold] * weights[fold, None]) for fold in folds]
    # These are summed afresh. Subtracting from the whole would leave an empty cell a signed rounding error.
    training_tables = [np.sum(fold_tables[:k] + fold_tables[k + 1 :], axis=0) for k in range(len(folds))]
    fold_rules = {
        bandwidth: [grid.fit_binned(table, bandwidth, constrained) for table in training_tables]
        for bandwidth in _candidate_bandwidths(grid, targets, len(constrained))
    }

    def held_out_value(bandwidth: float) -> float:
        total = 0.0
        for rule, table in zip(fold_rules[bandwidth], fold_tables, strict=True):
            total += float(np.vdot(rule.chances, table[: len(rule.chances)]))
        return total

    best_bandwidth = max(fold_rules, key=held_out_value)
    held_out_savings = [
        rule.savings(predictors[fold], targets[fold])
        for rule, fold in zip(fold_rules[best_bandwidth], folds, strict=True)
    ]
    final_rule = grid.fit_binned(np.sum(fold_tables, axis=0), best_bandwidth, constrained)
    return final_rule, np.concatenate(held_out_savings)


def _candidate_bandwidths(grid: Grid, targets: Array, constraint_count: int) -> tuple[float, ...]:
    """The bandwidths among which cross-validation chooses."""
    if not grid.needs_smoothing:
        return (0.0,)
    if not constraint_count:
        return _BANDWIDTHS
    # The smoothing that saved most would be the one that best hid a breach. So there is no choice: the
    # kernel is just wide enough to hold a few hundred states in which the required event occurs.
    fewest_hits = int(np.count_nonzero(targets[:, -constraint_count:] > 0, axis=0).min())
    return (float(np.clip(1000 / max(fewest_hits, 1), 0.005, 0.04)),)
