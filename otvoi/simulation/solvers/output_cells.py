"""Dividing the rows of a table in a solver's output into cells, and reading a cell as a number."""

import csv
import re
from collections.abc import Sequence

from otvoi.errors import brief
from otvoi.numerals import UNSIGNED, marks_that_fit, read_number
from otvoi.simulation.execution.faults import RunFailed
from otvoi.simulation.solvers.output import CLOCK, DATE, read_numbers

Rows = list[list[str]]  # the cells of each row

# A date, a time or both: "2024-03-01", "12:30" or "2024-03-01T12:30:05Z".
_TIMESTAMP = re.compile(rf"(?:{DATE})(?:[ T](?:{CLOCK})\S*)?|{CLOCK}")
# One cell that looks like several numbers: a member "1-2", a chainage "0+100", a month "2024-03", a duration
# "00:01.5", or "1.1-1".
_COMPOUND = re.compile(r"\d+(?:[-+:]\d+)+|\d+:[0-5]\d\.\d+|[-+]?\d*\.\d+[-+]\d\d?")
# Numbers that touch, as fields of fixed width do when a sign fills the gap: "1.5E+00-2.5E+00".
_TOUCHING_NUMBERS = re.compile(rf"[-+]?(?:{UNSIGNED})(?:[-+:](?:{UNSIGNED}))+", re.IGNORECASE)
_SIGNED_NUMBER = re.compile(rf"[-+]?(?:{UNSIGNED})", re.IGNORECASE)  # "-2.5E+00"
_IN_PARENTHESES = re.compile(r"\([^()\s]*\d\)")  # "(0.5)"
_SPACED_THOUSANDS = re.compile(r"[-+]?\d{1,3}( \d{3})+([.,]\d*)?")  # "1 234 567,8"
# What parts numbers inside one cell: the gaps of "1 2" and "1, 2", or the commas of "1,-2" and "1,2.5".
_INNER_SEPARATOR = re.compile(r",?\s+|,(?=[-+]|\d*\.)")
# A number with a unit, as "2.5mm" or "1E3 kN"; or "NaN" or "-inf".
_WITH_UNIT_OR_NOT_FINITE = re.compile(r"[-+]?[\d.,]+([EeDdQq][-+]?\d+)? ?[^\d.,\s+-]\S*|[-+]?(?i:nan|inf)")
# What makes a token a cell and not mere punctuation such as "->": a letter or a digit, the "***", "???" or
# "###" of a garbled value, or the ".", "+" or "--" of a missing one.
_CONTENT = re.compile(r"[\w*?#]|^([+.]|-+)$")
_STARTS_WITH_LETTER = re.compile(r"\W*[^\W\d]")  # "N1" or "(top)"
_DIGIT = re.compile(r"\d")
_QUOTED = re.compile(r'"[^"]*"')  # '"left, top"'
_DECORATION = " \"'()[]:="


def split_rows(lines: Sequence[str], decimal: str | None) -> tuple[Rows, str]:
    """The cells of each row, and the delimiter. Quotes and borders are removed, and empty cells are kept."""
    lines = [line.replace("│", "|").strip(" |") for line in lines]
    delimiter = next((mark for mark in ";|\t" if any(mark in line.rstrip("\t;") for line in lines)), "")
    if not delimiter:
        lines = [line.rstrip("\t;") for line in lines]
        delimiter = "," if _is_comma_separated(lines, decimal) else " "
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    raw_rows = [[cell.strip() for cell in row] for row in reader]
    compound_columns = {
        j for j, column in enumerate(zip(*raw_rows, strict=False)) if all(map(_COMPOUND.fullmatch, column))
    }
    rows = []
    for raw_row in raw_rows:
        row = []
        for j, cell in enumerate(raw_row):
            # Between spaces, "1-2" is two numbers that touch, unless every row has such a cell there.
            if _COMPOUND.fullmatch(cell) and (delimiter != " " or j in compound_columns):
                row.append(cell)
            else:
                row += _split_cell(cell, delimiter)
        rows.append(without_trailing_blanks(row))
    return rows, delimiter


def without_trailing_blanks(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def _is_comma_separated(lines: Sequence[str], decimal: str | None) -> bool:
    """Whether the commas in these lines are delimiters, and not marks of decimals or thousands."""
    tokens_by_line = [_QUOTED.sub("0", line).split() for line in lines]
    with_commas = [token for tokens in tokens_by_line for token in tokens if "," in token]
    if not with_commas:
        return False
    if any(token.endswith(",") for token in with_commas):
        return True
    if not all(marks_that_fit(token) or is_timestamp(token) for token in with_commas):
        return True
    # Where spaces part the cells, as in "1 2,5", the comma is a decimal one.
    return decimal != "," and all(len(tokens) == 1 for tokens in tokens_by_line)


def _split_cell(cell: str, delimiter: str) -> list[str]:
    """The cell without its decoration, or the several numbers that it holds, or nothing for punctuation."""
    if _IN_PARENTHESES.fullmatch(cell) and marks_that_fit(cell[1:-1]):
        return [cell]  # left unreadable, since a spreadsheet writes a negative number so
    is_numeric = _DIGIT.search(cell) and not _STARTS_WITH_LETTER.match(cell)
    bare = cell.strip(_DECORATION) if is_numeric else cell
    if delimiter == " " and not _CONTENT.search(bare):
        return []
    if is_timestamp(bare) or marks_that_fit(bare):
        return [bare]
    if _TOUCHING_NUMBERS.fullmatch(bare):
        return _SIGNED_NUMBER.findall(bare)
    pieces = _INNER_SEPARATOR.split(bare)
    if len(pieces) > 1 and not _SPACED_THOUSANDS.fullmatch(bare):
        numerals = [numeral for piece in pieces for numeral in _split_cell(piece, " ")]
        if all(marks_that_fit(numeral) for numeral in numerals):
            return numerals
    return [bare]


def is_timestamp(cell: str) -> bool:
    """Whether the cell is a date or a clock time."""
    return bool(_TIMESTAMP.fullmatch(cell))


def is_compound(cell: str) -> bool:
    """Whether it is one cell that looks like several numbers."""
    return is_timestamp(cell) or bool(_COMPOUND.fullmatch(cell))


def decimal_mark(rows: Rows) -> str:
    """A point, as programs print, unless the cells prove a comma."""
    marks_by_cell = {cell: marks_that_fit(cell) for row in rows for cell in row if "," in cell or "." in cell}
    proofs = {marks[0]: cell for cell, marks in marks_by_cell.items() if len(marks) == 1}
    if len(proofs) == 2:
        raise RunFailed(f'it has both {proofs["."]} and {proofs[","]}; give decimal = "." or ","')
    if proofs:
        return next(iter(proofs))
    ambiguous = [cell for cell, marks in marks_by_cell.items() if "," in cell and marks]
    if ambiguous:
        raise RunFailed(
            f'the comma in {ambiguous[0]} may mark decimals or thousands; give decimal = "," or "."'
        )
    return "."


def to_number(cell: str, decimal: str) -> float:
    """The number in a cell. A unit may follow it, as in 2.5mm."""
    if (value := read_number(cell, decimal)) is not None:
        return value
    if not is_timestamp(cell) and _WITH_UNIT_OR_NOT_FINITE.fullmatch(cell):
        numbers = read_numbers(cell, decimal)
        if len(numbers) == 1:
            return numbers[0]
    raise RunFailed(f"{brief(cell)} is not a number" if cell else "the cell is empty")
