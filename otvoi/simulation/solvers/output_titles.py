"""Signs that the table which a study names is empty, so that the one found in its place is another."""

import itertools
import re

from otvoi.simulation.execution.faults import RunFailed
from otvoi.simulation.solvers.output import is_complaint
from otvoi.simulation.solvers.output_cells import headings, heads
from otvoi.simulation.solvers.output_tables import Block, Line, value_count

_NOTHING = re.compile(r"\W*(no|none|empty)\b(?!\.)", re.IGNORECASE)  # as in "no results", but not "No."
_STEP = re.compile(r"\W*(load ?)?(step|time|increment|iteration|cycle|case|subcase|t)\b\W*\d", re.IGNORECASE)
_REMARK = re.compile(r"\W*(units?|load ?(case|step)|case|step|time|increment|set|note)\b", re.IGNORECASE)
_FIRST_HEADING = re.compile(r"\W*(node|element|id|no|point|x|t|time)\b", re.IGNORECASE)
_RESULTS = re.compile(
    r"\b(displacement|deflection|rotation|reaction|force|moment|stress|strain|velocitie|acceleration"
    r"|temperature|pressure|flow)e?s\b",
    re.IGNORECASE,
)


def refuse_empty_heading(lines: list[Line], heading: int, name: str, passed_over: range, source: str) -> None:
    """Headings like those on the line `heading` must not stand among the lines that were passed over."""
    usual = set(lines[heading].words)
    for k in passed_over:
        is_like = 2 * len(usual.intersection(lines[k].words)) > len(usual) and lines[k].words[0] in usual
        if is_like and heads(lines[k].text, name):
            raise RunFailed(f"the table under line {k + 1} of {source} is empty or garbled")


def refuse_doubtful_end(table: Block, tables: list[Block], size: int, source: str) -> None:
    """The last table must be the last that the solver began, and not lines of a log."""
    if table.may_be_log and any(other.is_plain and len(other.rows) == size for other in tables):
        raise RunFailed(
            f"the lines from {table.rows[0] + 1} of {source} may be a table or a log; name it with after"
        )
    # A footer of the step before stands above this table too, but not above the first of its kind.
    lines, first = table.lines, next(other for other in tables if other.form == table.form)
    titles = {lines[k].words for k in table.above[:2]} & {lines[k].words for k in first.above}
    for k in range(table.rows[-1] + 1, len(lines)):
        if lines[k].words and lines[k].words in titles:
            raise RunFailed(f"the last table of {source}, under line {k + 1}, is empty or garbled")


def refuse_later_step(table: Block, tables: list[Block], source: str) -> None:
    """No step may begin after the table: one that broke off, or whose rows lack the headings."""
    lines, end = table.lines, table.rows[-1] + 1
    last_rows = max(other.rows[-1] for other in tables)
    start = max(
        [table.rows[0] - 12, *(other.rows[-1] + 1 for other in tables if other.rows[0] < table.rows[0])]
    )
    titles = [line for line in lines[max(start, 0) : table.rows[0]] if line.words and "V" in line.kinds]
    for k, title in itertools.product(range(end, len(lines)), titles):
        line = lines[k]
        next_step = _STEP.match(title.text) and _STEP.match(line.text) and line.words[0] == title.words[0]
        broke_off = k > last_rows and line.words == title.words and "page" not in line.text.lower()
        if (next_step or broke_off) and _numbers(line) > _numbers(title):
            raise RunFailed(f"the last step of {source}, from line {k + 1}, has no such table")
    following = next((other for other in tables if other.rows[0] >= end), None)
    if following and following.form == table.form and len(following.rows) > 1:
        between = [line for line in lines[end : following.rows[0]] if line.is_text]
        same_width = lines[following.rows[0]].kinds == lines[table.rows[0]].kinds
        if same_width and all(_STEP.match(line.text) for line in between):
            place = f"the rows from line {following.rows[0] + 1} of {source}"
            raise RunFailed(f"{place} have no headings, and may be a later step; give the column's number")


