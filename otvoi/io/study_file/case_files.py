"""The `templates` and `files` of a command, and where each lands in a run's folder."""

import contextlib
import posixpath
import re
from collections.abc import Iterable, Mapping
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

from otvoi import limits
from otvoi.errors import StudyError, located
from otvoi.io.study_file import entries
from otvoi.io.text_files import read_bytes

_KEYS = ("templates", "files")
_SEARCHED_BYTES = 2**20  # at the start of a file, in which its mentions of other files are sought


def path_in(folder: Path, name: str) -> Path:
    """The path of a file that a study in `folder` names, with either kind of slash."""
    if "\0" in name:
        raise StudyError(f"{name!r} is not a file name")
    return folder / name.replace("\\", "/")


def read_case(spec: Mapping[str, Any], folder: Path) -> dict[str, dict[str, bytes]]:
    """Under "templates" and "files", the content of each file by its name in the run's folder.

    In `spec`, each of those keys holds a list of files and folders, or a table of target = source.
    """
    listed = {
        key: entries.strings(spec.get(key, []), key) for key in _KEYS if not isinstance(spec.get(key), dict)
    }
    drops_folders = _should_drop_folders([name for names in listed.values() for name in names], spec, folder)
    case = _Case()
    for key in _KEYS:
        placements: Iterable[tuple[str, Any]]
        if key in listed:
            placements = [(_target(source, drops_folders), source) for source in listed[key]]
        else:
            placements = spec[key].items()
        for target, source in placements:
            with located(f"{key}, {source}"):
                case.add(key, target, path_in(folder, entries.string(source, key)))
    return case.contents


class _Case:
    """The files of a run's folder. No two may have one name, and together they have a limited size."""

    def __init__(self) -> None:
        self.contents: dict[str, dict[str, bytes]] = {key: {} for key in _KEYS}
        self._sources: dict[str, Path] = {}  # by normalised target
        self._size = 0

    def add(self, key: str, target: str, source: Path) -> None:
        """Add a file, or every file under a folder."""
        members = sorted(path for path in source.rglob("*") if path.is_file()) if source.is_dir() else []
        if not members:
            self._add_file(key, target, source, is_overridden=False)
        for file in members:
            name = posixpath.normpath(f"{target}/{file.relative_to(source).as_posix()}")
            # A template stands in for the folder's file of the same name.
            self._add_file(key, name, file, is_overridden=name in self.contents["templates"])

    def _add_file(self, key: str, target: str, file: Path, is_overridden: bool) -> None:
        first_source = self._sources.setdefault(posixpath.normpath(target), file)
        if first_source.resolve() != file.resolve():
            if is_overridden:
                return
            raise StudyError(f"it would land on {target!r} in the run's folder, as {first_source} does")
        if not is_overridden:
            self.contents[key][target] = read_bytes(file, limits.TABLE_BYTES)
        self._size += len(self.contents[key].get(target, b""))
        if self._size > 2 * limits.TABLE_BYTES:
            raise StudyError(f"the files are over the limit of {2 * limits.TABLE_BYTES:,} bytes in all")


def _target(name: str, drops_folders: bool) -> str:
    path = _relative_path(name)
    return path.name if drops_folders else str(path)


def _relative_path(name: str) -> PurePosixPath:
    """The normalised path or, if it leads out of the study's folder, only its last part."""
    path = PurePosixPath(posixpath.normpath(name.replace("\\", "/")))
    if PureWindowsPath(name).anchor or ".." in path.parts:
        return PurePosixPath("" if path.name == ".." else PureWindowsPath(path).name)
    return path


def _should_drop_folders(names: list[str], spec: Mapping[str, Any], folder: Path) -> bool:
    """Whether the files' folders are only where the author keeps them, and not part of the case."""
    paths = [_relative_path(name) for name in names]
    nested = [path for path in paths if len(path.parts) > 1]
    names_would_clash = len({path.name for path in paths}) < len(set(paths))
    if not nested or names_would_clash or any(path_in(folder, name).is_dir() for name in names):
        return False
    command = [word for word in entries.listed(spec["command"]) if isinstance(word, str)]
    text = _text_of_case(command, names, folder)
    for path in nested:
        is_entered = f"cd {path.parent}" in text or str(path.parent) in command
        if is_entered or _mentions(text, str(path.with_suffix(""))):
            return False
    share_one_folder = len({path.parent for path in paths}) == 1
    return share_one_folder or all(_mentions(text, path.stem) for path in nested)


def _text_of_case(command: list[str], names: list[str], folder: Path) -> str:
    """The command, the listed files and the scripts that it names: all that could refer to a file."""
    text = " ".join(word for word in command if "{study_dir}" not in word)
    possible_scripts = [word.rpartition("{study_dir}/")[2] for word in command]
    for name in (*names, *possible_scripts):
        with contextlib.suppress(OSError, StudyError), open(path_in(folder, name), "rb") as file:
            text += " " + file.read(_SEARCHED_BYTES).decode("latin-1")
    return text


def _mentions(text: str, path: str) -> bool:
    # The path as a whole word, perhaps after "./". For "deck", it matches in "deck.inp" and in "./deck",
    # but not in "cases/deck" or "decks".
    escaped = re.escape(path)
    return bool(re.search(rf"(?<![\w/]){escaped}(?!\w)|\./{escaped}(?!\w)", text))
