"""The points of a field or a vector."""

from typing import Any

import numpy as np
import openturns as ot
from scipy.optimize import nnls

from otvoi import limits
from otvoi.arrays import Array
from otvoi.errors import StudyError, brief, number

Place = tuple[float, ...]


def as_points(given: Any) -> Array:
    """(count, dimension) coordinates, from a mesh or a list."""
    given = given.getVertices() if isinstance(given, ot.Mesh) else given
    try:
        points = np.array(given, dtype=float)
    except (TypeError, ValueError):
        points = np.empty(0)
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or not points.size or points.shape[1] > 3 or not np.isfinite(points).all():
        raise StudyError(
            f"points must be a mesh, or a list with one to three numbers each, not {brief(given)}"
        )
    check_size(len(points))
    return points


def check_size(count: int) -> int:
    if count > limits.POINTS:
        raise StudyError(f"{count:,} points are more than the limit of {limits.POINTS:,}")
    return count


def as_place(coordinates: Any, points: Array, mesh: ot.Mesh | None = None) -> Place:
    """Refuses one outside the mesh's cells or, if there are none, outside the points' convex hull."""
    given = coordinates[0] if len(coordinates) == 1 and np.iterable(coordinates[0]) else coordinates
    place = np.array([number(own, "a coordinate") for own in given])
    if len(place) != points.shape[1]:
        raise StudyError(f"a place needs {points.shape[1]} coordinate(s) here, not {len(place)}")
    offsets = (points - place) / (np.ptp(points, axis=0).max() or 1)
    if (gaps := np.abs(offsets).max(axis=1)).min() < 1e-9:
        return tuple(points[np.argmin(gaps)].tolist())
    inside = nnls(np.vstack([offsets.T, np.ones(len(points))]), np.append(0 * place, 1))[1] < 1e-9
    if inside and mesh is not None and mesh.getIntrinsicDimension() == len(place) > 1:
        inside = ot.MeshDomain(mesh).contains(place)
    if not inside:
        extent = " by ".join(f"{own.min():g} to {own.max():g}" for own in points.T)
        raise StudyError(f"the place ({spell(tuple(place))}) lies outside the mesh, which spans {extent}")
    return tuple(place.tolist())


def spell(place: Place) -> str:
    return ", ".join(f"{own:.6g}" for own in place)
