"""A map from independent standard normal variables to a law, and how such maps are put together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from otvoi.arrays import Array
from otvoi.sampling.marginals import REACH

_LEAST_CHANCE = 1e-13


class State(NamedTuple):
    """One level of a discrete input, or one part of a mixture: a slab of standard space."""

    column: int
    low: float
    high: float
    inputs: tuple[int, ...]  # those that it sets
    value: float | None = None  # of a single discrete input

    @property
    def chance(self) -> float:
        low, high = (-self.high, -self.low) if self.low > 0 else (self.low, self.high)
        return float(ndtr(high) - ndtr(low))

    @property
    def middle(self) -> float:
        side = -1 if self.low > 0 else 1
        return side * float(ndtri(np.mean(ndtr(side * np.array([self.low, self.high])))))

    def holds(self, u: Array) -> Array:
        return (u[:, self.column] > self.low) & (u[:, self.column] <= self.high)


@dataclass(frozen=True, eq=False)
class Transformation:
    """Columns past the law's own `size` are further normal variables, such as one that picks a part."""

    size: int
    width: int
    apply: Callable[[Array], Array]
    states: tuple[State, ...] = ()


def states(
    chances: Array, column: int, inputs: Sequence[int], values: Array | None = None
) -> tuple[State, ...]:
    """For choices in this order along a column. Among a great many, none is special."""
    if len(chances) > 64:
        return ()
    cuts = [-np.inf, *thresholds(chances).tolist(), np.inf]
    return tuple(
        State(column, cuts[k], cuts[k + 1], tuple(inputs), None if values is None else float(values[k]))
        for k in np.flatnonzero(chances > _LEAST_CHANCE)
    )


def thresholds(chances: Array) -> Array:
    """The scores at which one choice gives way to the next, each from its nearer tail."""
    below, above = np.cumsum(chances)[:-1], np.cumsum(chances[::-1])[-2::-1]
    return np.where(below < above, ndtri(below / chances.sum()), -ndtri(above / chances.sum()))[: len(below)]


def searchable(chances: Array) -> Array:
    """An order for choices. A rare one between common ones is a sliver that no search would find, so
    then the rare ones go to the tail."""
    beyond = np.minimum(np.cumsum(chances), np.cumsum(chances[::-1])[::-1])
    slivers = (chances > 0) & (chances < np.minimum(0.02 * beyond, 0.1 / len(chances)))
    return np.argsort(-chances, kind="stable") if slivers.any() else np.arange(len(chances))


def side_by_side(parts: Sequence[Transformation]) -> Transformation:
    """Independent blocks."""
    size = sum(part.size for part in parts)
    columns, found, start, extra = [], [], 0, size
    for part in parts:
        own = [*range(start, start + part.size), *range(extra, extra + part.width - part.size)]
        columns.append(own)
        found += [
            s._replace(column=own[s.column], inputs=tuple(start + j for j in s.inputs)) for s in part.states
        ]
        start, extra = start + part.size, extra + part.width - part.size

    def apply(u: Array) -> Array:
        x = np.empty((len(u), size), order="F")
        for part, own in zip(parts, columns, strict=True):
            x[:, own[0] : own[0] + part.size] = part.apply(np.clip(u[:, own], -REACH, REACH))
        return x

    return Transformation(size, extra, apply, tuple(found))


def one_of(parts: Sequence[Transformation], chances: Array) -> Transformation:
    """A mixture. A last column picks the part."""
    order, size, width = searchable(chances), parts[0].size, max(part.width for part in parts)
    cuts = thresholds(chances[order])

    def apply(u: Array) -> Array:
        x, picked = np.empty((len(u), size), order="F"), order[np.searchsorted(cuts, u[:, width])]
        for k in np.unique(picked):
            x[picked == k] = parts[k].apply(u[picked == k, : parts[k].width])
        return x

    return Transformation(size, width + 1, apply, states(chances[order], width, range(size)))
