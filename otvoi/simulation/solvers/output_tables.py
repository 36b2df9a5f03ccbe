"""Where the tables lie in a solver's output, whatever state they are in.

A garbled table must be found like a sound one, or the one before or after it would be read in its place.
So each line is reduced to its sequence of words and values, and consecutive lines that are alike in that
respect form a block. `size` is always the number of rows that the wanted table should have.
"""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from otvoi.numerals import plain_signs
from otvoi.simulation.solvers.output import CLOCK, DATE

# What stands between spaces, delimiters, quotes and brackets: "uy" and "1.5" in "uy=(1.5)".
_TOKEN = re.compile(r"[^\s,;|\"'()\[\]=│]+")
# What makes a token more than punctuation: a letter or a digit, or the "***", "??" or "###" of a lost value.
_CONTENT = re.compile(r"\w|\*{3}|\?{2}|#{3}")
# A value, sound or not: "-1.5", "4.5E+", "NaN", "n/a", "*****" or "#DIV/0!".
_VALUE = re.compile(
    r"[-+]?\.?\d.*|[-+]?(nan[qs]?|inf(inity)?|ind|n/?a|null|none|\*{3,}|\?{2,}|#{3,}|#[a-z/0]{3,}[!?]?)", re.I
)
# A line of units, whose digits are no values: "(-) (10^-3)" or "[m] [1/s]".
_BRACKETED_UNITS = re.compile(r"(?=.*[\^/a-df-z])(\s*[(\[][^\s,()\[\]]*[)\]]){2,}\s*")
# A word that is typical of a log: "iteration 3 residual 1e-6".
_LOG_WORD = re.compile(
    r"\b(thread|cpu|core|iter(ation)?|residual|timings?|elapsed|real|memory)\b", re.IGNORECASE
)
# The start of a row that sums up a table: "Total 12.5" or "max 0.3".
_SUMMARY_ROW = re.compile(r"\W*(total|sum|mean|average|m(in|ax)(imum)?)\b", re.IGNORECASE)
_SETTING = re.compile(r"[^\d=:]*[=:]")  # the start of "time = 1"
_LEADING_TIMESTAMP = re.compile(rf"\W*(?:{DATE}|{CLOCK})")  # the start of "[12:30:05] solving"
_DECIMAL_CELL = re.compile(r'\s*"?[-+]?\d*\.\d\S*\s*')  # a number with a point: "-0.25" or ' "1.5E3"'
_TOUCHING_MINUS = re.compile(r"\d-\d*\.")  # the "5-2." of "1.5-2.5"
_WORD_CHARACTER = re.compile(r"\w")
_DIGITS = re.compile(r"\d+")

MOST_LINES_ABOVE = 12  # how far above a table its title and headings are sought


class Line(NamedTuple):
    """A line of output. For "N12 0.5 -1 ok", `kinds` is "WVVW" and `words` is ("N", "ok")."""

    text: str
    kinds: str  # a letter for each token: V for a value, and W for a word
    words: tuple[str, ...]  # without their digits

    @classmethod
    def of(cls, text: str) -> "Line":
        text = plain_signs(text)
        tokens = [token for token in _TOKEN.findall(text) if _CONTENT.search(token)]
        if _BRACKETED_UNITS.fullmatch(text):
            kinds = "W" * len(tokens)
        else:
            kinds = "".join("V" if _VALUE.fullmatch(token) else "W" for token in tokens)
        words = (_DIGITS.sub("", token) for token, kind in zip(tokens, kinds, strict=True) if kind == "W")
        return cls(text, kinds, tuple(words))

    @property
    def is_text(self) -> bool:
        """Whether it is neither empty nor a ruled line."""
        return bool(_WORD_CHARACTER.search(self.text))

    @property
    def is_numeric(self) -> bool:
        """Whether it has nothing but values, and is no comment."""
        return self.is_text and not self.words and not self.text.lstrip().startswith(("#", "%", "!", "//"))

    @property
    def has_values(self) -> bool:
        return "V" in self.kinds

    @property
    def value_count(self) -> int:
        """The number of its values, with those that only their sign parts from the one before."""
        return self.kinds.count("V") + len(_TOUCHING_MINUS.findall(self.text))

    @property
    def column_counts(self) -> set[int]:
        """How many columns it has as a row: with and without any words at its end."""
        return {len(self.kinds), len(self.kinds.rstrip("W"))}

    @property
    def shape(self) -> str:
        """The order of its words and values, without repeats or words at its end: "WV" for "WVVW"."""
        return "".join(kind for kind, _ in itertools.groupby(self.kinds.rstrip("W")))


