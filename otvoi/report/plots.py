"""Each of the report's plots as a Matplotlib figure. None of them touches pyplot's global state."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import openturns as ot
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from otvoi.decision.description import DecisionRule
from otvoi.decision.estimate import Estimate
from otvoi.errors import StudyError, unknown
from otvoi.report import wording
from otvoi.results.answers import Answer, Ranking, Result, Sweep, Update
from otvoi.results.plans import Plan
from otvoi.terminal import printable

__all__ = [
    "convergence", "convergence_graph", "cross_validation", "curve", "decision_rule", "expected",
    "places", "probabilities", "ranking", "sweep", "value", "yearly_failure",
]  # fmt: skip
# Okabe and Ito's colours, which most colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#999999")
_BLUE, _PRICE = _COLOURS[0], _COLOURS[5]
_MOST_BARS = 25
_NUMBERS = FuncFormatter(lambda x, _: wording.figure(round(x, 12) if abs(x) > 1e-9 else x, 6))


def value(result: Result) -> Figure:
    """Each VoI with its interval, against its price and the value of perfect information."""
    offers = result.measurements
    bars = [*((name, m.voi) for name, m in offers.items()), ("perfect information", result.vopi)]
    return _bars(bars, _sum("Value of information", result), [m.cost for m in offers.values()])


def expected(answer: Result | Update) -> Figure:
    """The expected cost, or benefit, of each action."""
    return _bars(list(answer.expected.items()), _sum(wording.outcome(answer).capitalize(), answer))


def probabilities(answer: Answer) -> Figure:
    """The events' probabilities, on a logarithmic scale."""
    events: Mapping[str, Estimate] = getattr(answer, "events", {})
    return _bars(list(events.items()), "Probability", logarithmic=any(e.value > 0 for e in events.values()))


def ranking(answer: Ranking) -> Figure:
    """The value of each measurement, and of knowing each input."""
    bars = [(name, m.voi) for name, m in answer.measurements.items()]
    bars += [
        (f"knowing {wording.with_unit(name, answer.labels)}", estimate)
        for name, estimate in answer.inputs.items()
    ]
    return _bars(bars, _sum("Value of information", answer), [m.cost for m in answer.measurements.values()])


def places(answer: Result | Ranking, family: str | None = None) -> Figure:
    """What each candidate is worth alone, over its place, with the chosen ones marked."""
    if not answer.candidates:
        raise StudyError("the answer has no candidates; they come from `each`, or from a search of rank")
    if family is not None and family not in answer.candidates:
        raise unknown("family", family, answer.candidates)
    members = answer.candidates[family] if family is not None else max(answer.candidates.values(), key=len)
    placed = len({len(own.place) for own in members}) == 1 and members[0].place
    where = np.array([own.place if placed else [k + 1] for k, own in enumerate(members)])
    varying = np.flatnonzero(np.ptp(where, axis=0)).tolist() or [0]
    labels = ["xyz"[axis] if placed else "Candidate, in the study's order" for axis in varying]
    values, picked = np.array([own.value for own in members]), wording.chosen(answer)
    marked, worth = [own.name in picked for own in members], _sum("Value alone", answer)
    style: Any = {"s": 110, "facecolors": "none", "edgecolors": _PRICE, "linewidths": 2, "label": "chosen"}
    if len(varying) == 1:
        figure, axes = _figure(labels[0], worth)
        order = np.argsort(x := where[:, varying[0]])
        axes.plot(x[order], values[order], ".-", color=_BLUE)
        axes.scatter(x[marked], values[marked], **style)
    else:  # a solid is seen from each of its three sides
        views = list(itertools.combinations(range(len(varying)), 2))
        figure, order = Figure((6, 3.2 * len(views)), layout="constrained"), np.argsort(values)
        for k, view in enumerate(views):
            _dress(axes := figure.add_subplot(len(views), 1, k + 1), *(labels[j] for j in view))
            x, y = (where[:, varying[j]] for j in view)
            figure.colorbar(axes.scatter(x[order], y[order], c=values[order], s=25)).set_label(
                worth, parse_math=False
            )
            axes.scatter(x[marked], y[marked], **style)
    figure.legend(*axes.get_legend_handles_labels(), frameon=False, loc="outside upper right")
    return figure


def sweep(answer: Sweep) -> Figure:
    """The VoI, the price and the net value against what was swept."""
    figure, axes = _figure(wording.with_unit(answer.parameter, answer.labels), _sum("Value", answer))
    points = sorted(answer.points, key=lambda point: point.value)
    x = [point.value for point in points]
    _band(axes, x, [point.voi for point in points], "VoI", _BLUE)
    _band(axes, x, [point.net for point in points], "net value", _COLOURS[2])
    axes.plot(x, [point.cost for point in points], "--", color=_PRICE, label="price")
    axes.axhline(0, color="black", linewidth=0.6)
    axes.legend(frameon=False)
    return figure


