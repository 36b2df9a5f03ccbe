"""Signs that the table which a study names is empty, so that the one found in its place is another."""

import re

from otvoi.simulation.faults import RunFailed
from otvoi.simulation.output import is_complaint
from otvoi.simulation.output_cells import headings, heads
from otvoi.simulation.output_tables import Block, Line

_NOTHING = re.compile(r"\W*(no|none|empty)\b(?!\.)", re.IGNORECASE)  # as in "no results", but not "No."


def refuse_empty_heading(lines: list[Line], heading: int, name: str, passed_over: range, source: str) -> None:
    """Headings like those on the line `heading` must not stand among the lines that were passed over."""
    usual = set(lines[heading].words)
    for k in passed_over:
        if 2 * len(usual.intersection(lines[k].words)) > len(usual) and heads(lines[k].text, name):
            raise RunFailed(f"the table under line {k + 1} of {source} is empty or garbled")


def refuse_doubtful_end(table: Block, tables: list[Block], size: int, source: str) -> None:
    """The last table must be the last that the solver began, and not lines of a log."""
    is_sure = table.is_plain or table.has_headings or table.is_uniform
    if not is_sure and any(other.is_plain and len(other.rows) == size for other in tables):
        raise RunFailed(
            f"the lines from {table.rows[0] + 1} of {source} may be a table or a log; name it with after"
        )
    # A footer of the step before stands above this table too, but not above the first of its kind.
    lines, first = table.lines, next(other for other in tables if other.form == table.form)
    titles = {lines[k].words for k in table.above[:2]} & {lines[k].words for k in first.above}
    for k in range(table.rows[-1] + 1, len(lines)):
        if lines[k].words and lines[k].words in titles:
            raise RunFailed(f"the last table of {source}, under line {k + 1}, is empty or garbled")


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
    foreign = [k for k in others if _style(lines[k]) == _style(title) or _NOTHING.match(lines[k].text)]
    foreign += [k for k in between if is_complaint(lines[k].text)]
    if own:
        names = max((lines[k].words for k in own), key=lambda words: len("".join(words)))  # and not the units
        like = [k for k in between if lines[k].words[:1] == names[:1] and "V" not in lines[k].kinds]
        foreign += like[1:]
    return foreign


def _style(line: Line) -> tuple[object, ...]:
    """What the titles of one program have in common."""
    start, letters = re.match(r"[\W_]*", line.text), re.sub(r"[\W\d_]", "", line.text)
    capitals = letters[:1].isupper(), letters.isupper()
    return start and start[0], capitals, "V" in line.kinds, line.text.rstrip().endswith(":")
