"""Repeatable draws from OpenTURNS's random generator."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import openturns as ot

_turn = threading.RLock()


@contextmanager
def seeded_openturns(seed: int) -> Iterator[None]:
    """OpenTURNS has one generator for the whole process, so threads take turns, and its state is put back."""
    with _turn:
        state = ot.RandomGenerator.GetState()
        ot.RandomGenerator.SetSeed(seed)
        try:
            yield
        finally:
            ot.RandomGenerator.SetState(state)
