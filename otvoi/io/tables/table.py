"""The one reader of tables, and the one writer."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from otvoi import limits
from otvoi.arrays import Array
from otvoi.errors import StudyError, brief, located, unknown
from otvoi.io.tables import body, sheets
from otvoi.io.tables.cells import CURRENCY, GAP, Uncalculated, last_place, looks_numeric, to_number
from otvoi.io.tables.decimals import decimal_mark
from otvoi.io.tables.header import FORMULA, find_header, split_unit, tidy
from otvoi.io.tables.run_numbers import UNNAMED, as_labels, names_rows, numbers_rows
from otvoi.io.tables.summary_rows import summary_rows
from otvoi.io.text_files import decode, read_bytes
from otvoi.notices import Notice

_CELLS, _NUMBERS = "cells", "numbers"  # a workbook with some numbers stored as text, and one with none
_MOST_WORDS = 64
_TRUTH = {"true": 1.0, "false": 0.0}


@dataclass(eq=False)
class Table:
    """Cells stay text until a column is asked for, so a column of remarks does no harm."""

    source: str
    columns: dict[str, Any]  # a list of texts, or from a DataFrame an array of numbers
    lines: Sequence[int] | None = None
    labels: list[str] = field(default_factory=list)  # row names
    decimal: str = "."
    notes: list[Notice] = field(default_factory=list)
    numbered_by: str | None = None  # the column that gave the labels
    units: dict[str, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    @property
    def names(self) -> list[str]:
        return list(self.columns)

    def place(self, row: int) -> str:
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"

    def _matches(self, name: str) -> list[str]:
        if (name := tidy(name)) in self.columns:
            return [name]
        alike = [own for own in self.columns if own.casefold() == name.casefold()]
        return alike or [own for own in self.columns if split_unit(own)[0].casefold() == name.casefold()]

    def unit(self, name: str) -> str:
        is_element = (own := self.find(name)).casefold() == name.casefold() and re.search(r"\[\d+\]$", own)
        return self.units.get(own) or ("" if is_element else split_unit(own)[1])

    def has_numbers(self, name: str) -> bool:
        cells = self.columns[name]
        return isinstance(cells, np.ndarray) or any(looks_numeric(c) or c.casefold() in _TRUTH for c in cells)

    def take(self, rows: Sequence[int]) -> "Table":
        """With these rows, in this order."""

        def picked(cells: Any) -> Any:
            return cells[list(rows)] if isinstance(cells, np.ndarray) else cells and [cells[k] for k in rows]

        columns = {name: picked(cells) for name, cells in self.columns.items()}
        return replace(self, columns=columns, lines=picked(self.lines), labels=picked(self.labels))

    def has(self, name: str) -> bool:
        return bool(self._matches(name))

    def find(self, name: str) -> str:
        """The column of that name, in any letter case if that is unambiguous."""
        matches = self._matches(name)
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise StudyError(f"{self.source}: column {name!r} could be {' or '.join(matches)}")
        raise StudyError(f"{self.source}: {unknown('column', name, self.columns)}")

    def texts(self, name: str) -> list[str]:
        return list(map(str, self._cells(self.find(name))))

    def _cells(self, name: str) -> Any:
        cells = self.columns[name]
        for row in () if isinstance(cells, np.ndarray) else range(len(cells)):
            if isinstance(cells[row], Uncalculated):
                raise StudyError(
                    f"{self.source}: {self.place(row)}, column {name!r}: its formula was never calculated; "
                    "open the workbook in a spreadsheet program, and save it"
                )
        return cells

    def numbers(self, name: str, gaps: bool = False) -> Array:
        """With `gaps`, a missing value is NaN and no error."""
        name = self.find(name)
        cells = self._cells(name)
        values = cells if isinstance(cells, np.ndarray) else self._parse(cells)
        if not isinstance(cells, np.ndarray) and len(signs := set(CURRENCY.findall(" ".join(cells)))) > 1:
            raise StudyError(
                f"{self.source}: column {name!r} mixes {' and '.join(sorted(signs))}; use one currency"
            )
        for row in np.flatnonzero(~np.isfinite(values)):
            text = str(cells[row])
            missing = bool(GAP.fullmatch(text))
            if not (missing and gaps):
                cause = f"the value is missing ({text or 'empty cell'})"
                cause = cause if missing else f"{brief(text)} is not a number"
                raise StudyError(f"{self.source}: {self.place(int(row))}, column {name!r}: {cause}")
        return values.copy()

    def codes(self, name: str) -> Array:
        """The column's numbers, or the places of its categories."""
        if words := self.categories(name):
            return np.searchsorted(words, self.columns[self.find(name)]).astype(float)
        return self.numbers(name)

    def categories(self, name: str) -> list[str]:
        """In alphabetical order, if it holds a few words."""
        cells = self.columns[self.find(name)]
        words = [] if isinstance(cells, np.ndarray) else sorted(set(cells))
        marks = [word for word in words if GAP.fullmatch(word) and not word[:1].isalpha()]  # "none" is a word
        marks = [] if "+" in words and marks == ["-"] else marks  # grades
        # Beside numbers, a word is a category only if it recurs, and is no sign of a missing value.
        counts = Counter(() if isinstance(cells, np.ndarray) else cells)
        recurs = any(counts[w] > 4 and not looks_numeric(w) and not GAP.fullmatch(w) for w in words)
        mixed = any(map(looks_numeric, words)) and not (recurs and len(words) <= 12)
        return [] if len(words) > _MOST_WORDS or marks or mixed else words

    def _parse(self, cells: list[str]) -> Array:
        if self.decimal == "." and not re.search(r"[^0-9.eE+\-]", "".join(cells)):
            try:
                return np.array(cells, dtype=float)
            except ValueError:
                pass
        signs = {found[0] for text in cells if (found := CURRENCY.search(text))}
        accounts = signs or any(text[:1] == "(" for text in cells)
        values = (0.0 if accounts and text in ("-", "–") else to_number(text, self.decimal) for text in cells)
        return np.array(
            [_TRUTH.get(t.casefold(), np.nan) if v is None else v for v, t in zip(values, cells, strict=True)]
        )


