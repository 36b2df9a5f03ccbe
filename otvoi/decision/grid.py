"""Decision rules on a grid of readings: eq. 13 in time linear in the number of samples.

Savings are summed into cells of the signal. Convolving the sums with the noise gives, for every
reading at once, the posterior saving times the reading's density, whose largest entry is the best
action. Convolving that choice back gives the chance of each action given a signal, so the noise is
integrated out and never sampled.

The last columns of the stakes may be breaches of requirements. `bans` names the option that each forbids
at the readings where its posterior mean is positive.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from otvoi.arrays import Array
from otvoi.decision.axes import MOST_LEVELS, Axis, ExactAxis, MatrixAxis, NormalAxis
from otvoi.problem.noise import Channel, Detection, columns

_MOST_CELLS = 400_000
# Smoothing of an exact reading, in standard deviations of its normal scores.
BANDWIDTHS = (0.32, 0.16, 0.08, 0.04, 0.02, 0.01, 0.0)


def of_signals(
    channels: Sequence[Channel], signals: Array, weights: Array, steepness: float, coarse: bool
) -> "Grid | None":
    """A grid that integrates the noise out, or None if its law or its dimension does not allow that.

    A steep rule lies in the noise's far tail. That needs finer cells, and no simulated reading reaches it.
    """
    noisy = sum(len(own.labels) for own in channels if not (own.is_exact or isinstance(own, Detection)))
    finest = [32 if noisy == 1 else 8] if steepness else []
    for per_sd in (*finest, 8 if noisy == 1 else 4):
        axes: list[Axis | None] = []
        for channel, span in columns(channels):
            axes += _axes(
                channel, signals[:, span], weights, per_sd / (2 if coarse else 1), steepness, coarse
            )
        if None not in axes and (grid := _if_filled(list(filter(None, axes)), len(signals), coarse)):
            return grid
    return None


def of_readings(readings: Array, coarse: bool) -> "Grid | None":
    """For readings that are simulated, and so taken as exact."""
    return _if_filled([ExactAxis.of(column, coarse) for column in readings.T], len(readings), coarse)


def _axes(
    channel: Channel, signals: Array, weights: Array, per_sd: float, steepness: float, coarse: bool
) -> list[Axis | None]:
    if channel.is_exact:
        return [ExactAxis.of(column, coarse) for column in signals.T]
    if steepness:  # the samples then reach so far out that their range would waste the cells
        ends = np.quantile(signals, [1e-12, 1 - 1e-12], axis=0, weights=weights, method="inverted_cdf")
    else:
        ends = np.array([signals.min(axis=0), signals.max(axis=0)])
    if (sds := channel.normal_sd) is not None:
        return [NormalAxis.of(*own, per_sd, steepness) for own in zip(*ends, sds, strict=True)]  # type: ignore[call-arg]
    return [MatrixAxis.of(channel, signals[:, 0], ends[:, 0], per_sd) if steepness else None]


def _if_filled(axes: Sequence[Axis], count: int, coarse: bool) -> "Grid | None":
    """None if the axes have more cells than `count` samples can fill."""
    dimension = sum(2 if isinstance(axis, ExactAxis) else 1 for axis in axes if axis.is_continuous)
    outcomes = math.prod(a.size for a in axes if isinstance(a, ExactAxis) and not a.is_continuous)
    fits = math.prod(axis.size for axis in axes) <= _MOST_CELLS / (10 if coarse else 1)
    filled = len(axes) == 1 or outcomes <= max(MOST_LEVELS, count / 500)
    corners = sum(not isinstance(axis, ExactAxis) for axis in axes)  # each doubles the work
    return Grid(tuple(axes)) if fits and filled and dimension <= 2 and corners <= 6 else None


@dataclass(frozen=True, eq=False)
class Grid:
    axes: tuple[Axis, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def bandwidths(self) -> tuple[float, ...]:
        smooth = any(isinstance(axis, ExactAxis) and axis.is_continuous for axis in self.axes)
        return BANDWIDTHS if smooth else (0.0,)

    def corners(self, values: Array, are_readings: bool = False) -> Iterator[tuple[Array, Array | float]]:
        each = [axis.corners(column, are_readings) for axis, column in zip(self.axes, values.T, strict=True)]
        for combination in itertools.product(*each):
            cell, share = combination[0]
            for axis, (index, part) in zip(self.axes[1:], combination[1:], strict=True):
                cell, share = cell * axis.size + index, share * part
            yield cell, share

    def total(self, values: Array, stakes: Array) -> Array:
        """(options, *shape): each column of `stakes` summed by cell."""
        sums = np.zeros((stakes.shape[1], math.prod(self.shape)))
        for cell, share in self.corners(values):
            for row, column in zip(sums, stakes.T, strict=True):
                row += np.bincount(cell, share * column, len(row))
        return sums.reshape(-1, *self.shape)

    def at(self, table: Array, values: Array, are_readings: bool) -> Array:
        """(rows of the table, n): interpolated at these signals or readings."""
        flat = table.reshape(len(table), -1)
        return np.sum([flat[:, cell] * share for cell, share in self.corners(values, are_readings)], axis=0)

    def convolve(self, table: Array, bandwidth: float = 0.0, back: bool = False, power: int = 1) -> Array:
        """From cells of the signal to cells of the reading, or `back`. A `power` of 2 carries a variance."""
        for index, axis in enumerate(self.axes):
            table = axis.convolve(table, index + 1, bandwidth, back, power)
        return table

    def rule(self, sums: Array, bandwidth: float = 0.0, bans: tuple[int, ...] = ()) -> "GridRule":
        """Eq. 9 for every cell."""
        posterior, options = self.convolve(sums, bandwidth), len(sums) - len(bans)
        chosen = np.zeros((options, *self.shape))
        # The saving is not level where a requirement starts to bind, so a cell that it crosses is shared.
        steps = (16 if chosen[0].size < 5000 else 4) if bans else 1
        noisy = [k + 1 for k, a in enumerate(self.axes) if a.is_continuous and not isinstance(a, ExactAxis)]
        slopes = np.sqrt(sum(np.gradient(posterior[options:], axis=k) ** 2 for k in noisy))
        for offset in (np.arange(steps) + 0.5) / steps - 0.5:
            choice = best_option(
                np.concatenate([posterior[:options], posterior[options:] + offset * slopes]), bans
            )
            chosen += [(choice == option + 1) / steps for option in range(options)]
        return GridRule(self, bandwidth, posterior, self.convolve(chosen, back=True), bans)


def best_option(posterior: Array, bans: tuple[int, ...]) -> Array:
    """0 for the policy's first action, or 1 + the option."""
    savings = posterior[: len(posterior) - len(bans)].copy()
    for option, breach in zip(bans, posterior[len(savings) :], strict=True):
        savings[option][breach > 0] = 0
    return np.where(savings.max(axis=0) > 0, savings.argmax(axis=0) + 1, 0)


