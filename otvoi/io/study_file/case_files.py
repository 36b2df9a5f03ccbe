"""The `templates` and `files` of a command, and where each lands in a run's folder."""

import contextlib
import posixpath
import re
from collections.abc import Mapping
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

from otvoi import limits
from otvoi.errors import StudyError, located
from otvoi.io.study_file import entries
from otvoi.io.text_files import read_bytes

_KEYS = ("templates", "files")


def beside(folder: Path, name: str) -> Path:
    if "\0" in name:
        raise StudyError(f"{name!r} is not a file name")
    return folder / name.replace("\\", "/")


def read_case(spec: Mapping[str, Any], folder: Path) -> dict[str, dict[str, bytes]]:
    """Each key is a list of files and folders, or a table of name in the run's folder = file."""
    listed = {
        key: entries.strings(spec.get(key, []), key) for key in _KEYS if not isinstance(spec.get(key), dict)
    }
    flat = _is_flat([name for names in listed.values() for name in names], spec, folder)
    found: dict[str, dict[str, bytes]] = {key: {} for key in _KEYS}
    origins: dict[str, Path] = {}
    size = 0
    for key in _KEYS:
        pairs = [(_target(name, flat), name) for name in listed[key]] if key in listed else spec[key].items()
        for target, source in pairs:
            with located(f"{key}, {source}"):
                path = beside(folder, entries.string(source, key))
                inside = sorted(own for own in path.rglob("*") if own.is_file()) if path.is_dir() else []
                for name, file in [
                    (f"{target}/{own.relative_to(path).as_posix()}", own) for own in inside
                ] or [(target, path)]:
                    name = posixpath.normpath(name) if inside else name
                    if (
                        other := origins.setdefault(posixpath.normpath(name), file)
                    ).resolve() != file.resolve():
                        if inside and name in found["templates"]:  # a template stands in for the folder's own
                            continue
                        raise StudyError(f"it would land on {name!r} in the run's folder, as {other} does")
                    if not (inside and name in found["templates"]):
                        found[key][name] = read_bytes(file, limits.TABLE_BYTES)
                    if (size := size + len(found[key].get(name, b""))) > 2 * limits.TABLE_BYTES:
                        raise StudyError(
                            f"the files are over the limit of {2 * limits.TABLE_BYTES:,} bytes in all"
                        )
    return found


def _path(name: str) -> PurePosixPath:
    """Without the part that leads out of the study's folder."""
    path = PurePosixPath(posixpath.normpath(name.replace("\\", "/")))
    if PureWindowsPath(name).anchor or ".." in path.parts:
        return PurePosixPath("" if path.name == ".." else PureWindowsPath(path).name)
    return path


def _target(name: str, flat: bool) -> str:
    return _path(name).name if flat else str(_path(name))


def _is_flat(names: list[str], spec: Mapping[str, Any], folder: Path) -> bool:
    """Whether the folders are only where the author keeps the files, and not part of the case."""
    nested = [path for path in map(_path, names) if len(path.parts) > 1]
    bare = [path.name for path in set(map(_path, names))]
    if not nested or len(set(bare)) < len(bare) or any(beside(folder, name).is_dir() for name in names):
        return False
    words = [word for word in entries.listed(spec["command"]) if isinstance(word, str)]
    text = " ".join(word for word in words if "{study_dir}" not in word)
    for name in (*names, *(word.rpartition("{study_dir}/")[2] for word in words)):
        with contextlib.suppress(OSError, StudyError), open(beside(folder, name), "rb") as file:
            text += " " + file.read(2**20).decode("latin-1")

    def mentions(word: str) -> bool:
        return bool(re.search(rf"(?<![\w/]){re.escape(word)}(?!\w)|\./{re.escape(word)}(?!\w)", text))

    if any(
        mentions(str(path.with_suffix(""))) or f"cd {path.parent}" in text or str(path.parent) in words
        for path in nested
    ):
        return False
    return len({_path(name).parent for name in names}) == 1 or all(mentions(path.stem) for path in nested)
