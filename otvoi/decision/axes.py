"""The cells of one reading, and how its noise spreads a signal over them."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit, ndtr

from otvoi.arrays import Array
from otvoi.problem.noise import AdditiveNoise, Channel, Detection, RelativeNoise, between_scores

MOST_LEVELS = 64  # an exact reading with more values than this is continuous
_REACH = 5.0  # of the cells beyond the signals, in sd of the noise; and of an exact reading's normal scores
_MOST_NODES = 2000  # of an axis whose noise is a matrix
Corners = list[tuple[Array, Array | float]]  # the cells that share each value, and their shares


def levels(values: Array) -> Array | None:
    """The distinct values of a discrete reading, or None for a continuous one."""
    for part in (values[:1000], values):
        found = np.unique(part)
        if len(found) > MOST_LEVELS:
            return None
    return found


@dataclass(frozen=True, eq=False)
class ExactAxis:
    """Cut at `edges`: between the levels of a discrete reading, or else at even normal scores."""

    edges: Array
    is_continuous: bool  # then neighbouring cells inform each other, by a bandwidth

    @classmethod
    def of(cls, values: Array, coarse: bool) -> "ExactAxis":
        if (found := levels(values)) is not None:
            return cls((found[1:] + found[:-1]) / 2, False)
        scores = np.linspace(-_REACH, _REACH, 255 if coarse else 2047)
        return cls(np.sort(values)[(ndtr(scores) * (len(values) - 1)).astype(int)], True)

    @property
    def size(self) -> int:
        return len(self.edges) + 1

    def corners(self, values: Array, are_readings: bool) -> Corners:
        return [(np.searchsorted(self.edges, values), 1.0)]

    def convolve(self, table: Array, axis: int, bandwidth: float, back: bool, power: int) -> Array:
        width = bandwidth * self.size / (2 * _REACH) * self.is_continuous
        return _gaussian(table, axis, width, 7.0, power) if width else table

    def probes(self) -> Array:
        """Readings between which a rule cannot change unseen."""
        return np.unique(self.edges)


@dataclass(frozen=True, eq=False)
class NormalAxis:
    """Even cells, for additive normal noise."""

    size: int
    start: float
    step: float
    blur: float  # the noise's sd in cells
    reach: float  # in sd, of the noise that counts
    is_continuous = True

    @classmethod
    def of(cls, low: float, high: float, sd: float, per_sd: float, steepness: float) -> "NormalAxis":
        start, step = low - _REACH * sd, sd / per_sd
        cells = min((high + _REACH * sd - start) / step, 1e9)
        # Far tails count: a rare failure may cost 1e10 times a repair, and e^steepness times under aversion.
        reach = min(math.sqrt(7**2 + 2 * steepness), 37.0)
        # Sharing a value between two cells adds a variance of 1/6 cell, which the noise gives up.
        return cls(int(cells) + 2, start, step, math.sqrt(per_sd**2 - 1 / 6), reach)

    def corners(self, values: Array, are_readings: bool) -> Corners:
        return _shared((values - self.start) / self.step, self.size)

    def convolve(self, table: Array, axis: int, bandwidth: float, back: bool, power: int) -> Array:
        return _gaussian(table, axis, self.blur, self.reach, power)

    def probes(self) -> Array:
        return self.start + self.step * np.arange(4 * self.size - 3) / 4


@dataclass(frozen=True, eq=False)
class MatrixAxis:
    """For other noise of a known law: signals are shared between `nodes`, and a matrix spreads them."""

    nodes: Array
    transition: Array  # (nodes, cells of the reading), padded to be square
    is_continuous: bool  # then a reading has the same nodes, and otherwise it is a count

    @classmethod
    def of(cls, channel: Channel, values: Array, ends: Array, per_sd: float) -> "MatrixAxis | None":
        """None if the noise has no known law, or is too fine for the signals' range between `ends`."""
        if isinstance(channel, Detection):
            nodes, edges = _detection_nodes(values, channel.repeats), np.arange(channel.repeats) + 0.5
        elif channel.repeats == 1 and len(channel.labels) == 1:
            nodes = _even_in_noise(channel, ends, per_sd)
            edges = (nodes[1:] + nodes[:-1]) / 2
        else:
            return None
        if len(nodes) < 2 or (scores := channel.scores(edges, nodes)) is None:
            return None
        chances, size = between_scores(scores), max(len(nodes), len(edges) + 1)
        square = np.pad(chances, [(0, size - length) for length in chances.shape])
        return cls(nodes, square, not isinstance(channel, Detection))

    @property
    def size(self) -> int:
        return len(self.transition)

    def corners(self, values: Array, are_readings: bool) -> Corners:
        if are_readings and not self.is_continuous:
            return [(values.astype(np.intp), 1.0)]
        cell = np.clip(np.searchsorted(self.nodes, values) - 1, 0, len(self.nodes) - 2)
        low, high, inside = self.nodes[cell], self.nodes[cell + 1], np.clip(values, *self.nodes[[0, -1]])
        return [(cell, (high - inside) / (high - low)), (cell + 1, (inside - low) / (high - low))]

    def convolve(self, table: Array, axis: int, bandwidth: float, back: bool, power: int) -> Array:
        matrix = self.transition.T if back else self.transition
        return np.moveaxis(np.tensordot(table, matrix if power == 1 else matrix**power, (axis, 0)), -1, axis)

    def probes(self) -> Array:
        return np.interp(np.arange(4 * self.size - 3) / 4, np.arange(self.size), self.nodes)


