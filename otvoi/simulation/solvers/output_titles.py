"""Checks that the table which was found is the one that the study names.

If a solver prints a title or headings and then no rows, the search finds another table in its place: that
of the step before, or of the next quantity. Each `refuse_` function fails the run on one sign of this.
`source` is what messages call the output.
"""

import itertools
import re

from otvoi.simulation.execution.faults import RunFailed
from otvoi.simulation.solvers.output import is_error_message
from otvoi.simulation.solvers.output_headings import has_heading, heading_splits
from otvoi.simulation.solvers.output_tables import MOST_LINES_ABOVE, Block, Line

# The starts of lines.
_NO_RESULTS = re.compile(r"\W*(no|none|empty)\b(?!\.)", re.IGNORECASE)  # "no results", but not "No."
# "Step 3", "load case 2" or "t = 0.5".
_STEP_TITLE = re.compile(
    r"\W*(load ?)?(step|time|increment|iteration|cycle|case|subcase|t)\b\W*\d", re.IGNORECASE
)
# What may stand between a title and its table: "Units: mm" or "load case 2".
_REMARK = re.compile(r"\W*(units?|load ?(case|step)|case|step|time|increment|set|note)\b", re.IGNORECASE)
# The usual heading of a first column: "node ux uy" or "# time load".
_FIRST_HEADING = re.compile(r"\W*(node|element|id|no|point|x|t|time)\b", re.IGNORECASE)
_DECORATION = re.compile(r"[\W_]*")  # the "*** " of "*** Forces"

# A quantity in the plural, as titles have it: "Displacements" or "stresses".
_QUANTITY = re.compile(
    r"\b(displacement|deflection|rotation|reaction|force|moment|stress|strain|velocitie|acceleration"
    r"|temperature|pressure|flow)e?s\b",
    re.IGNORECASE,
)
# Delimiters that would show an empty cell: "1;;3", "1, ,3" or "1,2".
_EXPLICIT_DELIMITER = re.compile(r"[;|\t]|,\s*,|\d,\d")
_UNSIGNED_NUMBER = re.compile(
    r"(?<![\w.])\d+\.?\d*(?:[Ee][-+]?\d+)?"
)  # "3" and "1.5E-1" in "step 3, t=1.5E-1"
_NON_LETTER = re.compile(r"[\W\d_]")


def refuse_empty_heading(lines: list[Line], heading: int, name: str, skipped: range, source: str) -> None:
    """Headings like those on the line `heading` must not stand among the lines that the search skipped."""
    heading_words = set(lines[heading].words)
    for k in skipped:
        words = lines[k].words
        shares_most_words = 2 * len(heading_words.intersection(words)) > len(heading_words)
        if shares_most_words and words[0] in heading_words and has_heading(lines[k].text, name):
            raise RunFailed(f"the table under line {k + 1} of {source} is empty or garbled")


def refuse_doubtful_end(table: Block, tables: list[Block], size: int, source: str) -> None:
    """The last table must be the last that the solver began, and not lines of a log."""
    if table.may_be_log and any(other.is_numeric and len(other.rows) == size for other in tables):
        raise RunFailed(
            f"the lines from {table.start + 1} of {source} may be a table or a log; name it with after"
        )
    lines = table.lines
    # A footer of the step before stands above this table too, but not above the first of its kind.
    first_of_kind = next(other for other in tables if other.signature == table.signature)
    titles = {lines[k].words for k in table.above[:2]} & {lines[k].words for k in first_of_kind.above}
    for k in range(table.stop, len(lines)):
        if lines[k].words and lines[k].words in titles:
            raise RunFailed(f"the last table of {source}, under line {k + 1}, is empty or garbled")


def refuse_later_step(table: Block, tables: list[Block], source: str) -> None:
    """No step may begin after the table: neither one that broke off, nor one whose rows lack headings."""
    _refuse_later_step_title(table, tables, source)
    _refuse_later_rows_without_headings(table, tables, source)


