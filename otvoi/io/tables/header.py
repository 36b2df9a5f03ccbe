"""Which row of a sheet names the columns, and which gives their units.

Titles, comments and keys with their values may stand above the names:

    Costs of the bridge         a title
    Seed, 42                    a key and its value
    # run, keep, repair         the names, here behind a comment mark
    -, EUR, EUR                 their units
    1, 17000, 900               the first row of data
"""

import re
from collections import Counter
from typing import NamedTuple

from otvoi.errors import StudyError
from otvoi.io.tables.cells import CURRENCY, MISSING_VALUE, Rows, looks_numeric
from otvoi.problem.parser import canonical

# A first character that makes a spreadsheet run a cell as a formula: the "=" of "=A1", the "@" of "@SUM".
FORMULA_START = r"[=+\-@\t\r]"
# The apostrophe that disarms such a cell: the first character of "'=A1".
_FORMULA_ESCAPE = re.compile(f"^'(?={FORMULA_START})")
# A comment mark and the spaces after it: "# ", "%% ", "//", "!" or "** ".
COMMENT_MARK = re.compile(r"(?:#+|%+|//|!+|\*+)\s*")
# A spreadsheet's error value, which only looks like a comment: "#DIV/0!", "#NAME?" or "#N/A".
_SPREADSHEET_ERROR = re.compile(r"#\S+[!?]|#N/A")
# A word that starts as a decimal number, in a cell that is no number: "<0.5", "~1,2" or the "3.5" of "3.5 m".
_DECIMAL_IN_TEXT = re.compile(r"(?<!\S)[-+<>~]?\d+[.,]\d")
# The key of a line of metadata: "Units:", "n =", or a usual word such as "Project" or "seed".
_METADATA_KEY = re.compile(
    r".*[:=]|project|title|date|author|seed|model|version|created|client|study|name|source", re.I
)

# Text in round or square brackets, which it captures: "(kN)" or "[m/s]".
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
# A name and then a unit in brackets, which it captures both: "span (m)".
_NAME_AND_UNIT = re.compile(rf"(.+?)\s*{_BRACKETED.pattern}")
_BASE_UNIT = (
    r"[pnµμumcdhkMGT]?(?:m|g|s|N|Pa|Hz|J|Wh?|V|A|K|l|L|t|bar|mol|rad|Nm)"  # metric: "mm", "kN", "MPa"
    r"|°[CF]?|deg"  # temperatures and angles: "°C", "deg"
    r"|min|h|d|a|yrs?|years?|days?|hours?"  # times: "h", "years"
    r"|in|ft|lbf?|[kp]si|kips?"  # US customary: "ft", "ksi"
    r"|rpm|cycles|QALYs?|%|‰|1|ppm"  # counts and ratios: "cycles", "%", "1"
)
_ANY_CURRENCY = "¤"  # stands for every currency while a unit is matched
# A base unit or a currency, with any power: "m2", "s^-1", "mm²" or "k¤".
_UNIT_FACTOR = rf"(?:{_BASE_UNIT}|[kMT]?\s?{_ANY_CURRENCY})(?:\^?-?[1-4]|[²³])?"
# A cell in a row of units: "-" for none, the row's label "Units:", or factors such as "kN/m2" and "N·m".
_UNIT = re.compile(rf"[-–]|(?i:units?:?)|{_UNIT_FACTOR}(?:\s?[/*·. ]\s?{_UNIT_FACTOR})*")

_SAMPLED_ROWS = 200  # from which the shape of a row of data is judged
_SEARCHED_ROWS = 60  # among which the names are sought


class Header(NamedTuple):
    row: int  # the index of the row of names
    names: list[str]
    units: list[str]  # empty if no row gives them
    first_data_row: int
    is_doubtful: bool = False  # whether the row above could be the names instead


class _CellCounts(NamedTuple):
    """How many of a row's cells are not empty, and how many are numbers."""

    filled: int
    numeric: int


