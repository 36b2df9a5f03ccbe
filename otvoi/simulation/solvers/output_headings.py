"""The names of the columns of a table in a solver's output."""

import csv
import re
from collections.abc import Sequence
from typing import NamedTuple

from otvoi.simulation.solvers.output_cells import Rows, without_trailing_blanks

_UNIT = re.compile(r"\s*(\[[^\]]*\]|\([^)]*\))")  # " [mm]" or "(kN)"
_SPACE_BEFORE_UNIT = re.compile(r"(?<=\S) (?=[(\[])")  # the space of "uy [mm]"
_COMMENT_PREFIX = re.compile(r"^\s*[#%!]+ *")  # the "## " of "## node uy"
_COMMENT_CHARACTER = re.compile(r"^(\s*)[#%!]")  # the "#" of "  # node uy", after its indent
_WORD = re.compile(r"\S+")  # "uy"
_WORD_OR_QUOTED = re.compile(r'"[^"]*"|\S+')  # 'uy' or '"von Mises"'
_WIDE_GAP = re.compile(r" {2,}")  # the second gap of "von Mises   uy"
# A first heading of two words: "Node No. " or "element id ".
_TWO_WORD_LABEL = re.compile(r"(node|element|point|member|joint) (id|n[or]\.?|number|label) ", re.IGNORECASE)
_LIST_IN_PARENTHESES = re.compile(r"\(([^()]*,[^()]*)\)")  # "(vx,vy,vz)"
# A heading for the rows' own labels, such as "node" or "time". A table that has one needs no unnamed index.
_LABEL_HEADING = re.compile(r"(?i)node|id|time|t\b|step|x\b")
_NUMBER_START = re.compile(r"[-+]?[\d.]")  # "-1" of "-1.5"
_SEVERAL_NUMBERS = re.compile(r"[-+]?[\d.].*[\s,;][-+]?[\d.]")  # "1.5 -2.5"

_Span = tuple[int, int]  # of characters in a line


class NamedRows(NamedTuple):
    names: list[str]
    rows: Rows


def heading_splits(line: str) -> list[list[str]]:
    """The ways in which a line can be divided into the names of columns, the likeliest first."""
    line = _COMMENT_PREFIX.sub("", line.replace("│", "|")).strip(" |")
    bare = without_units(line)
    delimiter = next((mark for mark in ";|\t," if mark in bare.rstrip("\t;,")), "")
    splits = _splits_at_delimiter(line, bare, delimiter) if delimiter else _splits_at_spaces(line, bare)
    return [without_trailing_blanks([name.strip(" \t\"'") for name in names]) for names in splits]


def _splits_at_delimiter(line: str, bare: str, delimiter: str) -> list[list[str]]:
    splits = [next(csv.reader([text], delimiter=delimiter, skipinitialspace=True)) for text in (line, bare)]
    if delimiter == "\t":  # some tabs may only align
        splits.append([name for name in splits[0] if name.strip()])
    return splits


def _splits_at_spaces(line: str, bare: str) -> list[list[str]]:
    splits = [_WORD_OR_QUOTED.findall(text.rstrip("\t;,")) for text in (line, bare)]
    if _TWO_WORD_LABEL.match(line):
        splits = [[" ".join(words[:2]), *words[2:]] for words in splits] + splits
    return splits + [_WIDE_GAP.split(text.strip()) for text in (line, bare)]


def without_units(text: str) -> str:
    return _UNIT.sub("", text)


def has_heading(line: str, name: str) -> bool:
    """Whether the name is one of the line's headings."""
    return name in line and any(name in names for names in (*heading_splits(line), listed_headings(line)))


def listed_headings(line: str) -> list[str]:
    """The headings that a title lists, as CalculiX does: "displacements (vx,vy,vz) for set TOP"."""
    match = _LIST_IN_PARENTHESES.search(line)
    return [name.strip() for name in match[1].split(",")] if match else []


def split_fixed_width(heading: str, lines: Sequence[str]) -> NamedRows | None:
    """Divide a table where blanks run down through its heading and all of its rows.

    A name or a cell may then be empty, and a label may have several words. Returns None if the table does
    not have columns of fixed width.
    """
    heading = _COMMENT_CHARACTER.sub(r"\1 ", heading)
    if any("\t" in line or "|" in line for line in (heading, *lines)):
        return None
    spans = _occupied_spans([_SPACE_BEFORE_UNIT.sub("_", heading), *lines])
    names, rows = _cut_into_columns(heading, lines, spans)
    cells = [cell for row in rows for cell in row]
    if any(_SEVERAL_NUMBERS.match(cell) or "  " in cell for cell in cells):
        return None
    unnamed_columns = [j for j, name in enumerate(names) if not name and _NUMBER_START.match(rows[0][j])]
    if not unnamed_columns:
        return NamedRows(names, rows)
    # Only the first column may lack a name, as the index of a pandas frame does. But rows that are merely
    # indented less than their heading look the same, so something more must speak for it.
    is_index = rows[0][0] == "0" and not _LABEL_HEADING.match("".join(names))
    if unnamed_columns == [0] and (is_index or _are_right_aligned(heading, lines[0])):
        return NamedRows(names, rows)
    return None


def _occupied_spans(lines: Sequence[str]) -> list[_Span]:
    """The stretches of positions at which any of the lines has a character."""
    overlay = [" "] * max(map(len, lines))
    for line in lines:
        for word in _WORD.finditer(line):
            overlay[word.start() : word.end()] = "x" * len(word[0])
    return [stretch.span() for stretch in _WORD.finditer("".join(overlay))]


def _cut_into_columns(heading: str, lines: Sequence[str], spans: list[_Span]) -> NamedRows:
    """Cut at the spans. A word of a name that overhangs its column is joined to the rest of that name."""

    def cut(line: str) -> list[str]:
        return [line[start:end].strip() for start, end in spans]

    names, rows = cut(heading), [cut(line) for line in lines]
    for right in range(len(spans) - 1, 0, -1):
        left = right - 1
        names_adjoin = spans[right][0] - spans[left][1] == 1 and names[left] and names[right]
        if names_adjoin and any(row[left] for row in rows) != any(row[right] for row in rows):
            spans = [*spans[:left], (spans[left][0], spans[right][1]), *spans[right + 1 :]]
            names, rows = cut(heading), [cut(line) for line in lines]
    return NamedRows(names, rows)


def _are_right_aligned(heading: str, line: str) -> bool:
    """Whether most names end at the same position as a cell."""
    cell_ends = {word.end() for word in _WORD.finditer(line)}
    name_ends = [word.end() for word in _WORD.finditer(heading)]
    return 2 * len(cell_ends.intersection(name_ends)) > len(name_ends)
