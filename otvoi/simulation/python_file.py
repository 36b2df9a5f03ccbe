"""A model in a Python file. It carries its source, so workers need no shared file system."""

import ast
import atexit
import hashlib
import importlib.util
import shutil
import sys
import tempfile
import threading
import traceback
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from otvoi.errors import ModelError, StudyError, unknown

_modules: dict[tuple[Path, str], Any] = {}
_loading = threading.Lock()


@dataclass(frozen=True, eq=False)
class PythonFile:
    path: Path
    name: str
    sources: dict[str, bytes]  # the file, and the modules beside it that it imports

    @classmethod
    def read(cls, path: Path, name: str) -> "PythonFile":
        """Reads and parses, but runs nothing."""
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
                names += [node.module or ""] if isinstance(node, ast.ImportFrom) and not node.level else []
                for local in (path.parent / name.split(".")[0] for name in names):
                    waiting += [local.with_suffix(".py")] if local.with_suffix(".py").is_file() else []
                    waiting += sorted(local.rglob("*.py")) if (local / "__init__.py").is_file() else []
        return cls(path, name, sources)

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
        text = b"\0".join(self.sources[key].replace(b"\r\n", b"\n") for key in sorted(self.sources))
        return hashlib.sha256(text).hexdigest()

    def load(self) -> Any:
        """Run the file, once per process, and return the named object."""
        with _loading:
            key = (self.path, self.digest)
            if key not in _modules:
                _modules[key] = self._execute()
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
            sys.modules.pop(name.removesuffix(".py").removesuffix("/__init__").replace("/", "."), None)
        file = folder / self.path.name
        spec = importlib.util.spec_from_loader(f"otvoi_model_{self.digest[:12]}", loader=None)
        assert spec is not None
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        module.__file__ = str(file)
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
        return self.load()(*args)
