"""Runs on truncated fields, taken over by a model that now gets those fields whole.

Such a run is still a true one, on a field whose other modes are zero. It is copied to a new revision, with
the field's values added. The old revision stays as it is, so that earlier releases can still open it.
"""

import re
from collections.abc import Callable

import numpy as np

from otvoi.arrays import Array
from otvoi.problem.field_columns import mode_columns, value_columns
from otvoi.problem.field_values import mode_names
from otvoi.problem.model import Model
from otvoi.problem.random_field import leading_shapes, truncated_digest
from otvoi.simulation.store.database import Store, StoredModel
from otvoi.simulation.store.fingerprint import fingerprint, fingerprint_with


def take_over_truncated_runs(store: Store, name: str, model: Model) -> None:
    """Unless the store has this model on whole fields already.

    If the model itself has changed too, the copy keeps its old definition, and is then judged as usual.
    """
    if not value_columns(model):
        return
    whole_fields, _, definition = fingerprint(model).rpartition("/")
    accepted = store.accepted(name)
    if any(stored.rpartition("/")[0] == whole_fields for _, stored in accepted):
        return
    unchanged: dict[str, StoredModel] = {}
    changed: dict[str, StoredModel] = {}
    for revision, stored in accepted:  # a later revision with one fingerprint is the one in use
        as_truncated = _truncated_fingerprint(model, revision, former=False)
        if stored in (as_truncated, _truncated_fingerprint(model, revision, former=True)):
            unchanged[stored] = revision
        elif as_truncated and stored.rpartition("/")[0] == as_truncated.rpartition("/")[0]:
            changed = {stored: revision} if store.has_success(revision) else changed
    if sources := unchanged or changed:
        definition = definition if unchanged else next(iter(changed)).rpartition("/")[2]
        converters = {revision: _converter(model, revision) for revision in sources.values()}
        store.copy(converters, model.inputs, f"{whole_fields}/{definition}")


def _mode_counts(model: Model, revision: StoredModel) -> dict[str, int]:
    patterns = {name: re.compile(re.escape(name) + r"_mode\d+") for name in model.fields}
    return {
        name: sum(bool(pattern.fullmatch(c)) for c in revision.inputs) for name, pattern in patterns.items()
    }


def _truncated_fingerprint(model: Model, revision: StoredModel, former: bool) -> str | None:
    """The model's, were its whole fields truncated as the revision's are. None if it has other columns."""
    counts, digests, inputs = _mode_counts(model, revision), [], []
    for name in model.arguments:
        if field := model.fields.get(name):
            count = field.modes if field.is_truncated else counts[name]
            digests.append(truncated_digest(field, count))
            inputs += mode_names(name, count)
        else:
            inputs.append(name)
    if (tuple(inputs), model.outputs) != (revision.inputs, revision.outputs):
        return None
    return fingerprint_with(model, digests, revision.inputs, former)


def _converter(model: Model, revision: StoredModel) -> Callable[[Array], Array]:
    """From the revision's (n, inputs) points to the model's."""
    counts = _mode_counts(model, revision)

    def convert(points: Array) -> Array:
        converted = np.zeros((len(points), len(model.inputs)))
        for column, name in enumerate(model.modal_inputs):
            if name in revision.inputs:
                converted[:, column] = points[:, revision.inputs.index(name)]
        for name, columns in value_columns(model).items():
            field, first = (
                model.fields[name],
                revision.inputs.index(model.inputs[mode_columns(model, name).start]),
            )
            shapes = leading_shapes(field, counts[name])
            for row, coefficients in zip(converted, points[:, first : first + counts[name]], strict=True):
                normal_values = field.centre + coefficients[None] @ shapes.T
                row[columns] = np.exp(normal_values) if field.logarithmic else normal_values
        return converted

    return convert
