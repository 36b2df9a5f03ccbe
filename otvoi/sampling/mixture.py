"""Importance densities in standard normal space: normal mixtures, sampled by Sobol' sequences.

Every log density here leaves out the constant -d/2 log(2 pi), which cancels in an importance weight.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from otvoi.arrays import Array, blocks

_MOST_TERMS = 2**23  # points times components, at once
BLOCK = 2**16  # points that are drawn at once


@dataclass(frozen=True, eq=False)
class Mixture:
    """The density q(v) = sum of share_k N(v; centre_k, sd_k^2 I), in coordinates v of dimension d.

    Standard normal space is u = origin + v @ axes.T. Without a `frame`, u = v.
    """

    centres: Array  # (components, d)
    shares: Array  # (components,)
    sds: Array  # (components,)
    frame: tuple[Array, Array] | None = None  # the (d,) origin and the (d, d) axes

    @classmethod
    def nominal(cls, dimension: int) -> "Mixture":
        """The standard normal density itself."""
        return cls(np.zeros((1, dimension)), np.ones(1), np.ones(1))

    def draw(self, count: int, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
        """Blocks of (n, d) points u and their (n,) log importance weights, from a scrambled Sobol' sequence.

        The log weight is log phi(u) - log q(v), which omits the frame's constant Jacobian. Intervals treat
        the points as independent. The points are more even than that, so the intervals err on the wide side.
        """
        dimension = self.centres.shape[1]
        has_selector = len(self.shares) > 1  # a first coordinate, which picks the component
        sequence = qmc.Sobol(dimension + has_selector, rng=rng)
        for block in blocks(count, BLOCK):
            with warnings.catch_warnings(action="ignore", category=UserWarning):  # it prefers powers of two
                uniform = sequence.random(block.stop - block.start) + 2.0**-31  # never exactly 0
            component = np.searchsorted(np.cumsum(self.shares)[:-1], uniform[:, 0])
            v = ndtri(uniform[:, -dimension:])
            v *= self.sds[component, None]
            v += self.centres[component]
            u = self.place(v)
            yield u, _standard_log_density(u) - self._log_density_in_frame(v)

    def place(self, v: Array) -> Array:
        """The (n, d) points u of standard normal space that have the coordinates v in the frame."""
        if self.frame is None:
            return v
        origin, axes = self.frame
        return origin + v @ axes.T

    def log_density(self, u: Array) -> Array:
        """(n,) values of log q(v) - log |det axes|, at (n, d) points u."""
        if self.frame is None:
            return self._log_density_in_frame(u)
        origin, axes = self.frame
        v = (u - origin) @ np.linalg.inv(axes).T
        return self._log_density_in_frame(v) - np.linalg.slogdet(axes)[1]

    def _log_density_in_frame(self, v: Array) -> Array:
        """(n,) values of log q(v), with each |v - centre|^2 expanded so that one matrix product serves."""
        if len(v) * len(self.sds) > _MOST_TERMS and len(v) > 1:
            return np.concatenate([self._log_density_in_frame(half) for half in np.array_split(v, 2)])
        precision = self.sds**-2.0
        terms = v @ (self.centres.T * precision) - 0.5 * np.outer(np.einsum("ij,ij->i", v, v), precision)
        log_peaks = np.log(self.shares) - v.shape[1] * np.log(self.sds)
        terms += log_peaks - 0.5 * precision * np.sum(self.centres**2, axis=1)
        largest = terms.max(axis=1)
        return largest + np.log(np.exp(terms - largest[:, None]).sum(axis=1))


@dataclass(frozen=True, eq=False)
class Blend:
    """Mixtures in different frames, sampled as one density: the sum of share_k q_k(u)."""

    parts: tuple[Mixture, ...]
    shares: Array

    def draw(self, count: int, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
        """Blocks of (n, d) points and their (n,) log importance weights. Each mixture draws its share."""
        if len(self.parts) == 1:
            yield from self.parts[0].draw(count, rng)
            return
        for block in blocks(count, BLOCK):
            ends = np.round(np.cumsum(self.shares) / self.shares.sum() * (block.stop - block.start))
            sizes = np.diff(ends, prepend=0).astype(int).tolist()
            samples = []
            for mixture, size in zip(self.parts, sizes, strict=True):
                if size:
                    points, _ = next(mixture.draw(size, rng))
                    samples.append(points)
            u = _interleaved(samples)
            yield u, _standard_log_density(u) - self.log_density(u)

    def log_density(self, u: Array) -> Array:
        """(n,) log densities at (n, d) points."""
        terms = [
            np.log(share) + mixture.log_density(u)
            for mixture, share in zip(self.parts, self.shares, strict=True)
        ]
        return np.logaddexp.reduce(terms)

    def any_part(self, rng: np.random.Generator) -> Mixture:
        """One of the mixtures, chosen at random by their shares."""
        if len(self.parts) == 1:
            return self.parts[0]
        return self.parts[rng.choice(len(self.parts), p=self.shares / self.shares.sum())]


def _standard_log_density(u: Array) -> Array:
    """(n,) values of log phi(u) = -|u|^2 / 2."""
    return -0.5 * np.einsum("ij,ij->i", u, u)


def _interleaved(samples: list[Array]) -> Array:
    """The rows of all samples, each spread evenly, so that any stretch of rows is a sample of the whole."""
    positions = np.concatenate([(np.arange(len(sample)) + 0.5) / len(sample) for sample in samples])
    return np.vstack(samples)[np.argsort(positions, kind="stable")]
