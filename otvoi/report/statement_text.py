"""What someone who signs the report must see: the problem, the assumptions, and the margins."""

import math

from otvoi.problem.labels import Label
from otvoi.report import listings
from otvoi.report.listings import Listing
from otvoi.report.wording import described, figure, outcome, span, truncation, with_unit
from otvoi.results.answers import Answer, Result
from otvoi.results.plans import Plan
from otvoi.results.statement import Margins, Problem

_MEANINGS = {  # for the decision, by the warnings' codes
    "budget_spent training_limit wide_interval few_samples runs_keep_failing "
    "unconverged_repeats undefined_cost":
        "The figures are less precise than asked for. A verdict stands only "
        "if its whole interval supports it.",
    "never_crossed rarely_crossed unseen_event no_design_point":
        "A rare event was not measured. If it is costly, it could change the best action and every value.",
    "on_threshold constant_response flat_response":
        "The model's behaviour was not learned where it may matter. Do not act until that is explained.",
    "unexplained_reading unlikely_reading":
        "The reading and the model disagree, so one of them may be wrong. Do not act on this update.",
    "risk_in_tail": "A risk-averse choice rests on states too extreme to trust. Do not act on it.",
    "close_requirement requirement_in_tail summed_readings":
        "The action may not be allowed. Treat it as forbidden until that is settled.",
    "truncated_field":
        "The model saw a smoother field than was stated, so the risk may be understated.",
    "missed_mode":
        "The model fails in a way that was found but not learned. Rely on the intervals, not the values.",
    "close_actions": "Either action is defensible, so other grounds may decide.",
    "failed_runs failed_repeats": (
        "The figures hold if the runs failed for reasons that have "
        "nothing to do with the structure."
    ),
    "failures_at_limit_state selective_failures":
        "The missing runs may be the dangerous ones, so the risk may be understated.",
    "failed_region": "The figures hold if the solver fails there for numerical reasons alone.",
    "failed_region_decides": "A collapse there would change the verdict. First find out why the runs fail.",
    "unverified_model edited_model": (
        "The figures may be for an earlier model. Confirm that "
        "it gives the same results."
    ),
    "doubtful_binding idle_scenario cost_table reads_aleatory merged_values":
        "The problem that was solved may not be the one that was meant. Check it under The problem.",
    "assumed_encoding assumed_header assumed_pairing assumed_unit set_aside "
    "unused_columns far_runs rounded_points conflicting_results":
        "The figures hold if the data were read as meant. Check that against the file.",
    "few_rows partial_ranking": (
        "Information may be worth more than stated. A verdict to "
        "buy stands; one not to may not."
    ),
    "idle_columns no_measurements missing_program unused_option": "It does not affect the figures.",
}  # fmt: skip


def meaning(code: str) -> str:
    found = (text for codes, text in _MEANINGS.items() if code in codes.split())
    return next(found, "Its effect on the decision is not known.")


def statement(problem: Problem, labels: dict[str, Label], goal: str) -> list[Listing]:
    def pairs(*header: str, rows: dict[str, str]) -> Listing:
        return Listing(header, [(described(name, labels), text) for name, text in rows.items()])

    readings = []
    for own in problem.readings:
        label = labels.get(f"{own.measurement}: {own.observes}")
        what = described(own.observes, {own.observes: label}) if label else with_unit(own.observes, labels)
        readings.append(
            (
                described(own.measurement, labels),
                what,
                own.noise,
                str(own.repeats),
                own.price_formula or figure(own.price),
            )
        )
    return [
        listings.laws(problem.inputs, labels)._replace(note=" ".join(problem.dependence)),
        listings.fields(problem.fields, labels),
        pairs(
            "Constant", "Value", rows={name: figure(value, 10) for name, value in problem.constants.items()}
        ),
        Listing(("Model", "Definition"), list(problem.models.items())),
        pairs("Output, in each scenario", "Is the result of", rows=problem.outputs),
        pairs("Quantity", "Definition", rows=problem.quantities),
        pairs("Event", "Holds when", rows=problem.events),
        pairs("Action", "Benefit" if goal == "maximize" else "Cost", rows=problem.actions),
        Listing(("Lifetime", ""), list(problem.lifetime.items())),
        Listing(("Measurement", "Reads", "Noise", "Repeats", "Price"), readings),
    ]


def assumptions(answer: Answer) -> list[str]:
    aim = f"{'greatest' if answer.goal == 'maximize' else 'least'} {outcome(answer)}"
    risk = "no aversion to risk" if answer.risk_tolerance is None else "an exponential utility"
    lines = [f"One decision is made, for the {aim}, with {risk}. Each measurement is valued alone."]
    if isinstance(answer, Plan):
        lines = [
            f"The plan is for the {aim}, with {risk}. It was chosen on one sample and priced on another. "
            "A better plan may exist, but this one costs what is stated."
        ]
    lines += truncation(answer)
    if answer.problem and answer.problem.aleatory:
        lines.append(f"Nobody can learn {', '.join(answer.problem.aleatory)} beforehand.")
    if answer.method == "table":
        lines.append("The rows are independent and equally likely, and stand for all that is uncertain.")
        return [
            *lines,
            "The 95% intervals cover the chance in drawing the rows, and no error in what made them.",
        ]
    lines.append(
        "The distributions, models, costs and noise are taken as right. No interval covers an error in them."
    )
    if answer.validation:
        lines.append(
            "A surrogate stands in for the model between its runs. It cannot see a small "
            "failure region that leaves no trace in them."
        )
    covered = (
        "sampling and the surrogate's error"
        if answer.includes_surrogate_error and answer.validation
        else "sampling"
    )
    return [
        *lines,
        f"The 95% intervals cover {covered}"
        + (
            ", but not the surrogate's error."
            if answer.validation and not answer.includes_surrogate_error
            else "."
        ),
    ]


def margins(result: Result, found: Margins | None) -> Listing:
    rows = []
    for name, offer in result.measurements.items():
        if math.isfinite(offer.voi.high):
            verdict, side = ("buy", "below") if offer.net.value > 0 else ("do not buy", "above")
            rows.append(
                (
                    f"{verdict} {name}",
                    "its price",
                    figure(offer.cost),
                    f"{side} {figure(offer.voi.value)} ({span(offer.voi)})",
                )
            )
    current = found is not None and found.vopi == result.vopi.value
    for own in found.rows if found and current else ():
        ends = [
            f"{side} {figure(float(f'{end:.3g}'))}"
            for side, end in (("above", own.low), ("below", own.high))
            if math.isfinite(end)
        ]
        rows.append(
            (own.verdict, own.cost, figure(own.value), " and ".join(ends) or "from a tenth to ten times")
        )
    note = (
        "One thing moves at a time. The limits of the costs are rough: they "
        "come from the same runs, priced again."
    )
    return Listing(("Verdict", "Depends on", "Now", "Holds while that is"), rows, note * current)