@dataclass(frozen=True)
class Block:
    """Consecutive lines of one shape that hold values: a table, or lines of a log that look alike."""

    lines: list[Line]  # of the whole output
    rows: Sequence[int]  # indices into `lines`

    @property
    def start(self) -> int:
        return self.rows[0]

    @property
    def stop(self) -> int:
        """The index of the line after its last row."""
        return self.rows[-1] + 1

    @property
    def first_row(self) -> Line:
        return self.lines[self.start]

    @cached_property
    def is_numeric(self) -> bool:
        """Whether any of its rows has nothing but values."""
        return any(self.lines[k].is_numeric for k in self.rows)

    @cached_property
    def signature(self) -> tuple[object, ...]:
        """What stays the same when a solver prints the same table for each step."""
        return self.first_row.shape, self.first_row.words, self.first_row.is_text

    @cached_property
    def above(self) -> list[int]:
        """Up to three lines of text above it, the nearest first: its units, its headings and its title."""
        indices: list[int] = []
        for k in range(self.start - 1, max(self.start - MOST_LINES_ABOVE, -1), -1):
            if self.lines[k].is_numeric or len(indices) == 3:
                break
            if self.lines[k].is_text:
                indices.append(k)
        return indices

    @property
    def heading_words(self) -> tuple[str, ...] | None:
        """The words of the nearest line of text above it, if there is one."""
        return self.lines[self.above[0]].words if self.above else None

    @property
    def has_headings(self) -> bool:
        """Whether a line of as many words as it has columns stands directly above it."""
        if not self.above:
            return False
        heading = self.lines[self.above[0]]
        return not heading.has_values and len(heading.kinds) in self.first_row.column_counts

    @property
    def may_be_log(self) -> bool:
        """Whether its rows begin with words, and it has no headings of three or more columns."""
        kinds = self.first_row.kinds
        return kinds[0] == "W" and not self.is_numeric and not (self.has_headings and len(kinds) > 2)

    @property
    def has_log_words(self) -> bool:
        """Whether its first row, or the line above, has a word that is typical of a log."""
        return any(_LOG_WORD.search(self.lines[k].text) for k in (*self.above[:1], self.start))

    @property
    def is_uniform(self) -> bool:
        """Whether its rows begin with a value, or have the same words but for their digits."""
        return self.first_row.kinds[0] == "V" or len({self.lines[k].words for k in self.rows}) == 1

    @property
    def may_be_table(self) -> bool:
        """Whether it can be a table or what is left of one, and not only settings such as "time = 1"."""
        is_labelled = self.first_row.shape == "WV" and not _SETTING.match(self.first_row.text)
        return len(self.rows) > 1 and self.first_row.is_text and (self.is_uniform or is_labelled)


def find_blocks(lines: list[Line], size: int) -> list[Block]:
    """All blocks, in order. Like ones that only empty lines part are joined, if that gives `size` rows."""
    pieces = [
        Block(lines, rows)
        for stretch in _stretches_of_like_lines(lines)
        for rows in _split_off_title_and_total(lines, stretch)
    ]
    groups: list[list[Block]] = []
    for piece in pieces:
        if groups and _may_continue(groups[-1][-1], piece, size):
            groups[-1].append(piece)
        else:
            groups.append([piece])
    blocks = []
    for group in groups:
        joined_rows = tuple(k for piece in group for k in piece.rows)
        blocks += [Block(lines, joined_rows)] if len(joined_rows) == size else group
    return blocks


