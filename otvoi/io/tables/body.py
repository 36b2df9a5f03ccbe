"""The rows and cells of a sheet that are not data: rules, remarks, notes beside it, and footnotes."""

import math
import re
from collections import Counter

from otvoi.io.tables.cells import GAP, looks_numeric, to_number
from otvoi.io.tables.header import COMMENT, tidy
from otvoi.io.tables.sheets import Rows

_RULE = re.compile(r"`{3}\w*|[-=_+:|*~ ─━═┼┬┴├┤┌┐└┘]*[-=_─━═]{2,}[-=_+:|*~ ─━═┼┬┴├┤┌┐└┘]*")
_TOTAL = r"(grand |sub-?)?total[es]?|sum(me|ma|a)?|gesamt(summe)?|somme|totaal|σ|∑"
_PERCENTILE = r"[pq](0?5|10|25|50|75|90|95|99)|q[13]"
_STATISTIC = (
    rf"{_TOTAL}|mean|average|avg|mittel(wert)?|moyenne|media|promedio|median|count|n|variance|var|cov|cv|se|sem"
    r"|s\.?d|std|st(d|andard)?\.? ?(dev(iation)?|err(or)?)|standardabweichung|[ée]cart.type|m(in|ax)(imum)?"
    rf"|range|{_PERCENTILE}|[\d.]+ ?(%|th) ?(quantile|percentile)"
)
_SUMMARY = re.compile(rf"({_STATISTIC})(\.|:| of .*| \(.*\))?", re.I)
_NOTE = re.compile(r"[*†‡(\[]+\s*\w|[A-ZÀ-Þ][^\W\d]{2}|.*[^\W\d]:|[^\W\d]+ [^\W\d]+ [^\W\d]")
_EDGE = 15  # rows at either end among which summaries are sought

Aside = list[str]  # what was left out, in words


def without_rules(rows: Rows) -> Rows:
    return [
        (line, cells)
        for line, cells in rows
        if not _RULE.fullmatch(" ".join(cells[:50])[:400].strip()) or all(len(c) < 2 for c in cells)
    ]


def without_side_notes(rows: Rows, aside: Aside) -> Rows:
    """Cut off sparse columns that an empty one parts from the table."""
    filled = Counter(j for _, cells in rows[:1000] for j, cell in enumerate(cells) if cell)
    dense = [j for j, count in filled.items() if count > len(rows[:1000]) / 2]
    if not dense or len(rows) < 8:
        return rows
    end = next(j for j in range(max(dense), max(filled) + 2) if filled[j] == 0)
    start = next((j + 1 for j in range(min(dense), -1, -1) if filled[j] == 0), 0)
    lines = [line for line, cells in rows if any(cells[:start]) or any(cells[end:])]
    if not lines:
        return rows
    aside.append(f"the notes beside the table, first on line {lines[0]},")
    return [(line, cells[start:end]) for line, cells in rows if any(cells[start:end])]


def data_rows(body: Rows, names: list[str], aside: Aside) -> Rows:
    marked = [cells for _, cells in body if _is_remark(cells, names) and COMMENT.match(cells[0])]
    # Among words, "% low" is one too if its row is as full of numbers as the others.
    are_labels = marked and not any(looks_numeric(cells[0]) for _, cells in body[:200])
    body = [
        row
        for row in body
        if not _is_remark(row[1], names) or (are_labels and _is_labelled_by_mark(row[1], names))
    ]
    sample = [cells for _, cells in body[:200]]
    numeric = {
        j
        for j in range(len(names))
        if sum(j < len(c) and looks_numeric(c[j]) for c in sample) > len(sample) / 2
    }
    dropped = _labelled_summaries(body, numeric, len(names))
    for line, cells in reversed(body[1:]):
        if line not in dropped and not _is_footnote(cells, numeric, len(names)):
            break
        dropped.setdefault(line, " ".join(filter(None, cells)))
    aside += [f"line {line}, {text[:40]!r}," for line, text in sorted(dropped.items())]
    return [row for row in body if row[0] not in dropped]