def yearly_failure(plan: Plan) -> Figure:
    """The probability of failing in each year of a lifetime, with and without the plan."""
    if not plan.failure_probability:
        raise StudyError("this plan has no yearly failure probability, which needs a lifetime")
    figure, axes = _figure("Year", "Probability of failure in that year")
    names = {"without": "never inspected", "best_fixed": "best periodic plan", "best": "best plan"}
    for (key, label), colour in zip(names.items(), (_PRICE, _COLOURS[1], _BLUE), strict=True):
        chances = np.array(plan.failure_probability[key])
        axes.plot(
            np.arange(len(chances)) + 1,
            np.where(chances > 0, chances, np.nan),
            ".-",
            color=colour,
            label=label,
        )
    if any(plan.failure_probability["without"]):
        axes.set_yscale("log")
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


def curve(result: Result) -> Figure:
    """The values in a table against the willingness to pay."""
    if not result.curve:
        raise StudyError("this result has no curve; give analyze_table several values of wtp")
    figure, axes = _figure("Willingness to pay", "Value of information")
    points = sorted(result.curve, key=lambda point: point.wtp)
    lines = {"perfect information": [point.vopi for point in points]}
    lines |= {name: [p.measurements[name].voi for p in points] for name in list(result.measurements)[:6]}
    for colour, (name, estimates) in zip(_COLOURS, lines.items(), strict=False):
        _band(axes, [point.wtp for point in points], estimates, name, colour)
    axes.legend(frameon=False)
    return figure


def decision_rule(result: Result, measurement: str | None = None) -> Figure:
    """Which readings lead to which action; with several readings, the chance of each action."""
    rules = {name: m.rule for name, m in result.measurements.items() if m.rule}
    name = next(iter(rules), "") if measurement is None else measurement
    if name not in rules:
        raise unknown("measurement with a decision rule", name, rules)
    rule = rules[name]
    if rule.distribution:
        return _stretches(rule, list(result.expected))
    if rule.exhaustive:
        bars = [(f"{wording.readings(rule, r)[-28:]} → {r.action}", r.probability) for r in rule.regions]
        return _bars(bars, "Chance")
    return _bars(list(rule.actions.items()), f"Chance of each action after {name}")


def convergence(answer: Answer) -> Figure:
    """The VoI against model calls or, for a method that does not track it, the method's own error."""
    label, curves = _history(answer)
    figure, axes = _figure("Model calls", label)
    for index, (name, steps) in enumerate(curves.items()):
        _band(axes, list(steps), list(steps.values()), name, _COLOURS[index % len(_COLOURS)])
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    if any(step.estimates for step in answer.history):
        top = max(max(e.value for e in list(steps.values())[-3:]) for steps in curves.values())
        low = min(min(e.value for e in list(steps.values())[-3:]) for steps in curves.values())
        axes.set_ylim(min(0, 2 * low), max(0, 2 * top) or 1)  # the first intervals would dwarf the last
    elif any(e.value > 0 for steps in curves.values() for e in steps.values()):
        axes.set_yscale("log")
    if curves:
        axes.legend(frameon=False, ncols=2)
    return figure


def convergence_graph(answer: Answer) -> ot.Graph:
    """The same history as `convergence`, for OpenTURNS's viewer."""
    label, curves = _history(answer)
    graph = ot.Graph("Convergence", "Model calls", _text(label))
    for name, steps in curves.items():
        graph.add(ot.Curve([[calls, e.value] for calls, e in steps.items()], _text(name)))
    graph.setLegendPosition("upper right")
    return graph


def cross_validation(answer: Answer) -> Figure:
    """Each run against its prediction from the other runs, with two standard deviations."""
    shown = answer.validation[:6]
    if not shown:
        raise StudyError(f"this {answer.method} analysis has no surrogate to validate")
    figure = Figure((6, 3.2 * len(shown)), layout="constrained")
    for axes, own in zip(figure.subplots(len(shown), squeeze=False)[:, 0], shown, strict=True):
        _dress(
            axes,
            f"{wording.with_unit(own.output, answer.labels)}, by model {own.model}",
            "Predicted without that run",
        )
        low, high = min(own.observed), max(own.observed)
        axes.plot([low, high], [low, high], color="grey", linewidth=0.8)
        axes.errorbar(own.observed, own.predicted, 2 * np.array(own.sd), fmt="o", ms=3, color=_BLUE, lw=0.8)
        if low > 0 and high > 50 * low and min(own.predicted) > 0:
            axes.set(xscale="log", yscale="log")
    return figure


