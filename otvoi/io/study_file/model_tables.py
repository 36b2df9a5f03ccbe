"""The `[models.NAME]` tables of a study file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from otvoi.errors import StudyError, located, unknown, whole
from otvoi.io.study_file import entries
from otvoi.io.study_file.case_files import path_in, read_case
from otvoi.io.study_file.label_keys import VECTOR_KEYS
from otvoi.io.study_file.points import read_points
from otvoi.notices import Notice
from otvoi.problem.formulas import Formulas
from otvoi.problem.model import Extent, Model, extent
from otvoi.problem.random_field import RandomField
from otvoi.problem.scalar_inputs import element_names
from otvoi.simulation.execution.python_file import PythonFile
from otvoi.simulation.solvers.command import Command

_COMMAND_TEXT_KEYS = ("number_format", "output_file", "install_hint", "output_encoding", "decimal")
# The key that states each kind of model, and the options that apply to that kind alone.
_OPTIONS_BY_KIND = {
    "formulas": (),
    "python": ("vectorized",),
    "command": (
        "templates",
        "files",
        "patterns",
        "timeout",
        "keep",
        "retries",
        "columns",
        *_COMMAND_TEXT_KEYS,
    ),
}
_OPTIONS = [option for options in _OPTIONS_BY_KIND.values() for option in options]
_MODEL_KEYS = ("inputs", "outputs", "version", "failed_outputs", *_OPTIONS_BY_KIND, *_OPTIONS)


def read_model(
    name: str,
    entry: Any,
    folder: Path,
    constants: Mapping[str, float],
    fields: Mapping[str, RandomField],
    sizes: Mapping[str, int],
    notices: list[Notice],
) -> Model:
    """The model that a table states. The files that it names are read, and none of them is run.

    `sizes` are those of the vectors of inputs and of choices.
    """
    spec = entries.table(entry, _MODEL_KEYS, required=("inputs", "outputs"))
    inputs = entries.names(spec["inputs"], "inputs")
    outputs = [_output(output, folder, fields, notices) for output in entries.listed(spec["outputs"])]
    output_names = [output for output, _ in outputs]
    vectors = {output: shape for output, shape in outputs if shape is not None}
    input_extents = {field: extent(field, fields[field]) for field in inputs if field in fields}
    output_extents = {output: extent(output, shape) for output, shape in vectors.items()}
    _check_one_kind(spec)

    function: Any = None  # unless one is stated, the user runs the model
    if "formulas" in spec:
        formulas = entries.strings(spec["formulas"], "formulas")
        extents = input_extents | output_extents
        whole_vectors = {name: extent(name, sizes[name]) for name in inputs if name in sizes}
        function, inputs = _formulas(formulas, inputs, output_names, constants, extents, whole_vectors)
    elif "python" in spec:
        function = _python_file(spec["python"], folder)
    elif "command" in spec:
        function = _command(spec, folder)
        function.check(inputs, output_names, _sizes(input_extents), _sizes(output_extents))

    vectorized = "formulas" in spec or entries.flag(spec.get("vectorized", False), "vectorized")
    version = str(spec["version"]) if "version" in spec else None
    # A mapping would hide a name that is there twice, so the model then gets the list, and refuses it.
    are_distinct = len(set(output_names)) == len(output_names) > 0
    stated_outputs = dict(outputs) if are_distinct else output_names
    return Model(
        function,
        inputs,
        stated_outputs,
        name=name,
        vectorized=vectorized,
        version=version,
        failed_outputs=spec.get("failed_outputs"),
    )


def _formulas(
    texts: list[str],
    inputs: list[str],
    outputs: list[str],
    constants: Mapping[str, float],
    extents: dict[str, Extent],
    vectors: dict[str, Extent],
) -> tuple[Formulas, list[str]]:
    """The function and its inputs. Formulas that index or reduce the `vectors` take all of their elements."""
    try:
        return Formulas(texts, inputs, outputs, constants, extents), inputs
    except StudyError:
        if not vectors:
            raise
    function = Formulas(texts, inputs, outputs, constants, extents | vectors)
    by_input = (element_names(name, vectors[name].size if name in vectors else None) for name in inputs)
    return function, [element for elements in by_input for element in elements]


def _check_one_kind(spec: dict[str, Any]) -> None:
    """Refuse a model of two kinds, and an option that belongs to another kind."""
    kinds = [kind for kind in _OPTIONS_BY_KIND if kind in spec]
    if len(kinds) > 1:
        raise StudyError(f"give only one of {' and '.join(kinds)}")
    for kind, options in _OPTIONS_BY_KIND.items():
        for option in options:
            if option in spec and kind not in spec:
                raise StudyError(f"{option} only applies to a {kind} model")


def _sizes(extents: Mapping[str, Any]) -> dict[str, int]:
    return {name: vector_extent.size for name, vector_extent in extents.items()}


def _output(
    entry: Any, folder: Path, fields: Mapping[str, RandomField], notices: list[Notice]
) -> tuple[str, Any]:
    """An output's name and its shape: None for a scalar, and for a vector its size, points or field."""
    if not isinstance(entry, dict):
        return entries.one_name(entry, "outputs"), None
    with located("outputs"):
        spec = entries.table(entry, ("name", *VECTOR_KEYS), required=["name"])
    name = entries.one_name(spec.pop("name"), "outputs")
    with located(f"outputs, {name}"):
        if len(spec) != 1:
            raise StudyError(f"give one of {', '.join(VECTOR_KEYS)}")
        if "size" in spec:
            return name, whole(spec["size"], "size")
        if "points" in spec:
            points = read_points(spec["points"], folder, notices)
            return name, (points.flattened() if points.mesh else points).coordinates
        field = entries.one_name(spec["on"], "on")
        if field not in fields:
            raise unknown("field", field, fields)
        return name, fields[field]


def _python_file(entry: Any, folder: Path) -> PythonFile:
    file, _, attribute = entries.string(entry, "python").rpartition(":")
    if not file or not attribute.isidentifier():
        raise StudyError(f'python must read "file.py:name", not {entry!r}')
    return PythonFile.read(path_in(folder, file), attribute)


def _command(spec: dict[str, Any], folder: Path) -> Command:
    contents = read_case(spec, folder)
    texts = {key: entries.string(spec[key], key) for key in _COMMAND_TEXT_KEYS if key in spec}
    # Whatever a template's encoding, the bytes around its placeholders reach the solver unchanged.
    templates = {name: data.decode(errors="surrogateescape") for name, data in contents["templates"].items()}
    return Command(
        spec["command"] if isinstance(spec["command"], str) else entries.strings(spec["command"], "command"),
        templates=templates,
        files=contents["files"],
        patterns=entries.strings(spec.get("patterns", []), "patterns"),
        timeout=spec.get("timeout"),
        retries=spec.get("retries", 0),
        keep=entries.flag(spec.get("keep", False), "keep"),
        columns=entries.table(spec.get("columns", {})),
        study_dir=folder,
        **texts,
    )
