"""Saving the runs of a damaged store."""

import itertools
import os
from contextlib import closing
from pathlib import Path

from otvoi.errors import StudyError
from otvoi.simulation.store import recovery
from otvoi.simulation.store.connection import DamagedStore
from otvoi.simulation.store.database import open_to_read


def recover(out: str | os.PathLike[str]) -> int:
    """Replace a damaged store by one with every run that is still whole in it.

    The damaged file is kept beside it, as ``damaged-1.sqlite``.

    Parameters
    ----------
    out : path
        The folder that keeps the runs.

    Returns
    -------
    int
        The number of runs that were saved.

    Raises
    ------
    StudyError
        If the store is sound, or has no whole run left.

    Examples
    --------
    >>> import os, otvoi
    >>> study = otvoi.load("two_tests")
    >>> points = otvoi.ask(study, "work", count=4).points
    >>> receipt = otvoi.tell(study, "work", points.assign(margin=points.resistance - points.load))
    >>> os.truncate("work/runs.sqlite", os.path.getsize("work/runs.sqlite") - 10)
    >>> otvoi.recover("work")
    4
    """
    try:
        with closing(open_to_read(out)) as store:
            for model in store.models():
                for _ in store.read(model):
                    pass
    except DamagedStore:
        names = (Path(out) / f"damaged-{count}.sqlite" for count in itertools.count(1))
        return recovery.recover(Path(out), next(name for name in names if not os.path.lexists(name)))
    raise StudyError(f"the store in {out} is sound, so there is nothing to recover")
