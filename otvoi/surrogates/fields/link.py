"""A quick link function: how a response depends on its index and the scalars, as a polynomial."""

import itertools
from dataclasses import dataclass
from typing import Self

import numpy as np

from otvoi.arrays import Array

_RIDGES = np.geomspace(1e-8, 1e4, 13)
Monomial = tuple[int, ...]  # its factors: 0 is the index, and k the scalar k - 1


@dataclass(frozen=True, eq=False)
class Link:
    """For many responses, each with an index of its own. Indices are (responses, n), and `z` (n, scalars)."""

    monomials: list[Monomial]  # the constant and the linear ones first
    coefficients: Array  # (responses, monomials)
    centre: Array  # (responses, 1), of the indices
    scale: Array

    @classmethod
    def fit(cls, index: Array, z: Array, t: Array) -> Self:
        """By ridge regression of the nonlinear terms, as strong as generalised cross-validation says."""
        count, linear_count = t.shape[1], 2 + z.shape[1]
        monomials = _monomials(1 + z.shape[1], count)
        centre, scale = index.mean(axis=1, keepdims=True), index.std(axis=1, keepdims=True) + 1e-12
        columns = [_product(monomial, (index - centre) / scale, z) for monomial in monomials]
        terms = np.stack(np.broadcast_arrays(*columns), axis=-1)  # (responses, runs, monomials)
        gram, moments = terms.transpose(0, 2, 1) @ terms, terms.transpose(0, 2, 1) @ t[..., None]
        coefficients, least_error = np.zeros(moments.shape[:2]), np.full(len(t), np.inf)
        for ridge in _RIDGES:
            inverse = np.linalg.inv(
                gram + np.diag(np.where(np.arange(len(monomials)) < linear_count, 1e-9, ridge))
            )
            trial = inverse @ moments
            freedom = np.maximum(count - 1.4 * np.sum(inverse * gram, axis=(1, 2)), 1e-3)  # Kim and Gu (2004)
            error = np.sum((t - (terms @ trial)[..., 0]) ** 2, axis=1) / freedom**2
            coefficients[error < least_error] = trial[error < least_error, :, 0]
            least_error = np.minimum(error, least_error)
        return cls(monomials, coefficients, centre, scale)

    def __call__(self, index: Array, z: Array, only_nonlinear: bool = False) -> Array:
        """By Horner's rule in the index."""
        standardised, values = (index - self.centre) / self.scale, np.zeros(index.shape)
        is_used = np.array([len(monomial) > 1 or not only_nonlinear for monomial in self.monomials])
        degrees = np.array([monomial.count(0) for monomial in self.monomials])
        of_scalars = np.array([_product(monomial, np.ones(len(z)), z) for monomial in self.monomials])
        for degree in range(degrees.max(), -1, -1):
            values *= standardised
            values += (self.coefficients * (is_used & (degrees == degree))) @ of_scalars
        return values

    def take(self, which: Array | slice) -> "Link":
        return Link(self.monomials, self.coefficients[which], self.centre[which], self.scale[which])


def _product(monomial: Monomial, index: Array, z: Array) -> Array:
    product = np.ones(len(z))
    for factor in monomial:
        product = product * (z[:, factor - 1] if factor else index)
    return product


def _monomials(variables: int, runs: int) -> list[Monomial]:
    """As many kinds of them as half the runs can fit."""
    squares, cubes = (list(itertools.combinations_with_replacement(range(variables), k)) for k in (2, 3))
    monomials: list[Monomial] = [(), *((k,) for k in range(variables))]
    for kind in (
        [monomial for monomial in squares if 0 in monomial],
        [(k, k) for k in range(variables)] + [(0, 0, 0)],
        squares,
        cubes,
    ):
        if len(extended := list(dict.fromkeys([*monomials, *kind]))) > runs / 2:
            break
        monomials = extended
    return monomials
