"""Where a model's random fields stand among the columns of its runs.

Each field has a column for each of its leading modes, in its argument's place. A whole field, which is one
that is not truncated, also has a column for its value at each point. Those come after all others.
"""

import numpy as np

from otvoi.arrays import Array
from otvoi.problem.field_values import mode_names
from otvoi.problem.model import Model


def mode_columns(model: Model, name: str) -> slice:
    start = model.inputs.index(mode_names(name, 1)[0])
    return slice(start, start + model.fields[name].modes)


def value_columns(model: Model) -> dict[str, slice]:
    """Of each whole field."""
    columns, end = {}, len(model.modal_inputs)
    for name, field in model.fields.items():
        if not field.is_truncated:
            columns[name] = slice(end, end := end + len(field.points))
    return columns


def truncated_values(model: Model, name: str, points: Array) -> Array:
    """The (n, field points) values that a field's leading modes give alone."""
    return model.fields[name].values(points[:, mode_columns(model, name)])


def field_values(model: Model, name: str, points: Array) -> Array:
    """The (n, field points) values that the model gets at (n, inputs) points."""
    if model.fields[name].is_truncated:
        return truncated_values(model, name, points)
    return points[:, value_columns(model)[name]]


def with_truncated_values(model: Model, points: Array) -> Array:
    """Runs on fields whose other modes are zero, with the modal inputs of the (n, columns) points."""
    modal = points[:, : len(model.modal_inputs)]
    if not (names := list(value_columns(model))):
        return modal
    # Row by row, since the last bits of a matrix product depend on its shape, and runs are known by bits.
    rows = [np.hstack([truncated_values(model, name, row[None])[0] for name in names]) for row in modal]
    return np.hstack([modal, np.reshape(rows, (len(modal), len(model.inputs) - modal.shape[1]))])


def lacks_residual(model: Model, points: Array) -> Array:
    """(n,) whether each of the (n, inputs) points is one of those runs."""
    is_truncated = np.ones(len(points), dtype=bool)
    for name, columns in value_columns(model).items():
        gaps = np.abs(points[:, columns] - truncated_values(model, name, points))
        field = model.fields[name]
        is_truncated &= gaps.max(axis=1) <= 1e-6 * field.moments(field.points)[1].max()
    return is_truncated
