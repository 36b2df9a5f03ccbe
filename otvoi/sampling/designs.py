"""Latin hypercubes, by OpenTURNS."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import openturns as ot

from otvoi.arrays import Array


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
