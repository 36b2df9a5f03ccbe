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

    def log_density(self, u: Array) -> Array:
        """Up to the constant of a standard normal density."""
        if self.frame is None:
            return self._log_density(u)
        origin, axes = self.frame
        return self._log_density((u - origin) @ np.linalg.inv(axes).T) - np.linalg.slogdet(axes)[1]

    def _log_density(self, v: Array) -> Array:
        """Up to a constant."""
        precision = self.sds**-2.0
        terms = v @ (self.centres.T * precision) - 0.5 * np.outer(np.einsum("ij,ij->i", v, v), precision)
        heights = np.log(self.shares) - v.shape[1] * np.log(self.sds)
        terms += heights - 0.5 * precision * np.sum(self.centres**2, axis=1)
        top = terms.max(axis=1)
        return top + np.log(np.exp(terms - top[:, None]).sum(axis=1))


@dataclass(frozen=True, eq=False)
class Blend:
    """Mixtures in different frames, sampled as one density."""

    parts: tuple[Mixture, ...]
    shares: Array

    def draw(self, count: int, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
        if len(self.parts) == 1:
            yield from self.parts[0].draw(count, rng)
            return
        for block in blocks(count, BLOCK):
            ends = np.round(np.cumsum(self.shares) / self.shares.sum() * (block.stop - block.start))
            sizes = zip(self.parts, np.diff(ends, prepend=0).astype(int).tolist(), strict=True)
            each = [next(part.draw(size, rng))[0] for part, size in sizes if size]
            # Dealt in turn, so that any stretch of the rows is a sample of the whole.
            turns = np.concatenate([(np.arange(len(own)) + 0.5) / len(own) for own in each])
            u = np.vstack(each)[np.argsort(turns, kind="stable")]
            yield u, -0.5 * np.einsum("ij,ij->i", u, u) - self.log_density(u)

    def log_density(self, u: Array) -> Array:
        each = [
            np.log(share) + part.log_density(u) for part, share in zip(self.parts, self.shares, strict=True)
        ]
        return np.logaddexp.reduce(each)

    def any_part(self, rng: np.random.Generator) -> Mixture:
        if len(self.parts) == 1:
            return self.parts[0]
        return self.parts[rng.choice(len(self.parts), p=self.shares / self.shares.sum())]
