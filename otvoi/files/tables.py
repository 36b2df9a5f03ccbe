"""The one reader of tables, and the one writer."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from otvoi import limits
from otvoi.arrays import Array
from otvoi.errors import StudyError, brief, located, unknown
from otvoi.files import sheets
from otvoi.files.cells import GAP, decimal_mark, looks_numeric, to_number
from otvoi.files.text import decode, read_bytes
from otvoi.notices import Notice
from otvoi.problem.parser import canonical

_UNNAMED = re.compile(r"|unnamed: ?\d+|\.\.\.1|row\.?names?", re.I)
_TOTAL = re.compile(r"(?:grand |sub)?totals?:?|sum:?|mean:?|average:?", re.I)
_FORMULA = r"[=+\-@\t\r]"  # a spreadsheet would run a cell that starts so
_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")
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

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    @property
    def names(self) -> list[str]:
        return list(self.columns)

    def place(self, row: int) -> str:
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"

    def _matches(self, name: str) -> list[str]:
        name = _name(name)
        return (
            [name] if name in self.columns else [n for n in self.columns if n.casefold() == name.casefold()]
        )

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
        return list(map(str, self.columns[self.find(name)]))

    def numbers(self, name: str, gaps: bool = False) -> Array:
        """With `gaps`, a missing value is NaN and no error."""
        name = self.find(name)
        cells = self.columns[name]
        values = cells if isinstance(cells, np.ndarray) else self._parse(cells)
        for row in np.flatnonzero(~np.isfinite(values)):
            text = str(cells[row])
            missing = bool(GAP.fullmatch(text))
            if not (missing and gaps):
                cause = f"the value is missing ({text or 'empty cell'})"
                cause = cause if missing else f"{brief(text)} is not a number"
                raise StudyError(f"{self.source}: {self.place(int(row))}, column {name!r}: {cause}")
        return values.copy()

    def codes(self, name: str) -> Array:
        """The column's numbers or, if it holds a few words, their places in alphabetical order."""
        cells = self.columns[self.find(name)]
        words = [] if isinstance(cells, np.ndarray) else sorted(set(cells))
        if not 0 < len(words) <= _MOST_WORDS or any(looks_numeric(w) or GAP.fullmatch(w) for w in words):
            return self.numbers(name)
        return np.searchsorted(words, cells).astype(float)

    def _parse(self, cells: list[str]) -> Array:
        if self.decimal == "." and not re.search(r"[^0-9.eE+\-]", "".join(cells)):
            try:
                return np.array(cells, dtype=float)
            except ValueError:
                pass
        values = (to_number(text, self.decimal) for text in cells)
        return np.array(
            [_TRUTH.get(t.casefold(), np.nan) if v is None else v for v, t in zip(values, cells, strict=True)]
        )


def read_table(
    source: Any,
    role: str,
    encoding: str | None = None,
    decimal: str | None = None,
    wanted: Iterable[str] = (),
) -> Table:
    """From a CSV or xlsx file, a DataFrame or an `ot.Sample`. Columns in `wanted` are never row names."""
    if decimal not in (None, ".", ","):
        raise StudyError(f"decimal must be '.' or ',', not {brief(decimal)}")
    known = {_name(name).casefold() for name in wanted}
    is_file = isinstance(source, str | os.PathLike)
    with located(str(source) if is_file else role):
        return (
            _from_file(str(source), encoding, decimal, known) if is_file else _from_frame(source, role, known)
        )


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
    table = _named(role, [_name(str(name)) for name in frame.columns], columns, known)
    table.labels = table.labels or list(map(str, frame.index))
    return table


