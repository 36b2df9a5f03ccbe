"""The plot of what each candidate for a measurement is worth, over its place."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from otvoi.arrays import Array
from otvoi.report.drawing import BLUE, VERMILION, empty_figure, new_plot, style_axes
from otvoi.results.answers import Candidate

_CHOSEN_RING: dict[str, Any] = {
    "s": 110,
    "facecolors": "none",
    "edgecolors": VERMILION,
    "linewidths": 2,
    "label": "chosen",
}


def plot_candidates(candidates: Sequence[Candidate], chosen: set[str], value_label: str) -> Figure:
    """A curve if the places vary along one axis, and otherwise maps. The `chosen` names get a ring."""
    coordinates, axis_labels = _varying_coordinates(candidates)
    values = np.array([candidate.value for candidate in candidates])
    is_chosen = np.array([candidate.name in chosen for candidate in candidates])
    if len(axis_labels) == 1:
        return _curve(coordinates[:, 0], values, is_chosen, axis_labels[0], value_label)
    return _maps(coordinates, values, is_chosen, axis_labels, value_label)


def _varying_coordinates(candidates: Sequence[Candidate]) -> tuple[Array, list[str]]:
    """The coordinates in which the places differ, of shape (candidates, axes), and the name of each axis."""
    dimensions = {len(candidate.place) for candidate in candidates}
    if len(dimensions) != 1 or 0 in dimensions:
        return np.arange(1, len(candidates) + 1)[:, None], ["Candidate, in the study's order"]
    places = np.array([candidate.place for candidate in candidates])
    varying_axes = np.flatnonzero(np.ptp(places, axis=0)).tolist() or [0]
    return places[:, varying_axes], ["xyz"[axis] for axis in varying_axes]


def _curve(x: Array, values: Array, is_chosen: Array, x_label: str, value_label: str) -> Figure:
    figure, axes = new_plot(x_label, value_label)
    order = np.argsort(x)
    axes.plot(x[order], values[order], ".-", color=BLUE)
    axes.scatter(x[is_chosen], values[is_chosen], **_CHOSEN_RING)
    figure.legend(*axes.get_legend_handles_labels(), frameon=False, loc="outside upper right")
    return figure


def _maps(
    coordinates: Array, values: Array, is_chosen: Array, axis_labels: list[str], value_label: str
) -> Figure:
    """A map for each pair of axes, so that a solid is seen from each of its three sides."""
    views = list(itertools.combinations(range(len(axis_labels)), 2))
    figure = empty_figure(panels=len(views))
    order = np.argsort(values)  # the most valuable are drawn on top
    for panel, (i, j) in enumerate(views, 1):
        axes = figure.add_subplot(len(views), 1, panel)
        style_axes(axes, axis_labels[i], axis_labels[j])
        x, y = coordinates[:, i], coordinates[:, j]
        dots = axes.scatter(x[order], y[order], c=values[order], s=25)
        figure.colorbar(dots).set_label(value_label, parse_math=False)
        axes.scatter(x[is_chosen], y[is_chosen], **_CHOSEN_RING)
    figure.legend(*axes.get_legend_handles_labels(), frameon=False, loc="outside upper right")
    return figure
