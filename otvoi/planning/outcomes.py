"""A measurement's readings, cut into ranges that a plan can branch on.

A plan is priced with the very ranges that it prints, so coarse ones can cost value but never flatter it.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtr, ndtr

from otvoi.arrays import Array
from otvoi.decision.grid import levels
from otvoi.problem.noise import Channel, Detection, RelativeNoise, columns, simulate

_FINE = 200  # cells in which to see where the decision is in doubt


@dataclass(frozen=True, eq=False)
class Scale:
    """The ranges of one reading, or of a weighted sum of several."""

    label: str
    weights: Array
    edges: Array
    levels: Array | None  # of a discrete one

    def bounds(self, first: int, last: int) -> tuple[float, float]:
        """Of the ranges from `first` to `last`."""
        if self.levels is not None and first == last:
            return float(self.levels[first]), float(self.levels[first])
        ends = [-math.inf, *(self.edges if self.levels is None else self.levels[:-1]).tolist(), math.inf]
        return ends[first], ends[last + 1]


@dataclass(frozen=True, eq=False)
class Outcomes:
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
        below = [own for scale in self.scales if (own := self._below(scale, signals)) is not None]
        if len(below) == len(self.scales):
            return row_products([np.diff(own, prepend=0, append=1) for own in below])
        found = np.zeros((len(signals), math.prod(self.shape)))
        for draw in range(draws):
            found[np.arange(len(signals)), self.draw(signals, seed + draw)] += 1 / draws
        return found

    def _below(self, scale: Scale, signals: Array) -> Array | None:
        """The chance of a reading up to each edge."""
        used = [channel for channel, span in columns(self.channels) if scale.weights[span].any()]
        centre, sds = (signals @ scale.weights)[:, None], [channel.normal_sd for channel in self.channels]
        if all(channel.normal_sd is not None for channel in used):
            parts = zip(columns(self.channels), sds, strict=True)
            sd = math.hypot(
                *(np.linalg.norm(scale.weights[s] * own) for (_, s), own in parts if own is not None)
            )
            return ndtr((scale.edges - centre) / sd) if sd else (centre <= scale.edges) * 1.0
        if len(used) > 1 or len(used[0].labels) > 1:
            return None
        if isinstance(used[0], Detection):
            return bdtr(np.floor(scale.edges).astype(int), used[0].repeats, np.clip(centre, 0, 1))
        if isinstance(used[0], RelativeNoise):
            return ndtr((scale.edges - centre) / used[0].spread(centre) * used[0].repeats ** 0.5)
        return None


def row_products(factors: Sequence[Array]) -> Array:
    """Each row's products of one entry from every factor."""
    return functools.reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), factors)


def lay_out(
    channels: Sequence[Channel], signals: Array, gains: Array, losses: Array, size: int, apart: bool
) -> Outcomes:
    """At most `size` outcomes, finest where the decision is in doubt. `gains` and `losses` are what acting
    would gain and lose in each row, times its weight. Two readings are kept `apart` if they can be."""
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
    return Outcomes(channels, tuple(_scale(*own, readings, gains, losses) for own in sized))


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


def _scale(label: str, weights: Array, size: float, readings: Array, gains: Array, losses: Array) -> Scale:
    values = readings @ weights
    if (found := levels(values)) is not None and len(found) <= size:
        return Scale(label, weights, (found[1:] + found[:-1]) / 2, found)
    order, mass = np.argsort(values), (gains + losses) / 2
    cell = np.minimum(np.cumsum(mass[order]) * _FINE, _FINE - 1).astype(int)
    good, bad = (np.bincount(cell, own[order], _FINE) for own in (gains, losses))
    doubt = (np.sqrt(good * bad) / (good + bad + 1e-300))[cell] * mass[order]
    measure = np.cumsum(0.4 * mass[order] + 0.6 * doubt / (doubt.sum() or 1))
    cuts = np.searchsorted(measure, np.arange(1, int(size)) / int(size) * measure[-1])
    edges = np.unique(values[order][np.minimum(cuts, len(order) - 1)])
    if len(edges) > 1:  # to as few digits as keep them apart
        unit = 10.0 ** np.floor(np.log10(np.gradient(edges) / 2))
        edges = np.unique([float(f"{own:.12g}") for own in np.round(edges / unit) * unit])
    return Scale(label, weights, edges, None)
