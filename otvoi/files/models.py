"""The `[models.NAME]` tables of a study file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from otvoi.errors import StudyError
from otvoi.files import fields
from otvoi.files.case import beside, read_case
from otvoi.problem.formulas import Formulas
from otvoi.problem.model import Model
from otvoi.simulation.command import Command
from otvoi.simulation.python_file import PythonFile

_TEXTS = ("number_format", "output_file", "install_hint", "output_encoding")
_COMMAND = ("templates", "files", "patterns", "timeout", "keep", "retries", *_TEXTS)
_OPTIONS = {"formulas": (), "python": ("vectorized",), "command": _COMMAND}


def model(name: str, entry: Any, folder: Path, constants: Mapping[str, float]) -> Model:
    """Reads the files that the model names, and runs none of them."""
    keys = ["inputs", "outputs", "version", *_OPTIONS, *(key for own in _OPTIONS.values() for key in own)]
    spec = fields.table(entry, keys, required=("inputs", "outputs"))
    inputs, outputs = fields.names(spec["inputs"], "inputs"), fields.names(spec["outputs"], "outputs")
    if len(kinds := [kind for kind in _OPTIONS if kind in spec]) > 1:
        raise StudyError(f"give only one of {' and '.join(kinds)}")
    for kind, own in _OPTIONS.items():
        for key in own:
            if key in spec and kind not in spec:
                raise StudyError(f"{key} only applies to a {kind} model")
    function: Any = None
    if "formulas" in spec:
        function = Formulas(fields.strings(spec["formulas"], "formulas"), inputs, outputs, constants)
    elif "python" in spec:
        file, _, attribute = fields.string(spec["python"], "python").rpartition(":")
        if not file or not attribute.isidentifier():
            raise StudyError(f'python must read "file.py:name", not {spec["python"]!r}')
        function = PythonFile.read(beside(folder, file), attribute)
    elif "command" in spec:
        function = _command(spec, folder)
        function.check(inputs, outputs)
    vectorized = "formulas" in spec or fields.flag(spec.get("vectorized", False), "vectorized")
    version = str(spec["version"]) if "version" in spec else None
    return Model(function, inputs, outputs, name=name, vectorized=vectorized, version=version)


def _command(spec: dict[str, Any], folder: Path) -> Command:
    contents = read_case(spec, folder)
    texts = {key: fields.string(spec[key], key) for key in _TEXTS if key in spec}
    return Command(
        spec["command"] if isinstance(spec["command"], str) else fields.strings(spec["command"], "command"),
        # Whatever a template's encoding, the bytes around its placeholders reach the solver unchanged.
        templates={
            name: data.decode(errors="surrogateescape") for name, data in contents["templates"].items()
        },
        files=contents["files"],
        patterns=fields.strings(spec.get("patterns", []), "patterns"),
        timeout=spec.get("timeout"),
        retries=spec.get("retries", 0),
        keep=fields.flag(spec.get("keep", False), "keep"),
        study_dir=folder,
        **texts,
    )
