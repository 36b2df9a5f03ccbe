"""The values and files that a model reads, each with a digest.

The fingerprint holds what surely defines a model, and a repeated run checks one point. An edit to a data
file or to an object's attribute can pass both. These items may as well be the model's own state, such as a
counter or a log, so a change in one is a reason to warn and never to refuse. No digest depends on Python's
version.
"""

import enum
import functools
import hashlib
import inspect
import numbers
import os
import re
import shutil
import sys
import types
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import PurePath
from typing import Any

import numpy as np
import openturns as ot

from otvoi.problem.formulas import Formulas
from otvoi.problem.model import Model
from otvoi.simulation.execution.python_file import PythonFile
from otvoi.simulation.solvers.command import Command
from otvoi.simulation.store.fingerprint import LINEAR_TERM

Digests = dict[str, str]  # by the item's name
_VOLATILE = "state"  # in place of the digest of an item that changes as the model runs
_SCHEME = {"the scheme of these digests": "2"}  # those without it cannot be compared with these
_MOST_ITEMS, _DEEPEST, _LARGEST_FILE = 2000, 12, 2**26


def dependencies(model: Model) -> Digests:
    function, collector = model.function, _Collector()
    if isinstance(function, Command):
        for path in function.named_files():
            collector.add_file(str(path))
        if program := shutil.which(function.program):
            collector.add(f"the size of {os.path.basename(program)}", os.path.getsize(program))
    elif not isinstance(function, Formulas):
        target = function.load() if isinstance(function, PythonFile) else function
        with suppress(Exception):  # a user's object may do anything when it is looked at
            collector.visit("the function", target, depth=0)
    return collector.digests | _SCHEME


def edited_items(before: Digests, now: Digests) -> list[str]:
    if not _SCHEME.items() <= before.items():
        return []
    return [name for name, digest in before.items() if digest not in (_VOLATILE, now.get(name, digest))]


def mark_volatile(before: Digests, after: Digests) -> Digests:
    """`before`, with a mark on each item that changed while the model ran."""
    return {
        name: before[name] if before.get(name) == after.get(name) else _VOLATILE for name in before | after
    }


def keep_marks(earlier: Digests, now: Digests) -> Digests:
    """`now`, with the marks that `earlier` has."""
    return {name: _VOLATILE if earlier.get(name) == _VOLATILE else digest for name, digest in now.items()}


def keep_digests(earlier: Digests, now: Digests) -> Digests:
    """`now`, with the digests that `earlier` has, so that an edit is still seen the next time."""
    if not _SCHEME.items() <= earlier.items():
        return now
    return {
        name: digest if digest == _VOLATILE else earlier.get(name, digest) for name, digest in now.items()
    }


