"""The fingerprint by which a changed model is noticed. Stores hold it, so its value must never change."""

import contextlib
import dis
import functools
import hashlib
import inspect
import numbers
import textwrap
import types
from dataclasses import is_dataclass
from typing import Any

import numpy as np
import openturns as ot

from otvoi.errors import StudyError
from otvoi.problem.binding import (
    NATIVE,
    argument_names,
    order_of,
)
from otvoi.problem.formulas import Formulas
from otvoi.problem.model import Model
from otvoi.simulation.execution.python_file import PythonFile, imported_sources
from otvoi.simulation.solvers.command import Command

_CODE = ".py .sh .bash .bat .cmd .ps1 .m .jl .r .pl .rb .lua .js .tcl .awk .vbs .jou .mac .comm .edp .exe"
# Signs that a function writes to what it closes over.
_STORES = {"STORE_SUBSCR", "STORE_SLICE", "STORE_ATTR"}
_MUTATORS = {"append", "extend", "insert", "add", "update", "setdefault", "pop", "remove", "clear"}


def fingerprint(model: Model) -> str:
    """Changes when the model does, as far as is sure without running it. What comes before a `+` is all
    that the first release saw, and its stores hold."""
    function, code = model.function, []
    if isinstance(function, PythonFile):
        code = [source for name, source in sorted(function.sources.items()) if name in function.indirect]
    for path in function.named_files() if isinstance(function, Command) else ():
        with open(path, "rb") as file:
            if file.read(4).startswith((b"#!", b"\x7fELF")) or path.suffix.lower() in _CODE.split():
                code.append(path.read_bytes())
        with contextlib.suppress(StudyError):
            code += imported_sources(path).values() if path.suffix == ".py" else ()
    more = hashlib.sha256(b"\0".join(code).replace(b"\r\n", b"\n")).hexdigest()
    fields = "".join(f"{field.digest}/" for field in model.fields.values())  # whose modes its runs are in
    return fields + _definition(model) + f"+{more}" * bool(code)


def _definition(model: Model) -> str:
    function = model.function
    definition: object
    if isinstance(function, Command):
        definition = function.definition()
    elif isinstance(function, PythonFile):
        definition = [function.name, function.digest]
    elif isinstance(function, Formulas):
        definition = function.definition()
    elif isinstance(function, ot.Function):
        definition = repr(function.getEvaluation())
    elif isinstance(function, NATIVE):
        definition = repr(function)
    else:
        definition = _describe(function, set())
    own = argument_names(function)
    if (order := order_of(own, model.inputs)) and order != sorted(order) and set(own) != set(model.inputs):
        definition = [definition, order]  # runs that were bound by position are not this model's
    return hashlib.sha256(repr([definition, model.inputs, model.outputs, model.version]).encode()).hexdigest()


def _frozen(value: Any) -> Any:
    """A list, a dictionary or a plain record as tuples."""
    if isinstance(value, types.SimpleNamespace) or (is_dataclass(value) and not callable(value)):
        value = getattr(value, "__dict__", {})
    if isinstance(value, dict):
        return tuple((str(key), _frozen(item)) for key, item in value.items())
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


def _describe(value: Any, seen: set[int]) -> object:
    """A callable's source, with the plain values and the neighbouring functions that it reads."""
    if value is None or isinstance(value, numbers.Number | str):
        return repr(value)
    if isinstance(value, np.ndarray):
        return hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, tuple):
        return [_describe(item, seen) for item in value]
    if not callable(value) or isinstance(value, type) or id(value) in seen:
        return None  # an object, or a container that the function writes to: often a log or a counter
    seen.add(id(value))
    if isinstance(value, functools.partial):
        return _describe((value.func, value.args, tuple(sorted(value.keywords.items()))), seen)
    function = inspect.unwrap(
        getattr(value, "__func__", value if inspect.isroutine(value) else type(value).__call__)
    )
    if not isinstance(function, types.FunctionType):
        return getattr(value, "__name__", type(value).__name__)
    try:
        source = textwrap.dedent(inspect.getsource(function))
    except OSError:  # typed at a prompt
        source = repr(
            [(i.opname, i.argrepr) for i in dis.get_instructions(function) if "code object" not in i.argrepr]
        )
    written = {i.argval for i in dis.get_instructions(function) if i.opname.startswith("STORE_")}
    scope = inspect.getclosurevars(function)
    read = {name: item for name, item in {**scope.globals, **scope.nonlocals}.items() if name not in written}
    owner = getattr(value, "__self__", None if inspect.isroutine(value) else value)
    read |= {f".{name}": item for name, item in getattr(owner, "__dict__", {}).items() if name not in written}
    operations = {i.opname for i in dis.get_instructions(function)}
    if operations.isdisjoint(_STORES) and _MUTATORS.isdisjoint(function.__code__.co_names):
        read = {name: _frozen(item) for name, item in read.items()}  # parameters, then, and not logs
    home = function.__module__
    near = {n: v for n, v in read.items() if not callable(v) or getattr(v, "__module__", None) == home}
    return [source, _describe((function.__defaults__, tuple(sorted(near.items()))), seen)]