class _TopRows:
    """The first rows of a sheet, and what a row of data looks like among them."""

    def __init__(self, rows: Rows) -> None:
        self.raw = [cells for _, cells in rows[:_SAMPLED_ROWS]]
        self.counts = [
            _CellCounts(_count_filled(cells), sum(map(looks_numeric, cells))) for cells in self.raw
        ]
        self.with_numbers = [index for index, counts in enumerate(self.counts) if counts.numeric]
        if self.with_numbers:
            # Counted from the bottom, so that a tie goes to the rows that are likelier to be data.
            from_bottom = Counter(self.counts[index] for index in reversed(self.with_numbers))
            self.data_counts = from_bottom.most_common(1)[0][0]
            lengths = Counter(len(self.raw[index]) for index in self.with_numbers)
            data_length = lengths.most_common(1)[0][0]
        else:
            data_length = max(counts.filled for counts in self.counts)
            self.data_counts = _CellCounts(filled=data_length, numeric=0)
        self.uncommented = [_without_comment_mark(cells, data_length) for cells in self.raw]

    def is_commented(self, index: int) -> bool:
        return self.uncommented[index] != self.raw[index]

    def starts_with_key(self, index: int) -> bool:
        return bool(_METADATA_KEY.fullmatch(self.uncommented[index][0]))


def clean_name(text: str) -> str:
    """A column's name with single spaces, canonical accents, and no apostrophe that disarms a formula."""
    return _FORMULA_ESCAPE.sub("", canonical(" ".join(text.split())))


def split_unit(name: str) -> tuple[str, str]:
    """The name and its unit: "span (m)" gives ("span", "m"), and "span" gives ("span", "")."""
    match = _NAME_AND_UNIT.fullmatch(name)
    return (match[1], match[2].strip()) if match else (name, "")


def find_header(rows: Rows, expected_names: set[str]) -> Header:
    """The last row of names before the data, with any units under it. `expected_names` are in lower case."""
    if not rows:
        raise StudyError("it is empty")
    top = _TopRows(rows)
    candidates = _candidate_rows(top, expected_names)
    candidates = candidates[:1] + [index for index in candidates[1:] if not _follows_data(top, index)]
    if candidates:
        index = candidates[-1]
    elif top.with_numbers and top.with_numbers[0] > 0:
        # This row has too few names. Taking it lets a later check say so, and name the line.
        index = top.with_numbers[0] - 1
    else:
        raise StudyError(f"line {rows[0][0]}: the columns need a row of names, none of which is a number")
    units = _units_under(top, index)
    return Header(
        row=index,
        names=[clean_name(cell) for cell in top.uncommented[index]],
        units=units,
        first_data_row=index + 2 if units else index + 1,
        is_doubtful=index - 1 in candidates and _row_above_fits_as_well(top, index),
    )


def _candidate_rows(top: _TopRows, expected_names: set[str]) -> list[int]:
    """The indices of the rows that could be the names, from the top down to where the data begin."""
    candidates: list[int] = []
    for index, cells in enumerate(top.uncommented[:_SEARCHED_ROWS]):
        if _is_mostly_expected(cells, expected_names):
            return [index]
        if _could_be_names(top, index):
            if not (candidates and _only_annotates(top, index, names_row=candidates[-1])):
                candidates.append(index)
        elif _could_be_data(top, index):
            if not _is_under_full_names(top, index, candidates) and _has_numbers_as_names(top, index):
                return [index]
            if candidates or top.counts[index].numeric == top.counts[index].filled:
                break
    return candidates


def _is_mostly_expected(cells: list[str], expected_names: set[str]) -> bool:
    if not expected_names:
        return False
    names = [split_unit(clean_name(cell))[0].casefold() for cell in cells]
    return sum(name in expected_names for name in names) > _count_filled(cells) / 2


def _could_be_names(top: _TopRows, index: int) -> bool:
    """Whether the row holds words alone, and enough of them for the columns of the data."""
    cells = top.uncommented[index]
    if cells == ["", *map(str, range(len(cells) - 1))]:  # pandas' default names
        return True
    if any(map(looks_numeric, cells)) or all(map(_is_bad_value, cells)):
        return False
    name_count, column_count = _count_filled(cells), top.data_counts.filled
    if name_count < column_count - 1:  # a column of row names may have no name
        return False
    # A single cell above several columns is a title, unless numbers follow at once.
    return name_count > 1 or column_count == 1 or index + 1 in top.with_numbers


def _only_annotates(top: _TopRows, index: int, names_row: int) -> bool:
    """Whether a row of words is a comment on the earlier `names_row`, or gives its units."""
    cells = top.uncommented[index]
    is_comment = top.is_commented(index) and _count_filled(cells) != top.data_counts.filled
    if is_comment and not top.is_commented(names_row):
        return True
    # Under a line such as "Project, Bridge", m and s are names and not units.
    return names_row == index - 1 and not top.starts_with_key(names_row) and _are_units(cells)


def _could_be_data(top: _TopRows, index: int) -> bool:
    has_numbers = top.counts[index].numeric > 0
    return has_numbers and not _is_key_and_value(top.raw[index]) and not top.is_commented(index)


