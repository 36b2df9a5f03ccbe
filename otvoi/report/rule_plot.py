"""The plot of a decision rule: which readings lead to which action."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from otvoi.decision.description import DecisionRule
from otvoi.decision.estimate import Estimate
from otvoi.decision.simple_rule import SimpleRule
from otvoi.report import wording
from otvoi.report.drawing import bar_chart, colour, empty_figure, new_plot, safe_label, style_axes
from otvoi.report.rule_text import choices_text, conditions_text


def plot_rule(measurement: str, rule: DecisionRule, actions: list[str]) -> Figure:
    """The most detailed plot that the rule allows. The order of `actions` gives each its colour."""
    if rule.simple and rule.simple.curve and (figure := _curve_plot(rule.simple)):
        return figure
    if rule.simple and rule.simple.clauses and not rule.regions:
        return _clause_plot(rule.simple)
    if rule.distribution:
        return _exceedance_plot(rule, actions)
    if not rule.exhaustive:
        return bar_chart(list(rule.actions.items()), f"Chance of each action after {measurement}")
    bars = [
        (f"{wording.region_readings(rule, region)[-28:]} → {region.action}", region.probability)
        for region in rule.regions
    ]
    return bar_chart(bars, "Chance")


def _curve_plot(rule: SimpleRule) -> Figure | None:
    """Up to three scalar choices against the reading, each where its action is the best."""
    names = dict.fromkeys(
        name for knot in rule.curve for name, value in knot.choices.items() if not isinstance(value, list)
    )
    varying = [name for name in names if len({knot.choices.get(name) for knot in rule.curve}) > 1]
    if not (shown := varying[:3]):
        return None
    figure = empty_figure(len(shown))
    for axes, name in zip(figure.subplots(len(shown), squeeze=False)[:, 0], shown, strict=True):
        style_axes(axes, f"Reading: {rule.reading}", f"Best {name}")
        values = [knot.choices.get(name, np.nan) for knot in rule.curve]
        axes.plot([knot.reading for knot in rule.curve], values, "o-", markersize=3, color=colour(0))
    return figure


def _clause_plot(rule: SimpleRule) -> Figure:
    bars = [
        (
            f"{conditions_text(clause)[-26:]} → {choices_text(clause.choices) or clause.action}",
            Estimate(*[clause.probability] * 3),
        )
        for clause in rule.clauses
    ]
    return bar_chart(bars, "Chance")


def _exceedance_plot(rule: DecisionRule, actions: list[str]) -> Figure:
    """The exceedance probability of a single reading, over bands that show the action for each reading."""
    unit = "".join(f" ({unit})" for unit in rule.units)
    figure, axes = new_plot(f"Reading: {rule.readings[0]}{unit}", "Chance of a higher reading")
    x, cumulative = np.array(rule.distribution).T
    thresholds = [region.high[0] for region in rule.regions[:-1]]
    low, high = min([x[0], *thresholds]), max([x[-1], *thresholds])
    padding = 0.04 * (high - low)
    low, high = low - padding, high + padding
    legend_entries = _shade_regions(axes, rule, actions, low, high)
    axes.plot(x, 1 - cumulative, color="black")
    axes.set(xlim=(low, high), yscale="log")
    axes.yaxis.set_major_formatter(FuncFormatter(lambda share, _: wording.percent(share)))
    figure.legend(loc="outside upper center", ncols=min(3, legend_entries), frameon=False)
    return figure


def _shade_regions(axes: Axes, rule: DecisionRule, actions: list[str], low: float, high: float) -> int:
    """Shade each region between `low` and `high` by its action. Returns how many actions were labelled."""
    labels = set()
    for region in rule.regions:
        label = f"{region.action} ({wording.percent(rule.actions[region.action].value)})"
        legend_label = None if label in labels else safe_label(label)
        labels.add(label)
        action_colour = colour(actions.index(region.action))
        start, end = max(region.low[0], low), min(region.high[0], high)
        axes.axvspan(start, end, color=action_colour, alpha=0.3, lw=0, label=legend_label)
        if end - start < 0.01 * (high - low):  # too narrow to see as a band
            axes.axvline((start + end) / 2, color=action_colour, lw=2)
    return len(labels)