class _Collector:
    def __init__(self) -> None:
        self.digests: Digests = {}
        self._visited: dict[int, object] = {}  # by id; holding each keeps its id its own

    def add(self, name: str, value: object) -> None:
        data = value if isinstance(value, bytes) else repr(value).encode(errors="replace")
        self.digests[name] = hashlib.sha256(self.digests.get(name, "").encode() + data).hexdigest()[:16]

    def add_file(self, path: str) -> None:
        with suppress(OSError, ValueError):
            if os.path.isfile(path):
                with open(path, "rb") as file:
                    content = file.read(_LARGEST_FILE) + b"%d" % os.path.getsize(path)
                self.digests[f"the file {os.path.basename(path)}"] = hashlib.sha256(content).hexdigest()[:16]

    def visit(self, name: str, value: Any, depth: int) -> None:
        if isinstance(value, enum.Enum):
            self.visit(name, (value.name, value.value), depth + 1)
        elif isinstance(value, str | PurePath):
            # Where a study lies is no part of it.
            self.add(name, os.path.basename(value) if os.path.isabs(value) else str(value))
            self.add_file(str(value))
        elif value is None or isinstance(value, numbers.Number | bytes | range | np.generic):
            self.add(name, value)
        elif isinstance(value, np.ndarray) and value.dtype != object:
            self.add(name, repr(value.shape).encode() + value.tobytes())
        elif isinstance(value, ot.Function):
            text = LINEAR_TERM.sub(lambda term: str(sorted(term[4].split(","))), repr(value.getEvaluation()))
            self.add(name, re.sub(r" (input|output)Strategy=.*", "", text, flags=re.DOTALL))
            self.add(f"the parameters of {name}", list(value.getParameter()))  # that text has six digits
        elif depth <= _DEEPEST and len(self.digests) <= _MOST_ITEMS and id(value) not in self._visited:
            self._visited[id(value)] = value
            for part_name, part in self._parts(name, value):
                self.visit(part_name, part, depth + 1)

    def _parts(self, name: str, value: Any) -> Iterator[tuple[str, Any]]:
        if isinstance(value, Mapping):
            yield name, len(value)
            for key, item in list(value.items())[:500]:
                yield f"{name}[{key!r}]" if isinstance(key, str) else name, item
        elif isinstance(value, list | tuple):
            yield from ((name, item) for item in (len(value), *value[:5000]))
        elif isinstance(value, functools.partial):
            yield from ((name, value.func), (f"the arguments of {name}", (value.args, value.keywords)))
        elif isinstance(value, types.MethodType):
            yield from ((name, value.__func__), ("self", value.__self__))
        elif isinstance(value, np.ufunc | types.BuiltinFunctionType) or _is_installed(value):
            yield name, getattr(value, "__name__", "")
        elif isinstance(value, types.FunctionType):
            yield from self._function_parts(name, value)
        elif isinstance(value, property | staticmethod | classmethod | functools.cached_property):
            yield from ((name, getattr(value, key, None)) for key in ("fget", "__func__", "func"))
        elif "__wrapped__" in getattr(value, "__dict__", {}):
            yield name, value.__wrapped__
        elif not _is_installed(type(value)) or isinstance(
            value, type | types.ModuleType | types.SimpleNamespace
        ):
            yield from _attributes(name, value)

    def _function_parts(self, name: str, function: types.FunctionType) -> Iterator[tuple[str, Any]]:
        """Its source, its defaults, and the variables and files that it names."""
        with suppress(OSError):  # typed at a prompt
            self.add(name, inspect.getsource(function).strip())
        yield f"the defaults of {name}", (function.__defaults__, function.__kwdefaults__)
        for variable, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # not set yet
                yield variable, cell.cell_contents
        names, constants = _names_and_constants(function.__code__)
        for constant in constants:
            if isinstance(constant, str):
                self.add_file(constant)
        yield from (
            (variable, function.__globals__[variable])
            for variable in sorted(names & function.__globals__.keys())
        )


def _names_and_constants(code: types.CodeType) -> tuple[set[str], list[object]]:
    """Of a function and those within it."""
    names, constants = set(code.co_names), list[object](code.co_consts)
    for inner in (constant for constant in code.co_consts if isinstance(constant, types.CodeType)):
        inner_names, inner_constants = _names_and_constants(inner)
        names, constants = names | inner_names, constants + inner_constants
    return names, constants


def _attributes(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Of a user's object, class or module, with those that it inherits."""
    classes = (value if isinstance(value, type) else type(value)).__mro__
    for owner in (owner for owner in (value, *classes) if not _is_installed(owner)):
        for key, attribute in list(getattr(owner, "__dict__", {}).items()):
            is_slot = isinstance(attribute, types.MemberDescriptorType)
            if key == "__call__" or not key.startswith("__"):
                yield f"{name}.{key}", getattr(value, key, None) if is_slot else attribute


def _is_installed(value: Any) -> bool:
    """Whether it is a module, class or function of Python or of a package, and not of the user."""
    if isinstance(value, type | types.FunctionType):
        value = sys.modules.get(value.__module__ or "")
    elif callable(value) and type(value).__module__.startswith("numpy"):
        return True
    if not isinstance(value, types.ModuleType):
        return False
    is_standard = value.__name__.split(".")[0] in sys.stdlib_module_names
    return is_standard or "-packages" in (getattr(value, "__file__", "") or "")
