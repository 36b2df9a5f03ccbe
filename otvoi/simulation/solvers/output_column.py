"""The numbers in one column of a solver's table. Columns count as a reader sees them, words and gaps too."""

import re

from otvoi.errors import brief
from otvoi.simulation.execution.faults import RunFailed
from otvoi.simulation.solvers import output_cells as cells
from otvoi.simulation.solvers.output import read_numbers
from otvoi.simulation.solvers.output_tables import Block, Line

Rows = list[list[str]]
_WITH_UNIT = re.compile(r"[-+]?[\d.,]+(?:[Ee][-+]?\d+)? ?([µucmkMG]?(?:m|N|Pa|s|g|W|Hz))(?!\S)")
_COMMON_FACTOR = re.compile(r"\s*1\.0+e[-+]\d+ \*\s*")  # as MATLAB prints
_MAYBE_ONE_NUMBER = re.compile(r"\s*[-+]?\d+,\d+([ED][-+]?\d+)?\s*", re.IGNORECASE)


def read_column(
    table: Block, column: int | str, heading: int | None, decimal: str | None, source: str, name: str
) -> list[float]:
    """`heading` is the line that holds a `column` which is given by its name."""
    texts = [table.lines[k].text for k in table.rows]
    headed_tabs = [table.lines[k].text.count("\t") for k in table.above[:2] if table.lines[k].text[0] != "\t"]
    if all(text.startswith("\t") for text in texts) and texts[0].rstrip().count("\t") not in headed_tabs:
        texts = [text.lstrip("\t") for text in texts]  # an indent, and no empty column
    rows, delimiter = cells.split(texts, decimal)
    names = _names(table, rows, column, heading)
    if delimiter == " " and (fixed := _fixed_width(table, rows, names, column, heading)):
        names, rows = fixed
    else:
        rows = _as_seen(rows, names, delimiter)
    try:
        may_be_first = column == 1 or (isinstance(column, str) and names is None)
        unnamed_pair = delimiter == "," and len(names or ()) != 2
        if decimal is None and may_be_first and unnamed_pair and all(map(_MAYBE_ONE_NUMBER.fullmatch, texts)):
            raise RunFailed('it may be one column with decimal commas; give decimal = "," or "."')
        decimal = decimal or cells.decimal_mark(rows)
    except RunFailed as error:
        raise RunFailed(f"the table at line {table.rows[0] + 1} of {source}: {error}") from None

    index = column - 1 if isinstance(column, int) else _index(table, rows, names, column, heading, source)
    values, usual = [], _width(rows[0])
    # An empty cell at a row's end leaves it shorter, which matters only where nothing marks the gaps.
    has_gaps = delimiter != " " and names is not None or "" in (cell for row in rows for cell in row)
    for k, text, row in zip(table.rows, texts, rows, strict=True):
        place, width = f"line {k + 1} of {source}", _width(row)
        by_parts = index > len(row) and any(map(cells.is_compound, row))
        ragged = width > len(names or rows[0]) if has_gaps else width != usual
        if ragged or (index >= len(row) and not by_parts):
            raise RunFailed(f"{place} has {width} number(s), where {name} needs {max(usual, index + 1)}")
        if "***" in text or (delimiter == " " and {"-", "+"} & set(row[: index + 1])):
            raise RunFailed(f"{place}: {brief(text.strip())} is garbled")
        try:
            values.append(
                _by_parts(text, row, index, decimal) if by_parts else cells.to_number(row[index], decimal)
            )
        except RunFailed as error:
            raise RunFailed(f"{place}, column {index + 1}: {error}") from None
    _refuse_scales(table, rows, index, source)
    return values


def _refuse_scales(table: Block, rows: Rows, index: int, source: str) -> None:
    """Numbers that do not stand for themselves: in different units, or under a common factor."""
    place = f"the table at line {table.rows[0] + 1} of {source}"
    found = (_WITH_UNIT.match(" ".join(row[index : index + 2])) for row in rows)
    if len(units := {own[1] for own in found if own}) > 1:
        raise RunFailed(f"{place} mixes {' and '.join(sorted(units))}; have it printed in one unit")
    for line in table.lines[max(0, table.rows[0] - 3) : table.rows[0] + 1]:
        if _COMMON_FACTOR.fullmatch(line.text):
            raise RunFailed(f"{place} has the common factor {line.text.strip()}; have it printed in full")


