"""Which of a model's outputs share one surrogate."""

from typing import NamedTuple

import numpy as np

from otvoi.arrays import Array
from otvoi.problem.evaluation import evaluate, substitute, walk
from otvoi.problem.expression import Expression
from otvoi.problem.graph import Graph
from otvoi.problem.model import Model

_FEW_ELEMENTS, _FEW_OUTPUTS = 4, 16  # up to this many, each has a surrogate of its own
_PEAKS, _MOST_EXTREMES = ("greatest", "least", "max", "min"), 8


class Group(NamedTuple):
    columns: list[int]
    is_vector: bool


def groups(graph: Graph, model: Model, runs: Array) -> list[Group]:
    """Each vector that the study uses, and the other outputs if they are many. Among those, a few that take
    one value in several runs stay apart: they are flags or rest on plateaus, which no component follows."""
    used, found, start = {o.payload for o in graph.outputs if o.args[0].payload == model}, [], 0
    for name in model.results:
        own = range(start, start := start + len(model.columns(name)))
        if name in model.vectors and len(columns := sorted(used.intersection(own))) > _FEW_ELEMENTS:
            found.append(Group(columns, True))
            used -= set(columns)
    tied = {column for column in used if len(np.unique(runs[:, column])) < len(runs)}
    others = sorted(used - tied if len(tied) <= _FEW_OUTPUTS else used)
    return found + [Group(others, False)] * (len(others) > _FEW_OUTPUTS)


class Extreme(NamedTuple):
    """The greatest or the least of many outputs of one call. It may be smoother than they are, as the peak
    under a moving load is, or have a jump that a surrogate of its own can find."""

    nodes: dict[Expression, Expression]  # by call
    outputs: list[Expression]  # of the first of those

    def at(self, runs: Array) -> Array:
        """From rows of all the model's outputs."""
        known = {own: runs[:, own.payload] for own in self.outputs}
        return evaluate([next(iter(self.nodes.values()))], known, len(runs))[:, 0]


class Peak(NamedTuple):
    """The greatest or the least of terms that hold many of a group's outputs, and perhaps other values."""

    node: Expression
    outputs: list[Expression]


def peaks(graph: Graph, model: Model, group: Group) -> list[Peak]:
    """The outermost, for each call."""
    columns, leaves = set(group.columns), set(graph.outputs)
    of_group = {node for node in leaves if node.args[0].payload == model and node.payload in columns}
    candidates = [node for node in graph.nodes if node.op in _PEAKS]
    within = set(walk(arg for node in candidates for arg in node.args if arg not in leaves))
    found = []
    for node in (node for node in candidates if node not in within):
        outputs = [output for output in walk([node], leaves) if output in of_group]
        if len(outputs) > _FEW_ELEMENTS:
            found.append(Peak(node, outputs))
    return found


def extremes(graph: Graph, model: Model, group: Group) -> list[Extreme]:
    """Those of the group's outputs, each with its like in every scenario. Too many are left alone."""
    columns, source = set(group.columns), dict[Expression, Expression | None]()
    for node in graph.nodes:  # the one call on whose outputs alone a node depends; None for constants
        if node.op == "output":
            if node.args[0].payload == model and node.payload in columns:
                source[node] = node.args[0]
        elif node.op not in ("input", "call") and all(arg in source for arg in node.args):
            calls = {source[arg] for arg in node.args} - {None}
            if len(calls) < 2:
                source[node] = next(iter(calls), None)
    candidates = [node for node, call in source.items() if call is not None and node.op in _PEAKS]
    inner, found = set(walk(arg for node in candidates for arg in node.args)), dict[Expression, Extreme]()
    leaves = set(graph.outputs)
    for node in (node for node in candidates if node not in inner):
        outputs = [own for own in walk([node], leaves) if own in leaves]
        if len(outputs) > _FEW_ELEMENTS:
            call = outputs[0].args[0]
            form = substitute(node, {call: graph.calls_of(model)[0]})
            found.setdefault(form, Extreme({}, outputs)).nodes[call] = node
    return list(found.values()) if len(found) <= _MOST_EXTREMES else []
