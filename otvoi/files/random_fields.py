"""The `[fields.NAME]` tables of a study file, and the points of fields and vectors."""

import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import openturns as ot

from otvoi.arrays import Array
from otvoi.errors import StudyError, brief, last_line, located, number, unknown, whole
from otvoi.files import fields
from otvoi.files.case import beside
from otvoi.files.tables import read_table
from otvoi.problem.formulas import Formulas
from otvoi.problem.geometry import as_points, check_size
from otvoi.problem.random_field import RandomField
from otvoi.quiet import quiet_openturns

_MODELS = {  # OpenTURNS's covariance models, and the parameter that each has beside its scale
    "ExponentialModel": None,
    "AbsoluteExponential": None,
    "SquaredExponential": None,
    "MaternModel": "nu",
    "GeneralizedExponential": "p",
    "SphericalModel": None,
    "ExponentiallyDampedCosineModel": "frequency",
}
_KEYS = ("points", "covariance", "distribution", "mean", "sd", "variance", "modes", "details")


def random_field(entry: Any, folder: Path, constants: Mapping[str, float], fixed: set[str]) -> RandomField:
    """`fixed` gets the constants that are built into it."""
    spec = fields.table(entry, _KEYS, required=_KEYS[:2])
    where = points(spec.pop("points"), folder)
    dimension = where.shape[1]
    with located("covariance"):
        model = _covariance(spec.pop("covariance"), dimension)
    for key in (key for key in ("mean", "sd") if isinstance(spec.get(key), str)):
        spec[key] = Formulas([spec[key]], list("xyz"[:dimension]), [key], constants, of_model=False)
        fixed |= spec[key].constants
    return RandomField(model, where, **spec)


def points(entry: Any, folder: Path) -> Array:
    """A list, a file with the columns x, y and z, or a grid."""
    with located("points"):
        if isinstance(entry, str):
            table = read_table(beside(folder, entry), "points", wanted="xyz")
            for note in table.notes:  # a row that was left out would shift every later point
                warnings.warn(note.text, stacklevel=2)
            axes = "xyz"[: max([1, *(k + 1 for k, axis in enumerate("xyz") if table.has(axis))])]
            if not all(map(table.has, axes)):
                raise StudyError(
                    f"{entry} needs the columns x; x and y; or x, y and z, but has {brief(table.names)}"
                )
            return as_points(list(zip(*map(table.numbers, axes), strict=True)))
        if not isinstance(entry, dict):
            return as_points(entry)
        spec = fields.table(entry, keys := ("from", "to", "count"), keys)
        low, high = (fields.numbers(spec[key], key) for key in keys[:2])
        counts = [whole(own, "count", minimum=2) for own in fields.listed(spec["count"])]
        if not 1 <= len(low) == len(high) == len(counts) <= 3:
            raise StudyError("from, to and count each need a number for each of one to three dimensions")
        if not all(a < b for a, b in zip(low, high, strict=True)):
            raise StudyError("to must be greater than from")
        check_size(math.prod(counts))
        axes_values = [np.linspace(*own) for own in zip(low, high, counts, strict=True)]
        return np.column_stack([own.ravel(order="F") for own in np.meshgrid(*axes_values, indexing="ij")])


def _covariance(entry: Any, dimension: int) -> ot.CovarianceModel:
    given = fields.string(fields.table(entry, required=["model"])["model"], "model")
    names = {name.casefold().removesuffix("model"): name for name in _MODELS}
    if (name := names.get(given.strip().casefold().replace("é", "e").removesuffix("model"))) is None:
        raise unknown("model", given, _MODELS)
    keys = ["model", "scale", *filter(None, [_MODELS[name]])]
    spec = fields.table(entry, keys, keys)
    scales = fields.numbers(spec["scale"], "scale")
    if len(scales) not in (1, dimension) or min(scales) <= 0:
        raise StudyError(f"scale needs one positive length, or one for each of {dimension} dimension(s)")
    extra = [number(spec[key], key) for key in keys[2:]]
    try:
        with quiet_openturns():
            return ot.CovarianceModel(getattr(ot, name)(scales * (dimension // len(scales)), [1.0], *extra))
    except (TypeError, RuntimeError) as error:
        raise StudyError(f"it is no positive covariance: {last_line(error)}") from None
