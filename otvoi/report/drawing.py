"""What the plots share: colours, axes, safe labels, and bars and bands with intervals."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from otvoi.arrays import Array
from otvoi.decision.estimate import Estimate
from otvoi.report import wording
from otvoi.results.answers import Answer
from otvoi.terminal import printable

# Okabe and Ito's colours, which most colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#999999")
BLUE, ORANGE, GREEN, _, SKY_BLUE, VERMILION, GREY = COLOURS
_WIDTH, _PANEL_HEIGHT = 6, 3.2  # inches
_MOST_BARS = 25
_LONGEST_LABEL = 48


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def safe_label(text: str) -> str:
    """The text, shortened and escaped. Matplotlib would read $ as mathematics, and hide a label like _a."""
    if len(text) > _LONGEST_LABEL:
        text = text[: _LONGEST_LABEL - 1] + "…"
    text = printable(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def money_label(label: str, answer: Answer) -> str:
    return f"{label} ({answer.currency})" if answer.currency else label


def new_plot(x_label: str, y_label: str = "", height: float = _PANEL_HEIGHT) -> tuple[Figure, Axes]:
    figure = Figure((_WIDTH, height), layout="constrained")
    axes = figure.subplots()
    style_axes(axes, x_label, y_label)
    return figure, axes


def empty_figure(panels: int) -> Figure:
    """A figure with room for so many panels, one above another."""
    return Figure((_WIDTH, _PANEL_HEIGHT * panels), layout="constrained")


def style_axes(axes: Axes, x_label: str, y_label: str) -> None:
    axes.set(xlabel=safe_label(x_label), ylabel=safe_label(y_label))
    axes.spines[["top", "right"]].set_visible(False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5))
        axis.set_major_formatter(FuncFormatter(_tick_text))


def _tick_text(x: float, _position: int) -> str:
    """Rounding removes the error in a tick such as 0.30000000000000004, and must spare tiny values."""
    return wording.figure(round(x, 12) if abs(x) > 1e-9 else x, 6)


def draw_band(axes: Axes, x: Sequence[float], estimates: Sequence[Estimate], label: str, colour: str) -> None:
    """A line through the estimates, in a shaded band of their intervals."""
    values, lows, highs = _values_and_bounds(estimates)
    marker = "o" if len(x) < 30 else ""
    axes.plot(x, values, marker=marker, markersize=3, color=colour, label=safe_label(label))
    axes.fill_between(x, lows, highs, color=colour, alpha=0.2, linewidth=0)


def bar_chart(
    bars: list[tuple[str, Estimate]], label: str, prices: Sequence[float] = (), logarithmic: bool = False
) -> Figure:
    """A horizontal bar and an interval for each named estimate. `prices` belong to the first bars."""
    bars = bars[:_MOST_BARS]
    figure, axes = new_plot(label, height=0.9 + 0.34 * max(len(bars), 2))
    values, lows, highs = _values_and_bounds([estimate for _, estimate in bars])
    rows = np.arange(len(bars))
    if logarithmic:  # a bar would have no zero to start from, so each value is a dot
        axes.set_xscale("log")
        axes.plot(positive_only(values), rows, "o", color=BLUE)
        axes.grid(axis="y", linewidth=0.3)
    else:
        axes.barh(rows, values, 0.6, color=SKY_BLUE)
        axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.hlines(rows, lows, highs, color="black", label="95% interval")
    if priced_rows := [row for row, price in enumerate(prices[:_MOST_BARS]) if price]:
        axes.plot([prices[row] for row in priced_rows], priced_rows, "D", color=VERMILION, label="price")
        figure.legend(loc="outside upper right", ncols=2, frameon=False)
    axes.set_yticks(rows, [safe_label(name) for name, _ in bars])
    axes.set_ylim(max(len(bars), 1) - 0.4, -0.6)  # the first bar at the top
    return figure


def positive_only(values: Array) -> Array:
    """With NaN, which is not drawn, for what a logarithmic axis cannot show."""
    return np.where(values > 0, values, np.nan)


def _values_and_bounds(estimates: Sequence[Estimate]) -> Array:
    """The values, lows and highs, of shape (3, estimates). NaN, which is not drawn, stands for no bound."""
    table = np.array([[estimate.value, estimate.low, estimate.high] for estimate in estimates])
    table = table.reshape(-1, 3).T
    return np.where(np.isfinite(table), table, np.nan)