def _refuse_later_step_title(table: Block, tables: list[Block], source: str) -> None:
    """A numbered title of the table, such as "step 2", must not come again with a higher number."""
    lines = table.lines
    end_of_tables = max(other.stop for other in tables)
    earlier_ends = [other.stop for other in tables if other.start < table.start]
    titles_start = max(0, table.start - MOST_LINES_ABOVE, *earlier_ends)
    numbered_titles = [line for line in lines[titles_start : table.start] if line.words and line.has_values]
    for k, title in itertools.product(range(table.stop, len(lines)), numbered_titles):
        line = lines[k]
        both_name_steps = _STEP_TITLE.match(title.text) and _STEP_TITLE.match(line.text)
        is_next_step = both_name_steps and line.words[0] == title.words[0]
        broke_off = k >= end_of_tables and line.words == title.words and "page" not in line.text.lower()
        if (is_next_step or broke_off) and _numbers_in(line) > _numbers_in(title):
            raise RunFailed(f"the last step of {source}, from line {k + 1}, has no such table")


def _numbers_in(line: Line) -> list[float]:
    return [float(numeral) for numeral in _UNSIGNED_NUMBER.findall(line.text)]


def _refuse_later_rows_without_headings(table: Block, tables: list[Block], source: str) -> None:
    """Some solvers print the headings for the first step only."""
    following = next((other for other in tables if other.start >= table.stop), None)
    if following is None or following.signature != table.signature or len(following.rows) == 1:
        return
    between = [line for line in table.lines[table.stop : following.start] if line.is_text]
    same_columns = following.first_row.kinds == table.first_row.kinds
    if same_columns and all(_STEP_TITLE.match(line.text) for line in between):
        raise RunFailed(
            f"the rows from line {following.start + 1} of {source} have no headings, and may be a later "
            "step; give the column's number"
        )


def refuse_lost_column(table: Block, blocks: list[Block], source: str) -> None:
    """A column that is blank in this step alone would shift those after it."""
    if not table.above or _EXPLICIT_DELIMITER.search(table.first_row.text):
        return
    earlier_steps = [
        block
        for block in blocks
        if block.start < table.start
        and len(block.rows) == len(table.rows)
        and block.heading_words == table.heading_words
    ]
    if not earlier_steps:
        return
    if table.first_row.value_count < min(table.lines[k].value_count for k in earlier_steps[-1].rows):
        raise RunFailed(
            f"the table at line {table.start + 1} of {source} has fewer columns than the one before"
        )


def refuse_another_title(table: Block, titles: list[int], blocks: list[Block], source: str) -> None:
    """Only the table's own headings and remarks may stand between it and its title.

    `titles` are the lines of the last one or two matches of `after`. The step before shows what may follow
    the title, and besides that the lines are judged by their looks.
    """
    if foreign := [
        *_foreign_lines(table, titles[-1], titles[-1] + 1),
        *_unlike_step_before(table, titles, blocks),
    ]:
        raise RunFailed(
            f"the table after line {titles[-1] + 1} of {source} seems empty or garbled, since line "
            f"{min(foreign) + 1} begins another or is a message; if it belongs there, let after match it"
        )


def refuse_skipped_table(first: Block, table: Block, title: int, source: str) -> None:
    """A title may head several tables. But if the `first` is its only one, no later one stands in for it."""
    if not _foreign_lines(first, title, title + 1) and (foreign := _foreign_lines(table, title, first.stop)):
        raise RunFailed(
            f"the table at line {first.start + 1} of {source} lacks the column's heading, and line "
            f"{min(foreign) + 1} begins another; if that one is meant, let after match it"
        )


def _text_above(table: Block, start: int) -> list[int]:
    return [k for k in range(start, table.start) if table.lines[k].is_text]


