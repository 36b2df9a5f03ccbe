"""Runs that sit exactly on a threshold. A smooth surrogate puts their like on either side at random."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from otvoi.methods.calls import Design, response_of
from otvoi.problem.evaluation import evaluate, outputs_in, walk
from otvoi.problem.expression import INEQUALITIES, Expression, margin
from otvoi.problem.graph import Graph
from otvoi.problem.model import Model


class Tie(NamedTuple):
    name: str  # of the limit state
    output: Expression
    level: float

    def warning(self) -> str:
        return (
            f"several runs give {self.output} = {self.level:g}, exactly on the limit state {self.name}, "
            "which the surrogate cannot follow; have the model return a quantity that varies smoothly across "
            "the threshold, or use --method mcs"
        )


def ties(graph: Graph, designs: Mapping[Model, Design]) -> list[Tie]:
    """For the limit states that compare one output with a fixed threshold."""
    found = []
    for state in graph.limit_states:
        outputs = outputs_in([state])
        if (
            state.op not in INEQUALITIES
            or len(outputs) > 1
            or any(n.op == "input" for n in walk([state], set(outputs)))
        ):
            continue
        model, column = response_of(outputs[0])
        y = designs[model].outputs[:, column]
        tied = y[evaluate([margin(state)], {outputs[0]: y}, len(y))[:, 0] == 0]
        if len(tied) > 1:
            found.append(Tie(graph.name(state), outputs[0], float(np.median(tied))))
    return found
