"""A measurement's readings, cut into ranges that a plan can branch on.

A plan is priced with the very ranges that it prints, so coarse ones can cost value but never flatter it.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from otvoi.arrays import Array
from otvoi.decision.axes import levels
from otvoi.problem.noise import (
    AdditiveNoise,
    Channel,
    Detection,
    RelativeNoise,
    between_scores,
    columns,
    simulate,
)

_ABSURD = 1e-7  # the probability of the readings at either end at which no requirement is checked
_FINE = 200  # cells in which to see where the decision is in doubt


@dataclass(frozen=True, eq=False)
class Scale:
    """The ranges of one reading, or of a weighted sum of several."""

    label: str
    weights: Array
    edges: Array
    levels: Array | None  # of a discrete one
    extremes: tuple[float, float] = (-math.inf, math.inf)  # of the readings that are not absurd

    def windows(self) -> Array:
        """The two sides of a narrow window at each edge, and at either extreme."""
        width = 1e-3 * np.diff([self.extremes[0], *self.edges, self.extremes[1]]).clip(min=0).mean()
        first, last = (
            min(self.extremes[0], self.edges[0] - width),
            max(self.extremes[1], self.edges[-1] + width),
        )
        ends = np.array([first, *self.edges, last])
        return np.repeat(ends, 2) + np.resize([-1, 1], 2 * len(ends)) * min(width, np.diff(ends).min()) / 4

    def bounds(self, first: int, last: int) -> tuple[float, float]:
        """Of the ranges from `first` to `last`."""
        if self.levels is not None and first == last:
            return float(self.levels[first]), float(self.levels[first])
        ends = [-math.inf, *(self.edges if self.levels is None else self.levels[:-1]).tolist(), math.inf]
        return ends[first], ends[last + 1]


@dataclass(frozen=True, eq=False)
class DiscretisedReading:
    channels: Sequence[Channel]
    scales: tuple[Scale, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(scale.edges) + 1 for scale in self.scales)

    def draw(self, signals: Array, seed: int) -> Array:
        """(n,): the outcome of one simulated reading."""
        readings = simulate(self.channels, signals, seed)[:, : signals.shape[1]]
        cells = [np.searchsorted(scale.edges, readings @ scale.weights) for scale in self.scales]
        return np.ravel_multi_index(cells, self.shape)

    def chances(self, signals: Array, seed: int, draws: int = 1) -> Array:
        """(n, outcomes): exact where the noise has a simple law, and else from simulated readings."""
        if (scores := self._scores(signals, [scale.edges for scale in self.scales])) is not None:
            return row_products(list(map(between_scores, scores)))
        found = np.zeros((len(signals), math.prod(self.shape)))
        for draw in range(draws):
            found[np.arange(len(signals)), self.draw(signals, seed + draw)] += 1 / draws
        return found

    @functools.cached_property
    def is_integrated(self) -> bool:
        """Whether no noise is left to simulation."""
        signals = np.full((1, len(self.scales[0].weights)), 0.5)
        return self._scores(signals, [scale.edges for scale in self.scales]) is not None

    @property
    def is_sufficient(self) -> bool:
        """Whether its ranges are of all that was read, and not of a sum or a mean that tells less."""
        averaged = any(
            own.repeats > 1 and isinstance(own, RelativeNoise | AdditiveNoise) for own in self.channels
        )
        return len(self.scales) == len(self.scales[0].weights) and not averaged

    def at_ends(self, signals: Array, seed: int) -> Array:
        """(n, ends), in proportion to the likelihood of a reading at each end of the ranges.

        One with no density has its ranges in place of their ends. `touches` pairs them up.
        """
        windows = [scale.windows() if self._has_density(scale) else scale.edges for scale in self.scales]
        if (scores := self._scores(signals, windows)) is None:
            return self.chances(signals, seed, 16)
        each = zip(self.scales, map(between_scores, scores), strict=True)
        return row_products([own[:, 1::2] if self._has_density(scale) else own for scale, own in each])

    def touches(self) -> Array:
        """(outcomes, ends): the columns of `at_ends` between which each outcome lies."""
        each: list[Array] = []
        for scale, size in zip(self.scales, self.shape, strict=True):
            if self.is_integrated and self._has_density(scale):
                each.append(np.eye(size, size + 1) + np.eye(size, size + 1, 1))
            else:  # a range's end is no worse than the next range is on average
                neighbours = np.eye(size, k=1) + np.eye(size, k=-1)
                each.append(np.eye(size) + neighbours * (scale.levels is None))
        return functools.reduce(lambda a, b: np.kron(a, b), each)

    def _used(self, scale: "Scale") -> list[Channel]:
        return [channel for channel, span in columns(self.channels) if scale.weights[span].any()]

    def _has_density(self, scale: "Scale") -> bool:
        used = self._used(scale)
        noisy = any(not (channel.is_exact or isinstance(channel, Detection)) for channel in used)
        return noisy and scale.levels is None

    def _scores(self, signals: Array, edges: list[Array]) -> list[Array] | None:
        """For each scale, the normal score of the chance of a reading up to each of its `edges`."""
        found = []
        for scale, own in zip(self.scales, edges, strict=True):
            used, centre = self._used(scale), signals @ scale.weights
            if all(channel.normal_sd is not None for channel in used):
                parts = (
                    np.linalg.norm(scale.weights[span] * channel.normal_sd)
                    for channel, span in columns(self.channels)
                    if channel in used
                )
                gaps = own - centre[:, None]
                found.append(gaps / sd if (sd := math.hypot(*parts)) else np.where(gaps < 0, -np.inf, np.inf))
            elif len(used) == 1 and (scores := used[0].scores(own, centre)) is not None:
                found.append(scores)
            else:
                return None
        return found


def row_products(factors: Sequence[Array]) -> Array:
    """Each row's products of one entry from every factor."""
    return functools.reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), factors)


