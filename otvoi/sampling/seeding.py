"""Repeatable draws from OpenTURNS's random generator."""

from collections.abc import Iterator
from contextlib import contextmanager

import openturns as ot


@contextmanager
def seeded_openturns(seed: int) -> Iterator[None]:
    """OpenTURNS has one generator for the whole process, so its state is put back afterwards."""
    state = ot.RandomGenerator.GetState()
    ot.RandomGenerator.SetSeed(seed)
    try:
        yield
    finally:
        ot.RandomGenerator.SetState(state)
