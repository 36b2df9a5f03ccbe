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

_RECORD_TYPES: tuple[type[Record], ...] = (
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
_RECORD_TYPE_BY_KIND = {record_type.kind: record_type for record_type in _RECORD_TYPES}
# The names of the JSON files whose answer can head a report, in order of preference.
LEADS = ("result", "plan", "update", "compare", "rank")


def write_text(path: Path, text: str) -> None:
    """Write the file whole or not at all, even if the process is killed or another writes it too."""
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
    """Write any answer as strict JSON.

    An unknown or unbounded number is written as ``null``. Surrogates are not saved.

    Parameters
    ----------
    record : Result or another answer
        What `analyze`, `update`, `rank`, `sweep`, `plan` or any other question returned.
    path : str or path-like
        The file to write, in a folder that exists. A file of that name is replaced.

    Raises
    ------
    StudyError
        If the file cannot be written.

    See Also
    --------
    load_result : Reads the file back.

    Examples
    --------
    >>> import otvoi
    >>> result = otvoi.analyze(otvoi.load("normal"), "mcs", samples=2000)
    >>> otvoi.save(result, "normal.json")
    >>> otvoi.load_result("normal.json").vopi == result.vopi
    True
    """
    write_text(Path(path), record.to_json() + "\n")


def load_result(path: str | os.PathLike[str]) -> Any:
    """Read any saved answer.

    Parameters
    ----------
    path : str or path-like
        A JSON file that `save` wrote, or that a question wrote in its ``out`` folder. A folder stands
        for its ``result.json``.

    Returns
    -------
    Result or another answer
        An answer of the type that was saved, without its surrogates.

    Raises
    ------
    StudyError
        If the file is not a whole answer, or has the format of a newer otvoi.

    Examples
    --------
    >>> import otvoi
    >>> otvoi.save(otvoi.check(otvoi.load("normal")), "outline.json")
    >>> outline = otvoi.load_result("outline.json")
    >>> outline.kind, outline.inputs
    ('outline', ['p1', 'p2'])
    """
    file = Path(path) / "result.json" if os.path.isdir(path) else Path(path)
    with located(str(file)):
        text, _ = decode(read_bytes(file, limits.TABLE_BYTES))
        try:
            data = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise StudyError(f"it is not valid JSON: {error}") from None
        if not isinstance(data, dict):
            raise StudyError("it is not an otvoi result")
        kind = str(data.get("kind", "result"))
        if kind not in _RECORD_TYPE_BY_KIND:
            raise unknown("kind of result", kind, _RECORD_TYPE_BY_KIND)
        return _RECORD_TYPE_BY_KIND[kind].from_dict(data)
