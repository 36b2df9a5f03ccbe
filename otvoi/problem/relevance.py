"""Which inputs and measurements can say something about a cost."""

import functools
from collections.abc import Iterable

import numpy as np

from otvoi.problem.evaluation import evaluate, walk
from otvoi.problem.expression import AGE, Expression
from otvoi.problem.inputs import from_normal, members
from otvoi.problem.measurement import Measurement
from otvoi.problem.noise import columns
from otvoi.problem.study import Study
from otvoi.sampling.standard_space import normal_correlation


def informative_inputs(study: Study) -> list[Expression]:
    """All but those that are independent of every input at stake. What is given ties its own to them."""
    inputs = list(study.graph.inputs)
    if (linked := normal_correlation(study.graph.inputs.distribution)) is None:
        return inputs
    used = set(walk([*study.stakes, *study.observed]))
    return [inputs[j] for j in np.flatnonzero(linked[[node in used for node in inputs]].any(axis=0))]


def irrelevant_measurements(study: Study) -> set[str]:
    """Those that observe no informative input, or only what is known. Their VoI is exactly zero."""
    informative, known = set(informative_inputs(study)), known_signals(study)
    return {
        name
        for name, own in study.measurements.items()
        if informative.isdisjoint(walk(signal for signal in own.signals if signal not in known))
    }


def exact_signals(measurement: Measurement) -> dict[int, Expression]:
    """Those that it reads without noise, by their place among its signals."""
    found: dict[int, Expression] = {}
    for channel, span in columns(measurement.channels):
        if channel.is_exact:
            found |= {j: measurement.signals[j] for j in range(span.start, span.stop)}
    return found


def is_function_of(nodes: Iterable[Expression], known: Iterable[Expression]) -> bool:
    """Whether they depend on the inputs only through the `known` nodes."""
    stop = set(known)
    return all(node in stop or node.op != "input" for node in walk(nodes, stop))


@functools.lru_cache(8)
def known_signals(study: Study) -> dict[Expression, float]:
    """The value of each measurement's signal that follows from what is given exactly: as a function of it,
    or as a linear combination that is written in another way."""
    given: dict[Expression, float] = {}
    for own in study.given.values():
        means = np.concatenate([rows.mean(axis=0) for rows in own.readings])
        given |= {signal: float(means[j]) for j, signal in exact_signals(own.measurement).items()}
    if not given:
        return {}
    graph, values = study.graph, {node: np.array([value]) for node, value in given.items()}
    free = [node for node in given if node not in graph.modelled and AGE not in set(walk([node]))]
    u = np.random.default_rng(0).standard_normal((256 + 2 * len(free), graph.width))
    states = graph.bind(from_normal(graph.inputs, u))
    basis = np.nan_to_num(np.column_stack([evaluate(free, states, len(u)), np.ones(len(u))]))
    scales = np.abs(basis).max(axis=0) + 1e-300
    found = {}
    for signal in (signal for own in study.measurements.values() for signal in own.signals):
        nodes = walk([signal], given)
        if is_function_of([signal], given) and all(node.op not in ("age", "call") for node in nodes):
            found[signal] = float(evaluate([signal], values, 1)[0, 0])
        elif signal not in graph.modelled and AGE not in set(walk([signal])):
            column = np.nan_to_num(evaluate([signal], states, len(u))[:, 0])
            weights = np.linalg.lstsq(basis / scales, column)[0] / scales
            is_continuous = len(np.unique(column)) == len(u)  # or a rare value could be missed
            if is_continuous and np.abs(basis @ weights - column).max() < 1e-10 * np.ptp(column):
                found[signal] = float(weights @ [*(given[node] for node in free), 1.0])
    return found


def settled_by(study: Study) -> dict[str, set[str]]:
    """For each measurement, the others that its exact readings leave nothing to tell."""
    found = {}
    for name, measurement in study.measurements.items():
        exact = [*exact_signals(measurement).values(), *known_signals(study)]
        others = ((other, own) for other, own in study.measurements.items() if other != name)
        found[name] = {other for other, own in others if is_function_of(own.signals, exact)}
    return found


def knowable(study: Study, name: str) -> list[Expression]:
    """An input, or those of a field's variables on which the costs depend."""
    inputs, used = study.graph.inputs, set(walk(study.stakes))
    own = [inputs[member] for member in members(inputs, name)]
    return [node for node in own if node in used] or own[:1]