@dataclass(frozen=True, eq=False)
class GridRule:
    grid: Grid
    bandwidth: float
    posterior: Array  # (options, *shape), by reading: the expected saving times the density
    chances: Array  # (options, *shape), by signal
    bans: tuple[int, ...] = ()

    def savings(self, values: Array, savings: Array) -> Array:
        """(..., n) from `savings` of shape (..., n, options)."""
        total = np.zeros(savings.shape[:-1])
        for cell, share in self.grid.corners(values):
            for option, chance in enumerate(self.chances):
                total += chance.ravel()[cell] * share * savings[..., option]
        return total

    def chosen(self) -> Array:
        """By cell of the reading: 0 for the policy's first action, or 1 + the option."""
        return best_option(self.posterior, self.bans)

    def decide(self, readings: Array) -> Array:
        return best_option(self.grid.at(self.posterior, readings, True), self.bans)

    def refit(self, values: Array, savings: Array, weights: Array) -> "GridRule":
        return self.grid.rule(self.grid.total(values, savings * weights[:, None]), self.bandwidth, self.bans)


def cross_fit(
    grid: Grid, values: Array, savings: Array, weights: Array, folds: list[slice], bans: tuple[int, ...] = ()
) -> tuple[GridRule, Array]:
    """The rule from all rows, and each row's saving under the rule fitted without its fold."""
    sums = [grid.total(values[fold], savings[fold] * weights[fold, None]) for fold in folds]
    whole = np.sum(sums, axis=0)
    # Summed afresh, not subtracted from the whole: rounding would give an empty cell a sign.
    others = [np.sum(sums[:k] + sums[k + 1 :], axis=0) for k in range(len(folds))]
    # The smoothing that saved most would be the one that best hid a breach.
    widths = grid.bandwidths
    if bans and len(widths) > 1:  # so it is just wide enough to hold a few hundred breaches
        fewest = int(np.count_nonzero(savings[:, -len(bans) :] > 0, axis=0).min())
        widths = (float(np.clip(1000 / max(fewest, 1), 0.005, 0.04)),)
    rules = {width: [grid.rule(other, width, bans) for other in others] for width in widths}
    best = max(
        rules,
        key=lambda w: sum(
            np.vdot(r.chances, s[: len(r.chances)]) for r, s in zip(rules[w], sums, strict=True)
        ),
    )
    held_out = [
        rule.savings(values[fold], savings[fold]) for rule, fold in zip(rules[best], folds, strict=True)
    ]
    return grid.rule(whole, best, bans), np.concatenate(held_out)
