"""A vector from a column of a solver's output: from the table that the study names, or not at all."""

import re
from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

from otvoi.errors import StudyError, brief, whole
from otvoi.simulation.execution.faults import RunFailed
from otvoi.simulation.solvers.output_cells import heads
from otvoi.simulation.solvers.output_column import read_column
from otvoi.simulation.solvers.output_tables import Block, Line, blocks, tables_among
from otvoi.simulation.solvers.output_titles import (
    refuse_another_title,
    refuse_doubtful_end,
    refuse_empty_heading,
    refuse_later_step,
    refuse_lost_column,
)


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

    def read(self, text: str, source: str, name: str, size: int, decimal: str | None = None) -> list[float]:
        if isinstance(self.column, str) and self.column not in text:
            spellings = set(re.findall(rf"(?<!\w){re.escape(self.column)}(?!\w)", text, re.IGNORECASE))
            if len(spellings) == 1:  # it differs only in letter case
                return self._replace(column=spellings.pop()).read(text, source, name, size, decimal)
        lines = [Line.of(line) for line in text.split("\n")]
        marks = self._marks(text, source)
        table = self._table(lines, marks, size, source)
        if table is None or len(table.rows) != size:
            where, count = (f" at line {table.rows[0] + 1}", len(table.rows)) if table else ("", 0)
            raise RunFailed(f"{name} needs {size} values, but the table{where} of {source} has {count} rows")
        return read_column(table, self.column, self._heading_line(table), decimal, source, name)

    def _marks(self, text: str, source: str) -> list[int]:
        """The lines on which the last two matches of `after` end."""
        if not self.after:
            return []
        if not (last := deque(re.finditer(self.after, text, re.MULTILINE), maxlen=2)):
            raise RunFailed(f"nothing in {source} matches {brief(self.after)}")
        return [text.count("\n", 0, max(match.start(), match.end() - 1)) for match in last]

    def _table(self, lines: list[Line], marks: list[int], size: int, source: str) -> Block | None:
        every = blocks(lines, size)
        tables = tables_among(every, size)
        if marks:  # directly after its title, any rows that look alike may be what is left of the table
            known = {table.rows for table in tables}
            every = [block for block in every if block.may_be_rows or block.rows in known]
            tables = [block for block in every if block.rows[0] > marks[-1]]
        headed = [table for table in tables if self._heading_line(table) is not None]
        if not (candidates := headed or tables):
            return None
        table = candidates[0 if marks else -1]
        if marks and table is tables[0]:
            refuse_another_title(table, marks, every, source)
        if (heading := self._heading_line(table)) is not None:
            passed_over = range(marks[-1], heading) if marks else range(table.rows[-1] + 1, len(lines))
            refuse_empty_heading(lines, heading, str(self.column), passed_over, source)
        elif not marks:
            refuse_doubtful_end(table, tables, size, source)
        if not marks:
            refuse_later_step(table, tables, source)
        refuse_lost_column(table, every, source)
        return table

    def _heading_line(self, table: Block) -> int | None:
        """The line above the table, or above its units, that holds the heading."""
        if isinstance(self.column, int):
            return None
        return next((k for k in table.above[:2] if heads(table.lines[k].text, self.column)), None)