Axis = ExactAxis | NormalAxis | MatrixAxis


def _shared(position: Array, size: int) -> Corners:
    position = np.clip(position, 0, size - 1.000001)
    cell = position.astype(np.intp)
    return [(cell, cell + 1 - position), (cell + 1, position - cell)]


def _gaussian(table: Array, axis: int, width: float, reach: float, power: int) -> Array:
    """Convolved with a normal kernel of sd `width`, or with its square."""
    if power == 1:
        return gaussian_filter1d(table, width, axis, mode="constant", truncate=reach)
    narrow = gaussian_filter1d(table, width / 2**0.5, axis, mode="constant", truncate=reach * 2**0.5)
    return narrow * min(1.0, 1 / (2 * math.sqrt(math.pi) * width))


def _detection_nodes(chances: Array, repeats: int) -> Array:
    """One trial is linear in its chance. More need nodes that crowd towards 0 and 1."""
    if repeats == 1:
        return np.array([0.0, 1.0])
    if (found := levels(chances)) is None:
        found = np.append(np.sin(np.linspace(0, np.pi / 2, 200)) ** 2, expit(np.linspace(-30, 30, 200)))
    return np.unique([0.0, 1.0, *found])


def _even_in_noise(channel: Channel, ends: Array, per_sd: float) -> Array:
    """Nodes a fixed share of the noise's local sd apart, or none if too many would be needed."""
    if isinstance(channel, RelativeNoise):
        relative = float(channel.relative[0])
        sd = max(float(channel.sd[0]), 1e-4 * relative * float(np.abs(ends).max()), 1e-150)
        first, last = np.arcsinh(relative * ends / sd) / relative  # in units of the local sd
    elif isinstance(channel, AdditiveNoise) and channel.quartile_range > 0:
        relative, sd = 0.0, channel.quartile_range / 1.35
        first, last = (ends + np.ravel(channel.errors.distribution.computeQuantile(0.5))) / sd
        first, last = min(first, ends[0] / sd), max(last, ends[1] / sd)
    else:
        return np.empty(0)
    span = last - first + 2 * _REACH
    count = min(span * per_sd, _MOST_NODES * per_sd / 32)
    if count < span * per_sd / 16:
        return np.empty(0)
    even = np.linspace(first - _REACH, last + _REACH, int(count) + 2)
    return sd * np.sinh(relative * even) / relative if relative else sd * even