def read_table(
    source: Any,
    role: str,
    encoding: str | None = None,
    decimal: str | None = None,
    wanted: Iterable[str] = (),
    sizes: Mapping[str, float] | None = None,
    literal: bool = False,
) -> Table:
    """From a CSV or xlsx file, a DataFrame or an `ot.Sample`. Columns in `wanted` are never row names.

    The typical `sizes` of columns settle whether 1.035 is about one or about a thousand. In a `literal`
    table, such as one of points, no row or column is told apart by its values, and no thousands either.
    """
    if decimal not in (None, ".", ","):
        raise StudyError(f"decimal must be '.' or ',', not {brief(decimal)}")
    known = {tidy(name).casefold() for name in wanted}
    is_file = isinstance(source, str | os.PathLike)
    with located(str(source) if is_file else role):
        if not is_file:
            return _from_frame(source, role, known)
        typical = {tidy(name).casefold(): size for name, size in (sizes or {}).items()}
        return _from_file(str(source), encoding, decimal, known, None if literal else typical)


def _from_frame(source: Any, role: str, known: set[str]) -> Table:
    import pandas as pd

    try:
        if hasattr(source, "getDescription"):
            source = pd.DataFrame(np.array(source), columns=list(source.getDescription()))
        frame = pd.DataFrame(source)
    except (TypeError, ValueError):
        raise StudyError(f"expected a DataFrame or a file's name, not {brief(source)}") from None
    columns = [
        column.to_numpy(float, na_value=np.nan)
        if pd.api.types.is_numeric_dtype(column)
        else ["" if pd.isna(value) else str(value).strip() for value in column]
        for _, column in frame.items()
    ]
    table = _labelled(_named(role, [tidy(str(name)) for name in frame.columns], columns, known), known)
    table.labels = table.labels or list(map(str, frame.index))
    return table


def _from_file(
    source: str, encoding: str | None, decimal: str | None, known: set[str], sizes: Mapping[str, float] | None
) -> Table:
    """With no `sizes`, not even empty ones, the table is literal."""
    notes: list[Notice] = []
    aside: body.Aside = []
    rows, delimiter = _rows(source, encoding, notes)
    rows = body.without_side_notes(body.without_rules(rows), aside)
    header = find_header(rows, known)
    if header.doubtful:
        text = f"line {rows[header.row][0]} was taken for the column names, and the line above for a title"
        notes.append(Notice("assumed_header", text))
    data = body.data_rows(rows[header.start :], header.names, aside)
    names = _fit_widths(header.names, data, aside, delimiter in (_CELLS, _NUMBERS))
    columns = [[cells[j] if j < len(cells) else "" for _, cells in data] for j in range(len(names))]
    table = _named(source, names, columns, known)
    table.lines, table.units = [line for line, _ in data], dict(zip(header.names, header.units, strict=False))
    table.decimal = (
        "."
        if delimiter == _NUMBERS
        else decimal or decimal_mark(table.columns, delimiter, table.place, sizes)
    )
    if sizes is not None:
        table = _labelled(_without_summaries(table, aside), known)
    notes += [Notice("set_aside", f"{text} is not data and was left out") for text in aside[:20]]
    table.notes += [Notice(note.code, f"{source}: {note.text}") for note in notes]
    return table


