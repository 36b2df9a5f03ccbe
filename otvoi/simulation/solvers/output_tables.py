"""Where the tables lie in a solver's output, whatever state they are in.

A garbled table must be found like a sound one, or the one before or after it would be read in its place.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from otvoi.numerals import plain_signs
from otvoi.simulation.solvers.output import CLOCK, DATE

_TOKEN = re.compile(r"[^\s,;|\"'()\[\]=│]+")
_VALUE = re.compile(  # sound or not
    r"[-+]?\.?\d.*|[-+]?(nan[qs]?|inf(inity)?|ind|n/?a|null|none|\*{3,}|\?{2,}|#{3,}|#[a-z/0]{3,}[!?]?)", re.I
)
_BRACKETED_UNITS = re.compile(r"(?=.*[\^/a-df-z])(\s*[(\[][^\s,()\[\]]*[)\]]){2,}\s*")  # (-) (10^-3)
_LOGGED = re.compile(
    r"\b(thread|cpu|core|iter(ation)?|residual|timings?|elapsed|real|memory)\b", re.IGNORECASE
)
_STATISTIC = re.compile(r"\W*(total|sum|mean|average|m(in|ax)(imum)?)\b", re.IGNORECASE)


class Line(NamedTuple):
    text: str
    kinds: str  # a letter for each token: V for a value, and W for a word
    words: tuple[str, ...]  # without their digits

    @classmethod
    def of(cls, text: str) -> "Line":
        text = plain_signs(text)
        tokens = [own for own in _TOKEN.findall(text) if re.search(r"\w|\*{3}|\?{2}|#{3}", own)]
        kinds = "".join("V" if _VALUE.fullmatch(token) else "W" for token in tokens)
        kinds = "W" * len(kinds) if _BRACKETED_UNITS.fullmatch(text) else kinds
        words = (re.sub(r"\d+", "", token) for token, kind in zip(tokens, kinds, strict=True) if kind == "W")
        return cls(text, kinds, tuple(words))

    @property
    def is_text(self) -> bool:
        """Neither empty nor a rule."""
        return bool(re.search(r"\w", self.text))

    @property
    def is_plain(self) -> bool:
        """Whether it has nothing but values, and is no comment."""
        return self.is_text and not self.words and not self.text.lstrip().startswith(("#", "%", "!", "//"))

    @property
    def shape(self) -> str:
        """The order of its words and values, less any words at its end."""
        return re.sub(r"(.)\1+", r"\1", self.kinds.rstrip("W"))


@dataclass(frozen=True)
class Block:
    """Consecutive lines of one shape that hold values: a table, or lines of a log that look alike."""

    lines: list[Line]  # of the whole output
    rows: Sequence[int]

    @cached_property
    def is_plain(self) -> bool:
        return any(self.lines[k].is_plain for k in self.rows)

    @cached_property
    def form(self) -> tuple[object, ...]:
        """What the same table has in every step."""
        first = self.lines[self.rows[0]]
        return first.shape, first.words, first.is_text

    @cached_property
    def above(self) -> list[int]:
        """The nearest lines of text above it, the nearest first: its units, its headings and its title."""
        found: list[int] = []
        for k in range(self.rows[0] - 1, max(self.rows[0] - 12, -1), -1):
            if self.lines[k].is_plain or len(found) == 3:
                break
            found += [k] * self.lines[k].is_text
        return found

    @property
    def text(self) -> str:
        """Of its first row, and the line above."""
        return "\n".join(self.lines[k].text for k in (*self.above[:1], self.rows[0]))

    @property
    def has_headings(self) -> bool:
        """Whether a line of as many words as it has columns stands directly above it."""
        widths = {len(self.lines[self.rows[0]].kinds), len(self.lines[self.rows[0]].kinds.rstrip("W"))}
        return any(self.lines[k].kinds in ("W" * width for width in widths) for k in self.above[:1])

    @property
    def may_be_log(self) -> bool:
        """Whether its rows begin with words, and no headings of three or more columns vouch for it."""
        first = self.lines[self.rows[0]]
        return (
            first.kinds[0] == "W" and not self.is_plain and not (self.has_headings and len(first.kinds) > 2)
        )

    @property
    def is_uniform(self) -> bool:
        """Whether its rows begin with a value, or have the same words but for their digits."""
        return self.lines[self.rows[0]].kinds[0] == "V" or len({self.lines[k].words for k in self.rows}) == 1

    @property
    def may_be_rows(self) -> bool:
        """Whether it can be what is left of a table, and not only settings such as "time = 1"."""
        first = self.lines[self.rows[0]]
        labelled = first.shape == "WV" and not re.match(r"[^\d=:]*[=:]", first.text)
        return len(self.rows) > 1 and first.is_text and (self.is_uniform or labelled)


def blocks(lines: list[Line], size: int) -> list[Block]:
    """Like blocks that only empty lines part are one, if that gives them `size` rows."""
    runs: list[list[int]] = []
    for k, line in enumerate(lines):
        if "V" not in line.kinds:
            continue
        if runs and runs[-1][-1] == k - 1 and _are_alike(lines[k - 1], line):
            runs[-1].append(k)
        else:
            runs.append([k])
    groups: list[list[Block]] = []
    for block in (
        Block(lines, part) for run in runs for part in _without_odd_ends(lines, range(run[0], run[-1] + 1))
    ):
        last = groups[-1][-1] if groups else None
        goes_on = last and last.form == block.form and len(last.rows) < size > len(block.rows)
        if last and goes_on and not any(lines[k].is_text for k in range(last.rows[-1] + 1, block.rows[0])):
            groups[-1].append(block)
        else:
            groups.append([block])
    joined = (Block(lines, tuple(k for block in group for k in block.rows)) for group in groups)
    return [
        own
        for whole, group in zip(joined, groups, strict=True)
        for own in ([whole] if len(whole.rows) == size else group)
    ]


def _are_alike(one: Line, other: Line) -> bool:
    if one.is_text != other.is_text:  # a rule of asterisks beside a table
        return False
    if one.is_plain and other.is_plain:
        return True
    if _begins_with_moment(one) != _begins_with_moment(other) and (one.is_plain or other.is_plain):
        return False  # a line of a log
    if _differ_in_labels_only(one, other):
        return True
    same_words = bool(one.words) and one.words == other.words  # a decimal comma makes the count unsure
    return one.shape == other.shape and (same_words or value_count(one) == value_count(other))


def _begins_with_moment(line: Line) -> bool:
    return bool(re.match(rf"\W*(?:{DATE}|{CLOCK})", line.text))


def _differ_in_labels_only(one: Line, other: Line) -> bool:
    """As rows do whose labels have different numbers of words, or are numbers in some and names in others."""
    if _STATISTIC.match(one.text) or _STATISTIC.match(other.text):
        return False
    mark = next((mark for mark in ";|\t," if mark in one.text.strip(" |\t")), None)
    cells = [line.text.strip(" |").split(mark) for line in (one, other)]
    if len(cells[0]) != len(cells[1]) or len(cells[0]) < 3:
        return False
    fractions = [[bool(re.fullmatch(r'\s*"?[-+]?\d*\.\d\S*\s*', cell)) for cell in own] for own in cells]
    if not any(a and b for a, b in zip(*fractions, strict=True)):
        return False
    return bool(mark) or (one.kinds[1:] == other.kinds[1:] and all(own[0][-1].isdigit() for own in cells))


def value_count(line: Line) -> int:
    """Of its values, also those that only their sign parts from the one before."""
    return line.kinds.count("V") + len(re.findall(r"\d-\d*\.", line.text))


def _without_odd_ends(lines: list[Line], rows: range) -> list[range]:
    """Apart from a title or a total that only has the shape of the rows, as "step 2" above "N1 0.5"."""
    if len(rows) < 3 or any(lines[k].shape.startswith("V") for k in rows):
        return [rows]
    if _STATISTIC.match(lines[rows[-1]].text) and not _STATISTIC.match(lines[rows[0]].text):
        return [*_without_odd_ends(lines, rows[:-1]), rows[-1:]]
    usual = lines[rows[1]].words
    if any(lines[k].words != usual for k in rows[1:-1]):
        return [rows]
    start, stop = rows[0] + (lines[rows[0]].words != usual), rows.stop - (lines[rows[-1]].words != usual)
    if stop - start < 2:
        return [rows]
    return [part for part in (range(rows[0], start), range(start, stop), range(stop, rows.stop)) if part]


def tables_among(found: list[Block], size: int) -> list[Block]:
    """The blocks that are tables. Rows with words are one only if something more says so: their number, which
    is the vector's `size`, their headings, or a like block of that size."""
    expected = {block.form for block in found if len(block.rows) == size and block.may_be_rows}
    headed = [block for block in found if block.has_headings and (len(block.rows) > 1 or size == 1)]
    if any(block.is_plain and len(block.rows) == size for block in found):
        headed = [block for block in headed if not block.may_be_log]  # such as a summary under two words
        logs = (block for block in found if block.may_be_log and _LOGGED.search(block.text))
        expected -= {block.form for block in logs}
    known = {block.rows for block in headed}
    return [block for block in found if block.is_plain or block.form in expected or block.rows in known]
