"""A measurement whose readings are cut into ranges, and the likelihood of each outcome.

A plan is evaluated with the very ranges that it prints. Coarse ranges can therefore lose some value, but
never overstate it. `discretisation.py` chooses the ranges.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from otvoi.arrays import Array
from otvoi.problem.counts import Categorical, Detection
from otvoi.problem.noise import (
    AdditiveNoise,
    Channel,
    RelativeNoise,
    between_scores,
    columns,
    reading_columns,
    simulate,
)

NOISE_DRAWS = 16  # simulated readings of each state, where a plan is chosen on noise that is not integrated


@dataclass(frozen=True, eq=False)
class ReadingAxis:
    """The ranges of one reading, or of a weighted sum of several."""

    label: str
    weights: Array  # (readings,): the value on this axis is readings @ weights
    edges: Array  # (ranges - 1,), rising
    levels: Array | None  # (ranges,): the values of a discrete reading, or None for a continuous one
    extremes: tuple[float, float] = (-math.inf, math.inf)  # the lowest and highest plausible readings
    outcomes: tuple[str, ...] = ()  # the names of the levels, if they have any

    def windows(self) -> Array:
        """(2 (ranges + 1),): the two sides of a narrow window at each edge, and at either extreme."""
        lowest, highest = self.extremes
        width = 1e-3 * np.diff([lowest, *self.edges, highest]).clip(min=0).mean()
        first = min(lowest, self.edges[0] - width)
        last = max(highest, self.edges[-1] + width)
        centres = np.array([first, *self.edges, last])
        sides = np.resize([-1, 1], 2 * len(centres))
        return np.repeat(centres, 2) + sides * min(width, np.diff(centres).min()) / 4

    def edges_with_tails(self) -> Array:
        """(ranges + 1,): the edges, and one more halfway to either extreme."""
        lowest, highest = self.extremes
        first, last = self.edges[0], self.edges[-1]
        return np.array([min(first, (lowest + first) / 2), *self.edges, max(last, (last + highest) / 2)])

    def bounds(self, first: int, last: int) -> tuple[float, float]:
        """The `low` and `high` of a branch that covers the ranges from `first` to `last`, inclusive."""
        if self.levels is not None and first == last:
            return float(self.levels[first]), float(self.levels[first])
        inner = self.edges if self.levels is None else self.levels[:-1]
        ends = [-math.inf, *inner.tolist(), math.inf]
        return ends[first], ends[last + 1]


@dataclass(frozen=True, eq=False)
class DiscretisedReading:
    """A measurement with finitely many outcomes. An outcome is one range on each axis, in row-major order.

    In the methods, `signals` are the (n, signals) noise-free readings of n states.
    """

    channels: Sequence[Channel]
    axes: tuple[ReadingAxis, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of ranges on each axis."""
        return tuple(len(axis.edges) + 1 for axis in self.axes)

    @property
    def _reading_count(self) -> int:
        return len(self.axes[0].weights)

    @functools.cached_property
    def is_integrated(self) -> bool:
        """Whether the likelihoods are exact, so that no noise has to be simulated."""
        any_signals = np.full((1, sum(channel.signal_count for channel in self.channels)), 0.5)
        return self._normal_scores(any_signals, [axis.edges for axis in self.axes]) is not None

    @property
    def is_sufficient(self) -> bool:
        """Whether the ranges cut all that was read, rather than a sum or a mean that tells less."""
        mean_tells_less = any(
            channel.repeats > 1 and isinstance(channel, RelativeNoise | AdditiveNoise)
            for channel in self.channels
        )
        return len(self.axes) == self._reading_count and not mean_tells_less

    def draw(self, signals: Array, seed: int) -> Array:
        """(n,): the outcome of one simulated reading of each state."""
        readings = simulate(self.channels, signals, seed)[:, : self._reading_count]
        ranges = [np.searchsorted(axis.edges, readings @ axis.weights) for axis in self.axes]
        return np.ravel_multi_index(ranges, self.shape)

    def likelihoods(self, signals: Array, seed: int, draws: int = 1) -> Array:
        """(n, outcomes) probabilities P(outcome | state).

        They are exact where the noise has a simple distribution. Otherwise they are the frequencies among
        `draws` simulated readings.
        """
        scores = self._normal_scores(signals, [axis.edges for axis in self.axes])
        if scores is not None:
            return row_products([between_scores(axis_scores) for axis_scores in scores])
        frequencies = np.zeros((len(signals), math.prod(self.shape)))
        for draw in range(draws):
            frequencies[np.arange(len(signals)), self.draw(signals, seed + draw)] += 1 / draws
        return frequencies

    def corner_likelihoods(self, signals: Array, seed: int) -> Array:
        """(n, corners) values in proportion to the likelihood of a reading at each corner of the outcomes.

        An axis without a density has its whole ranges in place of their ends. `outcome_corners` says which
        corners belong to which outcome.
        """
        scores = self._normal_scores(signals, [self._corner_edges(axis) for axis in self.axes])
        if scores is None:
            return self.likelihoods(signals, seed, NOISE_DRAWS)
        factors = []
        for axis, axis_scores in zip(self.axes, scores, strict=True):
            probabilities = between_scores(axis_scores)
            if self._has_density(axis):
                probabilities = probabilities[:, 1::2]  # the windows, without the gaps between them
            factors.append(probabilities)
        return row_products(factors)

    def _corner_edges(self, axis: ReadingAxis) -> Array:
        if self._has_density(axis):
            return axis.windows()
        return axis.edges_with_tails() if axis.levels is None else axis.edges

    def outcome_corners(self) -> Array:
        """(outcomes, corners): 1 for the columns of `corner_likelihoods` that bound an outcome, else 0."""
        factors: list[Array] = []
        for axis, size in zip(self.axes, self.shape, strict=True):
            if self.is_integrated and self._has_density(axis):
                factors.append(np.eye(size, size + 1) + np.eye(size, size + 1, 1))
            elif self.is_integrated and axis.levels is None:
                # As below. The tails stand in for the neighbours that the outermost ranges lack.
                factors.append(np.sum([np.eye(size, size + 2, k) for k in range(3)], axis=0))
            elif axis.levels is None:
                # The end of a range is no worse than the neighbouring range is on average.
                factors.append(np.eye(size) + np.eye(size, k=1) + np.eye(size, k=-1))
            else:
                factors.append(np.eye(size))
        return functools.reduce(lambda left, right: np.kron(left, right), factors)

    def _channels_on(self, axis: ReadingAxis) -> list[Channel]:
        return [channel for channel, span in reading_columns(self.channels) if axis.weights[span].any()]

    def _has_density(self, axis: ReadingAxis) -> bool:
        """Whether the reading on this axis is continuous even when the state is known."""
        channels = self._channels_on(axis)
        is_noisy = any(
            not (channel.is_exact or isinstance(channel, Detection | Categorical)) for channel in channels
        )
        return is_noisy and axis.levels is None

    def _normal_scores(self, signals: Array, edges: list[Array]) -> list[Array] | None:
        """For each axis, the (n, edges) scores Phi^-1(P(reading <= edge | state)) of its `edges`.

        The result is None if the noise on some axis has no known distribution.
        """
        scores = []
        for axis, axis_edges in zip(self.axes, edges, strict=True):
            axis_scores = self._axis_scores(axis, signals, axis_edges)
            if axis_scores is None:
                return None
            scores.append(axis_scores)
        return scores

    def _axis_scores(self, axis: ReadingAxis, signals: Array, edges: Array) -> Array | None:
        """The same for one axis. Under normal noise a score is (edge - signal) / sd."""
        channels = self._channels_on(axis)
        spans = [span for channel, span in columns(self.channels) if channel in channels]
        if any(isinstance(channel, Categorical) for channel in channels):
            return channels[0].scores(edges, signals[:, spans[0]]) if len(channels) == 1 else None
        weights = [
            axis.weights[span] for channel, span in reading_columns(self.channels) if channel in channels
        ]
        signal = np.hstack([signals[:, span] for span in spans]) @ np.concatenate(weights)
        if any(channel.normal_sd is None for channel in channels):
            return channels[0].scores(edges, signal) if len(channels) == 1 else None
        channel_sds = [
            np.linalg.norm(axis.weights[span] * channel.normal_sd)
            for channel, span in reading_columns(self.channels)
            if channel in channels
        ]
        sd = math.hypot(*channel_sds)
        gaps = edges - signal[:, None]
        if not sd:
            return np.where(gaps < 0, -np.inf, np.inf)
        return gaps / sd


def row_products(factors: Sequence[Array]) -> Array:
    """The row-wise Kronecker product of (n, a), (n, b), ... arrays, of shape (n, a b ...)."""
    product = factors[0]
    for factor in factors[1:]:
        product = (product[:, :, None] * factor[:, None]).reshape(len(product), -1)
    return product