def _from_file(source: str, encoding: str | None, decimal: str | None, known: set[str]) -> Table:
    path, _, sheet = (
        (source, "", "") if os.path.exists(source) or "#" not in source else source.rpartition("#")
    )
    data = read_bytes(Path(path), limits.TABLE_BYTES)
    usual: str | None = "."
    notes = []
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise StudyError("it is an old or encrypted Excel file; save it as xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        rows, typed = sheets.workbook(data, sheet or None)
        decimal = decimal if typed else "."
    else:
        text, note = decode(data, encoding)
        notes += [Notice("assumed_encoding", note)] if note else []
        rows, delimiter = sheets.delimited(text)
        usual = None if delimiter == ";" else "."
    names, body = _header(rows, known, notes)
    body = [row for row in body if not _is_remark(row[1], names)]
    while body and _TOTAL.fullmatch(body[-1][1][0]):
        line, cells = body.pop()
        notes.append(Notice("set_aside", f"line {line}, {cells[0]!r}, is not a row of data and was left out"))
    names = _fit_widths(names, body)
    columns = [[cells[j] if j < len(cells) else "" for _, cells in body] for j in range(len(names))]
    table = _named(source, names, columns, known)
    table.lines = [line for line, _ in body]
    table.decimal = decimal or decimal_mark(list(table.columns.values()), usual, table.place)
    table.notes += [Notice(note.code, f"{source}: {note.text}") for note in notes]
    return table


def _name(text: str) -> str:
    return re.sub(f"^'(?={_FORMULA})", "", canonical(" ".join(text.split())))


def _width(cells: list[str]) -> int:
    return max(j for j, cell in enumerate(cells, 1) if cell)


def _header(rows: sheets.Rows, known: set[str], notes: list[Notice]) -> tuple[list[str], sheets.Rows]:
    """The column names, which follow any title, and the rows after them."""
    if not rows:
        raise StudyError("it is empty")
    head = [cells for _, cells in rows[:200]]
    numeric = [any(map(looks_numeric, cells)) for cells in head]
    filled = [sum(map(bool, cells)) for cells in head]
    usual = Counter(n for n, is_data in zip(filled, numeric, strict=True) if is_data).most_common(1)
    width = usual[0][0] if usual else max(filled)
    header = None
    for index, cells in enumerate(head):
        counted = cells == ["", *map(str, range(len(cells) - 1))]  # pandas' default names
        if cells[0].startswith("#") and filled[index] == 1 and width > 1:
            continue
        if numeric[index] and not counted:
            # A line such as "Seed, 42" may come before the header, but a row of numbers may not.
            if header is not None or all(looks_numeric(cell) for cell in cells if cell):
                break
        elif known and sum(_name(cell).casefold() in known for cell in cells) > filled[index] / 2:
            header = index
            break
        elif header is not None and (_is_units(cells) or all(map(_is_spoilt, cells))):
            break
        elif filled[index] >= width - 1 and (
            filled[index] > 1 or width == 1 or any(numeric[index + 1 : index + 2])
        ):
            header = index
    if header is None and True in numeric[1:] and not numeric[0]:
        header = numeric.index(True) - 1  # too few names, which the rows' widths will show
    if header is None:
        raise StudyError(f"line {rows[0][0]}: the columns need a row of names, none of which is a number")
    if header and filled[header - 1] == filled[header] > 1:
        text = f"line {rows[header][0]} was taken for the column names, and the line above for a title"
        notes.append(Notice("assumed_header", text))
    names = [_name(cell) for cell in head[header]]
    names = names[1:] if names[0] == "#" and len(names) > width else [names[0].removeprefix("# "), *names[1:]]
    body = rows[header + 1 :]
    if body and _is_units(body[0][1]):
        raise StudyError(
            f"line {body[0][0]} holds units; check that they are the study's, and remove the line"
        )
    return names, body


def _is_units(cells: list[str]) -> bool:
    return all(_UNIT.fullmatch(cell) and not looks_numeric(cell) for cell in cells if cell)


def _is_spoilt(cell: str) -> bool:
    """Whether a cell that is no number is likelier to be a bad value than a name."""
    return bool(GAP.fullmatch(cell) or re.search(r"(?<!\S)[-+<>~]?\d+[.,]\d", cell))


def _is_remark(cells: list[str], names: list[str]) -> bool:
    """A comment, or the header again where files were joined."""
    return cells == names or (
        cells[0].startswith("#") and not GAP.fullmatch(cells[0]) and not cells[0][1:].isdigit()
    )


def _fit_widths(names: list[str], body: sheets.Rows) -> list[str]:
    """R leaves the row names' column out of the header. Any other surplus cell is an error."""
    widths = [_width(cells) for _, cells in body]
    if body and min(widths) == len(names) + 1 and names[0] and _are_labels([cells[0] for _, cells in body]):
        return ["", *names]
    for (line, _), width in zip(body, widths, strict=True):
        if width > len(names):
            raise StudyError(
                f"line {line} has {width} cells under {len(names)} name(s); with decimal commas, separate "
                "the columns with semicolons"
            )
    return names


def _are_labels(cells: Any) -> bool:
    """Whether a column counts the rows, or gives each a different word."""
    if not isinstance(cells, np.ndarray) and all(cell.isascii() and cell.isdigit() for cell in cells):
        cells = np.array(cells, dtype=float)
    if isinstance(cells, np.ndarray):
        return bool((cells[0] in (0, 1) or len(cells) >= 20) and np.all(np.diff(cells) == 1))
    return len(set(cells)) == len(cells) and not any(
        looks_numeric(cell) or GAP.fullmatch(cell) for cell in cells
    )


def _named(source: str, names: list[str], columns: list[Any], known: set[str]) -> Table:
    """Without empty columns and row names."""
    pairs = [(n, c) for n, c in zip(names, columns, strict=True) if n or isinstance(c, np.ndarray) or any(c)]
    labels: list[str] = []
    while len(pairs) > 1 and pairs[0][0].casefold() not in known:
        name, cells = pairs[0]
        if not (_UNNAMED.fullmatch(name) or (len(cells) > 2 and _are_labels(cells))):
            break
        labels = labels or list(map(str, cells))
        del pairs[0]
    if not pairs:
        raise StudyError("it has no columns")
    for name, count in Counter(name for name, _ in pairs).items():
        if not name and not known:
            raise StudyError(f"column {len(names) - names[::-1].index('')} has values but no name")
        if name and count > 1:
            raise StudyError(f"{count} columns have the same name, {name!r}")
    return Table(source, dict(pairs), labels=labels)


def to_csv(frame: Any) -> str:
    """Numbers at full precision, and text that a spreadsheet will not take for a formula."""

    def inert(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and re.match(_FORMULA, value) else value

    safe = frame.rename(columns=inert)
    for name in safe.select_dtypes(exclude=["number", "bool"]):
        safe[name] = safe[name].map(inert)
    return safe.to_csv(index=False, lineterminator="\n")
