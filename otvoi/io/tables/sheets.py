"""A delimited text or an xlsx workbook, as numbered rows of trimmed cells."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from typing import Any

from otvoi import limits
from otvoi.errors import StudyError, last_line, unknown
from otvoi.io.tables.cells import CURRENCY, NumberCell, Uncalculated, looks_numeric

Rows = list[tuple[int, list[str]]]
_DELIMITERS = ("\t", ";", ",", "|", " ", "  ")  # the last parts aligned columns whose cells hold spaces
_SNIFFED = 200


def delimited(text: str) -> tuple[Rows, str]:
    """The rows that are not empty, and the delimiter."""
    if declared := re.match(r'"?sep=(.)"?[ \t;,]*(?=\n)', text, re.I):  # Excel's own hint
        return list(_split(text[declared.end() :], declared[1])), declared[1]
    text = text.replace("│", "|")
    head = text[:2_000_000]
    delimiter = max((d for d in _DELIMITERS if d in head), key=lambda d: _merit(head, d), default=",")
    delimiter = "," if delimiter.strip(" ") == "" and not _merit(head, delimiter)[0] else delimiter
    rows = list(_split(text, delimiter))
    if _is_one_column(text, rows, delimiter):
        return list(_split(text, "\x1f")), ""
    return rows, delimiter[0]


def _split(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    if delimiter == "  ":
        text, delimiter = re.sub(r" {2,}", "\x1f", re.sub(r"(?m)^ +", "", text)), "\x1f"
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if any(cells := [cell.strip() for cell in cells]):
                yield reader.line_num, cells
    except csv.Error as error:
        raise StudyError(f"line {reader.line_num}: {error}; is a quote left open?") from None


def _merit(text: str, delimiter: str) -> tuple[bool, float]:
    """Whether the delimiter splits most lines, and the share of its cells that are numbers."""
    try:
        rows = [cells for _, cells in itertools.islice(_split(text, delimiter), _SNIFFED)]
    except StudyError:
        return False, -1.0
    cells = [cell for row in rows for cell in row if cell]
    splits = sum(len(row) > 1 for row in rows[-20:]) > len(rows[-20:]) / 2
    numeric = sum(map(looks_numeric, cells)) / (len(cells) or 1)
    # Commas and spaces also occur inside numbers and names, which tabs and semicolons do not.
    return splits, numeric + (delimiter in ("\t", ";", "|"))


def _is_one_column(text: str, rows: Rows, delimiter: str) -> bool:
    """A single column, whose decimal commas or name with spaces only look like delimiters."""
    if delimiter not in (",", " ", "  "):
        return False
    numeric = [any(map(looks_numeric, cells)) for _, cells in rows[:_SNIFFED]]
    whole = [looks_numeric(cells[0]) for _, cells in itertools.islice(_split(text, "\x1f"), _SNIFFED)]
    if True not in whole or True not in numeric or sum(whole) < 0.8 * sum(numeric):
        return False
    header = rows[max(whole.index(True) - 1, 0)][1]
    widths = Counter(len(cells) for _, cells in rows[whole.index(True) : _SNIFFED])
    return len(header) == 1 or widths.most_common(1)[0][0] == 1


def workbook(data: bytes, sheet: str | None) -> tuple[Rows, bool]:
    """The rows of the one sheet that has any, and whether some numbers were stored as text."""
    import openpyxl  # slow to import

    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > limits.TABLE_BYTES:
            raise StudyError(f"unpacked, it is larger than the limit of {limits.TABLE_BYTES / 1e6:,.0f} MB")
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that we do not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            if sheet is not None and sheet not in book.sheetnames:
                raise unknown("sheet", sheet, book.sheetnames)
            found: dict[str, list[tuple[int, Any]]] = {}
            for own in book.worksheets:
                if own.title == sheet or (sheet is None and own.sheet_state == "visible"):
                    own.reset_dimensions()  # some writers state a wrong size
                    values = _with_uncalculated(data, own.title, list(own.values))
                    found[own.title] = [(n, row) for n, row in enumerate(values, 1) if any(map(_text, row))]
    except StudyError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise StudyError(f"it is not a readable xlsx workbook: {last_line(error)}") from None
    # A sheet of notes beside the data is no ambiguity.
    filled = [
        t
        for t, rows in found.items()
        if sum(any(looks_numeric(_text(v)) for v in r) for _, r in rows[:50]) > 1
    ]
    filled = filled or [title for title, rows in found.items() if rows]
    if len(filled) > 1:
        raise StudyError(f"sheets {', '.join(filled)} all hold data; name one as FILE.xlsx#SHEET")
    rows = found[filled[0]] if filled else []
    typed = any(
        isinstance(v, str) and ("," in v or ("." in v and CURRENCY.search(v))) and looks_numeric(v.strip())
        for _, row in rows
        for v in row
    )
    return [(line, [_text(value) for value in row]) for line, row in rows], typed


def _with_uncalculated(data: bytes, title: str, values: list[Any]) -> list[Any]:
    """A program that writes formulas stores nothing or 0 for them, and asks for a calculation."""
    import openpyxl

    parts = zipfile.ZipFile(io.BytesIO(data))
    sheets = (name for name in parts.namelist() if "worksheets/" in name and name.endswith(".xml"))
    if not any(re.search(rb"<(\w+:)?f[ >]", parts.read(name)) for name in sheets):
        return values
    sheet = openpyxl.load_workbook(io.BytesIO(data), read_only=True)[title]
    sheet.reset_dimensions()
    formulas: dict[int, dict[int, str]] = {}  # by column and row
    for k, row in enumerate(sheet.iter_rows()):
        for j, cell in enumerate(row):
            if cell.data_type == "f":
                formulas.setdefault(j, {})[k] = str(cell.value)
    books = (parts.read(name) for name in parts.namelist() if name.endswith("workbook.xml"))
    stale = any(re.search(rb'fullCalcOnLoad="(1|true)"', book) for book in books)
    stale |= all(values[k][j] is None for j, column in formulas.items() for k in column)
    rows = list(map(list, values))
    for j, column in formulas.items() if stale else ():
        all_zero = not any(rows[k][j] for k in column)
        for k, formula in column.items():
            is_summary = len(column) <= 8 and ":" in formula  # of a range, under or beside the data
            if (rows[k][j] is None and not is_summary) or (rows[k][j] == 0 and all_zero):
                rows[k][j] = Uncalculated("0")
    return rows


def _text(value: Any) -> str:
    if isinstance(value, NumberCell):
        return value
    if isinstance(value, int | float) and not isinstance(value, bool):
        return NumberCell(value)
    return "" if value is None else str(value).replace("\N{NO-BREAK SPACE}", " ").strip()
