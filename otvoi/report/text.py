"""The summary for a terminal. It leads with the answer."""

import re
from collections.abc import Sequence

from otvoi.errors import StudyError, brief
from otvoi.report import listings, plan_text, wording
from otvoi.report.listings import Listing
from otvoi.results.answers import Answer, Ranking, Reliability, Result, Sweep, Update
from otvoi.results.comparisons import Comparison, Sharing
from otvoi.results.outline import Outline
from otvoi.results.plans import Plan
from otvoi.results.record import Record
from otvoi.results.status import Status
from otvoi.terminal import printable


def summary(record: Record) -> str:
    """Any answer as plain text, without its warnings."""
    blocks = _blocks(record)
    if isinstance(record, Answer):
        blocks = [
            [record.title],
            blocks[0],
            wording.conditions(record),
            *blocks[1:],
            [*wording.truncation(record), *wording.traits(record), wording.effort(record)],
        ]
    texts = (_table(b) if isinstance(b, Listing) else [printable(line) for line in b if line] for b in blocks)
    return "\n\n".join("\n".join(lines) for lines in texts if lines)


def _blocks(record: Record) -> list[Sequence[str] | Listing]:
    match record:
        case Result():
            rules = [
                listings.rule(n, m.rule)
                for n, m in record.measurements.items()
                if m.rule and wording.has_rule(m)
            ]
            figures = listings.actions(record), listings.events(record.events)
            return [
                wording.recommendation(record),
                wording.screened(record),
                *rules,
                *figures,
                listings.curve(record),
                record.read,
            ]
        case Update():
            size = [f"Effective sample size: {record.effective_sample_size:,.0f}."]
            tables = [listings.actions(record), listings.events(record.events)] if record.action else []
            return [wording.after_reading(record), *tables, size]
        case Plan():
            return [plan_text.verdict(record), plan_text.steps(record), plan_text.costs(record)]
        case Reliability():
            return [wording.caution(record), listings.events(record.events)]
        case Ranking():
            return [wording.best_purchase(record), *listings.ranking(record)]
        case Sweep():
            return [wording.best_value(record), listings.sweep(record)]
        case Comparison():
            return [*listings.comparison(record)]
        case Sharing():
            return [listings.sharing(record)]
        case Status():
            return [wording.standing(record), *listings.status(record)]
        case Outline():
            parts = [f"{part.capitalize()}: {', '.join(names)}" for part, names in record.parts().items()]
            calls = [f"Runs {call}" for call in record.bindings]
            return [
                [record.title],
                parts,
                listings.laws(record.laws, record.labels),
                listings.fields(record.fields, record.labels),
                calls,
                ["The study is valid."],
            ]
    raise StudyError(f"expected one of otvoi's answers, not {brief(record)}")


def _table(listing: Listing) -> list[str]:
    if not listing.rows:
        return []
    columns = []
    for index, column in enumerate(zip(listing.header, *listing.rows, strict=True)):
        cells = [printable(cell) for cell in column]
        numeric = index and all(re.fullmatch(r"[-+\d.,e%]*", cell) for cell in cells[1:])
        columns.append([(str.rjust if numeric else str.ljust)(cell, max(map(len, cells))) for cell in cells])
    lines = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
    return lines + ([printable(listing.note)] if listing.note else [])
