"""Where in a study a rare event may hide."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from otvoi.problem.evaluation import Values, evaluate, walk
from otvoi.problem.expression import INEQUALITIES, Expression
from otvoi.problem.graph import Graph
from otvoi.problem.inputs import from_normal, states_of


class HasStakes(Protocol):
    """A study, or anything else that says which expressions an answer turns on."""

    @property
    def graph(self) -> Graph: ...

    @property
    def stakes(self) -> list[Expression]: ...


def probe(graph: Graph) -> Values:
    """Inputs that reach far into every tail, to tell what is rare from what is impossible."""
    scores = np.linspace(-7, 7, 2048)
    return graph.bind(
        from_normal(
            graph.inputs, np.random.default_rng(0).permuted(np.tile(scores, (graph.width, 1)), axis=1).T
        )
    )


def thresholds(study: HasStakes) -> list[Expression]:
    """The inequalities that may hide a rare event: limit states, and those of the inputs in costs.

    The listed levels of a discrete input are watched as states instead.
    """
    graph, known = study.graph, probe(study.graph)
    listed = {state.inputs[0] for state in states_of(graph.inputs) if state.value is not None}
    ranging = {node for j, node in enumerate(graph.inputs) if j not in listed}
    continuous = {node for node in ranging if len(np.unique(known[node])) > 500}
    free = []
    for node in walk(study.stakes):
        if node.op in INEQUALITIES and node not in graph.modelled and (used := ranging & set(walk([node]))):
            free += [node] if used & continuous or np.ptp(evaluate([node], known, 2048)) > 0 else []
    inputs = set(graph.inputs)
    return [s for s in graph.limit_states if s.op in INEQUALITIES and inputs & set(walk([s]))] + free


def joint_events(costs: Sequence[Expression]) -> list[Expression]:
    """Conjunctions, and products of events with their factors. They can be far rarer than their parts."""
    nodes, gated = walk(costs), set()
    for node in nodes:
        if node.is_event or (node.op == "*" and any(arg in gated for arg in node.args)):
            gated.add(node)
    return [node for node in nodes if node.op in ("and", "*") and gated.issuperset(node.args)][:100]
