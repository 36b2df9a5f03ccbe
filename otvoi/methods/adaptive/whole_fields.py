"""What the adaptive method's surrogates need to know of a model's whole fields."""

import itertools
from collections.abc import Sequence

import numpy as np

from otvoi import tuning
from otvoi.arrays import Array
from otvoi.problem.field_columns import mode_columns, truncated_values, value_columns
from otvoi.problem.model import Model
from otvoi.surrogates.coordinates import Coordinates
from otvoi.surrogates.fields.realisations import FieldInputs, WholeField


def field_inputs(model: Model, frames: Sequence[Coordinates], typical: Array) -> FieldInputs | None:
    """If it takes any. `frames` are of its modal inputs, and `typical` is a sample of its points."""
    fields = []
    for name, columns in value_columns(model).items():
        field = model.fields[name]
        fields.append(WholeField(columns, field.points, *field.moments(field.points), field.logarithmic))
    if not fields:
        return None
    modes, leading = field_modes(model)
    return FieldInputs(
        fields, [frame.without(modes) for frame in frames], leading, typical[:: 1 + len(typical) // 1024]
    )


def field_modes(model: Model) -> tuple[Array, Array]:
    """The columns of all the modes of its whole fields, and those of a few leading ones of each."""
    by_field = [range(len(model.inputs))[mode_columns(model, name)] for name in value_columns(model)]
    in_turn = [
        column for columns in itertools.zip_longest(*by_field) for column in columns if column is not None
    ]
    return np.array(in_turn, dtype=int), np.array(in_turn[: tuning.LEADING_MODES], dtype=int)


def truncated_run_count(model: Model, runs: Array, typical: Array) -> int:
    """How many stored runs were on a field's leading modes alone. They cannot test what its others do.

    They may have had a few more modes than are inputs now, so they are known by the rank of what is left.
    """
    count = 0
    for name in value_columns(model) if len(runs) else ():
        rank, usual_rank = (_residual_rank(model, name, points) for points in (runs, typical[: len(runs)]))
        if rank < usual_rank / 2:
            count = max(count, len(runs) - rank)
    return count


def _residual_rank(model: Model, name: str, points: Array) -> int:
    field = model.fields[name]
    whole, truncated = points[:, value_columns(model)[name]], truncated_values(model, name, points)
    residuals = np.log(whole / truncated) if field.logarithmic else whole - truncated
    _, sd = field.normal_moments(field.points)
    return int(np.linalg.matrix_rank(np.nan_to_num(residuals), tol=1e-6 * np.linalg.norm(sd)))
