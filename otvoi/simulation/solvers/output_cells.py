"""The cells of a table in a solver's output, and the headings above them."""

import csv
import re
from collections.abc import Sequence

from otvoi.errors import brief
from otvoi.numerals import UNSIGNED, marks_that_fit, read_number
from otvoi.simulation.execution.faults import RunFailed
from otvoi.simulation.solvers.output import CLOCK, DATE, read_numbers

_MOMENT = re.compile(rf"(?:{DATE})(?:[ T](?:{CLOCK})\S*)?|{CLOCK}")
_TOUCHING = re.compile(rf"[-+]?(?:{UNSIGNED})(?:[-+:](?:{UNSIGNED}))+", re.IGNORECASE)
# One cell that looks like several numbers: a member 1-2, a chainage 0+100, a month, 00:01.5, or 1.1-1.
_COMPOUND = re.compile(r"\d+(?:[-+:]\d+)+|\d+:[0-5]\d\.\d+|[-+]?\d*\.\d+[-+]\d\d?")
_UNIT = re.compile(r"\s*(\[[^\]]*\]|\([^)]*\))")
_LABEL_OF_TWO_WORDS = re.compile(
    r"(node|element|point|member|joint) (id|n[or]\.?|number|label) ", re.IGNORECASE
)
_DECORATION = " \"'()[]:="


def split(rows: Sequence[str], decimal: str | None) -> tuple[list[list[str]], str]:
    """The cells of each row, and the delimiter. Quotes and borders are removed, and empty cells are kept."""
    rows = [row.replace("│", "|").strip(" |") for row in rows]
    delimiter = next((mark for mark in ";|\t" if any(mark in row.rstrip("\t;") for row in rows)), "")
    if not delimiter:
        rows = [row.rstrip("\t;") for row in rows]
        delimiter = "," if _commas_divide(rows, decimal) else " "
    written = [
        [cell.strip() for cell in cells]
        for cells in csv.reader(rows, delimiter=delimiter, skipinitialspace=True)
    ]
    # Between spaces, such a cell is two numbers that touch, unless every row has one.
    compound = [all(map(_COMPOUND.fullmatch, column)) for column in zip(*written, strict=False)]
    table = []
    for cells in written:
        parts = []
        for j, cell in enumerate(cells):
            is_whole = _COMPOUND.fullmatch(cell) and (delimiter != " " or compound[j : j + 1] == [True])
            parts += [cell] if is_whole else _parts(cell, delimiter)
        while parts and not parts[-1]:
            parts.pop()
        table.append(parts)
    return table, delimiter


def _commas_divide(rows: Sequence[str], decimal: str | None) -> bool:
    tokens = [re.sub(r'"[^"]*"', "0", row).split() for row in rows]
    with_commas = [token for row in tokens for token in row if "," in token]
    if any(token.endswith(",") for token in with_commas):
        return True
    if not with_commas or not all(marks_that_fit(token) or is_moment(token) for token in with_commas):
        return bool(with_commas)
    return decimal != "," and all(len(row) == 1 for row in tokens)  # "1 2,5" has a decimal comma


def _parts(cell: str, delimiter: str) -> list[str]:
    """One cell, or the several numbers that it holds."""
    if re.fullmatch(r"\([^()\s]*\d\)", cell) and marks_that_fit(cell[1:-1]):
        return [cell]  # which is no number, since a spreadsheet writes a negative one so
    bare = cell.strip(_DECORATION) if re.search(r"\d", cell) and not re.match(r"\W*[^\W\d]", cell) else cell
    if delimiter == " " and not re.search(r"[\w*?#]|^([+.]|-+)$", bare):
        return []
    if _MOMENT.fullmatch(bare) or marks_that_fit(bare):
        return [bare]
    if _TOUCHING.fullmatch(bare):  # as fields of fixed width do when a sign fills the gap
        return re.findall(rf"[-+]?(?:{UNSIGNED})", bare, re.IGNORECASE)
    pieces = re.split(r",?\s+|,(?=[-+]|\d*\.)", bare)
    if len(pieces) > 1 and not re.fullmatch(r"[-+]?\d{1,3}( \d{3})+([.,]\d*)?", bare):
        several = [part for piece in pieces for part in _parts(piece, " ")]
        if all(marks_that_fit(part) for part in several):
            return several
    return [bare]


def is_moment(cell: str) -> bool:
    """A date or a clock time."""
    return bool(_MOMENT.fullmatch(cell))


def is_compound(cell: str) -> bool:
    return is_moment(cell) or bool(_COMPOUND.fullmatch(cell))