def discretise(
    channels: Sequence[Channel],
    signals: Array,
    gains: Array,
    losses: Array,
    size: int,
    apart: bool,
    chances: Array | None = None,
) -> DiscretisedReading:
    """At most `size` outcomes, finest where the decision is in doubt. `gains` and `losses` are what acting
    would gain and lose in each row, times its weight. Two readings are kept `apart` if they can be.

    For a steep rule, give the rows' `chances`. Its cuts can lie anywhere, so the ranges then follow those.
    """
    readings = simulate(channels, signals, 0)[:, : signals.shape[1]]
    labels = [label for channel in channels for label in channel.labels]
    gains, losses = (
        own / own.sum() if own.any() else np.full(len(own), 1 / len(own)) for own in (gains, losses)
    )
    counts = [math.inf if (found := levels(own)) is None else len(found) for own in readings.T]
    ranging = sum(map(math.isinf, counts))
    each = (size / math.prod(count for count in counts if math.isfinite(count))) ** (1 / max(ranging, 1))
    if len(labels) == 1 or (apart and each >= (7 if ranging else 1)):
        sizes = [size if len(labels) == 1 else each if math.isinf(n) else n for n in counts]
        sized = list(zip(labels, np.eye(len(labels)), sizes, strict=True))
    else:
        weights = _discriminant(readings, gains, losses)
        terms = (f"{weight:+g} × ({label})" for weight, label in zip(weights, labels, strict=True) if weight)
        sized = [(" ".join(terms).removeprefix("+"), weights, size)]
    return DiscretisedReading(
        channels, tuple(_scale(*own, readings, gains, losses, chances) for own in sized)
    )


def _discriminant(readings: Array, gains: Array, losses: Array) -> Array:
    """The weighted sum that best tells gains from losses, in short numbers."""
    mass = (gains + losses) / 2
    centred = readings - mass @ readings
    sd = np.sqrt(mass @ centred**2) + 1e-300
    weights = np.linalg.lstsq(
        (centred.T * mass / sd[:, None]) @ (centred / sd), (gains - losses) @ centred / sd
    )[0]
    weights = np.where(np.abs(weights) > 0.01 * np.abs(weights).max(), weights / sd, 0)
    if not weights.any():
        return np.eye(len(sd))[0]
    return np.array([float(f"{own:.3g}") for own in weights / weights[np.argmax(np.abs(weights * sd))]])


def _scale(
    label: str,
    weights: Array,
    size: float,
    readings: Array,
    gains: Array,
    losses: Array,
    chances: Array | None,
) -> Scale:
    values = readings @ weights
    if (found := levels(values)) is not None and len(found) <= size:
        return Scale(label, weights, (found[1:] + found[:-1]) / 2, found)
    order = np.argsort(values)
    if chances is None:
        measure = _doubt(gains[order], losses[order])
    else:  # by their probability, and by their normal scores so that the tails have ranges too
        below = np.cumsum(chances[order])
        measure = 0.6 * below + 0.4 * (ndtri(below.clip(1e-5, 1 - 1e-5)) / ndtri(1 - 1e-5) + 1) / 2
    cuts = np.searchsorted(measure, np.arange(1, int(size)) / int(size) * measure[-1])
    edges = np.unique(values[order][np.minimum(cuts, len(order) - 1)])
    if len(edges) > 1:  # to as few digits as keep them apart
        unit = 10.0 ** np.floor(np.log10(np.gradient(edges) / 2))
        edges = np.unique([float(f"{own:.12g}") for own in np.round(edges / unit) * unit])
    if chances is None:
        return Scale(label, weights, edges, None)
    low, high = values[order][np.searchsorted(below / below[-1], [_ABSURD, 1 - _ABSURD])]
    return Scale(label, weights, edges, None, (float(low), float(high)))


def _doubt(gains: Array, losses: Array) -> Array:
    """A cumulative measure over sorted readings, which rises fastest where gains and losses are alike."""
    mass = (gains + losses) / 2
    cell = np.minimum(np.cumsum(mass) * _FINE, _FINE - 1).astype(int)
    good, bad = (np.bincount(cell, own, _FINE) for own in (gains, losses))
    doubt = (np.sqrt(good * bad) / (good + bad + 1e-300))[cell] * mass
    return np.cumsum(0.4 * mass + 0.6 * doubt / (doubt.sum() or 1))
