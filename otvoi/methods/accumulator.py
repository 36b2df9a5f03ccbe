"""From known inputs and outputs to the decision core's arrays, with undefined states accounted for."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from otvoi.arrays import Array
from otvoi.decision.sample import Requirement, Sample, normalise
from otvoi.errors import ModelError
from otvoi.methods import thinning
from otvoi.methods.undefined import (
    probability_columns,
    probability_errors,
    refuse_invalid_probabilities,
    refuse_undefined,
)
from otvoi.methods.unseen import FEWEST_HITS, RareStateCounter
from otvoi.problem.cost_table import split
from otvoi.problem.evaluation import Values, evaluate, walk
from otvoi.problem.expression import Expression, margin
from otvoi.problem.goal import cost_sign
from otvoi.problem.places import thresholds
from otvoi.problem.relevance import known_signals
from otvoi.problem.study import Study

_MOST_MARGINS = 8
_KEPT_ROWS = 2**14
_KEPT_VARIABLES = 2**23  # values, from which the inputs' posterior and the design points are found
_REMOTE_WEIGHT = 1e-11  # relative to the mean weight; a sample has it about 7.5 sd from the origin


def to_sample(study: Study, table: Array, weights: Array) -> Sample:
    """Split an (n, expressions) table into a sample with these (n,) weights.

    The columns are in the order of `Study.stated`: events, costs, signals, observed signals and prices.
    """
    first_cost = len(study.events)
    first_signal = first_cost + len(study.actions)
    first_observed = first_signal + sum(
        len(measurement.signals) for measurement in study.measurements.values()
    )
    first_price = first_observed + len(study.observed)
    return Sample(
        weights,
        costs=table[:, first_cost:first_signal] * cost_sign(study.goal),
        events={name: table[:, j] == 1 for j, name in enumerate(study.events)},
        signals=_signals_by_measurement(study, table[:, first_signal:first_observed]),
        observed=table[:, first_observed:first_price].copy(),
        prices={name: table[:, first_price + j].copy() for j, name in enumerate(study.prices)},
        tolerance=study.risk_tolerance or math.inf,
        requirements=requirements_of(study),
    )


def _signals_by_measurement(study: Study, columns: Array) -> dict[str, Array]:
    """Split the (n, signals) columns by measurement, and fix those that were already read exactly.

    Samples match an exact reading only within a small blur, which would otherwise seem worth measuring.
    """
    already_read = known_signals(study)
    signals = {}
    start = 0
    for name, measurement in study.measurements.items():
        signals[name] = columns[:, start : start + len(measurement.signals)].copy()
        for j, signal in enumerate(measurement.signals):
            if signal in already_read:
                signals[name][:, j] = already_read[signal]
        start += len(measurement.signals)
    return signals


def requirements_of(study: Study) -> tuple[Requirement, ...]:
    actions = list(study.actions)
    return tuple(
        Requirement(actions.index(action), event, limit)
        for action, limits in study.requirements.items()
        for event, limit in limits.items()
    )


class SampleAccumulator:
    """Gathers blocks of states into one Sample.

    An undefined cost in a true state is the study's fault. In a `predicted` state it may be the
    surrogate's: such rows are bounded by the extreme costs, and offered as `suspects` to be run.
    If the `planned` number of rows would not fit in memory, they are thinned.
    """

    def __init__(self, study: Study, predicted: bool, planned: int = 0) -> None:
        self.study = study
        self.predicted = predicted
        self._stated = study.stated()
        self._thresholds = thresholds(study)
        in_stakes = set(walk(study.stakes))
        self._margins = [margin(node) for node in self._thresholds if node in in_stakes][:_MOST_MARGINS]
        self._blocks: list[Sample] = []  # their weights are still logarithms
        self._crossings = np.zeros(len(self._thresholds), dtype=int)
        self.count = 0
        self._kept_count, self._kept_share = 0, thinning.capacity(study) / max(planned, 1)
        # The values and log weights of the first rows, on which other costs can be evaluated later.
        self.first: tuple[Values, Array] | None = None
        self.suspects: list[Array] = []

    @cached_property
    def rare_states(self) -> RareStateCounter:
        return RareStateCounter(self.study)

    def add(self, x: Array, log_weights: Array, known: Values, u: Array | None = None) -> Array:
        """Add a block of (n, inputs) states `x`, with the (n,) values of the inputs and outputs in `known`.

        Given `u`, the same rows in standard normal space, the samples in rare states are counted too.
        Returns the (rows, expressions) table of `Study.stated`, without the rows in which a run failed.
        """
        if u is not None:
            self.rare_states.add(u, log_weights, known)
        if self.first is None:
            kept = {node: values[:_KEPT_ROWS].copy() for node, values in known.items()}
            self.first = kept, log_weights[:_KEPT_ROWS]
        if not self.predicted:
            x, log_weights, known = self._without_failed_runs(x, log_weights, known)

        table, crossed, margins = self._evaluate(known, len(x))
        self._crossings += np.count_nonzero(crossed == 1, axis=0)
        undefined_rows = np.flatnonzero(~np.isfinite(table).all(axis=1))
        if not self.predicted:
            refuse_undefined(self.study, self._stated, table, known)
        self._clip_probabilities(table, x, known)
        heaviest_undefined = undefined_rows[np.argsort(-log_weights[undefined_rows])[:3]]
        self.suspects += list(x[heaviest_undefined])
        leeway = self._fill_undefined(table, undefined_rows, known)

        margins = np.nan_to_num(margins).clip(-1e30, 1e30).astype(np.float32)
        self._keep(x, table, log_weights, margins, undefined_rows, leeway)
        self.count += len(x)
        return table

    def _keep(
        self, x: Array, table: Array, log_weights: Array, margins: Array, undefined_rows: Array, leeway: Array
    ) -> None:
        if self._kept_share < 1 and len(table):
            events_and_costs = table[:, : len(self.study.events) + len(self.study.actions)]
            rows, log_weights = thinning.thinned(
                events_and_costs, log_weights, self._kept_share, undefined_rows, seed=self.count
            )
            x, table, margins = x[rows], table[rows], margins[rows]
            undefined_rows = np.searchsorted(rows, undefined_rows)
        room = max(0, _KEPT_VARIABLES // x.shape[1] - self._kept_count)
        block = to_sample(self.study, table, log_weights)
        self._blocks.append(
            replace(
                block,
                bounded=undefined_rows + self._kept_count,
                bound_half_widths=leeway,
                margins=margins,
                variables=x[:room].copy(),
            )
        )
        self._kept_count += len(table)

    def _without_failed_runs(
        self, x: Array, log_weights: Array, known: Values
    ) -> tuple[Array, Array, Values]:
        succeeded = np.ones(len(x), dtype=bool)
        for output in self.study.graph.outputs:
            succeeded &= np.isfinite(known[output])
        if succeeded.all():
            return x, log_weights, known
        return x[succeeded], log_weights[succeeded], _rows_of(known, succeeded)

    def _evaluate(self, known: Values, count: int) -> list[Array]:
        """The stated expressions, the thresholds' indicators and the margins, each with `count` rows."""
        stated = [node for _, node in self._stated]
        columns = evaluate([*stated, *self._thresholds, *self._margins], known, count)
        return np.split(columns, np.cumsum([len(stated), len(self._thresholds)]), axis=1)

    def _clip_probabilities(self, table: Array, x: Array, known: Values) -> None:
        """Clip those of readings to [0, 1] in place. If one is well off, the worst row becomes a suspect."""
        for span, place in probability_columns(self.study):
            if not self.predicted:
                refuse_invalid_probabilities(self.study, place, table[:, span], known)
            errors = probability_errors(table[:, span])
            if (errors > 0.02).any():
                self.suspects.append(x[np.nanargmax(errors)].copy())
            table[:, span] = table[:, span].clip(0, 1)

    def _fill_undefined(self, table: Array, rows: Array, known: Values) -> Array:
        """Replace each undefined value in these rows by (low + high) / 2, the middle of its column's range.

        Returns, for each of the rows, the largest (high - low) / 2 among its undefined costs.
        """
        leeway = np.zeros(len(rows))
        for column in np.flatnonzero(~np.isfinite(table[rows]).all(axis=0)):
            place, root = self._stated[column]
            possible = table[:, column]
            if root.is_event:
                possible = np.append(possible, 0.0)
            if root.op == "table":
                _, entries = split(root)
                possible = np.append(possible, evaluate(entries, _rows_of(known, rows), len(rows)))
            possible = possible[np.isfinite(possible)]
            low, high = (possible.min(), possible.max()) if len(possible) else (0.0, 0.0)
            missing = ~np.isfinite(table[rows, column])
            table[rows[missing], column] = (low + high) / 2
            if place.startswith("actions."):
                leeway[missing] = np.maximum(leeway[missing], (high - low) / 2)
        return leeway

    def sample(self) -> Sample:
        """All the blocks as one sample, with weights that sum to one."""
        if self.count < 10:
            raise ModelError(f"only {self.count} samples had no failed run, which is too few to analyse")
        weights = normalise(self._joined("weights"))
        return replace(
            self._blocks[0],
            weights=weights,
            drawn=self.count,
            remote=weights * len(weights) < _REMOTE_WEIGHT,
            costs=self._joined("costs"),
            events=self._joined_by_name("events"),
            signals=self._joined_by_name("signals"),
            bounded=self._joined("bounded"),
            bound_half_widths=self._joined("bound_half_widths"),
            margins=self._joined("margins"),
            variables=self._joined("variables"),
            observed=self._joined("observed"),
            prices=self._joined_by_name("prices"),
        )

    def _joined(self, field: str) -> Array:
        return np.concatenate([getattr(block, field) for block in self._blocks])

    def _joined_by_name(self, field: str) -> dict[str, Array]:
        by_block = [getattr(block, field) for block in self._blocks]
        return {name: np.concatenate([arrays[name] for arrays in by_block]) for name in by_block[0]}

    def scarce(self) -> dict[Expression, int]:
        """The thresholds with too few samples on one side, and how many they have there."""
        on_rarer_side = np.minimum(self._crossings, self.count - self._crossings)
        counts = zip(self._thresholds, on_rarer_side, strict=True)
        return {node: int(count) for node, count in counts if count < FEWEST_HITS}


def _rows_of(known: Values, rows: Array) -> Values:
    return {node: values[rows] for node, values in known.items()}