def _labelled_summaries(body: Rows, numeric: set[int], width: int) -> dict[int, str]:
    """By line, the word that marks a row as a total or another statistic. Among categories, such a word is
    one of them, unless it is there once at an end of the table, or its rows really are sums."""
    words = Counter(cell for _, cells in body for cell in cells if cell[:1].isalpha())
    categorical = {j for j in range(width) if j not in numeric and _has_categories(body, j)}
    series = (
        sum(bool(re.fullmatch(r"[pq]\d+", word, re.I)) and not _SUMMARY.fullmatch(word) for word in words) > 1
    )
    found: dict[int, str] = {}
    for index, (line, cells) in enumerate(body):
        at_edge = index < _EDGE or index >= len(body) - _EDGE
        for j, cell in enumerate(cells if at_edge else cells[:1]):
            if not (cell[:1].isalpha() and _SUMMARY.fullmatch(cell)):
                continue
            if series and re.fullmatch(_PERCENTILE, cell, re.I):  # P5 among P1, P2 and so on is a name
                continue
            is_total, once_at_edge = bool(re.fullmatch(_TOTAL, cell, re.I)), at_edge and words[cell] == 1
            if j in categorical:
                is_summary = once_at_edge and _only_summaries_beyond(body, index, j)
                is_summary |= is_total and _sums_its_group(body, index, j, numeric)
            else:
                is_summary = j in numeric or j >= width or (once_at_edge and len(cell) > 1) or is_total
                is_summary &= words[cell] <= max(1, len(body) // 10)
            if is_summary:
                found[line] = cell
    return found


def _only_summaries_beyond(body: Rows, index: int, column: int) -> bool:
    beyond = body[:index] if index < len(body) / 2 else body[index + 1 :]
    return all(_SUMMARY.fullmatch("".join(cells[column : column + 1])) for _, cells in beyond)


def _has_categories(body: Rows, column: int) -> bool:
    cells = [row[column] for _, row in body[:200] if column < len(row) and row[column]]
    return len(cells) > len(body[:200]) / 2 and len(set(cells)) <= len(cells) / 2


def _sums_its_group(body: Rows, index: int, label: int, numeric: set[int]) -> bool:
    """Whether the row's numbers are the sums of the rows above it, back to the last one so labelled."""
    cells, start = body[index][1], index
    while start and body[start - 1][1][label : label + 1] != [cells[label]]:
        start -= 1
    given = [j for j in numeric if j < len(cells) and looks_numeric(cells[j])]

    def adds_up(column: int, mark: str) -> bool:
        parts = [to_number("".join(row[column : column + 1]), mark) or 0.0 for _, row in body[start:index]]
        total = to_number(cells[column], mark)
        return bool(total) and math.isclose(sum(parts), total or 0.0, rel_tol=2e-3)

    return index - start > 2 and any(sum(adds_up(j, mark) for j in given) > len(given) / 2 for mark in ".,")


def _is_remark(cells: list[str], names: list[str]) -> bool:
    """A comment, or the header again where files were joined."""
    if COMMENT.match(cells[0]) and not GAP.fullmatch(cells[0]) and not cells[0][1:].isdigit():
        return cells[0][0] != "*" and (cells[0][0] != "%" or not looks_numeric(cells[0][1:]))
    return (
        cells[0][:1] == names[0][:1]
        and [tidy(cell) for cell in cells] == names
        and not all(map(looks_numeric, cells))
    )


def _is_labelled_by_mark(cells: list[str], names: list[str]) -> bool:
    """With # before it, a full row is rather one that was commented out."""
    is_comment = cells[0][0] == "#" and not cells[0][1:].isdigit() or cells[0].startswith("//")
    return not is_comment and len(cells) == len(names) > 1 and any(map(looks_numeric, cells[1:]))


def _is_footnote(cells: list[str], numeric: set[int], width: int) -> bool:
    """It begins with words where a number should be, or has nothing else."""
    first = next(j for j, cell in enumerate(cells) if cell)
    wordy = bool(_NOTE.match(" ".join(cells[first : first + 3]))) and not GAP.fullmatch(cells[first])
    return (
        wordy
        and not looks_numeric(cells[first])
        and (first in numeric or first >= width or sum(map(bool, cells)) == 1)
    )
