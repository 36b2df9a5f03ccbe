"""The fingerprint by which a changed model is noticed. Stores hold it, so its value must never change.

It has the form `FIELD/FIELD/DEFINITION+CODE`, where each piece is a hash:

FIELD        for each random field among the inputs, since runs are stored by the coefficients of its modes.
             It ends in `-whole` if they hold its values too.
DEFINITION   the formulas, command or source, with the model's inputs, outputs and version
CODE         any further code that the model is known to run. The first release saw only what comes before
             the `+`, and that is what its stores hold.
"""

import contextlib
import dis
import functools
import hashlib
import inspect
import numbers
import re
import textwrap
import types
from collections.abc import Sequence
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
import openturns as ot

from otvoi.errors import StudyError
from otvoi.problem.binding import NATIVE, argument_names, order_of
from otvoi.problem.formulas import Formulas
from otvoi.problem.model import Model
from otvoi.simulation.execution.python_file import PythonFile, imported_sources
from otvoi.simulation.solvers.command import Command
from otvoi.simulation.solvers.run_folder import EXECUTABLE_HEADERS
from otvoi.simulation.store.bytecode import Usage, native_usage, usage

_CODE_SUFFIXES = (
    ".py .sh .bash .bat .cmd .ps1 .m .jl .r .pl .rb .lua .js .tcl .awk .vbs .jou .mac .comm .edp .exe"
)
# Signs that a function writes to a container or an object that it closes over.
_MUTATING_OPERATIONS = {"STORE_SUBSCR", "STORE_SLICE", "STORE_ATTR"}
_MUTATING_METHODS = {"append", "extend", "insert", "add", "update", "setdefault", "pop", "remove", "clear"}
# The rows, columns and values of a linear term in a repr. OpenTURNS 1.27 printed its transpose.
LINEAR_TERM = re.compile(r"( linear=class=Matrix \S+ \S+) rows=(\d+) columns=(\d+) values=\[(.*?)\]")


def fingerprint(model: Model, former: bool = False) -> str:
    """A text that changes when the model does, as far as that is sure without running it."""
    fields = [field.digest + "-whole" * (not field.is_truncated) for field in model.fields.values()]
    return fingerprint_with(model, fields, model.modal_inputs, former)


def former_fingerprints(model: Model) -> list[str]:
    """What it may have in a store that an earlier release or an earlier OpenTURNS wrote."""
    is_text = isinstance(model.function, Command | Formulas | PythonFile)
    return [] if is_text else [fingerprint(model, former=True)]


def fingerprint_with(
    model: Model, field_digests: Sequence[str], inputs: tuple[str, ...], former: bool = False
) -> str:
    """That which the model would have with other fields, and so with other columns for their modes."""
    further_code = _further_code(model.function)
    text = "".join(f"{digest}/" for digest in field_digests) + _definition_digest(model, inputs, former)
    if further_code:
        text += "+" + hashlib.sha256(b"\0".join(further_code).replace(b"\r\n", b"\n")).hexdigest()
    return text


def _further_code(function: Any) -> list[bytes]:
    """A Python file's indirect imports, or the programs and scripts that a command names."""
    if isinstance(function, PythonFile):
        return [source for name, source in sorted(function.sources.items()) if name in function.indirect]
    if not isinstance(function, Command):
        return []
    code = []
    for path in function.named_files():
        if _is_code(path):
            code.append(path.read_bytes())
        if path.suffix == ".py":
            with contextlib.suppress(StudyError):  # if it cannot be parsed, its imports do not count
                code += imported_sources(path).values()
    return code


def _is_code(path: Path) -> bool:
    with open(path, "rb") as file:
        return file.read(4).startswith(EXECUTABLE_HEADERS) or path.suffix.lower() in _CODE_SUFFIXES.split()


