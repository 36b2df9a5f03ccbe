"""The expressions of a study that may be rare events, for importance sampling to seek out."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from otvoi.problem.evaluation import Values, evaluate, walk
from otvoi.problem.expression import INEQUALITIES, Expression
from otvoi.problem.graph import Graph
from otvoi.problem.inputs import states_of

_PROBE_SIZE = 2048
_MOST_JOINT_EVENTS = 100


class HasStakes(Protocol):
    """A study, or anything else that says which expressions an answer depends on."""

    @property
    def graph(self) -> Graph: ...

    @property
    def stakes(self) -> list[Expression]: ...


def probe(graph: Graph) -> Values:
    """A sample of the inputs that reaches far into every tail, to tell what is rare from what is impossible.

    It is a Latin hypercube over [-7, 7] in each standard normal variable.
    """
    levels = np.tile(np.linspace(-7, 7, _PROBE_SIZE), (graph.width, 1))
    u = np.random.default_rng(0).permuted(levels, axis=1).T
    return graph.bind(graph.from_normal(u))


def thresholds(study: HasStakes) -> list[Expression]:
    """The inequalities that may hide a rare event: limit states, and then those that need no model."""
    inputs = set(study.graph.variables)
    limit_states = [
        node for node in study.graph.limit_states if node.op in INEQUALITIES and inputs & set(walk([node]))
    ]
    return limit_states + _input_thresholds(study)


def _input_thresholds(study: HasStakes) -> list[Expression]:
    """The inequalities in the costs that depend on the inputs alone.

    Those of discrete inputs with listed levels are left out, since each level is watched as a state instead.
    Those of other discrete inputs count only if the probe falls on both of their sides.
    """
    graph = study.graph
    sample = probe(graph)
    with_listed_levels = {state.inputs[0] for state in states_of(graph.inputs) if state.value is not None}
    unlisted = {node for j, node in enumerate(graph.variables) if j not in with_listed_levels}
    continuous = {node for node in unlisted if len(np.unique(sample[node])) > 500}
    inequalities = []
    for node in walk(study.stakes):
        if node.op not in INEQUALITIES or node in graph.modelled:
            continue
        used = unlisted & set(walk([node]))
        if used & continuous or (used and np.ptp(evaluate([node], sample, _PROBE_SIZE)) > 0):
            inequalities.append(node)
    return inequalities


def joint_events(costs: Sequence[Expression]) -> list[Expression]:
    """Intersections of events, written with `and` or as products. They can be far rarer than each event."""
    nodes = walk(costs)
    indicators: set[Expression] = set()  # the events, and the products that have an event as a factor
    for node in nodes:
        if node.is_event or (node.op == "*" and any(arg in indicators for arg in node.args)):
            indicators.add(node)
    intersections = [node for node in nodes if node.op in ("and", "*") and indicators.issuperset(node.args)]
    return intersections[:_MOST_JOINT_EVENTS]
