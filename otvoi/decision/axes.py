"""The axes of a grid: the cells of one reading, and how its noise spreads a signal over them.

There is one class for each kind of noise, and all three have these members:

size            the number of cells
is_continuous   whether the reading is continuous
corners         the cells among which each of (n,) values is shared, by linear binning
convolve        a table multiplied, along one of its dimensions, by K[j, k] = P(reading in k | signal in j)
probes          readings so close together that a rule cannot change unseen between them

`convolve` takes a table over signal cells to one over reading cells, or the reverse if `transposed`. With a
`power` of 2 it uses K^2, element by element, which propagates a variance.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit, ndtr

from otvoi.arrays import Array
from otvoi.problem.counts import Detection
from otvoi.problem.noise import AdditiveNoise, Channel, RelativeNoise, between_scores

MOST_LEVELS = 64  # an exact reading with more values than this is continuous
# In standard deviations: how far the cells extend beyond the signals, and the largest normal score at
# which an exact reading is cut.
_EXTENT = 5.0
_KERNEL_RADIUS = 7.0  # in standard deviations, where a normal kernel is truncated
_MOST_NODES = 2000  # of a MatrixAxis at its finest

# One or two pairs of (n,) cell indices and the share of each value that goes to that cell.
Corners = list[tuple[Array, Array | float]]


def levels(values: Array) -> Array | None:
    """The sorted distinct values of a discrete reading, or None for a continuous one."""
    if len(np.unique(values[:1000])) > MOST_LEVELS:  # usually spares sorting them all
        return None
    distinct = np.unique(values)
    return distinct if len(distinct) <= MOST_LEVELS else None


@dataclass(frozen=True, eq=False)
class ExactAxis:
    """The cells of a reading without noise.

    A discrete reading has a cell for each level. A continuous one is cut at the quantiles of evenly spaced
    normal scores, and a normal kernel smooths across its cells. The bandwidth is in normal scores too.
    """

    edges: Array
    is_continuous: bool

    @classmethod
    def of(cls, values: Array, coarse: bool) -> "ExactAxis":
        distinct = levels(values)
        if distinct is not None:
            return cls(_midpoints(distinct), is_continuous=False)
        scores = np.linspace(-_EXTENT, _EXTENT, 255 if coarse else 2047)
        ranks = (ndtr(scores) * (len(values) - 1)).astype(int)
        return cls(np.sort(values)[ranks], is_continuous=True)

    @property
    def size(self) -> int:
        return len(self.edges) + 1

    def corners(self, values: Array, are_readings: bool) -> Corners:
        return [(np.searchsorted(self.edges, values), 1.0)]

    def convolve(self, table: Array, dimension: int, bandwidth: float, transposed: bool, power: int) -> Array:
        if not (self.is_continuous and bandwidth):
            return table
        sd_in_cells = bandwidth * self.size / (2 * _EXTENT)
        return _normal_convolution(table, dimension, sd_in_cells, _KERNEL_RADIUS, power)

    def probes(self) -> Array:
        return np.unique(self.edges)


@dataclass(frozen=True, eq=False)
class NormalAxis:
    """Evenly spaced cells at start + k * step, for additive normal noise."""

    size: int
    start: float
    step: float
    sd_in_cells: float  # of the kernel
    kernel_radius: float  # in standard deviations
    is_continuous = True

    @classmethod
    def of(cls, low: float, high: float, sd: float, cells_per_sd: float, steepness: float) -> "NormalAxis":
        """The axis for signals between `low` and `high`, whose noise has this standard deviation."""
        start = low - _EXTENT * sd
        step = sd / cells_per_sd
        cell_count = min((high + _EXTENT * sd - start) / step, 1e9)
        # Far tails count: a rare failure may cost 1e10 times a repair, and e^steepness times under aversion.
        kernel_radius = min(math.sqrt(_KERNEL_RADIUS**2 + 2 * steepness), 37.0)
        # Linear binning adds a variance of 1/6 of a cell squared, so the kernel has that much less.
        sd_in_cells = math.sqrt(cells_per_sd**2 - 1 / 6)
        return cls(int(cell_count) + 2, start, step, sd_in_cells, kernel_radius)

    def corners(self, values: Array, are_readings: bool) -> Corners:
        position = np.clip((values - self.start) / self.step, 0, self.size - 1.000001)
        cell = position.astype(np.intp)
        return [(cell, cell + 1 - position), (cell + 1, position - cell)]

    def convolve(self, table: Array, dimension: int, bandwidth: float, transposed: bool, power: int) -> Array:
        return _normal_convolution(table, dimension, self.sd_in_cells, self.kernel_radius, power)

    def probes(self) -> Array:
        return self.start + self.step * np.arange(4 * self.size - 3) / 4


@dataclass(frozen=True, eq=False)
class MatrixAxis:
    """Cells for any other noise of known distribution, whose kernel is an explicit matrix.

    Signals are shared between `nodes`. A continuous reading has a cell around each of the same nodes.
    Otherwise the reading is an inspection's count of indications, and has a cell for each count.
    """

    nodes: Array
    transition: Array  # (nodes, reading cells), padded with zeros to be square
    is_continuous: bool

    @classmethod
    def of(
        cls, channel: Channel, signals: Array, signal_range: Array, cells_per_sd: float
    ) -> "MatrixAxis | None":
        """None if the noise has no known distribution, or is too narrow for the (2,) `signal_range`."""
        if isinstance(channel, Detection) and channel.repeats <= _MOST_NODES / 2:
            nodes = _detection_nodes(signals, channel.repeats)
            edges = np.arange(channel.repeats) + 0.5
        elif channel.repeats == 1 and channel.signal_count == 1:
            nodes = _nodes_spaced_by_noise(channel, signal_range, cells_per_sd)
            edges = _midpoints(nodes)
        else:
            return None
        if len(nodes) < 2:
            return None
        scores = channel.scores(edges, nodes)
        if scores is None:
            return None
        transition = between_scores(scores)
        size = max(len(nodes), len(edges) + 1)
        square = np.pad(transition, [(0, size - length) for length in transition.shape])
        return cls(nodes, square, is_continuous=not isinstance(channel, Detection))

    @property
    def size(self) -> int:
        return len(self.transition)

    def corners(self, values: Array, are_readings: bool) -> Corners:
        if are_readings and not self.is_continuous:
            return [(values.astype(np.intp), 1.0)]
        cell = np.clip(np.searchsorted(self.nodes, values) - 1, 0, len(self.nodes) - 2)
        low, high = self.nodes[cell], self.nodes[cell + 1]
        clipped = np.clip(values, self.nodes[0], self.nodes[-1])
        return [(cell, (high - clipped) / (high - low)), (cell + 1, (clipped - low) / (high - low))]

    def convolve(self, table: Array, dimension: int, bandwidth: float, transposed: bool, power: int) -> Array:
        kernel = self.transition.T if transposed else self.transition
        if power != 1:
            kernel = kernel**power
        return np.moveaxis(np.tensordot(table, kernel, (dimension, 0)), -1, dimension)

    def probes(self) -> Array:
        return np.interp(np.arange(4 * self.size - 3) / 4, np.arange(self.size), self.nodes)


Axis = ExactAxis | NormalAxis | MatrixAxis


def _midpoints(points: Array) -> Array:
    return (points[1:] + points[:-1]) / 2


def _normal_convolution(table: Array, dimension: int, sd: float, radius: float, power: int) -> Array:
    """The table convolved with a normal kernel of `sd` cells, truncated at `radius` sd, or with its square.

    The square of a normal density is a normal density of sd / sqrt(2), times 1 / (2 sqrt(pi) sd).
    """
    if power == 1:
        return gaussian_filter1d(table, sd, dimension, mode="constant", truncate=radius)
    narrow = gaussian_filter1d(table, sd / 2**0.5, dimension, mode="constant", truncate=radius * 2**0.5)
    return narrow * min(1.0, 1 / (2 * math.sqrt(math.pi) * sd))


def _detection_nodes(detection_probabilities: Array, repeats: int) -> Array:
    """Nodes in [0, 1] for the probability of an indication.

    The likelihood of one trial is linear in it, so two nodes are exact. More trials need nodes that crowd
    towards 0 and 1, unless the probability has only a few levels.
    """
    if repeats == 1:
        return np.array([0.0, 1.0])
    nodes = levels(detection_probabilities)
    if nodes is None:
        nodes = np.append(np.sin(np.linspace(0, np.pi / 2, 200)) ** 2, expit(np.linspace(-30, 30, 200)))
    return np.unique([0.0, 1.0, *nodes])


def _nodes_spaced_by_noise(channel: Channel, signal_range: Array, cells_per_sd: float) -> Array:
    """Nodes that are a fixed fraction of the noise's local sd apart, or none if too many would be needed.

    They are evenly spaced in a variable t in which the noise has unit sd. That is t = x / sd for additive
    noise, and t = arcsinh(relative * x / sd) / relative for noise of variance sd^2 + (relative * x)^2.
    """
    if isinstance(channel, RelativeNoise):
        relative = float(channel.relative[0])
        sd = max(float(channel.sd[0]), 1e-4 * relative * float(np.abs(signal_range).max()), 1e-150)
        t_low, t_high = np.arcsinh(relative * signal_range / sd) / relative
        t = _even_nodes(t_low, t_high, cells_per_sd)
        return sd * np.sinh(relative * t) / relative if relative else sd * t
    if isinstance(channel, AdditiveNoise) and channel.quartile_range > 0:
        sd = channel.quartile_range / 1.35  # as for a normal distribution
        # The nodes must span the signals and also the readings, which biased noise shifts.
        median_error = np.ravel(channel.errors.distribution.computeQuantile(0.5))
        shifted_low, shifted_high = (signal_range + median_error) / sd
        t_low = min(shifted_low, signal_range[0] / sd)
        t_high = max(shifted_high, signal_range[1] / sd)
        return sd * _even_nodes(t_low, t_high, cells_per_sd)
    return np.empty(0)


def _even_nodes(t_low: float, t_high: float, cells_per_sd: float) -> Array:
    """Nodes from _EXTENT below `t_low` to as far above `t_high`; none if they would be 16 times too few."""
    span = t_high - t_low + 2 * _EXTENT
    wanted_count = span * cells_per_sd
    count = min(wanted_count, _MOST_NODES * cells_per_sd / 32)
    if count < wanted_count / 16:
        return np.empty(0)
    return np.linspace(t_low - _EXTENT, t_high + _EXTENT, int(count) + 2)