def _width(row: list[str]) -> int:
    """Without the words at its end, which some rows may lack."""
    return max((j for j, cell in enumerate(row, 1) if Line.of(cell).kinds[:1] == "V"), default=0)


def _names(table: Block, rows: Rows, column: int | str, heading: int | None) -> list[str] | None:
    """The table's headings, if they can be matched with its cells."""
    seen = rows + list(map(_with_whole_moments, rows))
    widths = {*map(len, seen), *map(_width, seen)}
    wordy = [
        k for k in table.above[:2] if table.lines[k].kinds[:1] == "W" and "WV" not in table.lines[k].kinds
    ]
    for k in wordy if heading is None else [heading]:
        text = table.lines[k].text
        delimited = bool(re.search(r"[;|\t,]", text)) and not cells.listed_headings(text)
        for names in cells.headings(text):
            fits = len(names) in widths or (delimited and len(names) > max(widths))
            if fits and (heading is None or column in names):
                return names
    return None


def _fixed_width(
    table: Block, rows: Rows, names: list[str] | None, column: int | str, heading: int | None
) -> tuple[list[str], Rows] | None:
    """The names and cells by their places in the line, where counting them would go wrong."""
    texts = [table.lines[k].text for k in table.rows]
    for k in table.above[:2] if heading is None else [heading]:
        if "V" in table.lines[k].kinds or not (found := cells.aligned(table.lines[k].text, texts)):
            continue
        own_names, own_rows = found
        has_blanks = any("" in row[: _width(row)] for row in own_rows) or not own_names[0]
        has_phrases = any(re.match(r"[^\W\d].* ", cell) for row in own_rows for cell in row[: _width(row)])
        if has_blanks or (has_phrases and {len(names or ())} != set(map(len, rows))):
            return (own_names if column in own_names else list(map(cells.without_unit, own_names))), own_rows
    return None


def _as_seen(rows: Rows, names: list[str] | None, delimiter: str) -> Rows:
    """The rows with a cell for each column that a reader sees."""
    if names is not None and len(names) == len(_with_whole_moments(rows[0])):
        return list(map(_with_whole_moments, rows))
    if delimiter == "\t" and not (names and len(names) >= len(rows[0])):  # tabs that only align
        blank = [j for j in range(len(rows[0])) if not any("".join(row[j : j + 1]) for row in rows)]
        return [[cell for j, cell in enumerate(row) if j not in blank] for row in rows]
    return rows


def _with_whole_moments(row: list[str]) -> list[str]:
    """With a date and the time after it as one cell."""
    for j in range(len(row) - 1):
        if cells.is_moment(moment := f"{row[j]} {row[j + 1]}"):
            return [*row[:j], moment, *row[j + 2 :]]
    return row


def _index(
    table: Block, rows: Rows, names: list[str] | None, column: str, heading: int | None, source: str
) -> int:
    text = table.lines[(table.above or table.rows)[0] if heading is None else heading].text
    listed, width = cells.listed_headings(text), _width(rows[0])
    if names is None and column in listed and len(listed) <= width:
        names = [""] * (width - len(listed)) + listed  # the rows' own numbers have no name there
    elif names is None:
        names = next((way for way in cells.headings(text) if len(way) == len(rows[0]) and column in way), [])
    if names.count(column) != 1:
        how_many = "several" if column in names else "none"
        shown = brief(cells.headings(text)[0])
        raise RunFailed(f"{shown} in {source} heads {how_many} of its {width} columns {column!r}")
    return names.index(column)


def _by_parts(text: str, row: list[str], index: int, decimal: str) -> float:
    """A column past the row's end counts each part of a date or a time as a column, as studies may."""
    numbers = read_numbers(text, decimal)
    whole = [number for cell in row if not cells.is_compound(cell) for number in read_numbers(cell, decimal)]
    if index >= len(numbers) or numbers[index] not in whole:
        raise RunFailed(f"there are only {len(row)}")
    return numbers[index]
