"""Which row of a sheet names the columns, and which gives their units."""

import re
from collections import Counter
from typing import NamedTuple

from otvoi.errors import StudyError
from otvoi.io.tables.cells import CURRENCY, GAP, looks_numeric
from otvoi.io.tables.sheets import Rows
from otvoi.problem.parser import canonical

FORMULA = r"[=+\-@\t\r]"  # a spreadsheet would run a cell that starts so
COMMENT = re.compile(r"(?:#+|%+|//|!+|\*+)\s*")
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_BASE = (
    r"[pnµμumcdhkMGT]?(?:m|g|s|N|Pa|Hz|J|Wh?|V|A|K|l|L|t|bar|mol|rad|Nm)|°[CF]?|"
    r"deg|min|h|d|a|yrs?|years?|days?|hours?"
)
_BASE += r"|in|ft|lbf?|[kp]si|kips?|rpm|cycles|QALYs?|%|‰|1|ppm"
_SYMBOL = rf"(?:{_BASE}|[kMT]?\s?¤)(?:\^?-?[1-4]|[²³])?"
_UNIT = re.compile(rf"[-–]|(?i:units?:?)|{_SYMBOL}(?:\s?[/*·. ]\s?{_SYMBOL})*")
_KEY = re.compile(
    r".*[:=]|project|title|date|author|seed|model|version|created|client|study|name|source", re.I
)
_SEARCHED = 60


class Header(NamedTuple):
    row: int
    names: list[str]
    units: list[str]  # empty if no row gives them
    start: int  # the index of the first row of data
    doubtful: bool = False  # whether the row above could be the names


def tidy(text: str) -> str:
    return re.sub(f"^'(?={FORMULA})", "", canonical(" ".join(text.split())))


def split_unit(name: str) -> tuple[str, str]:
    found = re.fullmatch(rf"(.+?)\s*{_BRACKETED.pattern}", name)
    return (found[1], found[2].strip()) if found else (name, "")


def find_header(rows: Rows, known: set[str]) -> Header:
    """The last row of names before the data. `known` are names to expect, in lower case."""
    if not rows:
        raise StudyError("it is empty")
    raw = [cells for _, cells in rows[:200]]
    counts = [(_filled(cells), sum(map(looks_numeric, cells))) for cells in raw]
    usual = Counter(own for own in counts[::-1] if own[1]).most_common(1)
    width, numbers = usual[0][0] if usual else (max(filled for filled, _ in counts), 0)
    span = Counter(len(cells) for cells, own in zip(raw, counts, strict=True) if own[1]).most_common(1)
    head = [_uncommented(cells, span[0][0] if span else width) for cells in raw]
    found: list[int] = []
    for index, cells in enumerate(head[:_SEARCHED]):
        if (
            known
            and sum(split_unit(tidy(cell))[0].casefold() in known for cell in cells) > _filled(cells) / 2
        ):
            found = [index]
            break
        if _could_name(cells, width, counts[index + 1 : index + 2]):
            # A comment never displaces plain names, and neither do the units under them.
            remark = (
                found
                and cells != raw[index]
                and head[found[-1]] == raw[found[-1]]
                and _filled(cells) != width
            )
            if not (remark or (found[-1:] == [index - 1] and _are_units(cells, head[index - 1]))):
                found.append(index)
        elif counts[index][1] and not _is_key_and_value(raw[index]) and cells == raw[index]:
            named = found[-1:] == [index - 1] and counts[index - 1][0] >= width
            if (not named or _KEY.fullmatch(head[index - 1][0])) and _names_by_number(head, index):
                found = [index]
            if found or counts[index][0] == counts[index][1]:
                break
    found = [k for k in found if k == found[0] or not _follows_data(counts, k, (width, numbers), raw)]
    if not found and numbers and not counts[0][1]:
        found = [
            next(k for k, own in enumerate(counts) if own[1]) - 1
        ]  # too few names, as the rows will show
    if not found:
        raise StudyError(f"line {rows[0][0]}: the columns need a row of names, none of which is a number")
    index = found[-1]
    below = head[index + 1] if index + 1 < len(head) else []
    units = [_BRACKETED.sub(r"\1", cell) for cell in below] if _are_units(below, []) else []
    doubtful = (
        index - 1 in found
        and counts[index - 1][0] == counts[index][0] > 1
        and not _KEY.fullmatch(head[index - 1][0])
    )
    return Header(index, [tidy(cell) for cell in head[index]], units, index + 1 + bool(units), doubtful)


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _uncommented(cells: list[str], span: int) -> list[str]:
    """A mark alone is a name, as # is of run numbers, unless there is no column for it."""
    if re.fullmatch(r"#\S+[!?]|#N/A", cells[0]) or not (mark := COMMENT.match(cells[0])):
        return cells
    if mark.end() < len(cells[0]):
        return [cells[0][mark.end() :], *cells[1:]]
    return cells[1:] if len(cells) > max(span, 1) else cells