def decimal_mark(table: list[list[str]]) -> str:
    """A point, as programs print, unless the cells prove a comma."""
    fits = {cell: marks_that_fit(cell) for row in table for cell in row if "," in cell or "." in cell}
    proofs = {marks[0]: cell for cell, marks in fits.items() if len(marks) == 1}
    if len(proofs) == 2:
        raise RunFailed(f'it has both {proofs["."]} and {proofs[","]}; give decimal = "." or ","')
    if not proofs and (unsure := [cell for cell, marks in fits.items() if "," in cell and marks]):
        raise RunFailed(f'the comma in {unsure[0]} may mark decimals or thousands; give decimal = "," or "."')
    return next(iter(proofs), ".")


def to_number(cell: str, decimal: str) -> float:
    """A unit may follow it, as in 2.5mm."""
    if (value := read_number(cell, decimal)) is not None:
        return value
    if not is_moment(cell) and re.fullmatch(
        r"[-+]?[\d.,]+([EeDdQq][-+]?\d+)? ?[^\d.,\s+-]\S*|[-+]?(?i:nan|inf)", cell
    ):
        numbers = read_numbers(cell, decimal)
        if len(numbers) == 1:
            return numbers[0]
    raise RunFailed(f"{brief(cell)} is not a number" if cell else "the cell is empty")


def headings(line: str) -> list[list[str]]:
    """The ways in which a line can be divided into names, the likeliest first."""
    line = re.sub(r"^\s*[#%!]+ *", "", line.replace("│", "|")).strip(" |")
    bare = without_unit(line)
    if delimiter := next((mark for mark in ";|\t," if mark in bare.rstrip("\t;,")), ""):
        ways = [next(csv.reader([text], delimiter=delimiter, skipinitialspace=True)) for text in (line, bare)]
        ways += [[name for name in ways[0] if name.strip()]] if delimiter == "\t" else []
    else:
        ways = [re.findall(r'"[^"]*"|\S+', text.rstrip("\t;,")) for text in (line, bare)]
        if _LABEL_OF_TWO_WORDS.match(line):
            ways = [[" ".join(way[:2]), *way[2:]] for way in ways] + ways
        ways += [re.split(r" {2,}", text.strip()) for text in (line, bare)]
    found = [[name.strip(" \t\"'") for name in way] for way in ways]
    for names in found:
        while names and not names[-1]:
            names.pop()
    return found


def without_unit(name: str) -> str:
    return _UNIT.sub("", name)


def heads(line: str, name: str) -> bool:
    """Whether the name is one of the line's headings."""
    return name in line and any(name in names for names in (*headings(line), listed_headings(line)))


def listed_headings(line: str) -> list[str]:
    """Those in brackets within a title, as CalculiX has them: "displacements (vx,vy,vz) for set TOP"."""
    found = re.search(r"\(([^()]*,[^()]*)\)", line)
    return [name.strip() for name in found[1].split(",")] if found else []


def aligned(heading: str, rows: Sequence[str]) -> tuple[list[str], list[list[str]]] | None:
    """The names and cells of a table of fixed width, where blanks run down through the heading and all
    rows. A name or a cell may be empty, and a label may have several words."""
    lines = [re.sub(r"^(\s*)[#%!]", r"\1 ", heading), *rows]
    if any("\t" in line or "|" in line for line in lines):
        return None
    ink = [" "] * max(map(len, lines))
    for line in (re.sub(r"(?<=\S) (?=[(\[])", "_", lines[0]), *rows):
        for token in re.finditer(r"\S+", line):
            ink[token.start() : token.end()] = "x" * len(token[0])
    spans = [own.span() for own in re.finditer("x+", "".join(ink))]
    names, *table = ([line[start:end].strip() for start, end in spans] for line in lines)
    for j in range(len(spans) - 1, 0, -1):  # a word of a name that overhangs its column
        for empty, other in ((j, j - 1), (j - 1, j)):
            one_space = spans[j][0] - spans[j - 1][1] == 1 and names[j] and names[j - 1]
            if one_space and not any(row[empty] for row in table) and any(row[other] for row in table):
                spans[j - 1 : j + 1] = [(spans[j - 1][0], spans[j][1])]
                names, *table = ([line[start:end].strip() for start, end in spans] for line in lines)
                break
    several_numbers = any(re.match(r"[-+]?[\d.].*[\s,;][-+]?[\d.]", cell) for row in table for cell in row)
    unnamed = [j for j, name in enumerate(names) if not name and re.match(r"[-+]?[\d.]", table[0][j])]
    if several_numbers or unnamed not in ([], [0]) or any("  " in cell for row in table for cell in row):
        return None
    # A row that is merely indented would have a first column without a name, and a last without cells.
    is_index = table[0][0] == "0" and not re.match(r"(?i)node|id|time|t\b|step|x\b", "".join(names))
    return None if unnamed and not (is_index or _share_edges(lines[0], rows[0])) else (names, table)


def _share_edges(heading: str, row: str) -> bool:
    ends = {token.end() for token in re.finditer(r"\S+", row)}
    name_ends = [token.end() for token in re.finditer(r"\S+", heading)]
    return 2 * len(ends.intersection(name_ends)) > len(name_ends)
