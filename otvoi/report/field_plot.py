"""The plot of a random field's mean and sd over its points, before and after the earlier readings."""

import numpy as np
from matplotlib.figure import Figure

from otvoi.arrays import Array
from otvoi.report.drawing import BLUE, COLOURS, VERMILION, empty_figure, new_plot, safe_label, style_axes
from otvoi.results.statement import FieldProfile

_Stages = dict[str, tuple[Array, Array]]  # the mean and the sd, by the label of each


def plot_field(name: str, profile: FieldProfile) -> Figure:
    """Bands if its points vary along one axis. Otherwise maps, on the two longest axes."""
    places = np.array(profile.places)
    readings = np.reshape(profile.reading_places, (-1, places.shape[1]))
    stages = {
        "before the readings" if profile.updated_mean else "": (np.array(profile.mean), np.array(profile.sd))
    }
    if profile.updated_mean:
        stages["after the readings"] = np.array(profile.updated_mean), np.array(profile.updated_sd)
    extents = np.ptp(places, axis=0)
    axes = sorted(np.argsort(-extents, kind="stable")[: np.clip(np.count_nonzero(extents), 1, 2)])
    labels = ["xyz"[axis] for axis in axes]
    if len(axes) == 1:
        return _bands(name, places[:, axes[0]], stages, readings[:, axes[0]], labels[0])
    return _maps(name, places[:, axes], stages, readings[:, axes], labels)


def _bands(name: str, x: Array, stages: _Stages, readings: Array, x_label: str) -> Figure:
    figure, axes = new_plot(x_label, f"{name}: mean ± sd")
    order = np.argsort(x, kind="stable")
    colours = (COLOURS[-1], BLUE)[-len(stages) :]
    for (label, (mean, sd)), colour in zip(stages.items(), colours, strict=True):
        axes.plot(x[order], mean[order], color=colour, label=label)
        axes.fill_between(
            x[order], (mean - sd)[order], (mean + sd)[order], color=colour, alpha=0.2, linewidth=0
        )
    if len(readings):
        at_foot = axes.get_xaxis_transform()
        axes.plot(
            readings, np.full(len(readings), 0.03), "^", color=VERMILION, transform=at_foot, label="read here"
        )
        figure.legend(frameon=False, loc="outside upper right", ncols=3)
    return figure


def _maps(name: str, places: Array, stages: _Stages, readings: Array, labels: list[str]) -> Figure:
    """A row for the mean and one for the sd, each on one scale of colours, and a column for each stage."""
    figure = empty_figure(panels=2)
    grid = figure.subplots(2, len(stages), squeeze=False)
    for row, moment in enumerate(("mean", "sd")):
        values = np.array([moments[row] for moments in stages.values()])
        for axes, label, at_points in zip(grid[row], stages, values, strict=True):
            style_axes(axes, *labels)
            axes.set_title(label, fontsize="medium")
            axes.locator_params(nbins=3)  # a site's coordinates are long numbers
            dots = axes.scatter(*places.T, c=at_points, s=25, vmin=values.min(), vmax=values.max())
        grid[row, -1].plot(*readings.T, "x", color=VERMILION)
        figure.colorbar(dots, ax=grid[row]).set_label(safe_label(f"{moment} of {name}"))
    return figure
