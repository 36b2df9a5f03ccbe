"""The `[models.NAME]` tables of a study file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from otvoi.errors import StudyError, located, unknown, whole
from otvoi.io.study_file import entries
from otvoi.io.study_file.case_files import beside, read_case
from otvoi.io.study_file.label_keys import VECTOR_KEYS
from otvoi.io.study_file.points import read_points
from otvoi.notices import Notice
from otvoi.problem.formulas import Formulas
from otvoi.problem.model import Model, extent
from otvoi.problem.random_field import RandomField
from otvoi.simulation.execution.python_file import PythonFile
from otvoi.simulation.solvers.command import Command

_TEXTS = ("number_format", "output_file", "install_hint", "output_encoding", "decimal")
_COMMAND = ("templates", "files", "patterns", "timeout", "keep", "retries", "columns", *_TEXTS)
_OPTIONS = {"formulas": (), "python": ("vectorized",), "command": _COMMAND}


def model(
    name: str,
    entry: Any,
    folder: Path,
    constants: Mapping[str, float],
    spatial: Mapping[str, RandomField],
    notices: list[Notice],
) -> Model:
    """Reads the files that the model names, and runs none of them."""
    keys = ["inputs", "outputs", "version", *_OPTIONS, *(key for own in _OPTIONS.values() for key in own)]
    spec = entries.table(entry, keys, required=("inputs", "outputs"))
    inputs = entries.names(spec["inputs"], "inputs")
    listed = [_output(own, folder, spatial, notices) for own in entries.listed(spec["outputs"])]
    outputs, vectors = [own for own, _ in listed], {own: size for own, size in listed if size is not None}
    taken = {own: extent(own, spatial[own]) for own in inputs if own in spatial}
    given = {own: extent(own, size) for own, size in vectors.items()}
    if len(kinds := [kind for kind in _OPTIONS if kind in spec]) > 1:
        raise StudyError(f"give only one of {' and '.join(kinds)}")
    for kind, own in _OPTIONS.items():
        for key in own:
            if key in spec and kind not in spec:
                raise StudyError(f"{key} only applies to a {kind} model")
    function: Any = None
    if "formulas" in spec:
        function = Formulas(
            entries.strings(spec["formulas"], "formulas"), inputs, outputs, constants, taken | given
        )
    elif "python" in spec:
        file, _, attribute = entries.string(spec["python"], "python").rpartition(":")
        if not file or not attribute.isidentifier():
            raise StudyError(f'python must read "file.py:name", not {spec["python"]!r}')
        function = PythonFile.read(beside(folder, file), attribute)
    elif "command" in spec:
        function = _command(spec, folder)
        function.check(inputs, outputs, *({n: e.size for n, e in own.items()} for own in (taken, given)))
    vectorized = "formulas" in spec or entries.flag(spec.get("vectorized", False), "vectorized")
    version = str(spec["version"]) if "version" in spec else None
    # A list lets the model refuse a name that is there twice.
    shapes = dict(listed) if len(set(outputs)) == len(outputs) > 0 else outputs
    return Model(function, inputs, shapes, name=name, vectorized=vectorized, version=version)


def _output(
    entry: Any, folder: Path, spatial: Mapping[str, RandomField], notices: list[Notice]
) -> tuple[str, Any]:
    """Its name, and for a vector its size, its points or its field."""
    if not isinstance(entry, dict):
        return entries.names([entry], "outputs")[0], None
    with located("outputs"):
        spec = entries.table(entry, ("name", *VECTOR_KEYS), ["name"])
    name = entries.names([spec.pop("name")], "outputs")[0]
    with located(f"outputs, {name}"):
        if len(spec) != 1:
            raise StudyError(f"give one of {', '.join(VECTOR_KEYS)}")
        if "size" in spec:
            return name, whole(spec["size"], "size")
        if "points" in spec:
            return name, read_points(spec["points"], folder, notices).coordinates
        if (field := entries.names([spec["on"]], "on")[0]) not in spatial:
            raise unknown("field", field, spatial)
        return name, spatial[field]


def _command(spec: dict[str, Any], folder: Path) -> Command:
    contents = read_case(spec, folder)
    texts = {key: entries.string(spec[key], key) for key in _TEXTS if key in spec}
    return Command(
        spec["command"] if isinstance(spec["command"], str) else entries.strings(spec["command"], "command"),
        # Whatever a template's encoding, the bytes around its placeholders reach the solver unchanged.
        templates={
            name: data.decode(errors="surrogateescape") for name, data in contents["templates"].items()
        },
        files=contents["files"],
        patterns=entries.strings(spec.get("patterns", []), "patterns"),
        timeout=spec.get("timeout"),
        retries=spec.get("retries", 0),
        keep=entries.flag(spec.get("keep", False), "keep"),
        columns=entries.table(spec.get("columns", {})),
        study_dir=folder,
        **texts,
    )