def _could_name(cells: list[str], width: int, below: list[tuple[int, int]]) -> bool:
    if cells == ["", *map(str, range(len(cells) - 1))]:  # pandas' default names
        return True
    if any(map(looks_numeric, cells)) or all(map(_is_spoilt, cells)):
        return False
    return _filled(cells) >= width - 1 and (_filled(cells) > 1 or width == 1 or any(n for _, n in below))


def _is_spoilt(cell: str) -> bool:
    """Whether a cell that is no number is likelier to be a bad value than a name."""
    return bool(GAP.fullmatch(cell) or re.search(r"(?<!\S)[-+<>~]?\d+[.,]\d", cell))


def _are_units(cells: list[str], above: list[str]) -> bool:
    """Under a line such as "Project, Bridge", m and s are names."""
    given = [cell for cell in cells if cell]
    if (
        not given
        or (above and _KEY.fullmatch(above[0]))
        or all(GAP.fullmatch(c) or looks_numeric(c) for c in given)
    ):
        return False
    plain = [
        _BRACKETED.fullmatch(c) and not looks_numeric(c) or _UNIT.fullmatch(CURRENCY.sub("¤", c))
        for c in given
    ]
    worded = [is_unit for cell, is_unit in zip(given, plain, strict=True) if cell != "1"]
    if "1" in given and (not all(worded) or 2 * len(worded) <= len(given)):  # a labelled row of ones is data
        return False
    return sum(map(bool, plain)) > 0.6 * len(given) and not any(looks_numeric(c) and c != "1" for c in given)


def _is_key_and_value(cells: list[str]) -> bool:
    first = next(cell for cell in cells if cell)
    return (
        not looks_numeric(first)
        and not _is_spoilt(first)
        and bool(_filled(cells) <= 2 or _KEY.fullmatch(first))
    )


def _follows_data(
    counts: list[tuple[int, int]], index: int, usual: tuple[int, int], raw: list[list[str]]
) -> bool:
    """Rows that are a word and a number look like keys and values. Names after many are a footnote."""
    alike = [k for k in range(index) if counts[k] == usual and not _KEY.fullmatch(raw[k][0])]
    return len(alike) > 5 or (bool(alike) and usual not in counts[index + 1 : index + 3])


def _names_by_number(head: list[list[str]], index: int) -> bool:
    """Whether a row such as 2025, 2030 is unlike all those below it."""
    cells, below = head[index], head[index + 1 :]
    if len(below) < 20 or len(set(cells)) < len(cells):
        return False
    for j, cell in enumerate(cells):
        column = [row[j] for row in below if j < len(row) and row[j]]
        if looks_numeric(cell):
            whole = [int(own) for own in column if own.isdecimal()]
            apart = (
                len(whole) < len(column) / 5
                or (cell.isdecimal() and not min(whole) / 2 <= int(cell) <= 2 * max(whole))
                if column
                else False
            )
            if not (cell.isdecimal() and apart):
                return False
    return True
