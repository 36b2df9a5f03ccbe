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
    """The limit states that are inequalities. Raises for a graph that `method` cannot learn on a pool."""
    refuse_equalities(graph, method)
    for call in graph.calls:
        if graph.is_chained(call):
            raise StudyError(
                f"the {method} method needs fixed candidate points, but model {graph.models[call.payload]!r} "
                "takes another model's output; use --method adaptive"
            )
    return [state for state in graph.limit_states if state.op in INEQUALITIES]


def automatic_groups(
    surrogates: KrigingSet, states: Sequence[Expression], x: Array
) -> list[list[Expression]]:
    """Step 1: group the limit states on the same responses in the same scenario, the rarest group first.

    Rarity is judged at the (n, inputs) candidates `x`. Reliability indices that are far apart split a group.
    """
    beta = dict(zip(states, _reliability_indices(surrogates, states, x), strict=True))

    def belongs(state: Expression, rarest: Expression) -> bool:
        same_outputs = set(outputs_in([rarest])) == set(outputs_in([state]))
        return same_outputs and beta[rarest] <= max(2.5 * beta[state], beta[state] + 2)

    groups: list[list[Expression]] = []
    for state in sorted(states, key=lambda state: -beta[state]):
        for group in groups:
            if belongs(state, group[0]):
                group.append(state)
                break
        else:
            groups.append([state])
    return groups


def _reliability_indices(surrogates: KrigingSet, states: Sequence[Expression], x: Array) -> Array:
    """(states,): beta = |mean| / sd of each margin over the rows of `x`.

    The responses are predicted by linear ridge regression on the first runs, which ranks scenarios more
    steadily than Kriging on a dozen points.
    """

    def ridge_prediction(output: Expression, points: Array) -> Array:
        model, column = response_of(output)
        design = surrogates.designs[model]
        z = surrogates.locate(model, design.points)
        y = design.outputs[:, column]
        centred = z - z.mean(axis=0)
        slopes = np.linalg.solve(centred.T @ centred + np.eye(z.shape[1]), centred.T @ (y - y.mean()))
        return y.mean() + (surrogates.locate(model, points) - z.mean(axis=0)) @ slopes

    known = predict_calls(surrogates.graph, x, outputs_in(states), ridge_prediction)
    margins = np.nan_to_num(evaluate([margin(state) for state in states], known, len(x)))
    return np.abs(margins.mean(axis=0)) / (margins.std(axis=0) + 1e-300)
