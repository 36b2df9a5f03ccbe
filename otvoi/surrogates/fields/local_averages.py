"""Local averages of a field over windows of many sizes (Vanmarcke, 1983), as matrices on its points."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.special import softmax

from otvoi.arrays import Array, squared_distances

_MOST_CENTRES = 512  # of one window, since each costs a pass over the points for every sample
_MOST_BASIS_CENTRES = 48
_BOX_SIZES = (2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25)  # in points along each axis


@dataclass(frozen=True, eq=False)
class Window:
    """Averages around some of the points. Without `weights`, they are the values at all points."""

    centres: Array  # the indices of those points
    weights: Any = None  # (centres, points), whose rows sum to one

    def __call__(self, values: Array) -> Array:
        """From (points, n) to (centres, n)."""
        return values if self.weights is None else self.weights @ values

    def rows(self, centres: Array) -> Array:
        """The (centres, points) weights of some of the averages."""
        if self.weights is not None:
            return self.weights[centres]
        return (np.asarray(centres)[:, None] == self.centres) * 1.0


class LocalAverages:
    """Of a field on (points, dimension) points. Lengths are in units of the points' extent on each axis."""

    def __init__(self, points: Array) -> None:
        extent = np.ptp(points, axis=0)
        self.points = ((points - points.min(axis=0)) / np.where(extent, extent, 1))[:, extent > 0]
        self.dimension = self.points.shape[1]

    @cached_property
    def windows(self) -> list[Window]:
        """The points themselves, Gaussian windows that double in width, and the whole field.

        In a plane or a solid, slabs across each axis join them, as the sections of a member do.
        """
        count, every_axis = len(self.points), np.arange(self.dimension)
        windows = [Window(np.arange(count))]
        for axes in [every_axis, *(every_axis[:, None] if self.dimension > 1 else ())]:
            coordinates = self.points[:, axes]
            order, gaps = _farthest_first(coordinates, _MOST_CENTRES)
            finest = gaps[gaps > 1e-9].min(initial=1.0) * (0.7 if len(axes) == self.dimension else 0.2)
            for width in 0.4 / 2.0 ** np.arange(max(1, int(np.log2(0.4 / finest) + 1.5)))[::-1]:
                centres = order[gaps > width / 2]
                windows.append(Window(centres, _gaussian_weights(coordinates[centres], coordinates, width)))
        return [*windows, Window(np.zeros(1, dtype=int), np.full((1, count), 1 / count))]

    @cached_property
    def link_windows(self) -> list[Window]:
        """Those over which a weakest link may average: also plain means over small boxes, in steps of the
        points' usual spacing, as a moving window on a grid has them."""
        levels = [np.unique(np.round(coordinate, 9)) for coordinate in self.points.T]
        spacing = [
            max(np.median(np.diff(level)), 0.3 * len(self.points) ** (-1 / len(levels))) for level in levels
        ]
        in_steps, windows = self.points / spacing, self.windows[:-1]
        tree = KDTree(in_steps)
        for size in (size for size in _BOX_SIZES if 1 < size**self.dimension <= _BOX_SIZES[-1] ** 1.25):
            corners = np.flatnonzero(np.all(in_steps + size - 1.01 <= in_steps.max(axis=0), axis=1))
            if len(corners) > 1:
                members = tree.query_ball_point(in_steps[corners] + (size - 1) / 2, size / 2 - 0.49, p=np.inf)
                counts = np.array(list(map(len, members)))
                entries = np.repeat(1 / counts, counts), np.concatenate(members), np.cumsum([0, *counts])
                weights = sparse.csr_array(entries, shape=(len(corners), len(in_steps)))
                windows.append(Window(tree.query(in_steps[corners] + (size - 1) / 2)[1], weights))
        return windows

    @cached_property
    def smooth_functions(self) -> list[Array]:
        """(points, functions) bases for what varies over the field, from the coarsest to the finest."""
        bases = [self.points - self.points.mean(axis=0)]
        order, gaps = _farthest_first(self.points, _MOST_BASIS_CENTRES)
        for width in (0.4, 0.16, 0.06, 0.025):
            centres = order[gaps > 0.9 * width]
            if len(centres) > bases[-1].shape[1]:
                spacing = max(width, gaps[len(centres) - 1] if len(centres) == len(order) else 0)
                bumps = _gaussian_weights(self.points, self.points[centres], 0.8 * spacing)
                bases.append(bumps - bumps.mean(axis=0))
        return bases


def _gaussian_weights(centres: Array, points: Array, width: float) -> Array:
    weights = softmax(-squared_distances(centres, points) / (2 * width**2), axis=1)
    return np.where(weights > 1e-20, weights, 0.0)  # subnormal numbers would slow every product


def _farthest_first(points: Array, count: int) -> tuple[Array, Array]:
    """Indices of points in maximin order, and the distance of each from the earlier ones."""
    order, gaps = [int(np.argmin(points.sum(axis=1)))], [np.inf]
    to_nearest = np.full(len(points), np.inf)
    for _ in range(min(count, len(points)) - 1):
        to_nearest = np.minimum(to_nearest, np.linalg.norm(points - points[order[-1]], axis=1))
        order.append(int(np.argmax(to_nearest)))
        gaps.append(to_nearest[order[-1]])
    return np.array(order), np.array(gaps)
