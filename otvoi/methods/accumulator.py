"""From known inputs and outputs to the decision core's arrays, with undefined states accounted for."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from otvoi.arrays import Array
from otvoi.decision.sample import Requirement, Sample, normalise
from otvoi.errors import ModelError
from otvoi.methods.undefined import chances, refuse_chances, refuse_undefined
from otvoi.methods.unseen import FEWEST, RareStateCounter
from otvoi.problem.cost_table import split
from otvoi.problem.evaluation import Values, evaluate, walk
from otvoi.problem.expression import Expression, margin
from otvoi.problem.goal import cost_sign
from otvoi.problem.places import thresholds
from otvoi.problem.relevance import known_signals
from otvoi.problem.study import Study

_MOST_MARGINS, _KEPT = 8, 2**14
_REMOTE = 1e-11  # a sample's weight against that of a usual one, which it has about 7.5 sd out


def to_sample(study: Study, table: Array, weights: Array) -> Sample:
    """From columns in the order of `Study.stated`."""
    start = len(study.events) + len(study.actions)
    costs = table[:, len(study.events) : start]
    signals, known = {}, known_signals(study)
    for name, measurement in study.measurements.items():
        signals[name] = table[:, start : start + len(measurement.signals)].copy()
        for j, signal in enumerate(measurement.signals):
            if (
                signal in known
            ):  # or the blur that lets samples match an exact reading would seem worth reading
                signals[name][:, j] = known[signal]
        start += len(measurement.signals)
    events = {name: table[:, j] == 1 for j, name in enumerate(study.events)}
    end, actions = start + len(study.observed), list(study.actions)
    return Sample(
        weights,
        costs * cost_sign(study.goal),
        events,
        signals,
        observed=table[:, start:end].copy(),
        prices={name: table[:, end + j].copy() for j, name in enumerate(study.prices)},
        tolerance=study.risk_tolerance or math.inf,
        requirements=tuple(
            Requirement(actions.index(action), *own)
            for action, limits in study.requirements.items()
            for own in limits.items()
        ),
    )


class SampleAccumulator:
    """Blocks of states, gathered into one Sample.

    An undefined cost in a true state is the study's fault. In a predicted state it may be the
    surrogate's: such rows are bounded by the extreme costs, and offered as `suspects` to be run.
    """

    def __init__(self, study: Study, predicted: bool) -> None:
        self.study, self.predicted = study, predicted
        self._named, self._thresholds = study.stated(), thresholds(study)
        in_costs = set(walk(study.stakes))
        self._margins = [margin(node) for node in self._thresholds if node in in_costs][:_MOST_MARGINS]
        self._parts: list[Sample] = []
        self._crossings = np.zeros(len(self._thresholds), dtype=int)
        self.count = 0
        self.first: tuple[Values, Array] | None = None
        self.suspects: list[Array] = []

    @cached_property
    def watch(self) -> RareStateCounter:
        return RareStateCounter(self.study)

    def add(self, x: Array, log_weights: Array, known: Values, u: Array | None = None) -> Array:
        """Returns the table of `Study.stated`. Rows with a failed run are left out. With `u`, the
        rows in standard space, what they miss is watched."""
        if u is not None:
            self.watch.add(u, log_weights, known)
        ran = np.ones(len(x), dtype=bool)
        for output in () if self.predicted else self.study.graph.outputs:
            ran &= np.isfinite(known[output])
        if self.first is None:  # kept, so that they can be priced again
            self.first = {node: values[:_KEPT].copy() for node, values in known.items()}, log_weights[:_KEPT]
        if not ran.all():
            x, log_weights, known = x[ran], log_weights[ran], {node: v[ran] for node, v in known.items()}
        both = evaluate(
            [*(node for _, node in self._named), *self._thresholds, *self._margins], known, len(x)
        )
        table, crossed, margins = np.split(both, np.cumsum([len(self._named), len(self._thresholds)]), axis=1)
        self._crossings += np.count_nonzero(crossed == 1, axis=0)
        bounded = np.flatnonzero(~np.isfinite(table).all(axis=1))
        if not self.predicted:
            refuse_undefined(self.study, self._named, table, known)
        for column, place in chances(self.study).items():
            if not self.predicted:
                refuse_chances(self.study, place, table[:, column], known)
            excess = np.abs(table[:, column] - table[:, column].clip(0, 1))
            self.suspects += list(x[[np.nanargmax(excess)]]) if (excess > 0.02).any() else []
            table[:, column] = table[:, column].clip(0, 1)
        self.suspects += list(x[bounded[np.argsort(-log_weights[bounded])[:3]]])
        leeway = self._bound(table, bounded, known)
        margins = np.nan_to_num(margins).clip(-1e30, 1e30).astype(np.float32)
        part = to_sample(self.study, table, log_weights)
        self._parts.append(replace(part, bounded=bounded + self.count, leeway=leeway, margins=margins))
        self.count += len(x)
        return table

    def _bound(self, table: Array, rows: Array, known: Values) -> Array:
        """Put undefined values midway between their extremes; return each row's largest half-gap in cost."""
        leeway = np.zeros(len(rows))
        for column in np.flatnonzero(~np.isfinite(table[rows]).all(axis=0)):
            place, root = self._named[column]
            options = np.append(table[:, column], 0.0) if root.is_event else table[:, column]
            if root.op == "table":
                costs = evaluate(split(root)[1], {node: v[rows] for node, v in known.items()}, len(rows))
                options = np.append(options, costs)
            options = options[np.isfinite(options)]
            low, high = (options.min(), options.max()) if len(options) else (0.0, 0.0)
            missing = ~np.isfinite(table[rows, column])
            table[rows[missing], column] = (low + high) / 2
            if place.startswith("actions."):
                leeway[missing] = np.maximum(leeway[missing], (high - low) / 2)
        return leeway

    def sample(self) -> Sample:
        parts = self._parts
        if self.count < 10:
            raise ModelError(f"only {self.count} samples had no failed run, which is too few to analyse")

        def joined(key: str) -> Any:
            own = [getattr(part, key) for part in parts]
            if isinstance(own[0], dict):
                return {name: np.concatenate([each[name] for each in own]) for name in own[0]}
            return np.concatenate(own)

        keys = ("costs", "events", "signals", "bounded", "leeway", "margins", "observed", "prices")
        weights = normalise(joined("weights"))
        remote = weights * self.count < _REMOTE
        return replace(parts[0], weights=weights, remote=remote, **{key: joined(key) for key in keys})

    def scarce(self) -> dict[Expression, int]:
        """The thresholds with too few samples on one side, and how many they have."""
        fewer = np.minimum(self._crossings, self.count - self._crossings)
        return {node: int(n) for node, n in zip(self._thresholds, fewer, strict=True) if n < FEWEST}