def refuse_lost_column(table: Block, blocks: list[Block], source: str) -> None:
    """A column that is blank in this step alone would shift those after it."""
    lines = table.lines

    def headings_of(block: Block) -> list[tuple[str, ...]]:
        return [lines[k].words for k in block.above[:1]]

    earlier = [own for own in blocks if own.rows[0] < table.rows[0] and len(own.rows) == len(table.rows)]
    like = [own for own in earlier if table.above and headings_of(own) == headings_of(table)]
    first = lines[table.rows[0]]
    marks_gaps = re.search(r"[;|\t]|,\s*,|\d,\d", first.text)
    if like and not marks_gaps and value_count(first) < min(value_count(lines[k]) for k in like[-1].rows):
        raise RunFailed(
            f"the table at line {table.rows[0] + 1} of {source} has fewer columns than the one before"
        )


def _numbers(line: Line) -> list[float]:
    return [float(own) for own in re.findall(r"(?<![\w.])\d+\.?\d*(?:[Ee][-+]?\d+)?", line.text)]


def refuse_another_title(table: Block, marks: list[int], blocks: list[Block], source: str) -> None:
    """Only the table's own headings and remarks may stand between it and its title, on the last of `marks`.

    The step before shows what those are. Without one, the lines are judged by their looks.
    """
    lines, title = table.lines, marks[-1]
    between = [k for k in range(title + 1, table.rows[0]) if lines[k].is_text]
    foreign = _foreign_lines(table, lines[title], between)
    earlier = next((block for block in blocks if marks[0] < block.rows[0] <= title), None)
    if earlier and lines[marks[0]].words == lines[title].words:
        usual = {lines[k].words for k in range(marks[0] + 1, earlier.rows[0])}
        same_headings = [lines[k].words for k in earlier.above[:1]] == [
            lines[k].words for k in table.above[:1]
        ]
        foreign += [] if same_headings else [k for k in between if lines[k].words not in usual]
    if foreign:
        raise RunFailed(
            f"the table after line {title + 1} of {source} seems empty or garbled, since line "
            f"{min(foreign) + 1} begins another or is a message; if it belongs there, let after match it"
        )


def _foreign_lines(table: Block, title: Line, between: list[int]) -> list[int]:
    """Those that are a message, a title of the same style, or the headings of a table without rows."""
    lines = table.lines
    width = len(lines[table.rows[0]].kinds.rstrip("W"))
    widths = {width, len(lines[table.rows[0]].kinds), width - 1} - {0, 1} or {1}
    own = [k for k in between[-2:] if lines[k].words and widths & set(map(len, headings(lines[k].text)))]
    others = [k for k in between if k not in own]
    foreign = [k for k in others if _NOTHING.match(lines[k].text)]
    is_remark = {k: _REMARK.match(lines[k].text) and not _REMARK.match(title.text) for k in others}
    titles = [
        k
        for k in others
        if not (is_remark[k] or _FIRST_HEADING.match(lines[k].text) and " " * 2 in lines[k].text.strip())
    ]
    foreign += [k for k in titles if _style(lines[k]) == _style(title)]
    plain = [k for k in between if k not in own or not _FIRST_HEADING.match(lines[k].text)]
    foreign += [k for k in plain if is_complaint(lines[k].text)]
    if named := {word.lower() for word in _RESULTS.findall(title.text)}:  # "Reaction forces" heads no columns
        foreign += [k for k in plain if {word.lower() for word in _RESULTS.findall(lines[k].text)} - named]
    if own:
        names = max((lines[k].words for k in own), key=lambda words: len("".join(words)))  # and not the units
        like = [k for k in between if lines[k].words[:1] == names[:1] and "V" not in lines[k].kinds]
        foreign += like[1:]
    if len(own) == 2 and _FIRST_HEADING.match(lines[own[0]].text):
        parted = any(not line.text.strip() for line in lines[own[0] : own[1]])  # so the second is no units
        foreign += own[1:] if parted else []
    return foreign


def _style(line: Line) -> tuple[object, ...]:
    """What the titles of one program have in common."""
    start, letters = re.match(r"[\W_]*", line.text), re.sub(r"[\W\d_]", "", line.text)
    capitals = letters[:1].isupper(), letters.isupper()
    return start and start[0], capitals, "V" in line.kinds, line.text.rstrip().endswith(":")