def tables_among(blocks: list[Block], size: int) -> list[Block]:
    """The blocks that are tables.

    Rows of nothing but values always are. Rows with words are a table only if something more says so: that
    there are `size` of them, that they have headings, or that a like block has `size` rows.
    """
    signatures = {block.signature for block in blocks if len(block.rows) == size and block.may_be_table}
    headed = [block for block in blocks if block.has_headings and (len(block.rows) > 1 or size == 1)]
    if any(block.is_numeric and len(block.rows) == size for block in blocks):
        # With a sure table of the right size at hand, doubtful ones go, such as a summary under two words.
        headed = [block for block in headed if not block.may_be_log]
        signatures -= {block.signature for block in blocks if block.may_be_log and block.has_log_words}
    headed_rows = {block.rows for block in headed}
    return [
        block
        for block in blocks
        if block.is_numeric or block.signature in signatures or block.rows in headed_rows
    ]


def _stretches_of_like_lines(lines: list[Line]) -> list[range]:
    stretches: list[range] = []
    for k, line in enumerate(lines):
        if not line.has_values:
            continue
        if stretches and stretches[-1].stop == k and _are_alike(lines[k - 1], line):
            stretches[-1] = range(stretches[-1].start, k + 1)
        else:
            stretches.append(range(k, k + 1))
    return stretches


def _may_continue(earlier: Block, later: Block, size: int) -> bool:
    """Whether two blocks may be pieces of one table: alike, both too short, and with no text between them."""
    return (
        earlier.signature == later.signature
        and max(len(earlier.rows), len(later.rows)) < size
        and not any(line.is_text for line in earlier.lines[earlier.stop : later.start])
    )


def _are_alike(one: Line, other: Line) -> bool:
    if one.is_text != other.is_text:  # a rule of asterisks beside a table
        return False
    if one.is_numeric and other.is_numeric:
        return True
    if _begins_with_timestamp(one) != _begins_with_timestamp(other) and (one.is_numeric or other.is_numeric):
        return False  # a line of a log
    if _differ_in_labels_only(one, other):
        return True
    same_words = bool(one.words) and one.words == other.words  # a decimal comma makes the count unsure
    return one.shape == other.shape and (same_words or one.value_count == other.value_count)


def _begins_with_timestamp(line: Line) -> bool:
    return bool(_LEADING_TIMESTAMP.match(line.text))


def _differ_in_labels_only(one: Line, other: Line) -> bool:
    """Whether they are rows of one table whose labels differ in kind.

    The labels may have different numbers of words ("top left;1.5;2" and "mid;2.5;3"), or be a number in one
    row and a name in the other ("7 1.5 2" and "N8 2.5 3").
    """
    if _SUMMARY_ROW.match(one.text) or _SUMMARY_ROW.match(other.text):
        return False
    delimiter = next((mark for mark in ";|\t," if mark in one.text.strip(" |\t")), None)
    cells = one.text.strip(" |").split(delimiter)
    other_cells = other.text.strip(" |").split(delimiter)
    if len(cells) != len(other_cells) or len(cells) < 3:
        return False
    share_decimal_column = any(
        _DECIMAL_CELL.fullmatch(cell) and _DECIMAL_CELL.fullmatch(other_cell)
        for cell, other_cell in zip(cells, other_cells, strict=True)
    )
    if not share_decimal_column:
        return False
    if delimiter:
        return True
    return one.kinds[1:] == other.kinds[1:] and cells[0][-1].isdigit() and other_cells[0][-1].isdigit()


def _split_off_title_and_total(lines: list[Line], rows: range) -> list[range]:
    """Set apart a first or last line that only has the shape of the rows, as "step 2" above "N1 0.5"."""
    if len(rows) < 3 or any(lines[k].shape.startswith("V") for k in rows):
        return [rows]
    first, last = lines[rows[0]], lines[rows[-1]]
    if _SUMMARY_ROW.match(last.text) and not _SUMMARY_ROW.match(first.text):
        return [*_split_off_title_and_total(lines, rows[:-1]), rows[-1:]]
    usual_words = lines[rows[1]].words
    if any(lines[k].words != usual_words for k in rows[1:-1]):
        return [rows]
    start = rows.start if first.words == usual_words else rows.start + 1
    stop = rows.stop if last.words == usual_words else rows.stop - 1
    if stop - start < 2:
        return [rows]
    title, body, total = range(rows.start, start), range(start, stop), range(stop, rows.stop)
    return [piece for piece in (title, body, total) if piece]
