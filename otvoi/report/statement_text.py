"""What someone who signs the report must see: the problem, the assumptions, and the margins."""

import itertools
import math

from otvoi.problem.labels import Label
from otvoi.problem.vectors import stem
from otvoi.report import listings
from otvoi.report.answer_text import field_truncation
from otvoi.report.listing import Listing
from otvoi.report.wording import criterion, figure, rounded, with_description, with_unit
from otvoi.results.answers import Answer, Result, Valuation
from otvoi.results.plans import Plan
from otvoi.results.statement import Margin, Margins, Problem, Reading

# The codes of some warnings, and what those warnings mean for the decision.
_MEANINGS = (
    (
        [
            "budget_spent",
            "training_limit",
            "wide_interval",
            "few_samples",
            "runs_keep_failing",
            "unconverged_repeats",
            "undefined_cost",
        ],
        "The figures are less precise than asked for. A verdict stands only if its whole interval "
        "supports it.",
    ),
    (
        ["never_crossed", "rarely_crossed", "unseen_event", "no_design_point"],
        "A rare event was not measured. If it is costly, it could change the best action and every value.",
    ),
    (
        ["on_threshold", "constant_response", "flat_response"],
        "The model's behaviour was not learned where it may matter. Do not act until that is explained.",
    ),
    (
        ["unexplained_reading", "unlikely_reading"],
        "The reading and the model disagree, so one of them may be wrong. Do not act on this update.",
    ),
    (
        ["risk_in_tail"],
        "A risk-averse choice rests on states too extreme to trust. Do not act on it.",
    ),
    (
        ["close_requirement", "requirement_in_tail", "summed_readings"],
        "The action may not be allowed. Treat it as forbidden until that is settled.",
    ),
    (
        ["choice_at_end", "requirement_unmet"],
        "The range of a choice limits the answer. The figures hold if that range is all that can be built.",
    ),
    (
        ["cap_not_kept"],
        "The plan may not meet the cap after some readings. Check each actual reading against it.",
    ),
    (
        ["given_at_age_zero"],
        "The figures are those of a part that has not been measured.",
    ),
    (
        ["truncated_field"],
        "The model saw a smoother field than was stated, so the risk may be understated.",
    ),
    (
        ["assumed_mean", "outlying_reading", "approximate_readings", "modes_alone"],
        "A field may not be the one that was meant. Check how it and its readings are stated.",
    ),
    (
        ["independent_scatter"],
        "Two results are taken to scatter independently. If they do not, a measurement may be worth more.",
    ),
    (
        ["missed_mode"],
        "The model fails in a way that was found but not learned. Rely on the intervals, not the values.",
    ),
    (
        ["masked_mode"],
        "The model fails in several ways. If the runs missed one, failure is likelier than stated.",
    ),
    (
        ["close_actions"],
        "Either action is defensible, so other grounds may decide.",
    ),
    (
        ["failed_repeats"],
        "That method's figures come only from the repeats that gave a result.",
    ),
    (
        ["failed_runs"],
        "The figures hold if the runs failed for reasons that have nothing to do with the structure.",
    ),
    (
        ["failures_at_limit_state", "selective_failures"],
        "The missing runs may be the dangerous ones, so the risk may be understated.",
    ),
    (
        ["failed_region"],
        "The figures hold if the solver fails there for numerical reasons alone.",
    ),
    (
        ["failed_region_decides"],
        "A collapse there would change the verdict. First find out why the runs fail.",
    ),
    (
        ["unverified_model", "edited_model"],
        "The figures may be for an earlier model. Confirm that it gives the same results.",
    ),
    (
        ["doubtful_binding", "idle_scenario", "cost_table", "reads_aleatory", "merged_values"],
        "The problem that was solved may not be the one that was meant. Check it under The problem.",
    ),
    (
        [
            "assumed_encoding",
            "assumed_header",
            "assumed_pairing",
            "assumed_unit",
            "set_aside",
            "unused_columns",
            "far_runs",
            "rounded_points",
            "conflicting_results",
        ],
        "The figures hold if the data were read as meant. Check that against the file.",
    ),
    (
        ["few_rows", "partial_ranking", "searched_choices"],
        "Information may be worth more than stated. Advice to buy holds, but advice not to buy may be wrong.",
    ),
    (
        ["idle_columns", "no_measurements", "missing_program", "unused_option"],
        "It does not affect the figures.",
    ),
)


def meaning(code: str) -> str:
    """What a warning with this code means for the decision."""
    for codes, text in _MEANINGS:
        if code in codes:
            return text
    return "Its effect on the decision is not known."


