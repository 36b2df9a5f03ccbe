"""Silencing OpenTURNS for a while. Its log level is shared by the whole process, so it is put back."""

from collections.abc import Iterator
from contextlib import contextmanager

import openturns as ot


@contextmanager
def quiet_openturns() -> Iterator[None]:
    """Hide OpenTURNS's log, such as its warnings about searches that are stopped early on purpose."""
    flags = ot.Log.Flags()
    ot.Log.Show(ot.Log.NONE)
    try:
        yield
    finally:
        ot.Log.Show(flags)
