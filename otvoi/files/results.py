"""Saving answers as JSON."""

import os
from pathlib import Path

from otvoi.errors import StudyError
from otvoi.result import Record


def write_text(path: Path, text: str) -> None:
    """Whole or not at all, even if the process is killed or another writes too."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_text(text, encoding="utf-8", errors="replace", newline="")
        draft.replace(path)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise StudyError(f"cannot write {path}: {error.strerror}") from None


def save(record: Record, path: str | os.PathLike[str]) -> None:
    """Write any answer as strict JSON."""
    write_text(Path(path), record.to_json() + "\n")
