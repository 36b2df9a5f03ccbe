"""Importance mixtures in standard normal space, sampled by Sobol' sequences."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from otvoi.arrays import Array, blocks

BLOCK = 2**16


@dataclass(frozen=True, eq=False)
class Mixture:
    """A sampling density: round normal components in a frame u = origin + v @ axes.T."""

    centres: Array  # (components, width)
    shares: Array
    sds: Array
    frame: tuple[Array, Array] | None = None

    @classmethod
    def nominal(cls, width: int) -> "Mixture":
        return cls(np.zeros((1, width)), np.ones(1), np.ones(1))

    def draw(self, count: int, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
        """Blocks of points and their log importance weights, from a scrambled Sobol' sequence.

        Intervals treat the points as independent. Being more even than that, they err wide.
        """
        width, mixed = self.centres.shape[1], len(self.shares) > 1
        sequence = qmc.Sobol(width + mixed, rng=rng)
        for block in blocks(count, BLOCK):
            with warnings.catch_warnings(action="ignore", category=UserWarning):  # it prefers powers of two
                cube = sequence.random(block.stop - block.start) + 2.0**-31
            component = np.searchsorted(np.cumsum(self.shares)[:-1], cube[:, 0])
            v = self.centres[component] + self.sds[component, None] * ndtri(cube[:, -width:])
            u = self.place(v)
            yield u, -0.5 * np.einsum("ij,ij->i", u, u) - self._log_density(v)

    def place(self, v: Array) -> Array:
        return v if self.frame is None else self.frame[0] + v @ self.frame[1].T

    def _log_density(self, v: Array) -> Array:
        """Up to a constant."""
        precision = self.sds**-2.0
        terms = v @ (self.centres.T * precision) - 0.5 * np.outer(np.einsum("ij,ij->i", v, v), precision)
        heights = np.log(self.shares) - v.shape[1] * np.log(self.sds)
        terms += heights - 0.5 * precision * np.sum(self.centres**2, axis=1)
        top = terms.max(axis=1)
        return top + np.log(np.exp(terms - top[:, None]).sum(axis=1))
