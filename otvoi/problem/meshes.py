"""Meshes from meshio, and linear interpolation between the points of a field."""

from typing import Any

import numpy as np
import openturns as ot
from scipy.spatial import Delaunay, KDTree

from otvoi.arrays import Array, row_keys
from otvoi.errors import StudyError
from otvoi.problem.geometry import as_points

# The simplices that fill each kind of cell, by its corners. A cell of higher order lists those first.
_SIMPLICES: dict[str, list[tuple[int, ...]]] = {
    "line": [(0, 1)],
    "triangle": [(0, 1, 2)],
    "quad": [(0, 1, 2), (0, 2, 3)],
    "tetra": [(0, 1, 2, 3)],
    "pyramid": [(0, 1, 2, 4), (0, 2, 3, 4)],
    "wedge": [(0, 1, 2, 3), (1, 2, 3, 4), (2, 3, 4, 5)],
    "hexahedron": [(0, 1, 2, 6), (0, 2, 3, 6), (0, 3, 7, 6), (0, 7, 4, 6), (0, 4, 5, 6), (0, 5, 1, 6)],
}
_FLAT = 1e-9  # of the largest extent


def is_meshio(points: Any) -> bool:
    return hasattr(points, "cells") and hasattr(points, "points")


def varying_axes(points: Array) -> list[int]:
    extents = np.ptp(points, axis=0)
    return np.flatnonzero(extents > _FLAT * extents.max()).tolist() or [0]


def as_mesh(given: Any, dimension: int) -> ot.Mesh:
    """A meshio mesh in simplices. If it is flat and fewer coordinates are wanted, it loses the constant ones.

    Only the cells of the highest dimension count, since the others are boundaries.
    """
    points = as_points(given.points)
    if len(axes := varying_axes(points)) == dimension:
        points = points[:, axes]
    by_block = [simplices for block in given.cells if (simplices := _simplices(block)).size]
    if not by_block:
        return ot.Mesh(ot.Sample(points.copy()))
    corners = max(simplices.shape[1] for simplices in by_block)
    simplices = np.vstack([simplices for simplices in by_block if simplices.shape[1] == corners])
    if simplices.min() < 0 or simplices.max() >= len(points):
        raise StudyError("a cell of the mesh has a node that the mesh lacks")
    if corners > points.shape[1] + 1:
        raise StudyError("the mesh is flat, but has solid cells")
    # OpenTURNS repeats the last corner of a simplex that has fewer dimensions than its space.
    padded = np.pad(simplices, ((0, 0), (0, points.shape[1] + 1 - corners)), mode="edge")
    return ot.Mesh(ot.Sample(points.copy()), ot.IndicesCollection(padded.tolist()), False)


def _simplices(block: Any) -> Array:
    """(simplices, corners) node numbers. Empty for cells that have no size, such as vertices."""
    kind = block.type.rstrip("0123456789")
    if kind == "polygon":
        pattern: list[tuple[int, ...]] = [(0, k, k + 1) for k in range(1, np.shape(block.data)[1] - 1)]
    elif kind in _SIMPLICES:
        pattern = _SIMPLICES[kind]
    else:
        return np.empty((0, 0), dtype=int)
    return np.asarray(block.data, dtype=int)[:, pattern].reshape(-1, len(pattern[0]))


def vertex_weights(mesh: ot.Mesh) -> Array:
    """Each vertex's share of its cells' sizes. One that is no corner has none, which OpenTURNS refuses."""
    corners, simplices = np.unique(mesh.getSimplices(), return_inverse=True)
    cells = ot.IndicesCollection(simplices.reshape(mesh.getSimplicesNumber(), -1).tolist())
    weights = np.zeros(mesh.getVerticesNumber())
    weights[corners] = ot.Mesh(mesh.getVertices().select(corners.tolist()), cells, False).computeWeights()
    return weights


def interpolated(points: Array, values: Array, places: Array) -> Array:
    """(places,) values, linear in each simplex of the points' triangulation, and the nearest one outside.

    Where points coincide, as between two layers, a simplex takes the value that is most like its others.
    """
    _, first, group = np.unique(row_keys(points), return_index=True, return_inverse=True)
    corners, weights = _barycentric(points[first], places)
    at_corners, is_shared = values[first][corners], np.bincount(group)[corners] > 1
    for row, corner in np.argwhere(is_shared & ~is_shared.all(axis=1, keepdims=True)):
        choices, others = values[group == corners[row, corner]], at_corners[row, ~is_shared[row]]
        at_corners[row, corner] = choices[np.argmin(np.abs(choices - others.mean()))]
    return np.sum(weights * at_corners, axis=1)


def _barycentric(points: Array, places: Array) -> tuple[Array, Array]:
    """The (places, corners) points around each place, and their weights."""
    centre = points.mean(axis=0)
    _, sizes, axes = np.linalg.svd(points - centre, full_matrices=False)
    axes = axes[sizes > _FLAT * sizes[0]]  # of the line or the plane in which the points may lie
    points, places = (points - centre) @ axes.T, (places - centre) @ axes.T
    if not len(axes):
        return np.zeros((len(places), 1), dtype=int), np.ones((len(places), 1))
    if len(axes) == 1:
        order = np.argsort(points[:, 0])
        position = np.interp(places[:, 0], points[order, 0], np.arange(len(order)))
        left = np.minimum(position.astype(int), len(order) - 2)
        return order[np.column_stack([left, left + 1])], np.column_stack(
            [left + 1 - position, position - left]
        )
    triangulation = Delaunay(points)
    cells = triangulation.find_simplex(places, tol=1e-7)
    transforms = triangulation.transform[cells]
    weights = np.einsum("nij,nj->ni", transforms[:, :-1], places - transforms[:, -1])
    corners, weights = triangulation.simplices[cells], np.column_stack([weights, 1 - weights.sum(axis=1)])
    corners[cells < 0] = KDTree(points).query(places[cells < 0])[1][:, None]
    weights[cells < 0] = 1 / weights.shape[1]
    return corners, weights
