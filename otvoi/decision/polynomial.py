"""Polynomials of standardised readings."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from otvoi.arrays import Array, blocks

Terms = tuple[tuple[int, ...], ...]


@dataclass(frozen=True, eq=False)
class Polynomial:
    columns: Array  # of the readings
    floor: Array  # per column: positive where logarithms are taken, of at least this
    centre: Array
    scale: Array
    terms: Terms
    coefficients: Array

    @classmethod
    def over(cls, readings: Array, columns: Array, logarithmic: bool) -> "Polynomial":
        """The constant zero, standardised for these rows."""
        own = readings[:, columns]
        floor = np.maximum(own.min(axis=0), 0) / 2 * logarithmic
        own = _warp(own, floor)
        centre, scale = own.mean(axis=0), own.std(axis=0)
        scale = np.where(scale > 1e-12 * np.abs(centre), scale, np.inf)  # a constant reading drops out
        return cls(columns, floor, centre, scale, ((),), np.zeros(1))

    def with_terms(self, terms: Terms) -> "Polynomial":
        return replace(self, terms=terms, coefficients=np.zeros(len(terms)))

    def design(self, readings: Array) -> Array:
        z = np.clip((_warp(readings[:, self.columns], self.floor) - self.centre) / self.scale, -8, 8)
        z, matrix = np.asfortranarray(z), np.ones((len(z), len(self.terms)), order="F")
        position = {term: k for k, term in enumerate(self.terms)}
        for k, term in enumerate(self.terms[1:], 1):
            np.multiply(matrix[:, position[term[:-1]]], z[:, term[-1]], out=matrix[:, k])
        return matrix

    def __call__(self, readings: Array) -> Array:
        """(n,), or (n, k) if the coefficients have k columns."""
        parts = [self.design(readings[b]) @ self.coefficients for b in blocks(max(len(readings), 1), 4096)]
        return np.concatenate(parts)


def _warp(readings: Array, floor: Array) -> Array:
    for j in np.flatnonzero(floor):
        readings[:, j] = np.log(np.maximum(readings[:, j], floor[j]))
    return readings


def bases(width: int, most: float, degrees: tuple[int, ...]) -> list[Terms]:
    """From the simplest up, as far as `most` terms: linear, additive cubics, and full `degrees`."""

    def full(degree: int) -> Terms:
        return tuple(
            t for k in range(degree + 1) for t in itertools.combinations_with_replacement(range(width), k)
        )

    found = [full(1)]
    if 1 + 3 * width <= most:
        found.append(((), *((j,) * k for k in (1, 2, 3) for j in range(width))))
    found += [full(degree) for degree in degrees if math.comb(width + degree, degree) <= most]
    return sorted(dict.fromkeys(found), key=len)
