"""Excel's xlsx workbooks: choose the sheet, and read its cells. openpyxl is slow to import, so it waits."""

import functools
import io
import itertools
import operator
import re
import warnings
import zipfile
from array import array
from collections import defaultdict, deque
from typing import Any

from otvoi import limits
from otvoi.errors import StudyError, last_line, unknown
from otvoi.io.tables.cells import CURRENCY, NumberCell, Rows, UncalculatedCell, looks_numeric
from otvoi.io.tables.packed import gathered

# The opening tag of a formula in a sheet's XML: "<f>", or the "<x:f " of '<x:f t="shared">'.
_FORMULA_TAG = re.compile(rb"<(\w+:)?f[ >]")
# The attribute by which a workbook asks to be calculated when it is opened: 'fullCalcOnLoad="1"'.
_CALCULATE_ON_LOAD = re.compile(rb'fullCalcOnLoad="(1|true)"')

_SPARE = 1.01  # over a table's limits, for its titles and header. The table itself is checked later
_MOST_SUMMARIES = 8  # formulas in one column
_is_none = functools.partial(operator.is_, None)

_ValueRows = list[tuple[int, Any]]  # each row's number, and its values as openpyxl gives them


def read_workbook(data: bytes, sheet_name: str | None) -> tuple[Rows, bool]:
    """The rows of the named sheet or of the only one with data, and whether they need a decimal mark."""
    value_rows = deque(_sheet_with_data(_read_sheets(data, sheet_name)))
    needs_decimal_mark = any(_needs_decimal_mark(value) for _, row in value_rows for value in row)
    taken = (value_rows.popleft() for _ in range(len(value_rows)))  # each is let go once it is converted
    return gathered((line, [_as_cell(value) for value in row]) for line, row in taken), needs_decimal_mark


def _read_sheets(data: bytes, sheet_name: str | None) -> dict[str, _ValueRows]:
    """By title, the rows that are not empty, of the named sheet or else of every visible one."""
    import openpyxl

    try:
        _check_unpacked_size(data)
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that we do not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            if sheet_name is None:
                sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            elif sheet_name in book.sheetnames:
                sheets = [sheet for sheet in book.worksheets if sheet.title == sheet_name]
            else:
                raise unknown("sheet", sheet_name, book.sheetnames)
            return {sheet.title: _filled_rows(data, sheet) for sheet in sheets}
    except StudyError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise StudyError(f"it is not a readable xlsx workbook: {last_line(error)}") from None


def _check_unpacked_size(data: bytes) -> None:
    size = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist())
    if size > limits.TABLE_BYTES:
        raise StudyError(f"unpacked, it is larger than the limit of {limits.TABLE_BYTES / 1e6:,.0f} MB")


def _filled_rows(data: bytes, sheet: Any) -> _ValueRows:
    sheet.reset_dimensions()  # some writers state a wrong size
    rows = _mark_uncalculated(data, sheet.title, _trimmed_rows(sheet))
    return [(line, row) for line, row in enumerate(rows, 1) if any(map(_as_cell, row))]


def _trimmed_rows(sheet: Any) -> list[Any]:
    """Without the empty cells at their ends. A few bytes can stand for thousands of empty cells, so the size
    of the file is no bound on them."""
    rows, cell_count = [], 0
    for row in sheet.values:
        rows.append(
            tuple(itertools.dropwhile(_is_none, reversed(row)))[::-1] if row and row[-1] is None else row
        )
        cell_count += len(rows[-1])
        if cell_count > _SPARE * limits.TABLE_CELLS or len(rows) > _SPARE * limits.TABLE_ROWS:
            raise StudyError(
                f"sheet {sheet.title} is over the limit of {limits.TABLE_ROWS:,} rows or "
                f"{limits.TABLE_CELLS:,} cells, counting the empty ones between its values"
            )
    return rows


def _sheet_with_data(sheets: dict[str, _ValueRows]) -> _ValueRows:
    """The only sheet that has numbers or, failing that, anything. A sheet of notes is no ambiguity."""
    titles = [title for title, rows in sheets.items() if _count_rows_with_numbers(rows[:50]) > 1]
    if not titles:
        titles = [title for title, rows in sheets.items() if rows]
    if len(titles) > 1:
        raise StudyError(f"sheets {', '.join(titles)} all hold data; name one as FILE.xlsx#SHEET")
    return sheets[titles[0]] if titles else []


def _count_rows_with_numbers(rows: _ValueRows) -> int:
    return sum(any(looks_numeric(_as_cell(value)) for value in row) for _, row in rows)


def _needs_decimal_mark(value: Any) -> bool:
    """Whether it is a number stored as text, with a mark that may be local: "1,5" or "€ 1.250"."""
    if not isinstance(value, str):
        return False
    has_local_mark = "," in value or ("." in value and CURRENCY.search(value) is not None)
    return has_local_mark and looks_numeric(value.strip())


def _mark_uncalculated(data: bytes, title: str, values: list[Any]) -> list[Any]:
    """The sheet's rows of `values`, with an UncalculatedCell for each formula that has no true value.

    A program that writes formulas stores nothing or 0 for them, and asks for a calculation.
    """
    archive = zipfile.ZipFile(io.BytesIO(data))
    if not _has_formulas(archive):
        return values
    formulas, of_ranges = _formulas(data, title)

    def value_at(i: int, j: int) -> Any:
        return values[i][j] if j < len(values[i]) else None

    has_no_values = all(value_at(i, j) is None for j, column in formulas.items() for i in column)
    if not (_asks_for_calculation(archive) or has_no_values):
        return values
    uncalculated = UncalculatedCell("0")
    for j, column in formulas.items():
        is_all_zero = not any(value_at(i, j) for i in column)
        for i in column:
            is_summary = len(column) <= _MOST_SUMMARIES and (i, j) in of_ranges  # under or beside the data
            if (value_at(i, j) is None and not is_summary) or (value_at(i, j) == 0 and is_all_zero):
                if isinstance(values[i], tuple):
                    values[i] = list(values[i])
                values[i] += [None] * (j + 1 - len(values[i]))
                values[i][j] = uncalculated
    return values


def _has_formulas(archive: zipfile.ZipFile) -> bool:
    names = [name for name in archive.namelist() if "worksheets/" in name and name.endswith(".xml")]
    return any(_FORMULA_TAG.search(archive.read(name)) for name in names)


def _asks_for_calculation(archive: zipfile.ZipFile) -> bool:
    names = [name for name in archive.namelist() if name.endswith("workbook.xml")]
    return any(_CALCULATE_ON_LOAD.search(archive.read(name)) for name in names)


def _formulas(data: bytes, title: str) -> tuple[dict[int, "array[int]"], set[tuple[int, int]]]:
    """By column, the rows that have a formula. And of each column's first few, those that take a range."""
    import openpyxl

    sheet = openpyxl.load_workbook(io.BytesIO(data), read_only=True)[title]
    sheet.reset_dimensions()
    formulas, of_ranges = defaultdict[int, "array[int]"](lambda: array("i")), set()
    for i, row in enumerate(sheet.iter_rows()):
        for j, cell in enumerate(row):
            if cell.data_type == "f":
                formulas[j].append(i)
                if len(formulas[j]) <= _MOST_SUMMARIES and ":" in str(cell.value):
                    of_ranges.add((i, j))
    return formulas, of_ranges


def _as_cell(value: Any) -> str:
    if isinstance(value, NumberCell):
        return value
    if isinstance(value, int | float) and not isinstance(value, bool):
        return NumberCell(value)
    return "" if value is None else str(value).replace("\N{NO-BREAK SPACE}", " ").strip()
