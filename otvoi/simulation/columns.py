"""A vector from a column of a solver's output."""

import re
from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

from otvoi.errors import StudyError, brief, whole
from otvoi.simulation.faults import RunFailed
from otvoi.simulation.output import read_numbers

_STARTS_WITH_NUMBER = re.compile(r"[\s|]*[-+\N{MINUS SIGN}]?\.?\d|\s*[-+]?(nan|inf)\b", re.IGNORECASE)
_WORD = re.compile(r"(?<![\w.])(?!nan\b|inf(inity)?\b)[^\W\d]", re.IGNORECASE)


class Column(NamedTuple):
    """Of the last table or, with `after`, of the first one after that pattern's last match."""

    column: int | str  # counted from 1, or its heading
    after: str = ""

    @classmethod
    def of(cls, given: Any) -> "Column":
        parts = dict(given) if isinstance(given, Mapping) else {"column": given}
        if "column" not in parts or parts.keys() - {"column", "after"}:
            raise StudyError(
                f"expected a number, a heading, or a table of column and after, not {brief(given)}"
            )
        try:
            re.compile(parts.get("after", ""))
        except (re.error, TypeError) as error:
            raise StudyError(f"after is not a regular expression: {error}") from None
        own = parts["column"]
        return cls(
            own if isinstance(own, str) else whole(own, "a column, counted from 1,"), parts.get("after", "")
        )

    def read(self, text: str, source: str, name: str, size: int) -> list[float]:
        start = 0
        if self.after:
            if not (last := deque(re.finditer(self.after, text, re.MULTILINE), maxlen=1)):
                raise RunFailed(f"nothing in {source} matches {brief(self.after)}")
            start = text.count("\n", 0, max(last[0].start(), last[0].end() - 1)) + 1
        lines = text.split("\n")
        tables: list[list[int]] = []
        for k in range(start, len(lines)):
            if _STARTS_WITH_NUMBER.match(lines[k]) and not _WORD.search(lines[k]):
                tables += [] if tables and tables[-1][-1] == k - 1 else [[]]
                tables[-1].append(k)
        if isinstance(self.column, str):
            tables = [own for own in tables if self.column in _headings(lines[: own[0]])] or tables
        rows = tables[0 if self.after else -1] if tables else []
        if len(rows) != size:
            where = f" at line {rows[0] + 1}" if rows else ""
            raise RunFailed(
                f"{name} needs {size} values, but the table{where} of {source} has {len(rows)} rows"
            )
        table = [read_numbers(lines[k]) for k in rows]
        index = self._index(lines[: rows[0]], len(table[0]), source)
        for k, row in zip(rows, table, strict=True):
            if len(row) != len(table[0]) or index >= len(row):
                raise RunFailed(
                    f"line {k + 1} of {source} has {len(row)} number(s), where {name} needs "
                    f"{max(len(table[0]), index + 1)}"
                )
        return [row[index] for row in table]

    def _index(self, above: list[str], width: int, source: str) -> int:
        if isinstance(self.column, int):
            return self.column - 1
        if self.column not in (names := _headings(above)) or len(names) != width:
            raise RunFailed(f"{brief(names)} in {source} heads none of its {width} columns {self.column!r}")
        return names.index(self.column)


def _headings(above: list[str]) -> list[str]:
    header = next((line for line in reversed(above) if re.search(r"\w", line)), "").strip(" #%|\t")
    cells = re.split(r"[,;\t|]" if re.search(r"[,;\t|]", header) else r"\s+", header)
    return [cell.strip(" \"'") for cell in cells]
