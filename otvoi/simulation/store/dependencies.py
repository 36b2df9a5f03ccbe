"""Everything that can be seen of a model without running it, item by item.

A fingerprint holds what surely defines a model. These items may also be its state, such as a counter or a
log, so a change in one is a reason for doubt and not for refusal.
"""

import dis
import enum
import functools
import hashlib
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

_MOST_ITEMS, _DEEPEST, _LARGEST_FILE = 2000, 12, 2**26


class Witness:
    def __init__(self, model: Model) -> None:
        self.items: dict[str, str] = {}
        self._seen: dict[int, object] = {}
        function = model.function
        if isinstance(function, Command):
            for path in function.named_files():
                self._file(path.name, str(path))
            if program := shutil.which(function.program):
                self._note(f"the size of {os.path.basename(program)}", os.path.getsize(program))
        elif not isinstance(function, Formulas):
            target = function.load() if isinstance(function, PythonFile) else function
            with suppress(Exception):  # a user's object may do anything when it is looked at
                self._look("the function", target, 0)

    def _note(self, name: str, value: object) -> None:
        data = value if isinstance(value, bytes) else repr(value).encode(errors="replace")
        self.items[name] = hashlib.sha256(self.items.get(name, "").encode() + data).hexdigest()[:16]

    def _file(self, name: str, path: str) -> None:
        try:
            if os.path.isfile(path):
                with open(path, "rb") as file:
                    self._note(f"the file {name}", file.read(_LARGEST_FILE) + b"%d" % os.path.getsize(path))
        except (OSError, ValueError):
            pass

    def _look(self, name: str, value: Any, depth: int) -> None:
        if isinstance(value, enum.Enum):
            self._look(name, (value.name, value.value), depth + 1)
        elif isinstance(value, str | PurePath):
            # Where a study lies is no part of it.
            self._note(name, os.path.basename(value) if os.path.isabs(value) else str(value))
            self._file(os.path.basename(value), str(value))
        elif value is None or isinstance(value, numbers.Number | bytes | range | np.generic):
            self._note(name, value)
        elif isinstance(value, np.ndarray) and value.dtype != object:
            self._note(name, repr(value.shape).encode() + value.tobytes())
        elif isinstance(value, ot.Function):
            text = repr(value.getEvaluation())
            self._note(name, re.sub(r" (input|output)Strategy=.*", "", text, flags=re.DOTALL))
            self._note(f"the parameters of {name}", list(value.getParameter()))  # that text has six digits
        elif depth <= _DEEPEST and len(self.items) <= _MOST_ITEMS and id(value) not in self._seen:
            self._seen[id(value)] = value
            for part_name, part in self._parts(name, value):
                self._look(part_name, part, depth + 1)

    def _parts(self, name: str, value: Any) -> Iterator[tuple[str, Any]]:
        if isinstance(value, Mapping):
            yield name, len(value)
            yield from (
                (f"{name}[{key!r}]" if isinstance(key, str) else name, own)
                for key, own in list(value.items())[:500]
            )
        elif isinstance(value, list | tuple):
            yield from ((name, own) for own in (len(value), *value[:5000]))
        elif isinstance(value, functools.partial):
            yield from ((name, value.func), (f"the arguments of {name}", (value.args, value.keywords)))
        elif isinstance(value, types.MethodType):
            yield from ((name, value.__func__), ("self", value.__self__))
        elif isinstance(value, np.ufunc | types.BuiltinFunctionType) or _is_installed(value):
            yield name, getattr(value, "__name__", "")
        elif isinstance(value, types.FunctionType):
            yield from self._function(name, value)
        elif isinstance(value, property | staticmethod | classmethod | functools.cached_property):
            yield from ((name, getattr(value, key, None)) for key in ("fget", "__func__", "func"))
        else:  # an object, a class or a module of the user's; not all of it need lie in its attributes
            if "__wrapped__" in getattr(value, "__dict__", {}):
                yield name, value.__wrapped__
            elif not _is_installed(type(value)) or isinstance(
                value, type | types.ModuleType | types.SimpleNamespace
            ):
                owners = [value, *(value if isinstance(value, type) else type(value)).__mro__]
                for owner in (own for own in owners if not _is_installed(own)):
                    for key, own in list(getattr(owner, "__dict__", {}).items()):
                        if isinstance(own, types.MemberDescriptorType):
                            own = getattr(value, key, None)
                        if key == "__call__" or not key.startswith("__"):
                            yield f"{name}.{key}", own

    def _function(self, name: str, function: types.FunctionType) -> Iterator[tuple[str, Any]]:
        yield f"the defaults of {name}", (function.__defaults__, function.__kwdefaults__)
        for key, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # not set yet
                yield key, cell.cell_contents
        waiting = [function.__code__]
        while waiting:
            code = waiting.pop()
            waiting += [own for own in code.co_consts if isinstance(own, types.CodeType)]
            constants = [sorted(map(repr, c)) if isinstance(c, frozenset) else c for c in code.co_consts]
            yield (
                name,
                [code.co_code, code.co_names, [c for c in constants if not isinstance(c, types.CodeType)]],
            )
            for step in dis.get_instructions(code):
                if step.opname == "LOAD_GLOBAL" and step.argval in function.__globals__:
                    yield step.argval, function.__globals__[step.argval]


def _is_installed(value: Any) -> bool:
    """Whether it is a module, class or function of Python or of a package, and not of the user."""
    if isinstance(value, type | types.FunctionType):
        value = sys.modules.get(value.__module__ or "")
    elif callable(value) and type(value).__module__.startswith("numpy"):
        return True
    if not isinstance(value, types.ModuleType):
        return False
    return value.__name__.split(".")[0] in sys.stdlib_module_names or "-packages" in (
        getattr(value, "__file__", "") or ""
    )
