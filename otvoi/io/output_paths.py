"""Where otvoi may write: never over a file that it reads or that another program wrote.

These checks are made before the work, so that no runs are spent on an answer that cannot be kept.
"""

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

# The name of a file that otvoi keeps in an output folder: "result.json", "sweep-gauge-noise.json".
_RESERVED_NAME = re.compile(
    r"(result|plan|update|compare|rank|reliability|margins|sweep-.*)\.json"
    r"|report\.html|needed\.csv|runs\.sqlite"
)
# A short string in a script, whose content it captures: "load cases.csv" with its quotes.
_QUOTED_TEXT = re.compile(r"""["']([^"'\n\0]{1,200})["']""")
# A word that could be a path without quotes: "data/loads.csv", "../mesh.inp".
_BARE_PATH = re.compile(r"[\w.][\w./-]{0,200}")
_JSON_DIALECT = re.compile(
    rb"(?m)^\s*(//|#|/\*)"  # a line that starts a comment: "// settings"
    rb"|[}\]]\s*\n[{\[]"  # JSON Lines: a "}" that ends one line, and a "{" that starts the next
)
_LARGEST_SCRIPT = 2**18  # bytes
_REPORT_SIGNATURE = b"default-src 'none'; img-src data:"  # in the head of every release's report


def files_of(study: Study) -> list[Path]:
    """The study file, and all that its models are known to read."""
    files = list(study.files)
    for model in study.graph.models:
        function = model.function
        if isinstance(function, Command):
            named_files = function.named_files()
            files += named_files
            for file in named_files:
                if file.stat().st_size < _LARGEST_SCRIPT:
                    files += _files_mentioned(file.read_bytes(), file.parent)
        elif isinstance(function, PythonFile):
            folder = function.path.parent
            files += [folder / name for name in function.sources]
            files += _files_mentioned(b"\n".join(function.sources.values()), folder)
    return files


def _files_mentioned(script: bytes, folder: Path) -> list[Path]:
    """The existing files that a script in `folder` may mean by its words."""
    text = script.decode(errors="replace")
    words = set(_QUOTED_TEXT.findall(text) + _BARE_PATH.findall(text))
    words |= {word.partition("/")[2] for word in words}  # after a variable, as in $HERE/data.csv
    paths = [folder / word for word in words]
    # A path may also be put together from a folder and a name.
    subfolders = [path for path in paths if os.path.isdir(path)]
    file_names = [word for word in words if "." in word or "/" in word]
    paths += [subfolder / name for subfolder in subfolders[:50] for name in file_names]
    return [path for path in paths if os.path.isfile(path)]


def table_files(sources: Iterable[object]) -> list[Path]:
    """The paths of the sources that are not tables in memory. "book.xlsx#Sheet" gives the workbook too."""
    files = []
    for source in sources:
        if isinstance(source, str | os.PathLike):
            workbook, _, _ = str(source).rpartition("#")
            files += [Path(name) for name in (str(source), workbook) if name]
    return files


def check_file(path: Path, inputs: Iterable[Path], out: Path | None = None) -> None:
    """Refuse a file that cannot be written or must not be. The folder `out` need not exist yet."""
    _refuse_input(path, inputs)
    is_in_out = out is not None and path.resolve().parent == out.resolve()
    if _RESERVED_NAME.fullmatch(path.name) and (is_in_out or (path.parent / "runs.sqlite").exists()):
        raise StudyError(f"cannot write {path}: otvoi keeps its runs or its answers under that name")
    will_be_folder = out is not None and out.resolve().is_relative_to(path.resolve())
    if path.is_dir() or will_be_folder:
        raise StudyError(f"cannot write {path}: it is a folder")
    if path.exists() and not path.is_file():  # a device or a pipe
        return
    if is_in_out and not path.parent.exists():  # the folder is checked by `check_folder`
        return
    _check_writable(path.resolve().parent, path)


def check_folder(folder: Path, inputs: Iterable[Path]) -> None:
    """Refuse a folder that cannot be written, or in which an answer would replace a file of the user's."""
    inputs = list(inputs)
    ancestors = (folder.absolute(), *folder.absolute().parents)
    nearest_existing = next(path for path in ancestors if os.path.lexists(path))
    _check_writable(nearest_existing, folder)
    if not folder.is_dir():
        return
    for file in folder.iterdir():
        if _RESERVED_NAME.fullmatch(file.name) and file.name != "needed.csv":
            _refuse_input(file, inputs)
            refuse_foreign(file)


def refuse_foreign(file: Path) -> None:
    """Refuse a report or an answer that another program wrote. A damaged one of otvoi's may be replaced."""
    if file.suffix == ".sqlite" or not os.path.lexists(file):
        return
    if not file.is_file():
        raise StudyError(f"cannot write {file}: it is no file")
    try:
        data = file.read_bytes()
    except OSError:
        return
    is_ours = _is_our_report(data) if file.suffix == ".html" else _is_our_json(data)
    if not is_ours:
        raise StudyError(f"{file} is not otvoi's, and would be replaced; move it, or use another folder")


def _is_our_report(data: bytes) -> bool:
    return not data.strip(b"\0") or _REPORT_SIGNATURE in data[:2000]


def _is_our_json(data: bytes) -> bool:
    try:
        content = json.loads(data)
    except (ValueError, RecursionError):  # ours and damaged, unless it is in a dialect that we never write
        return b"\0" in data or not _JSON_DIALECT.search(data)
    return isinstance(content, dict) and isinstance(content.get("format"), int)


def set_aside(file: Path) -> Path:
    """Rename a file to the first free one of "name-2", "name-3" and so on. Returns its new path."""
    free_name = next(name for name in _numbered_names(file) if not os.path.lexists(name))
    try:
        return file.rename(free_name)
    except OSError as error:
        raise StudyError(f"cannot move {file} aside: {error.strerror}") from None


def _numbered_names(file: Path) -> Iterator[Path]:
    return (file.with_stem(f"{file.stem}-{count}") for count in itertools.count(2))


def _refuse_input(path: Path, inputs: Iterable[Path]) -> None:
    for source in inputs:
        try:
            is_same = path.is_file() and path.samefile(source)
        except (OSError, ValueError):
            is_same = False
        if is_same:
            raise StudyError(f"cannot write {path}: that would replace {source.name}, which is an input")


def _check_writable(folder: Path, wanted: Path) -> None:
    """Try to make a file in `folder`. The error names the path that is `wanted`."""
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise StudyError(f"cannot write {wanted}: {error.strerror}") from None