def _foreign_lines(table: Block, title: int, start: int) -> list[int]:
    """From the line `start` to the table, those that look like no part of what the line `title` heads."""
    lines, between = table.lines, _text_above(table, start)
    headings = _heading_lines(table, between)
    return [
        *_titles_of_same_style(lines, lines[title], [k for k in between if k not in headings]),
        *_messages_and_other_quantities(lines, lines[title], between, headings),
        *_headings_without_rows(lines, between, headings),
    ]


def _heading_lines(table: Block, between: list[int]) -> list[int]:
    """Those of the last two lines that have a name for each column: the table's headings and its units."""
    counts = table.first_row.column_counts
    counts.add(min(counts) - 1)  # the first column may have no name
    counts = (counts - {0, 1}) or {1}  # one word is as likely a title
    return [
        k
        for k in between[-2:]
        if table.lines[k].words and any(len(names) in counts for names in heading_splits(table.lines[k].text))
    ]


def _titles_of_same_style(lines: list[Line], title: Line, candidates: list[int]) -> list[int]:
    """The lines that are styled like the title, and are neither remarks nor widely spaced headings."""

    def is_title(line: Line) -> bool:
        is_remark = _REMARK.match(line.text) and not _REMARK.match(title.text)
        is_heading = _FIRST_HEADING.match(line.text) and "  " in line.text.strip()
        return not is_remark and not is_heading and _style(line) == _style(title)

    return [k for k in candidates if is_title(lines[k])]


def _style(line: Line) -> tuple[object, ...]:
    """What the titles of one program have in common: decoration, capitals, numbering and a final colon."""
    decoration = _DECORATION.match(line.text)
    letters = _NON_LETTER.sub("", line.text)
    capitals = letters[:1].isupper(), letters.isupper()
    return decoration and decoration[0], capitals, line.has_values, line.text.rstrip().endswith(":")


def _messages_and_other_quantities(
    lines: list[Line], title: Line, between: list[int], headings: list[int]
) -> list[int]:
    """The lines that report an error or no results, or that name a quantity which the title does not."""
    title_quantities = _quantities_in(title)
    foreign = []
    for k in between:
        line = lines[k]
        # The count of words alone proves no headings: "Reaction forces" fits a table of two columns.
        if k in headings and _FIRST_HEADING.match(line.text):
            continue
        says_no_results = k not in headings and _NO_RESULTS.match(line.text)
        names_other_quantity = title_quantities and _quantities_in(line) - title_quantities
        if says_no_results or is_error_message(line.text) or names_other_quantity:
            foreign.append(k)
    return foreign


def _quantities_in(line: Line) -> set[str]:
    return {quantity.lower() for quantity in _QUANTITY.findall(line.text)}


def _headings_without_rows(lines: list[Line], between: list[int], headings: list[int]) -> list[int]:
    """Headings that follow other headings, so that the table under the first ones is empty."""
    if not headings:
        return []
    # Of a line of names and a line of units, the names have more letters.
    names = max((lines[k].words for k in headings), key=lambda words: len("".join(words)))
    with_same_first_name = [k for k in between if lines[k].words[:1] == names[:1] and not lines[k].has_values]
    repeated = with_same_first_name[1:]
    if len(headings) == 2 and _FIRST_HEADING.match(lines[headings[0]].text):
        upper, lower = headings
        if any(not line.text.strip() for line in lines[upper:lower]):  # units would follow without a gap
            repeated.append(lower)
    return repeated


def _unlike_step_before(table: Block, titles: list[int], blocks: list[Block]) -> list[int]:
    """If the step before had other headings under the same title, the lines that it did not have."""
    lines = table.lines
    earlier_title, title = titles[0], titles[-1]
    earlier = next((block for block in blocks if earlier_title < block.start <= title), None)
    if earlier is None or lines[earlier_title].words != lines[title].words:
        return []
    if earlier.heading_words == table.heading_words:
        return []
    usual_words = {line.words for line in lines[earlier_title + 1 : earlier.start]}
    return [k for k in _text_above(table, title + 1) if lines[k].words not in usual_words]
