"""Choosing the ranges into which a measurement's readings are cut, so that a plan can branch on them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from otvoi.arrays import Array, rounded_to
from otvoi.decision.axes import levels
from otvoi.decision.step_rules import sum_label
from otvoi.planning.discretised_reading import DiscretisedReading, ReadingAxis
from otvoi.problem.noise import Channel, simulate

_IGNORED_TAIL = 1e-7  # the probability of the readings at either end for which no requirement is checked
_DOUBT_CELLS = 200  # in which to see where the decision is in doubt
_FEWEST_RANGES = 7  # that a continuous reading needs, if it is to share the outcomes with others


class _AxisLayout(NamedTuple):
    """An axis whose edges are still to be placed."""

    label: str
    weights: Array
    max_ranges: float


def discretise(
    channels: Sequence[Channel],
    signals: Array,
    gains: Array,
    losses: Array,
    max_outcomes: int,
    separate_axes: bool,
    state_weights: Array | None = None,
) -> DiscretisedReading:
    """Cut the readings into at most `max_outcomes` outcomes, most finely where the decision is in doubt.

    `signals` are the (n, signals) noise-free readings of n states. The (n,) `gains` and `losses` are what
    acting would gain and lose in each state, times the state's weight.

    With `separate_axes`, each reading gets an axis of its own if there are enough outcomes for that.
    Otherwise several readings are reduced to one weighted sum.

    Under a requirement or strong risk aversion, the decision can change anywhere, even far in a tail. Then
    give the (n,) `state_weights`, and the ranges follow the distribution of the reading instead.
    """
    labels = [label for channel in channels for label in channel.labels]
    readings = simulate(channels, signals, 0)[:, : len(labels)]
    gains = _normalised(gains)
    losses = _normalised(losses)

    layouts = None
    if len(labels) == 1:
        layouts = [_AxisLayout(labels[0], np.ones(1), max_outcomes)]
    elif separate_axes:
        layouts = _separate_layouts(labels, readings, max_outcomes)
    if layouts is None:
        weights = _discriminant(readings, gains, losses)
        layouts = [_AxisLayout(sum_label(_numbered(channels), weights), weights, max_outcomes)]
    axes = tuple(_cut_axis(layout, readings, gains, losses, state_weights) for layout in layouts)
    return DiscretisedReading(channels, tuple(_with_outcomes(axis, channels) for axis in axes))


def _with_outcomes(axis: ReadingAxis, channels: Sequence[Channel]) -> ReadingAxis:
    """An axis of named outcomes has a range for each, also for one that no simulated reading gave."""
    names = [channel.outcomes for channel in channels for _ in channel.labels]
    read = np.flatnonzero(axis.weights)
    if len(read) > 1 or not (outcomes := names[read[0]]):
        return axis
    indices = np.arange(len(outcomes), dtype=float)
    return ReadingAxis(axis.label, axis.weights, indices[1:] - 0.5, indices, outcomes=outcomes)


def _normalised(masses: Array) -> Array:
    """The masses scaled to sum to one, or equal masses if all are zero."""
    return masses / masses.sum() if masses.any() else np.full(len(masses), 1 / len(masses))


def _separate_layouts(labels: list[str], readings: Array, max_outcomes: int) -> list[_AxisLayout] | None:
    """An axis for each reading, or None if that would leave too few ranges on each.

    A discrete reading has a range for each level. The continuous ones share the remaining outcomes equally.
    """
    reading_levels = [levels(column) for column in readings.T]
    level_counts = [len(values) for values in reading_levels if values is not None]
    continuous_count = len(labels) - len(level_counts)
    ranges_each = (max_outcomes / math.prod(level_counts)) ** (1 / max(continuous_count, 1))
    if ranges_each < (_FEWEST_RANGES if continuous_count else 1):
        return None
    return [
        _AxisLayout(label, weights, ranges_each if values is None else len(values))
        for label, weights, values in zip(labels, np.eye(len(labels)), reading_levels, strict=True)
    ]


def _discriminant(readings: Array, gains: Array, losses: Array) -> Array:
    """(signals,): Fisher's linear discriminant between the states that gain and those that lose.

    It solves C w = E_gains[z] - E_losses[z], where z are the standardised (n, signals) readings and C is
    their covariance. So that it prints briefly, slight weights are dropped, the most influential reading
    has weight one, and the others are rounded to three digits.
    """
    mass = (gains + losses) / 2
    centred = readings - mass @ readings
    sd = np.sqrt(mass @ centred**2) + 1e-300
    correlation = (centred.T * mass / sd[:, None]) @ (centred / sd)
    mean_difference = (gains - losses) @ centred / sd
    standardised = np.linalg.lstsq(correlation, mean_difference)[0]
    matters = np.abs(standardised) > 0.01 * np.abs(standardised).max()
    weights = np.where(matters, standardised / sd, 0)
    if not weights.any():
        return np.eye(len(sd))[0]
    most_influential = np.argmax(np.abs(weights * sd))
    return np.array([float(f"{weight:.3g}") for weight in weights / weights[most_influential]])


def _numbered(channels: Sequence[Channel]) -> list[str]:
    """The readings' labels, with the number that each named outcome counts as in a sum."""
    labels = []
    for channel in channels:
        legend = ", ".join(f"{name} = {k}" for k, name in enumerate(channel.outcomes))
        labels += [f"{label}: {legend}" if legend else label for label in channel.labels]
    return labels


