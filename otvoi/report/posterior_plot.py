"""The plot of the inputs' distributions before and after the readings."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from otvoi.report import drawing
from otvoi.results.posterior import InputPosterior


def plot_posteriors(by_label: Mapping[str, InputPosterior]) -> Figure:
    """A panel for each input, two in a row."""
    columns = min(2, len(by_label))
    rows = math.ceil(len(by_label) / columns)
    figure = Figure((6, 0.5 + 2.1 * rows), layout="constrained")
    for index, (label, summary) in enumerate(by_label.items(), 1):
        axes = figure.add_subplot(rows, columns, index)
        drawing.style_axes(axes, label, "Probability" if summary.is_discrete else "Density")
        axes.xaxis.set_major_locator(MaxNLocator(3))
        if summary.is_discrete:
            places = np.arange(len(summary.values))
            axes.bar(places - 0.2, summary.prior_density, 0.4, color=drawing.GREY, label="prior")
            axes.bar(places + 0.2, summary.density, 0.4, color=drawing.BLUE, label="posterior")
            shown = slice(None, None, 1 + len(places) // 8)
            axes.set_xticks(places[shown], [f"{value:g}" for value in summary.values[shown]])
        else:
            axes.plot(summary.values, summary.prior_density, "--", color=drawing.GREY, label="prior")
            axes.plot(summary.values, summary.density, color=drawing.BLUE, label="posterior")
            axes.set(ylim=(0, None), yticks=[])
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False
    )
    return figure