def _is_under_full_names(top: _TopRows, index: int, candidates: list[int]) -> bool:
    """Whether the row directly above has a name for every column, and is no line of metadata."""
    above = index - 1
    if above not in candidates:
        return False
    return top.counts[above].filled >= top.data_counts.filled and not top.starts_with_key(above)


def _has_numbers_as_names(top: _TopRows, index: int) -> bool:
    """Whether a row such as "2025, 2030" is so unlike all those below it that it must be the names."""
    cells, rows_below = top.uncommented[index], top.uncommented[index + 1 :]
    if len(rows_below) < 20 or len(set(cells)) < len(cells):
        return False
    for j, cell in enumerate(cells):
        column = [row[j] for row in rows_below if j < len(row) and row[j]]
        if looks_numeric(cell) and not _is_whole_number_unlike(cell, column):
            return False
    return True


def _is_whole_number_unlike(cell: str, column: list[str]) -> bool:
    """Whether the cell is a whole number, while those of the column are few or of another size."""
    if not column or not cell.isdecimal():
        return False
    whole_numbers = [int(text) for text in column if text.isdecimal()]
    if len(whole_numbers) < len(column) / 5:
        return True
    return not min(whole_numbers) / 2 <= int(cell) <= 2 * max(whole_numbers)


def _follows_data(top: _TopRows, index: int) -> bool:
    """Whether a row of words comes after rows of data, and so is a footnote.

    Rows of a word and a number look like keys and values, so the search for names may have run past them.
    """
    data_rows_above = sum(
        top.counts[k] == top.data_counts and not _METADATA_KEY.fullmatch(top.raw[k][0]) for k in range(index)
    )
    has_data_below = top.data_counts in top.counts[index + 1 : index + 3]
    return data_rows_above > 5 or (data_rows_above > 0 and not has_data_below)


def _row_above_fits_as_well(top: _TopRows, index: int) -> bool:
    has_as_many_names = top.counts[index - 1].filled == top.counts[index].filled > 1
    return has_as_many_names and not top.starts_with_key(index - 1)


def _units_under(top: _TopRows, names_row: int) -> list[str]:
    """The units in the next row, without their brackets. Empty if that row is something else."""
    if names_row + 1 == len(top.uncommented):
        return []
    cells = top.uncommented[names_row + 1]
    return [_BRACKETED.sub(r"\1", cell) for cell in cells] if _are_units(cells) else []


def _are_units(cells: list[str]) -> bool:
    """Whether over 60% of the filled cells are units, and none is a number other than the unit "1"."""
    filled = [cell for cell in cells if cell]
    if all(MISSING_VALUE.fullmatch(cell) or looks_numeric(cell) for cell in filled):
        return False
    others = [cell for cell in filled if cell != "1"]
    if any(map(looks_numeric, others)):
        return False
    if "1" in filled:
        # A labelled row of ones is data, so the other cells must be the majority, and all be units.
        return 2 * len(others) > len(filled) and all(map(_is_unit, others))
    return sum(map(_is_unit, filled)) > 0.6 * len(filled)


def _is_unit(word: str) -> bool:
    return bool(_BRACKETED.fullmatch(word) or _UNIT.fullmatch(CURRENCY.sub(_ANY_CURRENCY, word)))


def _is_key_and_value(cells: list[str]) -> bool:
    """Whether the row is a line of metadata, such as "Seed, 42"."""
    first = next(cell for cell in cells if cell)
    if looks_numeric(first) or _is_bad_value(first):
        return False
    return _count_filled(cells) <= 2 or bool(_METADATA_KEY.fullmatch(first))


def _is_bad_value(cell: str) -> bool:
    """Whether a cell that is no number is likelier to be a missing or mistyped value than a name."""
    return bool(MISSING_VALUE.fullmatch(cell) or _DECIMAL_IN_TEXT.search(cell))


def _without_comment_mark(cells: list[str], data_length: int) -> list[str]:
    """The row without a leading comment mark. `data_length` is the number of cells in a row of data."""
    first = cells[0]
    mark = COMMENT_MARK.match(first)
    if not mark or _SPREADSHEET_ERROR.fullmatch(first):
        return cells
    if mark.end() < len(first):
        return [first[mark.end() :], *cells[1:]]
    # A mark alone is a name, as "#" is of run numbers, unless the data have no column for it.
    return cells[1:] if len(cells) > max(data_length, 1) else cells


def _count_filled(cells: list[str]) -> int:
    return sum(map(bool, cells))