def _rows(source: str, encoding: str | None, notes: list[Notice]) -> tuple[sheets.Rows, str]:
    """With the delimiter, or what stands for it in a workbook."""
    path, _, sheet = (
        (source, "", "") if os.path.exists(source) or "#" not in source else source.rpartition("#")
    )
    data = read_bytes(Path(path), limits.TABLE_BYTES)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise StudyError("it is an old or encrypted Excel file; save it as xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        rows, typed = sheets.workbook(data, sheet or None)
        return rows, _CELLS if typed else _NUMBERS
    text, note = decode(data, encoding)
    notes += [Notice("assumed_encoding", note)] if note else []
    return sheets.delimited(text)


def _width(cells: list[str]) -> int:
    return max(j for j, cell in enumerate(cells, 1) if cell)


def _fit_widths(names: list[str], rows: sheets.Rows, aside: body.Aside, is_workbook: bool) -> list[str]:
    """R leaves the row names' column out of the header. Other surplus cells are notes, or an error."""
    names = names[: _width(names)] if any(names) and is_workbook else names
    widths, first = [_width(cells) for _, cells in rows], [cells[0] for _, cells in rows]
    if (
        rows
        and min(widths) == len(names) + 1
        and names[0]
        and (names_rows(first) or numbers_rows("row", first, True) or first[:2] == ["1", "2"])
    ):
        return ["", *names]
    surplus = [(line, cells) for (line, cells), width in zip(rows, widths, strict=True) if width > len(names)]
    for line, cells in surplus:
        if len(surplus) > len(rows) / 2 or (
            not is_workbook and any(map(looks_numeric, cells[len(names) :][:1]))
        ):
            raise StudyError(
                f"line {line} has {_width(cells)} cells under {len(names)} name(s); "
                f"with decimal commas, separate "
                "the columns with semicolons"
            )
    aside += [f"the text beside the table, first on line {surplus[0][0]},"] if surplus else []
    return names


def _named(source: str, names: list[str], columns: list[Any], known: set[str]) -> Table:
    """Without empty columns. Unnamed ones at the start are row names, and unnamed remarks are dropped."""
    pairs = [(n, c) for n, c in zip(names, columns, strict=True) if n or isinstance(c, np.ndarray) or any(c)]
    labels: list[str] = []
    while len(pairs) > 1 and UNNAMED.fullmatch(pairs[0][0]) and pairs[0][0].casefold() not in known:
        cells = pairs.pop(0)[1]
        labels = labels or as_labels(cells)
    pairs = [
        (n, c) for n, c in pairs if n or isinstance(c, np.ndarray) or sum(map(looks_numeric, c)) > len(c) / 2
    ]
    if not pairs:
        raise StudyError("it has no columns")
    for name, count in Counter(name for name, _ in pairs).items():
        if not name and not known:
            raise StudyError(f"column {len(names) - names[::-1].index('')} has values but no name")
        if name and count > 1:
            raise StudyError(f"{count} columns have the same name, {name!r}")
    return Table(source, dict(pairs), labels=labels, numbered_by="" if labels else None)


def _without_summaries(table: Table, aside: body.Aside) -> Table:
    lines = table.lines or []
    columns = [
        c
        for n, c in table.columns.items()
        if not numbers_rows(n, c[8:-8], False) and any(map(looks_numeric, c[:50]))
    ]
    if not columns or len(table) < 8:
        return table
    values = np.column_stack([table._parse(cells) for cells in columns])

    def places(row: int) -> Array:
        pairs = zip(columns, values[row], strict=True)
        return np.array(
            [
                last_place(c[row], table.decimal) if looks_numeric(c[row]) and np.isfinite(v) else 0
                for c, v in pairs
            ]
        )

    usual = float(np.median(np.diff(lines)))
    with np.errstate(all="ignore"):
        found = summary_rows(values, places, lambda row: lines[row] - lines[row - 1] > usual)
    aside += [f"line {lines[row]}, the {name} of the other rows," for row, name in found.items()]
    return table.take([row for row in range(len(table)) if row not in found]) if found else table


def _labelled(table: Table, known: set[str]) -> Table:
    """With run numbers and row names moved from the columns to the labels."""
    for name, cells in list(table.columns.items()):
        first = name == table.names[0]
        spare = (
            len(table.columns) > 1
            and split_unit(name)[0].casefold() not in known
            and name.casefold() not in known
        )
        if spare and (numbers_rows(name, cells, first) or (first and names_rows(cells))):
            del table.columns[name]
            if not table.numbered_by:  # a named column outranks an index that was saved with it
                table.labels, table.numbered_by = as_labels(cells), name
    return table


def to_csv(frame: Any) -> str:
    """Numbers at full precision, and text that a spreadsheet will not take for a formula."""

    def inert(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and re.match(FORMULA, value) else value

    safe = frame.rename(columns=inert)
    for name in safe.select_dtypes(exclude=["number", "bool"]):
        safe[name] = safe[name].map(inert)
    return safe.to_csv(index=False, lineterminator="\n")
