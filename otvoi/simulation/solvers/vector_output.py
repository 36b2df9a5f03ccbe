"""A vector from a column of a solver's output: from the table that the study names, or not at all."""

import re
from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

from otvoi.errors import StudyError, brief, whole
from otvoi.simulation.execution.faults import RunFailed
from otvoi.simulation.solvers.output_column import read_column
from otvoi.simulation.solvers.output_headings import has_heading
from otvoi.simulation.solvers.output_tables import Block, Line, find_blocks, tables_among
from otvoi.simulation.solvers.output_titles import (
    refuse_another_title,
    refuse_doubtful_end,
    refuse_empty_heading,
    refuse_later_step,
    refuse_lost_column,
    refuse_skipped_table,
)


class Column(NamedTuple):
    """A column of the last table or, with `after`, of the first table after that pattern's last match."""

    column: int | str  # counted from 1, or its heading
    after: str = ""

    @classmethod
    def of(cls, given: Any) -> "Column":
        """From what a study gives: a number, a heading, or a mapping with `column` and `after`."""
        keys = dict(given) if isinstance(given, Mapping) else {"column": given}
        if "column" not in keys or keys.keys() - {"column", "after"}:
            raise StudyError(
                f"expected a number, a heading, or a table of column and after, not {brief(given)}"
            )
        column, after = keys["column"], keys.get("after", "")
        try:
            re.compile(after)
        except (re.error, TypeError) as error:
            raise StudyError(f"after is not a regular expression: {error}") from None
        if not isinstance(column, str):
            column = whole(column, "a column, counted from 1,")
        return cls(column, after)

    def read(self, text: str, source: str, name: str, size: int, decimal: str | None = None) -> list[float]:
        """The `size` values of the vector output `name`. `source` is what messages call the `text`."""
        if spelling := self._heading_in_other_case(text):
            return self._replace(column=spelling).read(text, source, name, size, decimal)
        lines = [Line.of(line) for line in text.split("\n")]
        if self.after:
            table = self._table_after_title(lines, self._title_lines(text, source), size, source)
        else:
            table = self._last_table(lines, size, source)
        if table is None:
            raise RunFailed(f"{name} needs {size} values, but the table of {source} has 0 rows")
        if len(table.rows) != size:
            raise RunFailed(
                f"{name} needs {size} values, but the table at line {table.start + 1} of {source} "
                f"has {len(table.rows)} rows"
            )
        return read_column(table, self.column, self._heading_line(table), decimal, source, name)

    def _heading_in_other_case(self, text: str) -> str | None:
        """How the text spells the heading, if it does so in one way that differs only in letter case."""
        if not isinstance(self.column, str) or self.column in text:
            return None
        # The heading as a whole word: for "uy", this matches "UY" but not "BUY".
        spellings = set(re.findall(rf"(?<!\w){re.escape(self.column)}(?!\w)", text, re.IGNORECASE))
        return spellings.pop() if len(spellings) == 1 else None

    def _title_lines(self, text: str, source: str) -> list[int]:
        """The lines on which the last two matches of `after` end."""
        matches = deque(re.finditer(self.after, text, re.MULTILINE), maxlen=2)
        if not matches:
            raise RunFailed(f"nothing in {source} matches {brief(self.after)}")
        return [text.count("\n", 0, max(match.start(), match.end() - 1)) for match in matches]

    def _last_table(self, lines: list[Line], size: int, source: str) -> Block | None:
        blocks = find_blocks(lines, size)
        tables = tables_among(blocks, size)
        if not tables:
            return None
        table = self._preferring_heading(tables)[-1]
        heading = self._heading_line(table)
        if heading is None:
            refuse_doubtful_end(table, tables, size, source)
        else:
            refuse_empty_heading(lines, heading, str(self.column), range(table.stop, len(lines)), source)
        refuse_later_step(table, tables, source)
        refuse_lost_column(table, blocks, source)
        return table

    def _table_after_title(
        self, lines: list[Line], titles: list[int], size: int, source: str
    ) -> Block | None:
        blocks = find_blocks(lines, size)
        # Directly after its title, any rows that look alike may be what is left of the table.
        table_rows = {table.rows for table in tables_among(blocks, size)}
        blocks = [block for block in blocks if block.may_be_table or block.rows in table_rows]
        tables = [block for block in blocks if block.start > titles[-1]]
        if not tables:
            return None
        table = self._preferring_heading(tables)[0]
        if table is tables[0]:
            refuse_another_title(table, titles, blocks, source)
        else:
            refuse_skipped_table(tables[0], table, titles[-1], source)
        heading = self._heading_line(table)
        if heading is not None:
            refuse_empty_heading(lines, heading, str(self.column), range(titles[-1], heading), source)
        refuse_lost_column(table, blocks, source)
        return table

    def _preferring_heading(self, tables: list[Block]) -> list[Block]:
        """The tables that have the column's heading, or all of them if none has."""
        return [table for table in tables if self._heading_line(table) is not None] or tables

    def _heading_line(self, table: Block) -> int | None:
        """The line above the table, or above its units, that holds the heading."""
        if isinstance(self.column, int):
            return None
        return next((k for k in table.above[:2] if has_heading(table.lines[k].text, self.column)), None)
