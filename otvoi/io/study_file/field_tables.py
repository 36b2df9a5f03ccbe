"""The `[fields.NAME]` tables of a study file."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import openturns as ot

from otvoi.arrays import Array
from otvoi.errors import StudyError, last_line, located, number, unknown
from otvoi.io.study_file import entries
from otvoi.io.study_file.points import read_points
from otvoi.io.study_file.scope import Scope
from otvoi.problem.formulas import Formulas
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


def random_field(entry: Any, folder: Path, constants: Mapping[str, float], scope: Scope) -> RandomField:
    """The `scope` gets the constants that are built into it, and any warnings."""
    spec = entries.table(entry, _KEYS, required=_KEYS[:2])
    coordinates, names = read_points(spec.pop("points"), folder, scope.notices)
    with located("covariance"):
        model = _covariance(spec.pop("covariance"), coordinates.shape[1])
    names = {
        name: column for name, column in names.items() if name in ("x", "y", "z") or name not in constants
    }
    for key in (key for key in ("mean", "sd") if isinstance(spec.get(key), str)):
        formula = Formulas([spec[key]], list(names), [key], constants, of_model=False)
        scope.fixed |= formula.constants
        spec[key] = functools.partial(_at_places, formula, list(names.values()))
    return RandomField(model, coordinates, **spec)


def _at_places(formula: Formulas, columns: list[int], places: Array) -> Array:
    return formula(places[:, columns])


def _covariance(entry: Any, dimension: int) -> ot.CovarianceModel:
    given = entries.string(entries.table(entry, required=["model"])["model"], "model")
    names = {name.casefold().removesuffix("model"): name for name in _MODELS}
    if (name := names.get(given.strip().casefold().replace("é", "e").removesuffix("model"))) is None:
        raise unknown("model", given, _MODELS)
    keys = ["model", "scale", *filter(None, [_MODELS[name]])]
    spec = entries.table(entry, keys, keys)
    scales = entries.numbers(spec["scale"], "scale")
    if len(scales) not in (1, dimension) or min(scales) <= 0:
        raise StudyError(f"scale needs one positive length, or one for each of {dimension} dimension(s)")
    extra = [number(spec[key], key) for key in keys[2:]]
    try:
        with quiet_openturns():
            return ot.CovarianceModel(getattr(ot, name)(scales * (dimension // len(scales)), [1.0], *extra))
    except (TypeError, RuntimeError) as error:
        raise StudyError(f"it is no positive covariance: {last_line(error)}") from None
