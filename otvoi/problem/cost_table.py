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

_MOST_COMBINATIONS = 2**16


def cost_table(rows: Any, events: Mapping[str, Expression]) -> Expression:
    """A table from a mapping or pairs of (event or event name, cost)."""
    names = {node: name for name, node in events.items()}
    labels, conditions, costs = [], [], []
    for key, cost in rows.items() if isinstance(rows, Mapping) else rows:
        if isinstance(key, str) and key not in events:
            raise unknown("event", key, events)
        conditions.append(events[key] if isinstance(key, str) else as_event(key))
        labels.append(key if isinstance(key, str) else names.get(conditions[-1], str(conditions[-1])))
        with located(labels[-1]):
            costs.append(convert(cost))
    if not labels:
        raise StudyError("the cost table is empty")
    return Expression("table", (*conditions, *costs), tuple(labels))


def split(table: Expression) -> tuple[tuple[Expression, ...], tuple[Expression, ...]]:
    """A table's events and their costs."""
    return table.args[: len(table.payload)], table.args[len(table.payload) :]


def fault(table: Expression, holds: Array) -> str | None:
    """What is wrong at a point where the table's events have the values `holds`."""
    true = [label for label, value in zip(table.payload, holds, strict=True) if value == 1]
    if len(true) > 1:
        return f"the cost table overlaps: {' and '.join(true)} hold together"
    return None if true else f"the cost table has a gap: none of {', '.join(table.payload)} holds"


def possible_faults(table: Expression, names: Mapping[Expression, str]) -> list[str]:
    """One gap and one overlap, if the logic of the events allows them. A model may never give either."""
    events, _ = split(table)
    atoms = _atoms(events)
    known, count = _combinations(atoms)
    holds, truth = evaluate(events, known, count), evaluate(atoms, known, count)
    found = []
    for wrong in (holds.sum(axis=1) == 0, holds.sum(axis=1) > 1):
        if wrong.any():
            row = int(np.argmax(wrong))
            state = [
                ("" if t else "not ") + names.get(a, f"({a})") for a, t in zip(atoms, truth[row], strict=True)
            ]
            found.append(f"{fault(table, holds[row])} if {', '.join(state)}")
    return found


def can_hold(event: Expression) -> bool:
    """Whether logic allows it. With too many parts to try every combination, it is taken to."""
    known, count = _combinations(_atoms([event]))
    return count == _MOST_COMBINATIONS or bool(evaluate([event], known, count).any())


def _atoms(events: Sequence[Expression]) -> list[Expression]:
    """The outermost comparisons."""
    every = {node for node in walk(events) if node.op in COMPARISONS}
    return [node for node in walk(events, every) if node.op in COMPARISONS]


def _combinations(atoms: list[Expression]) -> tuple[Values, int]:
    """Every combination of truth values that respects the order of thresholds on one quantity."""
    factors: list[Values] = []
    ladders: dict[Expression, list[tuple[Expression, float]]] = {}
    for atom in atoms:
        fixed = [all(n.op not in ("input", "output") for n in walk([side])) for side in atom.args]
        if fixed[0] == fixed[1]:
            factors.append({atom: np.array([0.0, 1.0])})
        else:
            threshold = float(evaluate([atom.args[fixed[1]]], {}, 1)[0, 0])
            ladders.setdefault(atom.args[fixed[0]], []).append((atom, threshold))
    for subject, rungs in ladders.items():
        levels = _levels(subject, np.unique([threshold for _, threshold in rungs]))
        truth = evaluate([atom for atom, _ in rungs], {subject: levels}, len(levels))
        truth = np.unique(truth, axis=0)
        factors.append({atom: truth[:, j] for j, (atom, _) in enumerate(rungs)})
    sizes = [len(next(iter(factor.values()))) for factor in factors]
    if math.prod(sizes) <= _MOST_COMBINATIONS and len(sizes) <= 32:
        picks = np.indices(sizes).reshape(len(sizes), -1)
    else:
        picks = np.random.default_rng(0).integers(sizes, size=(_MOST_COMBINATIONS, len(sizes))).T
    known = {a: v[pick] for factor, pick in zip(factors, picks, strict=True) for a, v in factor.items()}
    return known, picks.shape[1]


def _levels(subject: Expression, thresholds: Array) -> Array:
    """Values of `subject` that reach every state of its ladder."""
    if subject.op == "input":
        inputs, name = subject.payload
        marginal = inputs.distribution.getMarginal(inputs.names.index(name))
        if marginal.isDiscrete():
            return np.array(marginal.getSupport())[:, 0]
    return np.concatenate([np.nextafter(thresholds, -np.inf), thresholds, np.nextafter(thresholds, np.inf)])
