"""Numerical noise that is a fixed function of the point, and that scenarios or outputs may share."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from otvoi.arrays import Array, row_keys


@dataclass(frozen=True, eq=False)
class Scatter:
    """Standard normal noise, as a sum of independent terms that each depend on some of a model's arguments:

        e(p) = sum over S and r of  a_S b_r e_Sr(p[S]),   with sum(a^2) = sum(b^2) = 1.

    Two points share the terms S in whose arguments they agree. Two outputs share the sources r.
    """

    terms: list[tuple[float, Array]]  # a_S, and the columns of S
    sources: dict[int, float]  # b_r, by a number that stands for r

    def _hashes(self, points: Array) -> Iterator[tuple[float, Array]]:
        """For each independent term: its weight, and (rows,) random bits."""
        for weight, columns in self.terms:
            # Which columns they are is hashed too: two arguments may have the same value.
            of_point: Array = row_keys(points[:, columns]) ^ row_keys(columns[None].astype(float))
            of_point >>= np.uint64(11)  # to as many bits as a float holds
            for source, loading in self.sources.items():
                salted = np.column_stack([of_point.astype(float), np.full(len(points), float(source))])
                yield weight * loading, row_keys(salted)

    def __call__(self, points: Array) -> Array:
        """(rows,) values of the noise."""
        noise = np.zeros(len(points))
        for weight, bits in self._hashes(points):
            noise += weight * ndtri(((bits >> np.uint64(11)) + 0.5) / 2.0**53)
        return noise

    def streams(self, points: Array, count: int, seed: int) -> Array:
        """(count, rows) values of as many independent noises. A table is far quicker than a hash for each."""
        table = np.random.default_rng(seed).standard_normal((count, 2**13))
        return np.sum(
            [weight * table[:, bits % np.uint64(2**13)] for weight, bits in self._hashes(points)], axis=0
        )
