"""Answers in plain words, for the terminal and the report alike."""

import math
from collections.abc import Mapping

from otvoi.decision.description import DecisionRule, Region
from otvoi.decision.estimate import Estimate
from otvoi.problem.labels import Label
from otvoi.results.answers import Answer, Ranking, Result, Sweep, Update, Valuation
from otvoi.results.status import Status

_TRAITS = {
    "branches": "jumps between {} branches",
    "levels": "takes only {} values",
    "least_of": "is the least of {} smooth modes",
    "greatest_of": "is the greatest of {} smooth modes",
    "floor": "rests at a floor of {}",
    "ceiling": "rests at a ceiling of {}",
    "saturation": "levels off at both ends of a range of {}",
    "directions": "varies mostly along one direction",
    "rounding": "is rounded to steps of {}",
    "scatter": "scatters with an sd of about {}",
}


def figure(value: float, digits: int = 4) -> str:
    if math.isnan(value):
        return "unknown"
    if value == 0 or not 1e-3 <= abs(value) < 1e15:
        return f"{value + 0.0:.{digits - 1}g}"
    text = f"{value:,.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def span(estimate: Estimate) -> str:
    if math.isinf(estimate.low) or math.isinf(estimate.high):
        return "not bounded"
    return f"{figure(estimate.low)} to {figure(estimate.high)}"


def percent(share: float) -> str:
    if math.isnan(share):
        return ""
    digits = 2 if share < 0.99 or share >= 1 else min(8, 2 - math.floor(math.log10(1 - share)))
    return f"{figure(100 * share, digits)}%"


def with_unit(name: str, labels: Mapping[str, Label]) -> str:
    """Also for an output in a scenario."""
    label = labels.get(name) or labels.get(name.rpartition(".")[2].partition(" #")[0])
    return f"{name} ({label.unit})" if label and label.unit else name


def described(name: str, labels: Mapping[str, Label]) -> str:
    return with_unit(name, labels) + (
        f": {labels[name].description}" if name in labels and labels[name].description else ""
    )


def money(value: float, answer: Answer) -> str:
    return f"{figure(value)} {answer.currency}".strip()


def outcome(answer: Answer) -> str:
    kind = "expected" if answer.risk_tolerance is None else "equivalent certain"
    return f"{kind} {'benefit' if answer.goal == 'maximize' else 'cost'}"


def conditions(answer: Answer) -> list[str]:
    """What the figures assume besides the costs."""
    lines = [f"All figures are given that {' and '.join(answer.given)}."] * bool(answer.given)
    if answer.risk_tolerance is not None:
        lines.append(f"Sums of money allow for a risk tolerance of {money(answer.risk_tolerance, answer)}.")
    for action, limits in answer.requirements.items():
        parts = (f"the probability of {event} is at most {figure(limit)}" for event, limit in limits.items())
        state = ", which rules it out now" if action in forbidden(answer) else ""
        lines.append(f"{action} is allowed only while {' and '.join(parts)}{state}.")
    return lines


def forbidden(answer: Answer) -> list[str]:
    events: Mapping[str, Estimate] = getattr(answer, "events", {})
    return [
        action
        for action, limits in answer.requirements.items()
        if any(event in events and events[event].value > limit for event, limit in limits.items())
    ]


def reducible(answer: Result | Ranking) -> list[str]:
    if (found := answer.reducible_vopi) is None or math.isinf(found.high):
        return []
    return [
        f"Knowing all but the aleatory inputs would be worth {money(found.value, answer)} ({span(found)})."
    ]


def has_rule(offer: Valuation) -> bool:
    """Whether its reading surely matters, for better or for worse."""
    return offer.rule is not None and (offer.voi.low > 0 or offer.voi.high < 0)


def caution(answer: Answer) -> list[str]:
    line = "NOT CONVERGED: do not act on these figures before reading the warnings."
    return [] if answer.converged else [line]


