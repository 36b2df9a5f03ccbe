"""The summary for a terminal. It leads with the answer."""

import re
from collections.abc import Sequence

from otvoi.errors import StudyError, brief
from otvoi.report import answer_text, listings, plan_text
from otvoi.report.listings import Listing
from otvoi.results.answers import Answer, Ranking, Reliability, Result, Sweep, Update
from otvoi.results.comparisons import Comparison, Sharing
from otvoi.results.outline import Outline
from otvoi.results.plans import Plan
from otvoi.results.record import Record
from otvoi.results.status import Status
from otvoi.terminal import printable

# A cell that is aligned to the right: a number such as "-1,200.5", "3e-05" or "12%", or nothing.
_NUMBER_OR_BLANK = re.compile(r"[-+\d.,e%]*")

_Block = Sequence[str] | Listing  # a paragraph of lines, or a table


def summary(record: Record) -> str:
    """Any answer as plain text, as its command prints it.

    Parameters
    ----------
    record : Result or another answer
        What `analyze`, `update`, `rank`, `sweep`, `plan` or any other question returned.

    Returns
    -------
    str
        The recommendation in sentences, and then the estimates in tables. The warnings are left out;
        they are in ``record.warnings``.

    Examples
    --------
    >>> import otvoi
    >>> text = otvoi.summary(otvoi.check(otvoi.load("normal")))
    >>> text.splitlines()[2]
    'Inputs: p1, p2'
    """
    blocks = _blocks(record)
    if isinstance(record, Answer):
        lead, *details = blocks
        closing = [
            *answer_text.field_truncation(record),
            *answer_text.response_traits(record),
            answer_text.effort(record),
        ]
        blocks = [[record.title], lead, answer_text.conditions(record), *details, closing]
    paragraphs = ["\n".join(lines) for lines in map(_lines, blocks) if lines]
    return "\n\n".join(paragraphs)


def _blocks(record: Record) -> list[_Block]:
    """What is particular to this kind of answer. The first block is the one to lead with."""
    match record:
        case Result():
            return _result_blocks(record)
        case Update():
            return _update_blocks(record)
        case Plan():
            return [plan_text.verdict(record), plan_text.steps(record), plan_text.costs(record)]
        case Reliability():
            return [answer_text.convergence_warning(record), listings.events(record.events)]
        case Ranking():
            return [answer_text.best_purchase(record), *listings.ranking(record)]
        case Sweep():
            return [answer_text.best_of_sweep(record), listings.sweep(record)]
        case Comparison():
            return [*listings.comparison(record)]
        case Sharing():
            return [listings.sharing(record)]
        case Status():
            return [answer_text.state_of_work(record), *listings.status(record)]
        case Outline():
            return _outline_blocks(record)
    raise StudyError(f"expected one of otvoi's answers, not {brief(record)}")


def _result_blocks(result: Result) -> list[_Block]:
    rules = [
        listings.decision_rule(name, valuation.rule)
        for name, valuation in result.measurements.items()
        if valuation.rule and answer_text.shows_rule(valuation)
    ]
    return [
        answer_text.recommendation(result),
        answer_text.chosen_places(result),
        *rules,
        listings.actions(result),
        listings.events(result.events),
        *(_of_inputs(result) if result.given else ()),
        listings.curve(result),
        result.read,
    ]


def _update_blocks(update: Update) -> list[_Block]:
    blocks: list[_Block] = [answer_text.after_reading(update)]
    if update.action:
        blocks += [listings.actions(update), listings.events(update.events), *_of_inputs(update)]
    return [*blocks, [f"Effective sample size: {update.effective_sample_size:,.0f}."]]


def _of_inputs(answer: Result | Update) -> list[_Block]:
    return [listings.posterior(answer), listings.design_points(answer)]


def _outline_blocks(outline: Outline) -> list[_Block]:
    return [
        [outline.title],
        [f"{heading.capitalize()}: {', '.join(names)}" for heading, names in outline.parts().items()],
        listings.distributions(outline.laws, outline.labels),
        listings.fields(outline.fields, outline.labels),
        Listing(("Choice", "Values"), list(outline.choices.items())),
        [f"Runs {call}" for call in outline.bindings],
        ["The study is valid."],
    ]


def _lines(block: _Block) -> list[str]:
    if isinstance(block, Listing):
        return _table_lines(block)
    return [printable(line) for line in block if line]


def _table_lines(listing: Listing) -> list[str]:
    """The table in aligned columns. Numbers go to the right, except in the first column."""
    if not listing.rows:
        return []
    columns = []
    for index, column in enumerate(zip(listing.header, *listing.rows, strict=True)):
        cells = [printable(cell) for cell in column]
        width = max(map(len, cells))
        is_numeric = index > 0 and all(_NUMBER_OR_BLANK.fullmatch(cell) for cell in cells[1:])
        columns.append([cell.rjust(width) if is_numeric else cell.ljust(width) for cell in cells])
    lines = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
    if listing.note:
        lines.append(printable(listing.note))
    return lines
