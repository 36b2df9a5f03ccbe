"""Points in standard normal space: Latin hypercubes, Sobol' sequences and importance mixtures."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import openturns as ot
from scipy.special import ndtri
from scipy.stats import qmc

from otvoi.arrays import Array, blocks

BLOCK = 2**16


@contextmanager
def _seeded(rng: np.random.Generator) -> Iterator[None]:
    """OpenTURNS has one generator for the whole process; borrow it and put it back."""
    state = ot.RandomGenerator.GetState()
    ot.RandomGenerator.SetSeed(int(rng.integers(2**31)))
    try:
        yield
    finally:
        ot.RandomGenerator.SetState(state)


def latin_hypercube(count: int, width: int, rng: np.random.Generator, spaced: bool = False) -> Array:
    """In the unit cube. `spaced` takes the best spread of many, for a small design."""
    with _seeded(rng):
        design = ot.LHSExperiment(ot.JointDistribution([ot.Uniform(0, 1)] * width), count)
        design.setAlwaysShuffle(True)
        if spaced and count > 2:
            design = ot.MonteCarloLHS(design, 200, ot.SpaceFillingPhiP())
        return np.clip(np.array(design.generate()), 1e-16, 1 - 1e-16)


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
        terms += (
            np.log(self.shares)
            - v.shape[1] * np.log(self.sds)
            - 0.5 * precision * np.sum(self.centres**2, axis=1)
        )
        top = terms.max(axis=1)
        return top + np.log(np.exp(terms - top[:, None]).sum(axis=1))