def advice(name: str, offer: Valuation, answer: Answer) -> str:
    worth = f"{money(offer.voi.value, answer)} (95% interval {span(offer.voi)})"
    if math.isinf(offer.voi.high):
        return f"The value of {name} is not known."
    if offer.cost == 0:
        return f"{name} is worth {worth}."
    lead = {"worthwhile": "Buy", "not worthwhile": "Do not buy"}.get(offer.verdict, "Too close to call for")
    text = f"{lead} {name}: it is worth {worth} and costs {money(offer.cost, answer)}."
    if not math.isclose(offer.net.value + offer.cost, offer.voi.value, abs_tol=1e-6 * offer.cost):
        text += f" With the risk in that price, its net value is {money(offer.net.value, answer)}."
    return text


def recommendation(result: Result) -> list[str]:
    best = result.expected[result.prior_action]
    lines = [
        *caution(result),
        f"Best action now: {result.prior_action}, with an {outcome(result)} of {money(best.value, result)}.",
    ]
    close = [
        name
        for name, e in result.expected.items()
        if abs(e.value - best.value) <= max(e.half_width, best.half_width) < math.inf
    ]
    if rivals := [name for name in close if name not in (result.prior_action, *forbidden(result))]:
        lines[-1] += f" At this precision, {' or '.join(rivals)} is as good."
    lines += [advice(name, offer, result) for name, offer in result.measurements.items()]
    if sum(offer.verdict == "worthwhile" and offer.cost > 0 for offer in result.measurements.values()) > 1:
        lines.append(
            "Each is valued alone, and their values do not add up; rank with a budget combines them."
        )
    if result.population != 1:
        lines.append(f"Sums of money are for {figure(result.population)} assets, after discounting.")
    if math.isfinite(result.vopi.high):
        lines.append(
            f"Perfect information would be worth {money(result.vopi.value, result)} ({span(result.vopi)})."
        )
    return lines + reducible(result)


def after_reading(update: Update) -> list[str]:
    reading = f"{update.measurement} = {', '.join(f'{value:g}' for value in update.observed)}"
    rows = [
        own
        for own in (update.problem.readings if update.problem else ())
        if own.measurement == update.measurement
    ]
    keys = [update.measurement, *(own.observes.rpartition(".")[2] for own in rows if len(rows) == 1)]
    reading += next(
        (f" {update.labels[k].unit}" for k in keys if k in update.labels and update.labels[k].unit), ""
    )
    if update.action is None:
        return [*caution(update), f"No action can be recommended after {reading}."]
    change = "The reading does not change the decision."
    if update.action != update.prior_action:
        gain = f"{money(update.conditional_voi.value, update)} ({span(update.conditional_voi)})"
        change = f"That is better than {update.prior_action}, the best action without the reading, by {gain}."
        if update.prior_action in forbidden(update):
            change = f"The reading rules out {update.prior_action}, the best action without it."
    best = money(update.expected[update.action].value, update)
    lead = f"Best action after {reading}: {update.action}, with an {outcome(update)} of {best}."
    return [*caution(update), lead, change]


def best_purchase(ranking: Ranking) -> list[str]:
    within = "" if ranking.budget is None else f" within {money(ranking.budget, ranking)}"
    lines = caution(ranking)
    if ranking.best is not None:
        net = ranking.measurements[ranking.best].net
        worth = f"{money(net.value, ranking)} ({span(net)})"
        lines.append(f"Best purchase{within}: {ranking.best}, with a net value of {worth}.")
    elif ranking.measurements:
        lines.append(f"No measurement{within} is estimated to be worth its price.")
    return (
        lines
        + screened(ranking)
        + ["The sets come from a search, which is no proof that there is no better one."] * ranking.searched
        + reducible(ranking)
        + [f"Most worth knowing: {name}." for name, e in list(ranking.inputs.items())[:1] if e.value > 0]
    )


def truncation(answer: Answer) -> list[str]:
    return [
        f"The {own.modes} modes of {name} keep {100 * own.variance_kept:.1f}% of its variance. "
        "Models see only those; readings see all of it."
        for name, own in (answer.problem.fields if answer.problem else {}).items()
    ]


def chosen(answer: Result | Ranking) -> set[str]:
    """The candidates in the best purchase or, failing that, the best of their families."""
    if isinstance(answer, Result):
        return set(answer.measurements)
    sets = {" + ".join(names): names for names in answer.best_by_count}
    best = answer.best or next(iter(answer.measurements), "")
    return set(sets.get(best) or best.split(" + "))


