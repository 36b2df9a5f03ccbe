"""Borrowing OpenTURNS's process-wide log level."""

from collections.abc import Iterator
from contextlib import contextmanager

import openturns as ot


@contextmanager
def quiet_openturns() -> Iterator[None]:
    """For searches that are stopped early on purpose, which OpenTURNS would warn of."""
    flags = ot.Log.Flags()
    ot.Log.Show(ot.Log.NONE)
    try:
        yield
    finally:
        ot.Log.Show(flags)
