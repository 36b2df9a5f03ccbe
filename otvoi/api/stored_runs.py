"""Reading a model's runs back from a folder."""

import os
from contextlib import closing

import numpy as np

from otvoi.engine.manual_runs import cause_column
from otvoi.errors import StudyError, unknown, whole
from otvoi.results.record import DataFrame
from otvoi.simulation.store.database import Store, StoredModel, open_to_read


def stored_runs(
    out: str | os.PathLike[str], model: str | None = None, revision: int | None = None
) -> DataFrame:
    """Read a model's runs from a folder, in the form that `tell` takes.

    Parameters
    ----------
    out : path
        The folder that keeps the runs.
    model : str, optional
        The model, if there are several.
    revision : int, optional
        A model that was changed has revisions, counted from 1. The default is the last with any runs.

    Returns
    -------
    DataFrame
        A row for each run, with the model's inputs, its outputs, and the cause of any failure.

    Examples
    --------
    >>> import otvoi
    >>> _ = otvoi.check(otvoi.load("two_tests"), run=True, out="work")
    >>> runs = otvoi.stored_runs("work")
    >>> len(runs), list(runs.columns)
    (1, ['resistance', 'load', 'margin', 'failure'])
    """
    import pandas as pd

    with closing(open_to_read(out)) as store:
        stored_model = _pick_revision(store, _revisions(store, model, out), revision)
        names = stored_model.inputs + stored_model.outputs
        values = [np.empty((0, len(names)))]
        causes = []
        for runs in store.read(stored_model):
            values.append(np.hstack([runs.points, runs.outputs]))
            causes += [runs.causes.get(row, "") for row in range(len(runs.ids))]
    table = pd.DataFrame(np.vstack(values), columns=names)
    table[cause_column(names)] = causes
    return table


def _revisions(store: Store, name: str | None, out: str | os.PathLike[str]) -> list[StoredModel]:
    """The revisions of the named model, or of the only one, from the first to the last."""
    stored_models = store.models()
    names = list(dict.fromkeys(stored.name for stored in stored_models))
    if name is None and not names:
        raise StudyError(f"{out} holds no runs of any model")
    if name is None and len(names) > 1:
        raise StudyError(f"name the model; {out} has {', '.join(names)}")
    if name is not None and name not in names:
        raise unknown("model", name, names)
    return [stored for stored in stored_models if name in (None, stored.name)]


def _pick_revision(store: Store, revisions: list[StoredModel], revision: int | None) -> StoredModel:
    if revision is not None:
        return revisions[whole(revision, "revision", maximum=len(revisions)) - 1]
    for stored in reversed(revisions):
        if next(store.read(stored), None):
            return stored
    return revisions[-1]
