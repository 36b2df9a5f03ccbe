"""The packaged study files."""

import tomllib
from pathlib import Path
from typing import Any

from otvoi.errors import StudyError, unknown

_FOLDER = Path(__file__).parent


def names() -> list[str]:
    return sorted(file.stem for file in _FOLDER.glob("*.toml"))


def path(name: str) -> Path:
    if name not in names():
        raise unknown("example", name, names())
    return _FOLDER / f"{name}.toml"


def _document(name: str) -> dict[str, Any]:
    return tomllib.loads(path(name).read_text(encoding="utf-8"))


def title(name: str) -> str:
    return _document(name)["title"]


def copy(name: str, target: Path) -> list[Path]:
    """Copy an example to `target`, with its templates beside it, and list the new files.

    Nothing is overwritten.
    """
    sources = {target: path(name)}  # by destination
    for model in _document(name).get("models", {}).values():
        for template in model.get("templates", ()):
            sources[target.parent / template] = _FOLDER / template
    for destination in sources:
        if destination.exists():
            raise StudyError(f"{destination} exists already, and was left as it is")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        for destination, source in sources.items():
            destination.write_bytes(source.read_bytes())
    except OSError as error:
        raise StudyError(f"cannot write {error.filename}: {error.strerror}") from None
    return list(sources)
