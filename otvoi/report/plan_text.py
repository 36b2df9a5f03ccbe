"""A plan in words: the verdict, a tree of purchases, and a schedule of inspections."""

import itertools
import math
from collections.abc import Iterator, Sequence

from otvoi.planning.steps import Branch, PlanStep
from otvoi.report.listings import Listing, estimates
from otvoi.report.wording import caution, figure, money, outcome, percent, span
from otvoi.results.plans import Plan


def verdict(plan: Plan) -> list[str]:
    lines = caution(plan)
    if math.isnan(plan.best.value) or not (plan.steps or plan.years):
        return [*lines, "No plan can be recommended."]
    lines.append(f"Next: {_next(plan)}.")
    lines.append(
        f"The best plan has an {outcome(plan)} of {money(plan.best.value, plan)} "
        f"(95% interval {span(plan.best)})."
    )
    if plan.saving.value:
        nothing = "never inspecting or repairing" if plan.years else "buying nothing"
        lines[-1] += (
            f" It is better than {nothing} by {money(plan.saving.value, plan)} ({span(plan.saving)})."
        )
    if plan.so_far or plan.year:
        known = [*plan.so_far, *[f"no failure up to the end of year {plan.year}"] * bool(plan.year)]
        lines.append(f"It goes on from: {'; '.join(known)}. What has been spent is not counted.")
    return lines


def _next(plan: Plan) -> str:
    if not plan.steps:
        return "nothing; no inspection or repair would pay"
    step = plan.steps[0]
    what = f"buy {step.measurement}" if step.measurement else str(step.branches[0].action)
    if step.year is None:
        return what if step.measurement else f"{what}, and buy nothing{' more' * bool(plan.so_far)}"
    return f"{what}, now" if step.year == plan.year else f"{what}, at the end of year {step.year}"


def costs(plan: Plan) -> Listing:
    fixed, names = plan.fixed, " and ".join(plan.fixed.measurements)
    if plan.years is None:
        labels = "Buy nothing", f"Best set bought at once: {names or 'none'}", "Best, bought in turn"
    else:
        finding = _reading(fixed.reading, fixed.low, fixed.high)
        rule = f"{names} every {fixed.every} year(s), and {fixed.repair} at {finding}"
        labels = (
            "Never inspect or repair",
            f"Best periodic: {rule if names else 'none pays'}",
            "Best, using all that is seen",
        )
    return estimates("Plan", outcome(plan).capitalize(), dict(zip(labels, plan.costs.values(), strict=True)))


def _reading(label: str, low: float, high: float) -> str:
    start, end = figure(low, 10), figure(high, 10)
    if low == high:
        return f"{label}: {start}"
    if math.isinf(low):
        return "any reading" if math.isinf(high) else f"{label} up to {end}"
    return f"{label} above {start}" if math.isinf(high) else f"{label} above {start}, up to {end}"


def steps(plan: Plan) -> Listing:
    if plan.years is not None:
        return _schedule(plan)
    rows = list(_tree(plan.steps, 0, 0)) if plan.steps and plan.steps[0].measurement else []
    return Listing((f"Buy {plan.steps[0].measurement}. If it reads" if rows else "", "Then", "Chance"), rows)


def _tree(found: Sequence[PlanStep], index: int, depth: int) -> Iterator[tuple[str, str, str]]:
    step = found[index]
    for own in step.branches:
        bought = None if own.then is None else found[own.then].measurement
        then = own.action or (f"buy {bought}, and if it reads" if bought else "and if it also reads")
        yield ". . " * depth + _reading(step.reading, own.low, own.high), then, percent(own.chance)
        if own.then is not None:
            yield from _tree(found, own.then, depth + 1)


def _schedule(plan: Plan) -> Listing:
    """The steps along the likeliest way on which nothing is repaired."""

    def then(branch: Branch) -> str:
        later = None if branch.then is None else plan.steps[branch.then]
        text = later and f"{later.measurement or later.branches[0].action} in year {later.year}"
        return ", then ".join(filter(None, (branch.action, text or "nothing more")))

    def confirmed(branch: Branch) -> str:
        """What a second look at a finding may lead to."""
        if branch.action or branch.then is None or not (later := plan.steps[branch.then]).measurement:
            return ""
        runs = [list(run) for action, run in itertools.groupby(later.branches, lambda b: b.action) if action]
        return "".join(f"; {run[0].action} at {_range(later, run)}" for run in runs)

    rows, index = [], 0 if plan.steps else None
    while index is not None:
        step = plan.steps[index]
        total = sum(own.chance for own in step.branches) or 1
        usual = max(step.branches, key=lambda own: (own.action is None, own.chance))
        for k, (text, run) in enumerate(itertools.groupby(step.branches, then)):
            same = list(run)
            reading = _range(step, same) if step.measurement else ""
            lead = ("", "") if k else (str(step.year), step.measurement or "nothing")
            mark = " *" if any(own is usual for own in same) else confirmed(same[0]) * (len(same) == 1)
            rows.append((*lead, reading, text + mark, percent(sum(own.chance for own in same) / total)))
        index = usual.then
    note = (
        "The table follows the rows marked *, on which nothing is found. After any other, or a change of "
        "plan, give the history to learn what to do next."
    )
    return Listing(("Year", "Buy", "If it reads", "Then", "Chance"), rows, note)


def _range(step: PlanStep, run: Sequence[Branch]) -> str:
    """The readings of some neighbouring branches."""
    low = run[0].low
    if len(run) > 1 and low == run[0].high:  # a discrete reading
        low = max((own.high for own in step.branches if own.high < low), default=-math.inf)
    return _reading(step.reading, low, run[-1].high)