def statement(problem: Problem, labels: dict[str, Label], goal: str) -> list[Listing]:
    """The problem as it was computed, with a table for each kind of definition."""

    def definitions(header: tuple[str, str], texts: dict[str, str]) -> Listing:
        return Listing(header, [(with_description(name, labels), text) for name, text in texts.items()])

    constants = {name: figure(value, 10) for name, value in problem.constants.items()}
    reading_rows = _reading_rows(problem.readings, labels)
    has_family = any(stem(reading.measurement) != reading.measurement for reading in problem.readings)
    note = "Of a family of candidates, only the first and the last are listed." if has_family else ""
    return [
        listings.distributions(problem.inputs, labels)._replace(note=" ".join(problem.dependence)),
        listings.fields(problem.fields, labels),
        definitions(("Constant", "Value"), constants),
        definitions(("Choice", "Values"), problem.choices),
        Listing(("Model", "Definition"), list(problem.models.items())),
        definitions(("Output, in each scenario", "Is the result of"), problem.outputs),
        definitions(("Quantity", "Definition"), problem.quantities),
        definitions(("Event", "Holds when"), problem.events),
        definitions(("Action", "Benefit" if goal == "maximize" else "Cost"), problem.actions),
        Listing(("Lifetime", ""), list(problem.lifetime.items())),
        Listing(("Measurement", "Reads", "Noise", "Repeats", "Price"), reading_rows, note),
    ]


def _reading_rows(readings: list[Reading], labels: dict[str, Label]) -> list[tuple[str, ...]]:
    """A measurement is named and priced once. Like readings of a vector's elements share a row."""

    def kind(reading: Reading) -> tuple[object, ...]:
        return reading.measurement, stem(reading.observes), reading.noise, reading.repeats

    rows: list[tuple[str, ...]] = []
    named = set()
    for _, group in itertools.groupby(readings, kind):
        first, *others = group
        observed = _observed_text(first, labels)
        if others:
            observed = f"{len(others) + 1:,} values, from {observed} to {others[-1].observes}"
        name, price = with_description(first.measurement, labels), first.price_formula or figure(first.price)
        if first.measurement in named:
            name = price = ""
        named.add(first.measurement)
        rows.append((name, observed, first.noise, f"{first.repeats:,}", price))
    return rows


def _observed_text(reading: Reading, labels: dict[str, Label]) -> str:
    # A label of the reading itself outranks that of the quantity that it reads.
    if label := labels.get(f"{reading.measurement}: {reading.observes}"):
        return with_description(reading.observes, {reading.observes: label})
    return with_unit(reading.observes, labels)


def assumptions(answer: Answer) -> list[str]:
    """What the answer takes for granted, and what its intervals do not cover."""
    lines = [_decision_assumption(answer), *field_truncation(answer)]
    if answer.problem and answer.problem.aleatory:
        lines.append(f"Nobody can learn {', '.join(answer.problem.aleatory)} beforehand.")
    if answer.method == "table":
        return [
            *lines,
            "The rows are independent and equally likely, and stand for all that is uncertain.",
            "The 95% intervals cover the chance in drawing the rows, and no error in what made them.",
        ]
    lines.append(
        "The distributions, models, costs and noise are taken as right. No interval covers an error in them."
    )
    if not answer.validation:  # there is no surrogate
        return [*lines, "The 95% intervals cover sampling."]
    lines.append(
        "A surrogate stands in for the model between its runs. It cannot see a small "
        "failure region that leaves no trace in them."
    )
    if answer.includes_surrogate_error:
        return [*lines, "The 95% intervals cover sampling and the surrogate's error."]
    return [*lines, "The 95% intervals cover sampling, but not the surrogate's error."]


def _decision_assumption(answer: Answer) -> str:
    aim = f"{'greatest' if answer.goal == 'maximize' else 'least'} {criterion(answer)}"
    risk = "no aversion to risk" if answer.risk_tolerance is None else "an exponential utility"
    if isinstance(answer, Plan):
        return (
            f"The plan is for the {aim}, with {risk}. It was chosen on one sample and priced on another. "
            "A better plan may exist, but this one costs what is stated."
        )
    return f"One decision is made, for the {aim}, with {risk}. Each measurement is valued alone."


def margins(result: Result, cost_margins: Margins | None) -> Listing:
    """How far each price, and each number in `cost_margins`, could move before a verdict changes."""
    header = ("Verdict", "Depends on", "Now", "Holds while that is")
    rows = [
        _price_margin_row(name, valuation)
        for name, valuation in result.measurements.items()
        if math.isfinite(valuation.voi.high)
    ]
    if cost_margins is None or cost_margins.vopi != result.vopi.value:  # they belong to another result
        note = "Limits for the costs were not worked out. To find one, sweep that cost as a constant."
        return Listing(header, rows, "" if result.method == "table" else note)
    rows += map(_cost_margin_row, cost_margins.rows)
    note = (
        "One thing moves at a time. The limits of the costs are rough: they "
        "come from the same runs, priced again."
    )
    return Listing(header, rows, note)


def _price_margin_row(name: str, valuation: Valuation) -> tuple[str, ...]:
    verdict, side = ("buy", "below") if valuation.net.value > 0 else ("do not buy", "above")
    voi = rounded(valuation.voi, apart_from=valuation.cost or math.nan)
    limit = f"{side} {voi.value} ({voi.interval})"
    return f"{verdict} {name}", "its price", figure(valuation.cost), limit


def _cost_margin_row(margin: Margin) -> tuple[str, ...]:
    limits = []
    for side, limit in (("above", margin.low), ("below", margin.high)):
        if math.isfinite(limit):
            to_three_digits = float(f"{limit:.3g}")
            limits.append(f"{side} {figure(to_three_digits)}")
    holds_while = " and ".join(limits) or "from a tenth to ten times"
    return margin.verdict, margin.cost, figure(margin.value), holds_while
