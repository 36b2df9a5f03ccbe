"""Whether a table's points or its commas mark decimals."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from otvoi.errors import StudyError, brief
from otvoi.io.tables.cells import (
    CURRENCY,
    MISSING_VALUE,
    NumberCell,
    looks_numeric,
    possible_decimal_marks,
    to_number,
)

_MARK_NAMES = {".": "point", ",": "comma"}
_OTHER_MARK = {".": ",", ",": "."}
_MANY_ROWS = 20  # with so many, some decimals would have ended in a zero and lost it

_Columns = Mapping[str, Sequence[str]]


def decimal_mark(
    columns: _Columns,
    delimiter: str,
    describe_row: Callable[[int], str],
    typical_sizes: Mapping[str, float] | None,
) -> str:
    """The mark that the cells prove. 1,234 and 1.234 prove nothing, so then other signs must tell.

    `typical_sizes` are the typical values of columns, by lower-case name, where those are known. With
    None, nothing is inferred from the sizes of the numbers.
    """
    proofs, ambiguous_rows = _gather_evidence(columns)
    if len(proofs) == 2:
        examples = [
            f"{describe_row(row)} has {brief(text)}, with a decimal {_MARK_NAMES[mark]}"
            for mark, (row, text) in proofs.items()
        ]
        raise StudyError(f"{' but '.join(examples)}; use one decimal mark throughout")
    if proofs:
        return next(iter(proofs))
    if not ambiguous_rows:
        return "."

    hinted_marks = set()
    if typical_sizes is not None:
        for name, rows in ambiguous_rows.items():
            if mark := _hinted_mark(columns[name], rows, typical_sizes.get(name.casefold()), delimiter):
                hinted_marks.add(mark)
    if len(hinted_marks) == 1:
        return hinted_marks.pop()

    name, rows = next(iter(ambiguous_rows.items()))
    text = columns[name][rows[0]]
    if not hinted_marks:
        if delimiter in (",", " ") and "," not in text:  # as programs print
            return "."
        if delimiter == "," and typical_sizes is not None:  # decimal commas go with other delimiters
            return "."
    raise StudyError(
        f"{describe_row(rows[0])}: the {_MARK_NAMES[_mark_in(text)]} in {brief(text)} may mark decimals or "
        "thousands; pass --decimal . or --decimal ,"
    )


def _gather_evidence(columns: _Columns) -> tuple[dict[str, tuple[int, str]], dict[str, list[int]]]:
    """By mark, the first row and cell that only it fits; and by column, the rows that both marks fit."""
    proofs: dict[str, tuple[int, str]] = {}
    ambiguous_rows: dict[str, list[int]] = {}
    for name, column in columns.items():
        filled = [cell for cell in column[:200] if not MISSING_VALUE.fullmatch(cell)]
        if sum(map(looks_numeric, filled)) < len(filled) / 2:  # a remark such as "1,2" proves nothing
            continue
        has_commas = "," in "".join(column)
        for row, text in enumerate(column):
            if "." in proofs and not has_commas:  # the rest of this column can add nothing
                break
            if "," not in text and "." not in text:
                continue
            marks = possible_decimal_marks(text)
            if len(marks) == 1:
                proofs.setdefault(marks[0], (row, text))
            elif marks:
                ambiguous_rows.setdefault(name, []).append(row)
    return proofs, ambiguous_rows


def _hinted_mark(
    column: Sequence[str], ambiguous_rows: list[int], typical_size: float | None, delimiter: str
) -> str | None:
    """The decimal mark that a column's size, currency or other cells suggest, if any."""
    if typical_size:
        marks = _marks_that_give_size([column[row] for row in ambiguous_rows[:200]], typical_size)
        if len(marks) == 1:
            return marks[0]
    if any(isinstance(cell, NumberCell) for cell in column):  # so a few texts were typed among numbers
        return None
    text = column[ambiguous_rows[0]]
    mark = _mark_in(text)
    # Money is not counted in thousandths, unless it is a price in dollars or pounds.
    currency = CURRENCY.search(text)
    if currency and not (mark == "." and currency[0] in ("$", "£", "USD", "GBP")):
        return _OTHER_MARK[mark]
    if mark == "." and delimiter in (",", " "):  # programs print 1, 1.125, 1.375
        return None
    # With three fixed decimals, 998 would read 998.000. So beside it, the mark groups thousands.
    has_small_whole_numbers = any(
        cell.lstrip("-").isdigit() and 0 < len(cell.lstrip("-0")) <= 3 for cell in column
    )
    if has_small_whole_numbers and len(ambiguous_rows) >= _MANY_ROWS:
        return _OTHER_MARK[mark]
    return None


def _marks_that_give_size(cells: list[str], typical_size: float) -> list[str]:
    """The decimal marks under which the cells' median magnitude is within a factor of ten of that size."""
    marks = []
    for mark in ".,":
        median = np.median([abs(to_number(cell, mark) or 0) for cell in cells])
        if 0.1 < median / typical_size < 10:
            marks.append(mark)
    return marks


def _mark_in(text: str) -> str:
    return "," if "," in text else "."
