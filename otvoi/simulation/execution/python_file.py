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
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from otvoi.errors import ModelError, StudyError, unknown
from otvoi.simulation.execution.working_folder import staying

# The modules that this process has run, by path and source. Each has the attribute `__otvoi_folder__`: the
# folder to which it moved when it was imported, or None.
_modules: dict[tuple[Path, int], Any] = {}
_loading = threading.Lock()


@dataclass(frozen=True, eq=False)
class PythonFile:
    """The function called `name` in the file at `path`."""

    path: Path
    name: str
    sources: dict[str, bytes]  # the file, and the modules beside it that it imports
    indirect: frozenset[str] = frozenset()  # those of them that lie in folders without an __init__.py

    @classmethod
    def read(cls, path: Path, name: str) -> "PythonFile":
        """Read and parse the sources, but run nothing."""
        sources = imported_sources(path)
        direct = imported_sources(path, namespace_packages=False)
        return cls(path, name, sources, frozenset(sources.keys() - direct.keys()))

    @property
    def argument_names(self) -> list[str]:
        """The required arguments of a plain function, read from its source."""
        for node in reversed(ast.parse(self.sources[self.path.name]).body):
            if isinstance(node, ast.FunctionDef) and node.name == self.name:
                names = [argument.arg for argument in (*node.args.posonlyargs, *node.args.args)]
                return names[: len(names) - len(node.args.defaults)]
        return []

    @property
    def digest(self) -> str:
        """A hash of the sources other than the indirect ones, whatever their line endings."""
        names = sorted(self.sources.keys() - self.indirect)
        text = b"\0".join(self.sources[name].replace(b"\r\n", b"\n") for name in names)
        return hashlib.sha256(text).hexdigest()

    def __call__(self, *args: Any) -> Any:
        return self.ready()(*args)

    def ready(self) -> Any:
        """The named object, with the process as its module left it."""
        function = self.load()
        module = _modules[self._module_key]
        sys.modules[module.__name__] = module
        if module.__otvoi_folder__:  # it moved there when it was imported, and counts on that
            os.chdir(module.__otvoi_folder__)
        return function

    def load(self) -> Any:
        """Run the file, once per process, and return the named object."""
        key = self._module_key
        with _loading:
            if key not in _modules:
                _modules[key] = self.run()
        module = _modules[key]
        if not callable(getattr(module, self.name, None)):
            callables = [name for name, value in vars(module).items() if callable(value)]
            raise StudyError(f"{self.path.name}: {unknown('function', self.name, callables)}")
        return getattr(module, self.name)

    def run(self) -> Any:
        """Run the file afresh, and return its module."""
        with staying():
            start_folder = os.getcwd()
            module = self._execute()
            module.__otvoi_folder__ = os.getcwd() if os.getcwd() != start_folder else None
        return module

    @property
    def _module_key(self) -> tuple[Path, int]:
        return self.path, hash(tuple(self.sources.values()))

    def _execute(self) -> Any:
        folder = self._folder_with_sources()
        self._unload_neighbours()
        file = folder / self.path.name
        spec = importlib.util.spec_from_loader(self._module_name(), loader=None)
        assert spec is not None
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        vars(module).update(__file__=str(file), __otvoi_folder__=None)
        sys.path.insert(0, str(folder))
        importlib.invalidate_caches()
        try:
            exec(compile(self.sources[self.path.name], file, "exec"), vars(module))
        except (Exception, SystemExit) as error:
            frames = [
                frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(file)
            ]
            place = f"{self.path}, line {frames[-1].lineno}" if frames else self.path
            raise ModelError(f"{place} cannot be imported: {type(error).__name__}: {error}") from None
        return module

    def _folder_with_sources(self) -> Path:
        """The file's own folder if it holds the same sources, and otherwise a temporary copy of them."""
        folder = self.path.parent
        if all(_has_content(folder / name, source) for name, source in self.sources.items()):
            return folder
        folder = Path(tempfile.mkdtemp(prefix="otvoi-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        for name, source in self.sources.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(source)
        return folder

    def _unload_neighbours(self) -> None:
        """Forget any modules with the names of those beside the file, since they may be another study's."""
        for name in self.sources.keys() - {self.path.name}:
            module_name = name.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
            package_name = name.split("/")[0]
            sys.modules.pop(module_name, None)
            sys.modules.pop(package_name, None)

    def _module_name(self) -> str:
        """The file's own name if that is free, so that the workers of the model's own pool can import it."""
        name = self.path.stem
        loaded = sys.modules.get(name)
        is_taken = name in sys.stdlib_module_names or (loaded and not hasattr(loaded, "__otvoi_folder__"))
        return name if name.isidentifier() and not is_taken else f"otvoi_model_{self.digest[:12]}"


def _has_content(file: Path, content: bytes) -> bool:
    return file.is_file() and file.read_bytes() == content


def imported_sources(path: Path, namespace_packages: bool = True) -> dict[str, bytes]:
    """The file, and all that it imports from beside it, by their paths from its folder.

    With `namespace_packages`, that includes modules in folders without an __init__.py. Fingerprints depend
    on the order of the result.
    """
    sources: dict[str, bytes] = {}
    unread = [path]
    while unread:
        file = unread.pop()
        name = file.relative_to(path.parent).as_posix()
        if name in sources:
            continue
        try:
            sources[name] = file.read_bytes()
            tree = ast.parse(sources[name], str(file))
        except OSError as error:
            raise StudyError(f"cannot read {file}: {error.strerror}") from None
        except (SyntaxError, ValueError) as error:
            raise StudyError(f"{file} is not valid Python: {error}") from None
        for module_name in _imported_names(tree):
            unread += _local_files(path.parent, module_name, namespace_packages)
    return sources


def _imported_names(tree: ast.Module) -> Iterator[str]:
    """The dotted names that its absolute imports may refer to."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module or ""
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def _local_files(folder: Path, module_name: str, namespace_packages: bool) -> list[Path]:
    """The files in `folder` that importing this name may run."""
    files = []
    top_level = folder / module_name.split(".")[0]
    if top_level.with_suffix(".py").is_file():
        files.append(top_level.with_suffix(".py"))
    if (top_level / "__init__.py").is_file():
        files += sorted(top_level.rglob("*.py"))
    nested = folder / f"{module_name.replace('.', '/')}.py"
    if namespace_packages and nested.is_file():
        files.append(nested)
    return files
