"""The plots of a sweep: curves against one parameter, and a map over two."""

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from otvoi.report import drawing, wording
from otvoi.report.drawing import draw_band, money_label, new_plot, safe_label
from otvoi.results.answers import Sweep

_MARKERS = {"worthwhile": ("o", "black", "pays"), "too close to call": ("o", "none", "is too close to call")}


def plot_curves(answer: Sweep) -> Figure:
    figure, axes = new_plot(wording.with_unit(answer.parameter, answer.labels), money_label("Value", answer))
    points = sorted(answer.points, key=lambda point: point.value)
    x = [point.value for point in points]
    draw_band(axes, x, [point.voi for point in points], "VoI", drawing.BLUE)
    draw_band(axes, x, [point.net for point in points], "net value", drawing.GREEN)
    axes.plot(x, [point.cost for point in points], "--", color=drawing.VERMILION, label="price")
    axes.axhline(0, color="black", linewidth=0.6)
    axes.legend(frameon=False)
    return figure


def plot_map(answer: Sweep) -> Figure:
    """A cell for each pair of values, coloured by the best action now and marked if the measurement pays."""
    x_label, y_label = (
        wording.with_unit(str(name), answer.labels) for name in (answer.parameter, answer.second_parameter)
    )
    figure, axes = new_plot(x_label, y_label, height=4.6)
    xs = sorted({point.value for point in answer.points})
    ys = sorted({point.second_value or 0.0 for point in answer.points})
    actions = dict.fromkeys(point.prior_action for point in answer.points)
    colours = {action: drawing.colour(index) for index, action in enumerate(actions)}
    for point in answer.points:
        x, y = xs.index(point.value), ys.index(point.second_value or 0.0)
        colour = colours[point.prior_action]
        axes.add_patch(Rectangle((x - 0.5, y - 0.5), 1, 1, facecolor=colour, alpha=0.45, edgecolor="white"))
        if point.verdict in _MARKERS:
            marker, fill, _ = _MARKERS[point.verdict]
            axes.plot(x, y, marker, color="black", markerfacecolor=fill)
    for axis, values in ((axes.xaxis, xs), (axes.yaxis, ys)):
        shown = range(0, len(values), 1 + len(values) // 8)
        axis.set_ticks(shown, [wording.figure(values[k]) for k in shown])
    axes.set(xlim=(-0.5, len(xs) - 0.5), ylim=(-0.5, len(ys) - 0.5))
    legend: list[Patch | Line2D] = [
        Patch(color=colour, alpha=0.45, label=safe_label(f"{action} is best now"))
        for action, colour in colours.items()
    ]
    for marker, fill, meaning in _MARKERS.values():
        label = safe_label(f"{answer.measurement} {meaning}")
        legend.append(Line2D([], [], ls="", marker=marker, color="black", markerfacecolor=fill, label=label))
    figure.legend(handles=legend, loc="outside upper center", ncols=2, frameon=False)
    return figure
