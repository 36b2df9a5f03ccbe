"""Which of a model's outputs share one surrogate."""

from typing import NamedTuple

import numpy as np

from otvoi.arrays import Array
from otvoi.problem.graph import Graph
from otvoi.problem.model import Model

_FEW_ELEMENTS, _FEW_OUTPUTS = 4, 16  # up to this many, each has a surrogate of its own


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
