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
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import ndtr

from otvoi.arrays import Array

MOST_LEVELS = 64  # an exact reading with more values than this is continuous
_MOST_CELLS = 400_000
_REACH = 5.0
# Smoothing of an exact reading, in standard deviations of its normal scores.
BANDWIDTHS = (0.32, 0.16, 0.08, 0.04, 0.02, 0.01, 0.0)


@dataclass(frozen=True, eq=False)
class Axis:
    """Cells of one reading: even ones if it is noisy, or cut at `edges` if it is exact."""

    size: int
    edges: Array | None = None
    smooth: bool = False  # neighbouring cells of an exact reading inform each other
    start: float = 0.0
    step: float = 1.0
    blur: float = 0.0  # the noise's sd in cells

    def corners(self, values: Array) -> list[tuple[Array, Array | float]]:
        """The cells that share each value, and their shares."""
        if self.edges is not None:
            return [(np.searchsorted(self.edges, values), 1.0)]
        position = np.clip((values - self.start) / self.step, 0, self.size - 1.000001)
        cell = position.astype(np.intp)
        return [(cell, cell + 1 - position), (cell + 1, position - cell)]


def levels(values: Array) -> Array | None:
    """The distinct values of a discrete reading, or None for a continuous one."""
    for part in (values[:1000], values):
        found = np.unique(part)
        if len(found) > MOST_LEVELS:
            return None
    return found


def lay_out(values: Array, sds: Array, coarse: bool) -> "Grid | None":
    """A grid for these readings, or None if they need more cells than the samples can fill."""
    noisy = int(np.count_nonzero(sds))
    axes = []
    for column, sd in zip(values.T, sds, strict=True):
        if sd > 0:
            per_sd = (8 if noisy == 1 else 4) / (2 if coarse else 1)
            start, step = column.min() - _REACH * sd, sd / per_sd
            cells = min((column.max() + _REACH * sd - start) / step, 1e9)
            # Sharing a value between two cells adds a variance of 1/6 cell, which the noise gives up.
            axes.append(Axis(int(cells) + 2, start=start, step=step, blur=math.sqrt(per_sd**2 - 1 / 6)))
        elif (found := levels(column)) is not None:
            axes.append(Axis(len(found), edges=(found[1:] + found[:-1]) / 2))
        else:
            scores = np.linspace(-_REACH, _REACH, 255 if coarse else 2047)
            edges = np.sort(column)[(ndtr(scores) * (len(column) - 1)).astype(int)]
            axes.append(Axis(len(edges) + 1, edges=edges, smooth=True))
    smooth = sum(axis.smooth for axis in axes)
    outcomes = math.prod(axis.size for axis in axes if axis.edges is not None and not axis.smooth)
    fits = math.prod(axis.size for axis in axes) <= _MOST_CELLS / (10 if coarse else 1)
    filled = len(axes) == 1 or outcomes <= max(MOST_LEVELS, len(values) / 500)
    return Grid(tuple(axes)) if fits and filled and noisy + 2 * smooth <= 2 else None


@dataclass(frozen=True, eq=False)
class Grid:
    axes: tuple[Axis, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def bandwidths(self) -> tuple[float, ...]:
        return BANDWIDTHS if any(axis.smooth for axis in self.axes) else (0.0,)

    def corners(self, values: Array) -> Iterator[tuple[Array, Array | float]]:
        each = [axis.corners(column) for axis, column in zip(self.axes, values.T, strict=True)]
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

    def convolve(self, table: Array, bandwidth: float = 0.0) -> Array:
        for index, axis in enumerate(self.axes):
            width = bandwidth * axis.size / (2 * _REACH) if axis.smooth else axis.blur
            if width > 0:  # far tails count: a rare failure may cost 1e10 times a repair
                table = gaussian_filter1d(table, width, index + 1, mode="constant", truncate=7)
        return table

    def rule(self, sums: Array, bandwidth: float = 0.0, bans: tuple[int, ...] = ()) -> "GridRule":
        """Eq. 9 for every cell."""
        posterior, options = self.convolve(sums, bandwidth), len(sums) - len(bans)
        chosen = np.zeros((options, *self.shape))
        # The saving is not level where a requirement starts to bind, so a cell that it crosses is shared.
        steps = (16 if chosen[0].size < 5000 else 4) if bans else 1
        noisy = [k + 1 for k, axis in enumerate(self.axes) if axis.blur]
        slopes = np.sqrt(sum(np.gradient(posterior[options:], axis=k) ** 2 for k in noisy))
        for offset in (np.arange(steps) + 0.5) / steps - 0.5:
            choice = _best(np.concatenate([posterior[:options], posterior[options:] + offset * slopes]), bans)
            chosen += [(choice == option + 1) / steps for option in range(options)]
        return GridRule(self, bandwidth, posterior, self.convolve(chosen), bans)


def _best(posterior: Array, bans: tuple[int, ...]) -> Array:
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

    def decide(self, readings: Array) -> Array:
        table = self.posterior.reshape(len(self.posterior), -1)
        parts = [table[:, cell] * share for cell, share in self.grid.corners(readings)]
        return _best(np.sum(parts, axis=0), self.bans)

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
    widths = grid.bandwidths[-4:][:1] if bans else grid.bandwidths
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
