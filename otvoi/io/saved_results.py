"""Saving answers as JSON, and loading them again."""

import contextlib
import json
import os
from pathlib import Path
from typing import Any

from otvoi import limits
from otvoi.errors import StudyError, located, unknown
from otvoi.io.text_files import decode, read_bytes
from otvoi.results.answers import Ranking, Reliability, Result, Sweep, Update
from otvoi.results.comparisons import Comparison, Sharing
from otvoi.results.outline import Outline
from otvoi.results.plans import Plan
from otvoi.results.record import Record
from otvoi.results.statement import Margins
from otvoi.results.status import Status

_KINDS: dict[str, type[Record]] = {
    kind.kind: kind
    for kind in (
        Result,
        Update,
        Reliability,
        Ranking,
        Sweep,
        Comparison,
        Sharing,
        Outline,
        Status,
        Margins,
        Plan,
    )
}
LEADS = ("result", "plan", "update", "compare", "rank")  # the answers that can head a report, the best first


def write_text(path: Path, text: str) -> None:
    """Whole or not at all, even if the process is killed or another writes too."""
    is_device = path.exists() and not path.is_file()  # such as /dev/stdout, which must not be replaced
    draft = path if is_device else path.with_name(f".{path.name[:100]}.{os.getpid()}")
    try:
        draft.write_text(text, encoding="utf-8", errors="replace", newline="")
        if not is_device:
            draft.replace(path)
    except OSError as error:
        if not is_device:
            with contextlib.suppress(OSError):
                draft.unlink()
        raise StudyError(f"cannot write {path}: {error.strerror}") from None


def save(record: Record, path: str | os.PathLike[str]) -> None:
    """Write any answer as strict JSON."""
    write_text(Path(path), record.to_json() + "\n")


def load_result(path: str | os.PathLike[str]) -> Any:
    """Any saved answer, without its surrogates. A folder stands for its result.json."""
    file = Path(path) / "result.json" if os.path.isdir(path) else Path(path)
    with located(str(file)):
        text, _ = decode(read_bytes(file, limits.TABLE_BYTES))
        try:
            data = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise StudyError(f"it is not valid JSON: {error}") from None
        if not isinstance(data, dict):
            raise StudyError("it is not an otvoi result")
        if (kind := str(data.get("kind", "result"))) not in _KINDS:
            raise unknown("kind of result", kind, _KINDS)
        return _KINDS[kind].from_dict(data)
