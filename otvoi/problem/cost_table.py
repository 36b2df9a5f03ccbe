"""Costs given event by event, and the check that exactly one event holds."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from otvoi.arrays import Array
from otvoi.errors import StudyError, located, unknown
from otvoi.problem.evaluation import Values, evaluate, walk
from otvoi.problem.events import as_event, convert
from otvoi.problem.expression import COMPARISONS, Expression

_MOST_COMBINATIONS = 2**16  # of truth values; beyond this, a random sample of them is tried
_MOST_GROUPS = 32  # NumPy limits the number of an array's axes


def cost_table(rows: Any, events: Mapping[str, Expression]) -> Expression:
    """The node for a cost table, from a mapping or pairs of (event or event name, cost)."""
    names = {node: name for name, node in events.items()}
    labels, conditions, costs = [], [], []
    pairs = rows.items() if isinstance(rows, Mapping) else rows
    for key, cost in pairs:
        if not isinstance(key, str):
            event = as_event(key)
            label = names.get(event, str(event))
        elif key in events:
            event, label = events[key], key
        else:
            raise unknown("event", key, events)
        conditions.append(event)
        labels.append(label)
        with located(label):
            costs.append(convert(cost))
    if not labels:
        raise StudyError("the cost table is empty")
    return Expression("table", (*conditions, *costs), tuple(labels))


def split(table: Expression) -> tuple[tuple[Expression, ...], tuple[Expression, ...]]:
    """A table's events and their costs."""
    return table.args[: len(table.payload)], table.args[len(table.payload) :]


def fault(table: Expression, holds: Array) -> str | None:
    """The gap or overlap, if any, at a point where the table's events have the values `holds`."""
    holding = [label for label, value in zip(table.payload, holds, strict=True) if value == 1]
    if len(holding) > 1:
        return f"the cost table overlaps: {' and '.join(holding)} hold together"
    return None if holding else f"the cost table has a gap: none of {', '.join(table.payload)} holds"


def possible_faults(table: Expression, names: Mapping[Expression, str]) -> list[str]:
    """One gap and one overlap, if the logic of the events allows them. A model may never give either."""
    events, _ = split(table)
    comparisons = _outermost_comparisons(events)
    truth_table, count = _truth_table(comparisons)
    event_values = evaluate(events, truth_table, count)
    comparison_values = evaluate(comparisons, truth_table, count)
    holding_counts = event_values.sum(axis=1)
    faults = []
    for is_faulty in (holding_counts == 0, holding_counts > 1):
        if not is_faulty.any():
            continue
        row = int(np.argmax(is_faulty))
        conditions = [
            ("" if holds else "not ") + names.get(comparison, f"({comparison})")
            for comparison, holds in zip(comparisons, comparison_values[row], strict=True)
        ]
        faults.append(f"{fault(table, event_values[row])} if {', '.join(conditions)}")
    return faults


def can_hold(event: Expression) -> bool:
    """Whether logic allows the event. If there are too many combinations to try, the answer is yes."""
    truth_table, count = _truth_table(_outermost_comparisons([event]))
    return count == _MOST_COMBINATIONS or bool(evaluate([event], truth_table, count).any())


def _outermost_comparisons(events: Sequence[Expression]) -> list[Expression]:
    comparisons = {node for node in walk(events) if node.op in COMPARISONS}
    return [node for node in walk(events, comparisons) if node.op in COMPARISONS]


def _truth_table(comparisons: list[Expression]) -> tuple[Values, int]:
    """The comparisons' values in every possible combination, and the number of those combinations."""
    groups = _independent_groups(comparisons)
    sizes = [len(next(iter(group.values()))) for group in groups]
    if math.prod(sizes) <= _MOST_COMBINATIONS and len(sizes) <= _MOST_GROUPS:
        picks = np.indices(sizes).reshape(len(sizes), -1)
    else:
        picks = np.random.default_rng(0).integers(sizes, size=(_MOST_COMBINATIONS, len(sizes))).T
    truth_table: Values = {}
    for group, rows in zip(groups, picks, strict=True):
        truth_table |= {comparison: values[rows] for comparison, values in group.items()}
    return truth_table, picks.shape[1]


def _independent_groups(comparisons: list[Expression]) -> list[Values]:
    """A truth table for each group of comparisons that logic does not tie to the others.

    Comparisons of one quantity with fixed thresholds form a group, since they respect the thresholds' order.
    """
    groups: list[Values] = []
    thresholds: dict[Expression, dict[Expression, float]] = {}  # by quantity and comparison
    for comparison in comparisons:
        left, right = comparison.args
        if _is_fixed(left) == _is_fixed(right):
            groups.append({comparison: np.array([0.0, 1.0])})
            continue
        quantity, threshold = (left, right) if _is_fixed(right) else (right, left)
        thresholds.setdefault(quantity, {})[comparison] = float(evaluate([threshold], {}, 1)[0, 0])
    for quantity, by_comparison in thresholds.items():
        levels = _test_levels(quantity, np.unique(list(by_comparison.values())))
        rows = np.unique(evaluate(list(by_comparison), {quantity: levels}, len(levels)), axis=0)
        groups.append(dict(zip(by_comparison, rows.T, strict=True)))
    return groups


def _is_fixed(expression: Expression) -> bool:
    return all(node.op not in ("input", "choice", "output") for node in walk([expression]))


def _test_levels(quantity: Expression, thresholds: Array) -> Array:
    """Values of the quantity below, at and above each threshold, or all those of a discrete input."""
    if quantity.op == "choice" and quantity.payload.values:
        return np.array(quantity.payload.values)
    if quantity.op == "conditional" and quantity.payload.form.values:
        return np.array(quantity.payload.form.values)
    if quantity.op == "input":
        inputs, name = quantity.payload
        marginal = inputs.distribution.getMarginal(inputs.names.index(name))
        if marginal.isDiscrete():
            return np.array(marginal.getSupport())[:, 0]
    return np.concatenate([np.nextafter(thresholds, -np.inf), thresholds, np.nextafter(thresholds, np.inf)])
