"""Where otvoi may write: never over what it reads or what is not its own, and checked before the work."""

import itertools
import json
import os
import re
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from otvoi.errors import StudyError
from otvoi.problem.study import Study
from otvoi.simulation.execution.python_file import PythonFile
from otvoi.simulation.solvers.command import Command

_OWN_FILES = re.compile(
    r"(result|plan|update|compare|rank|reliability|margins|sweep-.*)\.json|report\.html|needed\.csv|runs\.sqlite"
)
_LARGEST_SCRIPT = 2**18  # bytes
_OWN_REPORT = b"default-src 'none'; img-src data:"  # in the head of every release's


def files_of(study: Study) -> list[Path]:
    """The study file, and all that its models are known to read."""
    found = list(study.files)
    for function in (model.function for model in study.graph.models):
        if isinstance(function, Command):
            found += (named := function.named_files())
            for script in (file for file in named if file.stat().st_size < _LARGEST_SCRIPT):
                found += _mentioned(script.read_bytes(), script.parent)
        elif isinstance(function, PythonFile):
            found += [function.path.parent / name for name in function.sources]
            found += _mentioned(b"\n".join(function.sources.values()), function.path.parent)
    return found


def _mentioned(source: bytes, folder: Path) -> list[Path]:
    """The files that a script may mean by its words. A path may be put together from a folder and a name."""
    text = source.decode(errors="replace")
    words = set(
        re.findall(r"""["']([^"'\n\0]{1,200})["']""", text) + re.findall(r"[\w.][\w./-]{0,200}", text)
    )
    words |= {word.partition("/")[2] for word in words}  # after a variable, as in $HERE/data.csv
    folders = [folder / word for word in words if os.path.isdir(folder / word)]
    names = [word for word in words if "." in word or "/" in word]
    paths = [*(folder / word for word in words), *(own / name for own in folders[:50] for name in names)]
    return [path for path in paths if os.path.isfile(path)]


def table_files(sources: Iterable[object]) -> list[Path]:
    """Those that are files, and not tables in memory. A workbook may be named with a sheet."""
    names = [str(source) for source in sources if isinstance(source, str | os.PathLike)]
    return [Path(own) for name in names for own in (name, name.rpartition("#")[0]) if own]


def check_file(path: Path, inputs: Iterable[Path], out: Path | None = None) -> None:
    """Refuse a file that cannot be written or must not be. The folder `out` need not exist yet."""
    _refuse_input(path, inputs)
    in_out = out is not None and path.resolve().parent == out.resolve()
    if _OWN_FILES.fullmatch(path.name) and (in_out or (path.parent / "runs.sqlite").exists()):
        raise StudyError(f"cannot write {path}: otvoi keeps its runs or its answers under that name")
    if path.is_dir() or (out is not None and out.resolve().is_relative_to(path.resolve())):
        raise StudyError(f"cannot write {path}: it is a folder")
    if path.exists() and not path.is_file():  # a device or a pipe
        return
    if not (in_out and not path.parent.exists()):
        _try_writing(path.resolve().parent, path)


def check_folder(folder: Path, inputs: Iterable[Path]) -> None:
    """Refuse a folder that cannot be written, or in which an answer would replace a file of the user's."""
    inputs = list(inputs)
    existing = next(own for own in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(own))
    _try_writing(existing, folder)
    for file in folder.iterdir() if folder.is_dir() else ():
        if _OWN_FILES.fullmatch(file.name) and file.name != "needed.csv":
            _refuse_input(file, inputs)
            refuse_foreign(file)


def refuse_foreign(file: Path) -> None:
    """A report or an answer that another program wrote. One of ours that was damaged is none."""
    if file.suffix == ".sqlite" or not os.path.lexists(file):
        return
    if not file.is_file():
        raise StudyError(f"cannot write {file}: it is no file")
    try:
        data = file.read_bytes()
        if file.suffix == ".html":
            is_foreign = bool(data) and _OWN_REPORT not in data[:2000]
        else:
            is_foreign = not _is_own_json(data)
    except OSError:
        is_foreign = False
    if is_foreign:
        raise StudyError(f"{file} is not otvoi's, and would be replaced; move it, or use another folder")


def _is_own_json(data: bytes) -> bool:
    try:
        content = json.loads(data)
    except (ValueError, RecursionError):
        return not re.search(rb"(?m)^\s*(//|#|/\*)|[}\]]\s*\n[{\[]", data)  # comments, or JSON Lines
    return isinstance(content, dict) and isinstance(content.get("format"), int)


def spare_names(file: Path) -> Iterator[Path]:
    return (file.with_stem(f"{file.stem}-{count}") for count in itertools.count(2))


def set_aside(file: Path) -> Path:
    """Give a file the first name like its own that is free."""
    spare = next(name for name in spare_names(file) if not os.path.lexists(name))
    try:
        return file.rename(spare)
    except OSError as error:
        raise StudyError(f"cannot move {file} aside: {error.strerror}") from None


def _refuse_input(path: Path, inputs: Iterable[Path]) -> None:
    for source in inputs:
        try:
            same = path.is_file() and path.samefile(source)
        except (OSError, ValueError):
            same = False
        if same:
            raise StudyError(f"cannot write {path}: that would replace {source.name}, which is an input")


def _try_writing(folder: Path, wanted: Path) -> None:
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise StudyError(f"cannot write {wanted}: {error.strerror}") from None