def _definition_digest(model: Model, inputs: tuple[str, ...], former: bool) -> str:
    definition = _definition(model.function, former)
    # Names that match only loosely, and in another order, may have been bound by position in stored runs.
    # Such runs are not this model's.
    parameters = argument_names(model.function)
    order = order_of(parameters, inputs)
    if order and order != sorted(order) and set(parameters) != set(inputs):
        definition = [definition, order]
    return hashlib.sha256(repr([definition, inputs, model.outputs, model.version]).encode()).hexdigest()


def _definition(function: Any, former: bool) -> object:
    if isinstance(function, Command | Formulas):
        return function.definition()
    if isinstance(function, PythonFile):
        return [function.name, function.digest]
    if isinstance(function, NATIVE):
        text = repr(function.getEvaluation() if isinstance(function, ot.Function) else function)
        return LINEAR_TERM.sub(_transposed, text) if former else text
    return _describe(function, set(), former)


def _transposed(term: re.Match[str]) -> str:
    start, rows, columns, values = term.groups()
    by_row = np.reshape(values.split(","), (int(columns), -1)).T.ravel()
    return f"{start} rows={columns} columns={rows} values=[{','.join(by_row)}]"


def _describe(value: Any, seen: set[int], former: bool) -> object:
    """A value as nested lists of strings. `seen` has the ids of the callables that were described already."""
    if value is None or isinstance(value, numbers.Number | str):
        return repr(value)
    if isinstance(value, np.ndarray):
        return hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, tuple):
        return [_describe(item, seen, former) for item in value]
    if not callable(value) or isinstance(value, type) or id(value) in seen:
        return None  # an object, or a container that the function writes to: often a log or a counter
    seen.add(id(value))
    return _describe_callable(value, seen, former)


def _describe_callable(value: Any, seen: set[int], former: bool) -> object:
    """Its source, with its defaults and the plain values and functions of its own module that it reads."""
    if isinstance(value, functools.partial):
        return _describe((value.func, value.args, tuple(sorted(value.keywords.items()))), seen, former)
    routine = value if inspect.isroutine(value) else type(value).__call__
    function = inspect.unwrap(getattr(value, "__func__", routine))
    if not isinstance(function, types.FunctionType):  # compiled code, which has only a name
        return getattr(value, "__name__", type(value).__name__)
    source = _source(function)
    instance = getattr(value, "__self__", None if inspect.isroutine(value) else value)
    used = native_usage(function) if former else usage(function)
    variables = {
        name: item
        for name, item in _variables_read(used, instance).items()
        if not callable(item) or getattr(item, "__module__", None) == function.__module__
    }
    return [source, _describe((function.__defaults__, tuple(sorted(variables.items()))), seen, former)]


def _source(function: types.FunctionType) -> str:
    try:
        return textwrap.dedent(inspect.getsource(function))
    except OSError:  # typed at a prompt, so its bytecode stands in, less the addresses of nested code
        return repr(
            [
                (instruction.opname, instruction.argrepr)
                for instruction in dis.get_instructions(function)
                if "code object" not in instruction.argrepr
            ]
        )


def _variables_read(used: Usage, instance: Any) -> dict[str, Any]:
    """Its globals, what it closes over and its instance's attributes, except those that it assigns to."""
    variables = {name: item for name, item in used.variables.items() if name not in used.assigned}
    for name, item in getattr(instance, "__dict__", {}).items():
        if name not in used.assigned:
            variables[f".{name}"] = item
    if _MUTATING_OPERATIONS & used.operations or _MUTATING_METHODS & used.names:
        return variables
    # It changes no container, so those that it reads are parameters and not logs. As tuples, they count.
    return {name: _as_tuples(item) for name, item in variables.items()}


def _as_tuples(value: Any) -> Any:
    """A list, a dictionary or a plain record as nested tuples. Anything else is left as it is."""
    if isinstance(value, types.SimpleNamespace) or (is_dataclass(value) and not callable(value)):
        value = getattr(value, "__dict__", {})
    if isinstance(value, dict):
        return tuple((str(key), _as_tuples(item)) for key, item in value.items())
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value