def _cut_axis(
    layout: _AxisLayout, readings: Array, gains: Array, losses: Array, state_weights: Array | None
) -> ReadingAxis:
    """Place the edges between the levels of a discrete reading, or else at equal steps of a measure."""
    label, weights, max_ranges = layout
    values = readings @ weights
    distinct = levels(values)
    if distinct is not None and len(distinct) <= max_ranges:
        return ReadingAxis(label, weights, (distinct[1:] + distinct[:-1]) / 2, distinct)

    order = np.argsort(values)
    values = values[order]
    if state_weights is None:
        edges = _edges(values, _doubt_measure(gains[order], losses[order]), int(max_ranges))
        return ReadingAxis(label, weights, edges, None)

    cdf = np.cumsum(state_weights[order])
    edges = _edges(values, _tail_measure(cdf), int(max_ranges))
    low, high = values[np.searchsorted(cdf / cdf[-1], [_IGNORED_TAIL, 1 - _IGNORED_TAIL])]
    return ReadingAxis(label, weights, edges, None, (float(low), float(high)))


def _edges(sorted_values: Array, measure: Array, ranges: int) -> Array:
    """The values at equal steps of an (n,) cumulative measure, in as few digits as tell them apart."""
    cuts = np.searchsorted(measure, np.arange(1, ranges) / ranges * measure[-1])
    edges = np.unique(sorted_values[np.minimum(cuts, len(sorted_values) - 1)])
    if len(edges) <= 1:
        return edges
    unit = 10.0 ** np.floor(np.log10(np.gradient(edges) / 2))
    return np.unique(rounded_to(edges, unit))


def _doubt_measure(gains: Array, losses: Array) -> Array:
    """An (n,) cumulative measure over sorted readings, which rises fastest where gains and losses are alike.

    In a cell with total gain G and total loss L, the doubt is sqrt(G L) / (G + L). Of the whole measure,
    60% follows the states' mass times that doubt, and 40% follows their mass alone.
    """
    mass = (gains + losses) / 2
    cell = np.minimum(np.cumsum(mass) * _DOUBT_CELLS, _DOUBT_CELLS - 1).astype(int)
    cell_gains = np.bincount(cell, gains, _DOUBT_CELLS)
    cell_losses = np.bincount(cell, losses, _DOUBT_CELLS)
    doubt = (np.sqrt(cell_gains * cell_losses) / (cell_gains + cell_losses + 1e-300))[cell] * mass
    return np.cumsum(0.4 * mass + 0.6 * doubt / (doubt.sum() or 1))


def _tail_measure(cdf: Array) -> Array:
    """An (n,) cumulative measure that gives ranges to the tails too: 0.6 F + 0.4 (z / z_max + 1) / 2.

    F is the reading's distribution function, and z = Phi^-1(F) is its normal score, clipped at z_max.
    """
    relative_scores = ndtri(cdf.clip(1e-5, 1 - 1e-5)) / ndtri(1 - 1e-5)
    return 0.6 * cdf + 0.4 * (relative_scores + 1) / 2
