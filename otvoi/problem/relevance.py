"""Which inputs and measurements can say something about a cost."""

import functools
from collections.abc import Iterable

import numpy as np

from otvoi.problem.evaluation import evaluate, walk
from otvoi.problem.expression import Expression
from otvoi.problem.field_values import field_name
from otvoi.problem.graph import Graph
from otvoi.problem.inputs import fields_of, members
from otvoi.problem.measurement import Measurement
from otvoi.problem.noise import columns
from otvoi.problem.study import Study
from otvoi.sampling.standard_space import normal_correlation


def informative_inputs(study: Study) -> list[Expression]:
    """The variables that may be dependent with one that the decision, or a given reading, depends on.

    Independence can be told only under a normal copula. Under any other, every input counts.
    """
    inputs = study.graph.variables[: len(study.graph.inputs)]
    correlation = normal_correlation(study.graph.inputs.distribution)
    if correlation is None:
        return inputs
    used = set(walk([*study.stakes, *study.observed]))
    is_used = [node in used for node in inputs]
    return [inputs[j] for j in np.flatnonzero(correlation[is_used].any(axis=0))]


def irrelevant_measurements(study: Study) -> set[str]:
    """The measurements that observe no informative input, or only what is known. Their VoI is exactly 0."""
    informative = set(informative_inputs(study))
    known = known_signals(study)
    return {
        name
        for name, measurement in study.measurements.items()
        if informative.isdisjoint(walk(signal for signal in measurement.signals if signal not in known))
    }


def exact_signals(measurement: Measurement) -> dict[int, Expression]:
    """The signals that it reads without noise, by their index among its signals."""
    exact: dict[int, Expression] = {}
    for channel, span in columns(measurement.channels):
        if channel.is_exact:
            exact |= {j: measurement.signals[j] for j in range(span.start, span.stop)}
    return exact


def is_function_of(nodes: Iterable[Expression], known: Iterable[Expression]) -> bool:
    """Whether `nodes` depend on the inputs only through the `known` nodes."""
    stop = set(known)
    return all(node in stop or node.op not in ("input", "choice") for node in walk(nodes, stop))


@functools.lru_cache(8)
def known_signals(study: Study) -> dict[Expression, float]:
    """The value of each measurement's signal that follows from the exact readings that are given.

    Such a signal is a function of those readings, or a linear combination of them written in another way.
    """
    given = _exact_readings(study)
    if not given:
        return {}
    given_values = {node: np.array([value]) for node, value in given.items()}
    span = _LinearSpan(study.graph, given)
    known = {}
    for measurement in study.measurements.values():
        for signal in measurement.signals:
            needs_run_or_age = any(node.op in ("age", "call") for node in walk([signal], given))
            if is_function_of([signal], given) and not needs_run_or_age:
                known[signal] = float(evaluate([signal], given_values, 1)[0, 0])
            elif (value := span.value_of(signal)) is not None:
                known[signal] = value
    return known


def _exact_readings(study: Study) -> dict[Expression, float]:
    readings: dict[Expression, float] = {}
    for evidence in study.given.values():
        means = np.concatenate([rows.mean(axis=0) for rows in evidence.readings])
        readings |= {signal: float(means[j]) for j, signal in exact_signals(evidence.measurement).items()}
    return readings


class _LinearSpan:
    """Recognises signals s = w @ (g_1, ..., g_k, 1), where the g are signals that were read exactly.

    The weights w are fitted by least squares on a random sample of the inputs, and must leave no residual.
    """

    def __init__(self, graph: Graph, readings: dict[Expression, float]) -> None:
        self._graph = graph
        signals = [signal for signal in readings if self._needs_only_inputs(signal)]
        self._readings = [*(readings[signal] for signal in signals), 1.0]
        self._size = 256 + 2 * len(signals)
        u = np.random.default_rng(0).standard_normal((self._size, graph.width))
        self._sample = graph.bind(graph.from_normal(u))
        values = evaluate(signals, self._sample, self._size)
        self._basis = np.nan_to_num(np.column_stack([values, np.ones(self._size)]))  # (size, k + 1)
        self._scales = np.abs(self._basis).max(axis=0) + 1e-300

    def value_of(self, signal: Expression) -> float | None:
        """The signal's value given the readings, or None if it is no linear combination of them."""
        if not self._needs_only_inputs(signal):
            return None
        values = np.nan_to_num(evaluate([signal], self._sample, self._size)[:, 0])
        weights = np.linalg.lstsq(self._basis / self._scales, values)[0] / self._scales
        is_continuous = len(np.unique(values)) == self._size  # or the sample could miss a rare value
        if is_continuous and np.abs(self._basis @ weights - values).max() < 1e-10 * np.ptp(values):
            return float(weights @ self._readings)
        return None

    def _needs_only_inputs(self, signal: Expression) -> bool:
        return signal not in self._graph.modelled and all(node.op != "age" for node in walk([signal]))


def settled_by(study: Study) -> dict[str, set[str]]:
    """For each measurement, the others whose signals follow from its exact readings and what is given."""
    settled = {}
    for name, measurement in study.measurements.items():
        exact = [*exact_signals(measurement).values(), *known_signals(study)]
        settled[name] = {
            other_name
            for other_name, other in study.measurements.items()
            if other_name != name and is_function_of(other.signals, exact)
        }
    return settled


def knowable(study: Study, name: str) -> list[Expression]:
    """What knowing `name` reveals: that input, or as much of a field as the costs depend on.

    That is its modes where models get them, and its values at the places in use. Its details would not do:
    correlated fields share them, and the last one picks a residual, which no rule can follow.
    """
    inputs = study.graph.inputs
    if name not in fields_of(inputs):
        return [inputs[member] for member in members(inputs, name)]
    nodes = walk(study.stakes, stop={node for node in study.graph.nodes if node.op == "place"})
    places = [node for node in nodes if node.op == "place" and field_name(node) == name]
    used, modes = set(nodes), inputs[name].modes
    if places and not fields_of(inputs)[name].is_truncated:
        return places
    return places + [mode for mode in modes if mode in used] or list(modes)
