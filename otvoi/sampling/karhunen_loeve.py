"""A normal field as a few modes, and the detail that they leave out."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import openturns as ot
from scipy.linalg import lapack, solve_triangular
from scipy.special import ndtr

from otvoi.arrays import Array
from otvoi.errors import StudyError

Covariance = Callable[[Array, Array], Array]  # between two lists of points
_MOST_COLUMNS = 1000  # of the covariance's factor
_ROUNDING = 1e-7  # of the largest variance


class Modes(NamedTuple):
    """The field is `values` times independent standard normal variables."""

    values: Array  # (points, modes), the largest first
    elsewhere: Callable[[Array], Array]  # the same at other places


def decompose(covariance: Covariance, points: Array, weights: Array, most: int) -> Modes:
    """By OpenTURNS's SVD algorithm. The columns of a Cholesky factor serve as its sample, whose covariance
    is thus exact, and no cells are needed between the points."""
    matrix = covariance(points, points)
    factor, pivots = _factor(matrix)
    factor, pivots = factor[:, :_MOST_COLUMNS], pivots[:_MOST_COLUMNS]
    sample = ot.ProcessSample(ot.RegularGrid(0, 1, len(points)), 0, 1)  # only the weights matter
    for column in factor.T:
        sample.add(ot.Sample(column[:, None].copy()))
    # Symmetry gives modes of one size, in an order that rounding decides. Stored runs need a lasting one.
    jitter, probe = np.random.default_rng(0).random((2, len(points)))
    weights = weights * (1 + 1e-4 * jitter)
    algorithm = ot.KarhunenLoeveSVDAlgorithm(
        sample, weights, np.full(len(pivots), 1 / len(pivots)), 0.0, True
    )
    algorithm.setNbModes(min(most, len(pivots)))
    algorithm.run()
    shapes = np.array(algorithm.getResult().getModesAsProcessSample())[:, :, 0].T
    loadings = factor.T @ (weights[:, None] * shapes * np.where((probe - 0.5) @ shapes < 0, -1, 1))
    loadings /= np.linalg.norm(loadings, axis=0)
    extension = solve_triangular(factor[pivots], loadings, lower=True, trans="T")
    return Modes(factor @ loadings, functools.partial(_kriged, covariance, points[pivots], extension))


def _kriged(covariance: Covariance, points: Array, weights: Array, places: Array) -> Array:
    return covariance(places, points) @ weights


def _cholesky(matrix: Array) -> tuple[Array, Array]:
    """A pivoted factor of as many columns as the rank, and the order of the pivots."""
    lower, order, rank, _ = lapack.dpstrf(
        matrix, tol=1e-3 * _ROUNDING * abs(matrix.diagonal().max()), lower=True
    )
    return np.tril(lower[:, :rank])[np.argsort(order)], order - 1


def _factor(matrix: Array) -> tuple[Array, Array]:
    """With its pivots. Refuses a matrix that the factor does not give back."""
    largest = matrix.diagonal().max()
    if np.isfinite(matrix).all() and largest > 0:
        factor, order = _cholesky(matrix)
        pivots, rest = np.split(order, [factor.shape[1]])
        left = matrix[np.ix_(rest, rest)] - factor[rest] @ factor[rest].T
        if np.abs(left).max(initial=0) <= _ROUNDING * largest:
            return factor, pivots
    raise StudyError(
        "the covariance is not positive on these points, so no field can have it; check its parameters, "
        "and that the model is valid in this many dimensions"
    )


class Detail(NamedTuple):
    """At some places, `leading` times normal variables, plus a row of `table` that one more picks."""

    leading: Array  # (places, directions)
    table: Array  # (places, draws)

    @classmethod
    def of(cls, covariance: Array, first: int, directions: int) -> "Detail":
        """The `first` places come to depend on the leading variables alone, which sampling can steer."""
        if len(covariance) > _MOST_COLUMNS:
            # As exact and far quicker, though its first columns are not the largest.
            factor = _cholesky(covariance)[0]
        else:
            sizes, axes = np.linalg.eigh(covariance)
            factor = (axes * np.sqrt(np.maximum(sizes, 0)))[:, sizes > 1e-10 * max(sizes[-1], 0)][:, ::-1]
        if first and factor.shape[1] > directions:
            rotation = np.linalg.svd(factor[:first])[2]
            factor = factor @ rotation.T
        leading, rest = factor[:, :directions], factor[:, directions:]
        draws = int(np.clip(2**23 // len(factor), 2**11, 2**15)) if rest.size else 1
        half = rest @ np.random.default_rng(0).standard_normal((rest.shape[1], draws))
        table = np.hstack([half, -half], dtype=np.float32)
        return cls(np.pad(leading, ((0, 0), (0, directions - leading.shape[1]))), table)

    def __call__(self, u: Array, places: Array) -> Array:
        """(places, rows), from (directions + 1, rows) standard normal values."""
        found = self.leading[places] @ u[:-1]
        if (draws := self.table.shape[1]) > 2:
            picks = np.minimum(ndtr(u[-1]) * draws, draws - 1).astype(int)
            for row, place in zip(found, places, strict=True):
                row += self.table[place].take(picks)
        return found
