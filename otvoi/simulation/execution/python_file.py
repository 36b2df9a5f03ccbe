"""A model in a Python file. It carries its source, so workers need no shared file system."""

import ast
import atexit
import hashlib
import importlib.util
import os
import shutil
import sys
import tempfile
import threading
import traceback
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from otvoi.errors import ModelError, StudyError, unknown
from otvoi.simulation.execution.tasks import staying

_modules: dict[tuple[Path, int], Any] = {}
_loading = threading.Lock()


@dataclass(frozen=True, eq=False)
class PythonFile:
    path: Path
    name: str
    sources: dict[str, bytes]  # the file, and the modules beside it that it imports
    indirect: frozenset[str] = frozenset()  # those that lie in folders without an __init__.py

    @classmethod
    def read(cls, path: Path, name: str) -> "PythonFile":
        """Reads and parses, but runs nothing."""
        sources = imported_sources(path)
        return cls(path, name, sources, frozenset(sources.keys() - imported_sources(path, False).keys()))

    @property
    def argument_names(self) -> list[str]:
        """Of a plain function, read from its source."""
        for node in reversed(ast.parse(self.sources[self.path.name]).body):
            if isinstance(node, ast.FunctionDef) and node.name == self.name:
                names = [argument.arg for argument in (*node.args.posonlyargs, *node.args.args)]
                return names[: len(names) - len(node.args.defaults)]
        return []

    @property
    def digest(self) -> str:
        """Of the source, whatever its line endings."""
        text = b"\0".join(
            self.sources[key].replace(b"\r\n", b"\n") for key in sorted(self.sources.keys() - self.indirect)
        )
        return hashlib.sha256(text).hexdigest()

    def load(self) -> Any:
        """Run the file, once per process, and return the named object."""
        with _loading:
            key = (self.path, hash(tuple(self.sources.values())))
            if key not in _modules:
                with staying():
                    before = os.getcwd()
                    _modules[key] = self._execute()
                    _modules[key].__otvoi_folder__ = os.getcwd() if os.getcwd() != before else None
        module = _modules[key]
        if not callable(getattr(module, self.name, None)):
            own = [name for name, value in vars(module).items() if callable(value)]
            raise StudyError(f"{self.path.name}: {unknown('function', self.name, own)}")
        return getattr(module, self.name)

    def _execute(self) -> Any:
        folder = self.path.parent
        if not all(
            (folder / k).is_file() and (folder / k).read_bytes() == v for k, v in self.sources.items()
        ):
            folder = Path(tempfile.mkdtemp(prefix="otvoi-"))
            atexit.register(shutil.rmtree, folder, ignore_errors=True)
            for name, source in self.sources.items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_bytes(source)
        for name in self.sources.keys() - {self.path.name}:  # another study's helper may have this name
            for own in (
                name.removesuffix(".py").removesuffix("/__init__").replace("/", "."),
                name.split("/")[0],
            ):
                sys.modules.pop(own, None)
        file = folder / self.path.name
        # Under its own name if that is free, so that the workers of its own pool can import it.
        taken = sys.modules.get(stem := self.path.stem)
        free = (
            stem.isidentifier()
            and stem not in sys.stdlib_module_names
            and (not taken or hasattr(taken, "__otvoi_folder__"))
        )
        spec = importlib.util.spec_from_loader(
            stem if free else f"otvoi_model_{self.digest[:12]}", loader=None
        )
        assert spec is not None
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        vars(module).update(__file__=str(file), __otvoi_folder__=None)
        sys.path.insert(0, str(folder))
        importlib.invalidate_caches()
        try:
            exec(compile(self.sources[self.path.name], file, "exec"), vars(module))
        except (Exception, SystemExit) as error:
            line = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(file)]
            where = f", line {line[-1]}" if line else ""
            raise ModelError(
                f"{self.path}{where} cannot be imported: {type(error).__name__}: {error}"
            ) from None
        return module

    def __call__(self, *args: Any) -> Any:
        return self.ready()(*args)

    def ready(self) -> Any:
        """The named object, with the process as its module left it."""
        function, module = self.load(), _modules[self.path, hash(tuple(self.sources.values()))]
        sys.modules[module.__name__] = module
        if module.__otvoi_folder__:  # it moved there when it was imported, and counts on that
            os.chdir(module.__otvoi_folder__)
        return function


def imported_sources(path: Path, bare_folders: bool = True) -> dict[str, bytes]:
    """The file, and all that it imports from beside it, by their paths from its folder."""
    sources: dict[str, bytes] = {}
    waiting = [path]
    while waiting:
        file = waiting.pop()
        key = file.relative_to(path.parent).as_posix()
        if key in sources:
            continue
        try:
            sources[key] = file.read_bytes()
            tree = ast.parse(sources[key], str(file))
        except OSError as error:
            raise StudyError(f"cannot read {file}: {error.strerror}") from None
        except (SyntaxError, ValueError) as error:
            raise StudyError(f"{file} is not valid Python: {error}") from None
        for node in ast.walk(tree):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            if isinstance(node, ast.ImportFrom) and not node.level:
                names += [node.module or "", *(f"{node.module}.{alias.name}" for alias in node.names)]
            for name in names:
                local, inner = path.parent / name.split(".")[0], path.parent / f"{name.replace('.', '/')}.py"
                waiting += [local.with_suffix(".py")] if local.with_suffix(".py").is_file() else []
                waiting += sorted(local.rglob("*.py")) if (local / "__init__.py").is_file() else []
                waiting += [inner] if bare_folders and inner.is_file() else []
    return sources