def _text(text: str) -> str:
    """Matplotlib would read $ as mathematics, and hide a label that starts with an underscore."""
    text = printable(text if len(text) <= 48 else text[:47] + "…").replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def _sum(label: str, answer: Answer) -> str:
    return f"{label} ({answer.currency})" if answer.currency else label


def _dress(axes: Axes, x_label: str, y_label: str) -> None:
    axes.set(xlabel=_text(x_label), ylabel=_text(y_label))
    axes.spines[["top", "right"]].set_visible(False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5))
        axis.set_major_formatter(_NUMBERS)


def _figure(x_label: str, y_label: str = "", height: float = 3.2) -> tuple[Figure, Axes]:
    figure = Figure((6, height), layout="constrained")
    axes = figure.subplots()
    _dress(axes, x_label, y_label)
    return figure, axes


def _finite(estimates: Sequence[Estimate]) -> np.ndarray:
    """Rows of values, lows and highs; NaN, which is not drawn, stands for no bound."""
    table = np.array([[e.value, e.low, e.high] for e in estimates]).reshape(-1, 3).T
    return np.where(np.isfinite(table), table, np.nan)


def _band(axes: Axes, x: Sequence[float], estimates: Sequence[Estimate], label: str, colour: str) -> None:
    values, lows, highs = _finite(estimates)
    axes.plot(x, values, marker="o" if len(x) < 30 else "", markersize=3, color=colour, label=_text(label))
    axes.fill_between(x, lows, highs, color=colour, alpha=0.2, linewidth=0)


def _bars(
    bars: list[tuple[str, Estimate]], label: str, prices: Sequence[float] = (), logarithmic: bool = False
) -> Figure:
    bars = bars[:_MOST_BARS]
    figure, axes = _figure(label, height=0.9 + 0.34 * max(len(bars), 2))
    values, lows, highs = _finite([estimate for _, estimate in bars])
    rows = np.arange(len(bars))
    if logarithmic:
        axes.set_xscale("log")
        axes.plot(np.where(values > 0, values, np.nan), rows, "o", color=_BLUE)
        axes.grid(axis="y", linewidth=0.3)
    else:
        axes.barh(rows, values, 0.6, color=_COLOURS[4])
        axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.hlines(rows, lows, highs, color="black", label="95% interval")
    if priced := [(price, row) for row, price in enumerate(prices[:_MOST_BARS]) if price]:
        axes.plot(*zip(*priced, strict=True), "D", color=_PRICE, label="price")
        figure.legend(loc="outside upper right", ncols=2, frameon=False)
    axes.set_yticks(rows, [_text(name) for name, _ in bars])
    axes.set_ylim(max(len(bars), 1) - 0.4, -0.6)
    return figure


def _stretches(rule: DecisionRule, actions: list[str]) -> Figure:
    figure, axes = _figure(
        f"Reading: {rule.readings[0]}" + "".join(f" ({unit})" for unit in rule.units),
        "Chance of a higher reading",
    )
    x, cumulative = np.array(rule.distribution).T
    cuts = [region.high[0] for region in rule.regions[:-1]]
    low, high = min([x[0], *cuts]), max([x[-1], *cuts])
    low, high = low - 0.04 * (high - low), high + 0.04 * (high - low)
    named = set()
    for region in rule.regions:
        label = f"{region.action} ({wording.percent(rule.actions[region.action].value)})"
        colour = _COLOURS[actions.index(region.action) % len(_COLOURS)]
        ends = max(region.low[0], low), min(region.high[0], high)
        axes.axvspan(*ends, color=colour, alpha=0.3, lw=0, label=None if label in named else _text(label))
        named.add(label)
        if ends[1] - ends[0] < 0.01 * (high - low):  # too narrow to see as a band
            axes.axvline(sum(ends) / 2, color=colour, lw=2)
    axes.plot(x, 1 - cumulative, color="black")
    axes.set(xlim=(low, high), yscale="log")
    axes.yaxis.set_major_formatter(FuncFormatter(lambda share, _: wording.percent(share)))
    figure.legend(loc="outside upper center", ncols=min(3, len(named)), frameon=False)
    return figure


def _history(answer: Answer) -> tuple[str, dict[str, dict[int, Estimate]]]:
    """What is tracked, and for each of its names the last figure at each number of calls."""
    tracks_voi = any(step.estimates for step in answer.history)
    curves: dict[str, dict[int, Estimate]] = {}
    for step in answer.history:
        errors = {
            name: Estimate(error, error, error) for name, error in step.errors.items() if math.isfinite(error)
        }
        for name, estimate in (step.estimates if tracks_voi else errors).items():
            curves.setdefault(name, {})[step.calls] = estimate
    tracked = wording.outcome(answer).capitalize() if isinstance(answer, Plan) else "Value of information"
    return _sum(tracked, answer) if tracks_voi else "The method's error bound", curves
