"""Steps 1 and 4: which limit states there are to train on, in which groups, and in which order."""

from collections.abc import Sequence

import numpy as np

from otvoi.arrays import Array
from otvoi.errors import StudyError
from otvoi.methods.calls import predict_calls, refuse_equalities, response_of
from otvoi.methods.paper.kriging_set import KrigingSet
from otvoi.problem.evaluation import evaluate, outputs_in
from otvoi.problem.expression import INEQUALITIES, Expression, margin
from otvoi.problem.graph import Graph


def trainable_states(graph: Graph, method: str) -> list[Expression]:
    refuse_equalities(graph, method)
    for call in graph.calls:
        if graph.is_chained(call):
            raise StudyError(
                f"the {method} method needs fixed candidate points, but model {graph.models[call.payload]!r} "
                "takes another model's output; use --method adaptive"
            )
    return [state for state in graph.limit_states if state.op in INEQUALITIES]


def automatic_groups(bank: KrigingSet, states: Sequence[Expression], x: Array) -> list[list[Expression]]:
    """Step 1: limit states on the same responses in the same scenario, rarest group first.

    Rarity is a reliability index from a ridge plane through the first runs, which ranks scenarios
    more steadily than Kriging on a dozen points. Indices far apart split a group.
    """

    def plane(output: Expression, points: Array) -> Array:
        model, column = response_of(output)
        design = bank.designs[model]
        z, y = bank.locate(model, design.points), design.outputs[:, column]
        centred = z - z.mean(axis=0)
        slopes = np.linalg.solve(centred.T @ centred + np.eye(z.shape[1]), centred.T @ (y - y.mean()))
        return y.mean() + (bank.locate(model, points) - z.mean(axis=0)) @ slopes

    margins = evaluate(
        [margin(s) for s in states], predict_calls(bank.graph, x, outputs_in(states), plane), len(x)
    )
    margins = np.nan_to_num(margins)
    index = dict(zip(states, np.abs(margins.mean(axis=0)) / (margins.std(axis=0) + 1e-300), strict=True))
    groups: list[list[Expression]] = []
    for state in sorted(states, key=lambda s: -index[s]):
        for group in groups:
            related = set(outputs_in(group[:1])) == set(outputs_in([state]))
            if related and index[group[0]] <= max(2.5 * index[state], index[state] + 2):
                group.append(state)
                break
        else:
            groups.append([state])
    return groups
