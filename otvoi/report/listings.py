"""Answers as small tables of text, for the terminal and the report alike."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from scipy.special import ndtri

from otvoi.decision.description import DecisionRule
from otvoi.decision.estimate import Estimate
from otvoi.problem.labels import Label
from otvoi.report.wording import described, figure, outcome, percent, readings, span
from otvoi.results.answers import Ranking, Result, Sweep, Update, Valuation
from otvoi.results.comparisons import Comparison, Effort, Sharing
from otvoi.results.outline import FieldSummary, Law
from otvoi.results.status import Status


class Listing(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""


def estimates(name: str, value: str, figures: Mapping[str, Estimate]) -> Listing:
    return Listing(
        (name, value, "95% interval"), [(key, figure(e.value), span(e)) for key, e in figures.items()]
    )


def actions(answer: Result | Update) -> Listing:
    order = sorted(answer.expected.items(), key=lambda item: item[1].value, reverse=answer.goal == "maximize")
    return estimates("Action", outcome(answer).capitalize(), dict(order))


def events(figures: Mapping[str, Estimate]) -> Listing:
    listing = estimates("Event", "Probability", figures)
    indices = (f"{0.0 - ndtri(e.value):.2f}" if 0 < e.value < 1 else "" for e in figures.values())
    rows = [(*row, index) for row, index in zip(listing.rows, indices, strict=True)]
    return Listing((*listing.header, "Reliability index"), rows)


def laws(found: Mapping[str, Law], labels: Mapping[str, Label]) -> Listing:
    rows = []
    for name, own in found.items():
        moments = ("undefined" if moment is None else figure(moment) for moment in (own.mean, own.sd))
        rows.append(
            (described(name, labels), own.distribution, *moments, f"{figure(own.low)} to {figure(own.high)}")
        )
    return Listing(("Input", "Law", "Mean", "sd", "Range"), rows)


def fields(found: Mapping[str, FieldSummary], labels: Mapping[str, Label]) -> Listing:
    rows = [
        (
            described(name, labels),
            own.distribution,
            *(" to ".join(dict.fromkeys(map(figure, ends))) for ends in (own.mean, own.sd)),
            f"{own.points:,}",
            str(own.modes),
            f"{own.variance_kept:.1%}",
            own.covariance,
        )
        for name, own in found.items()
    ]
    return Listing(("Field", "Law", "Mean", "sd", "Points", "Modes", "Variance kept", "Covariance"), rows)


def curve(result: Result) -> Listing:
    rows = [
        (
            figure(p.wtp, 6),
            p.prior_action,
            figure(p.vopi.value),
            *(figure(m.voi.value) for m in p.measurements.values()),
        )
        for p in result.curve
    ]
    return Listing(("Willingness to pay", "Best action now", "VoPI", *result.measurements), rows)


def status(found: Status) -> list[Listing]:
    rows, causes = [], []
    for name, own in found.models.items():
        times = (_known(seconds) for seconds in (own.median_seconds, own.longest_seconds, own.total_seconds))
        rows.append((name, f"{own.done:,}", f"{own.failed:,}", f"{own.checks:,}", *times, own.last_ended))
        causes += [(name, f"{count:,}", cause) for cause, count in own.causes.items()]
    header = ("Model", "Done", "Failed", "Checks", "Median s", "Longest s", "Total s", "Last ended")
    latest = estimates("Measurement", "Latest VoI", found.latest.estimates if found.latest else {})
    return [Listing(header, rows), Listing(("Model", "Failed", "Cause"), causes), latest]


def offers(name: str, valuations: Mapping[str, Valuation]) -> Listing:
    rows = [
        (key, figure(m.voi.value), span(m.voi), figure(m.cost), figure(m.net.value), m.verdict)
        for key, m in valuations.items()
    ]
    return Listing((name, "VoI", "95% interval", "Price", "Net value", "Verdict"), rows)


def ranking(answer: Ranking) -> list[Listing]:
    inputs = estimates(
        "Input", "Value of knowing it", {described(n, answer.labels): e for n, e in answer.inputs.items()}
    )
    names = (" + ".join(own) for own in answer.best_by_count if answer.searched)
    sets = offers("Best set of each size", {name: answer.measurements[name] for name in names})
    rest = {
        name: own for name, own in answer.measurements.items() if name not in {row[0] for row in sets.rows}
    }
    return [sets, offers("Measurement", rest), inputs]


def sweep(answer: Sweep) -> Listing:
    listing = offers(answer.parameter, {f"{point.value:.10g}": point for point in answer.points})
    if len({point.prior_action for point in answer.points}) == 1:
        return listing
    rows = [(*row, point.prior_action) for row, point in zip(listing.rows, answer.points, strict=True)]
    return Listing((*listing.header, "Best action now"), rows)


def rule(name: str, found: DecisionRule) -> Listing:
    change = found.chance_of_change
    note = f"The chance that {name} changes the decision is {percent(change.value)} "
    note += f"({percent(change.low)} to {percent(change.high)})."
    if not found.exhaustive:
        note += " These ranges describe the usual readings, and are not the rule itself."
    rows = [(readings(found, own), own.action, percent(own.probability.value)) for own in found.regions]
    title = f"Reading of {name}" if found.exhaustive else f"Usual readings of {name}"
    return Listing((title, "Then", "Chance"), rows, note)


_EFFORT = ("Mean calls", "Range", "Converged", "Seconds")


def _effort(own: Effort, repeats: int) -> tuple[str, ...]:
    if own.min_calls is None:
        return "", "", "no result", ""
    calls = f"{own.min_calls:,} to {own.max_calls:,}"
    return figure(own.mean_calls), calls, f"{own.converged} of {repeats}", figure(own.mean_seconds, 2)


def _known(value: float) -> str:
    return figure(value).replace("unknown", "")


def comparison(answer: Comparison) -> list[Listing]:
    listings = []
    for name in next(iter(answer.methods.values())).voi or [None]:
        rows = []
        for method, own in answer.methods.items():
            s = own.vopi if name is None else own.voi[name]
            rows.append(
                (method, _known(s.mean), _known(s.sd), percent(s.error), *_effort(own, answer.repeats))
            )
        note = (
            f"Errors are against {figure(s.reference)} ({answer.reference})." if _known(s.reference) else ""
        )
        listings.append(
            Listing(("Method", f"VoI of {name}" if name else "VoPI", "sd", "Error", *_EFFORT), rows, note)
        )
    return listings


def sharing(answer: Sharing) -> Listing:
    rows = [
        (name, *_effort(own, answer.repeats), _known(own.calls_standard_error))
        for name, own in answer.schemes.items()
    ]
    return Listing(("Scheme", *_EFFORT, "Standard error of calls"), rows, f"For {', '.join(answer.events)}.")
