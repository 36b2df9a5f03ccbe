"""Polynomials of standardised readings, for classification and regression."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from otvoi.arrays import Array, blocks

_LARGEST_Z = 8  # standardised readings are clipped here, so that an outlier's powers stay moderate

# Monomials, each as the indices of its factors: () is 1, and (0, 0, 2) is z0^2 z2. The first is (), and
# every other comes after the monomial that lacks its last factor.
Terms = tuple[tuple[int, ...], ...]


@dataclass(frozen=True, eq=False)
class Polynomial:
    """sum_k coefficients[k] prod_{j in terms[k]} z_j, where z = (x - centre) / scale.

    x holds the chosen `columns` of the readings. Where `log_floor` is positive, x is the logarithm
    log(max(reading, log_floor)) instead.
    """

    columns: Array
    log_floor: Array
    centre: Array
    scale: Array
    terms: Terms
    coefficients: Array

    @classmethod
    def zero(cls, readings: Array, columns: Array, logarithmic: bool) -> "Polynomial":
        """The zero polynomial, standardised for (n, m) readings. Only positive columns get logarithms."""
        x = readings[:, columns]
        log_floor = np.maximum(x.min(axis=0), 0) / 2 if logarithmic else np.zeros(len(columns))
        _take_logarithms(x, log_floor)
        centre, sd = x.mean(axis=0), x.std(axis=0)
        scale = np.where(sd > 1e-12 * np.abs(centre), sd, np.inf)  # a constant reading drops out
        return cls(columns, log_floor, centre, scale, terms=((),), coefficients=np.zeros(1))

    def with_terms(self, terms: Terms) -> "Polynomial":
        """The zero polynomial on these terms, with the same standardisation."""
        return replace(self, terms=terms, coefficients=np.zeros(len(terms)))

    def design_matrix(self, readings: Array) -> Array:
        """(n, terms) values of the monomials at (n, m) readings."""
        x = readings[:, self.columns]
        _take_logarithms(x, self.log_floor)
        z = np.asfortranarray(np.clip((x - self.centre) / self.scale, -_LARGEST_Z, _LARGEST_Z))
        matrix = np.ones((len(z), len(self.terms)), order="F")
        position = {term: k for k, term in enumerate(self.terms)}
        for k, term in enumerate(self.terms[1:], start=1):
            np.multiply(matrix[:, position[term[:-1]]], z[:, term[-1]], out=matrix[:, k])
        return matrix

    def __call__(self, readings: Array) -> Array:
        """(n,) values at (n, m) readings, or (n, k) if the coefficients have k columns."""
        row_blocks = blocks(max(len(readings), 1), 4096)
        return np.concatenate([self.design_matrix(readings[rows]) @ self.coefficients for rows in row_blocks])


def _take_logarithms(x: Array, log_floor: Array) -> None:
    """Replace, in place, each column that has a positive floor by log(max(x, floor))."""
    for j in np.flatnonzero(log_floor):
        x[:, j] = np.log(np.maximum(x[:, j], log_floor[j]))


def bases(dimension: int, most_terms: float, degrees: tuple[int, ...]) -> list[Terms]:
    """Candidate bases, the smallest first: linear, additive cubic, and complete in each of `degrees`.

    The linear basis is always included, and the others only if they have at most `most_terms` terms.
    """
    candidates = [_complete_basis(dimension, 1)]
    if 1 + 3 * dimension <= most_terms:
        pure_powers = [(j,) * power for power in (1, 2, 3) for j in range(dimension)]
        candidates.append(((), *pure_powers))
    for degree in degrees:
        if math.comb(dimension + degree, degree) <= most_terms:
            candidates.append(_complete_basis(dimension, degree))
    return sorted(dict.fromkeys(candidates), key=len)


def _complete_basis(dimension: int, degree: int) -> Terms:
    """Every monomial whose total degree is at most `degree`."""
    return tuple(
        term
        for term_degree in range(degree + 1)
        for term in itertools.combinations_with_replacement(range(dimension), term_degree)
    )