def screened(answer: Result | Ranking) -> list[str]:
    """Where the chosen candidates are."""
    picked, lines = chosen(answer), []
    for family, members in (
        own for own in answer.candidates.items() if own[0] or isinstance(answer, Ranking)
    ):
        places = [
            f"{own.name} at ({', '.join(figure(x, 4) for x in own.place)})"
            for own in members
            if own.name in picked and own.place
        ]
        lines += [
            f"Of {len(members):,} candidates{' for ' * bool(family)}{family}: {'; '.join(places)}."
        ] * bool(places)
    return lines


def best_value(sweep: Sweep) -> list[str]:
    lines = caution(sweep)
    if sweep.best is None:
        close = any(point.verdict == "too close to call" for point in sweep.points)
        doubt = ", though some are too close to call" if close else ""
        lines.append(f"At none of these values is {sweep.measurement} worth its price{doubt}.")
    else:
        net = next(point.net for point in sweep.points if point.value == sweep.best)
        lines.append(
            f"The net value of {sweep.measurement} is largest at {sweep.parameter} = {figure(sweep.best)}: "
            f"{money(net.value, sweep)} ({span(net)})."
        )
    if sweep.population != 1:
        how = "each is measured and paid for" if sweep.measure_each else "one measurement informs them all"
        lines.append(
            f"Figures are for {figure(sweep.population)} assets after discounting, assuming that {how}."
        )
    return lines


def readings(rule: DecisionRule, region: Region) -> str:
    parts = []
    for j, (label, low, high) in enumerate(zip(rule.readings, region.low, region.high, strict=True)):
        # As many digits as tell the bounds apart; past twelve, they differ by rounding alone.
        bounds = {
            float(f"{end:.12g}")
            for own in rule.regions
            for end in (own.low[j], own.high[j])
            if math.isfinite(end)
        }
        digits = next((n for n in range(4, 14) if len({figure(end, n) for end in bounds}) == len(bounds)), 4)
        if all(float(f"{end:.8g}") == end for end in bounds):  # they were rounded with care already
            digits = 8
        unit = f" {rule.units[j]}".rstrip() if rule.units else ""
        start, end = (figure(own, digits) + unit for own in (low, high))
        if start == end:
            parts.append(f"{label}: {start}")
        elif math.isinf(low):
            parts.append("any" if math.isinf(high) else f"{label} up to {end}")
        else:
            parts.append(f"{label} above {start}" if math.isinf(high) else f"{label} {start} to {end}")
    return "; ".join(parts)


def standing(status: Status) -> list[str]:
    lead = {
        "running": f"An analysis is running, with {status.running} run(s) under way.",
        "stopped": "No analysis is running. Run the same command again to resume.",
        "finished": "The last analysis has finished.",
        "unknown": "An analysis began on another machine, and may still be running.",
    }
    lines, step = [lead[status.state]], status.latest
    if step and step.forecast and step.forecast.more_calls:
        lines.append(f"After {step.calls:,} runs, about {step.forecast.more_calls:,} more were forecast.")
    return lines


def traits(answer: Answer) -> list[str]:
    """What the runs have shown of each response that is not plainly smooth."""
    found = [
        (
            own.output,
            [_TRAITS[name].format(figure(size, 3)) for name, size in own.traits.items() if name in _TRAITS],
        )
        for own in answer.validation
    ]
    return [f"The runs suggest that {output} {' and '.join(parts)}." for output, parts in found if parts]


def effort(answer: Answer) -> str:
    if answer.method == "table":
        return f"From {answer.samples:,} rows. The 95% intervals cover the chance in drawing them."
    runs = f"{answer.model_calls:,} model calls"
    runs += f" ({answer.new_calls:,} new)" if answer.new_calls != answer.model_calls else ""
    covers = "cover sampling error only" if answer.model_calls else "cover sampling error"
    covers = (
        "include the surrogate's error" if answer.includes_surrogate_error and answer.model_calls else covers
    )
    return f"Method {answer.method}, seed {answer.seed}, {runs}. The 95% intervals {covers}."
