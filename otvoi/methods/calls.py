"""Filling in the model calls of the graph at given inputs, by true runs or by surrogates."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from otvoi.arrays import Array
from otvoi.errors import StudyError
from otvoi.methods.protocol import Batch, Completed, Request, Steps
from otvoi.problem.evaluation import Values, evaluate, outputs_in, walk
from otvoi.problem.expression import Expression
from otvoi.problem.graph import Graph
from otvoi.problem.model import Model, outputs_of


def run_calls(
    graph: Graph, x: Array, roots: Sequence[Expression] | None = None
) -> Steps[tuple[Values, list[Completed]]]:
    """Run every call that `roots` need at each row. Returns the known values, and the runs."""
    known = graph.bind(x)
    runs: list[Completed] = []
    waiting = graph.calls if roots is None else [node for node in walk(roots) if node.op == "call"]
    while waiting:  # one wave, unless a model feeds another
        ready = [call for call in waiting if all(output in known for output in outputs_in(call.args))]
        points = [evaluate(call.args, known, len(x)) for call in ready]
        usable = [np.isfinite(rows).all(axis=1) for rows in points]  # not downstream of a failed run
        batches = [Batch(c.payload, rows[ok]) for c, rows, ok in zip(ready, points, usable, strict=True)]
        completed = yield Request(batches)
        runs += completed
        for call, ok, (_, outputs) in zip(ready, usable, completed, strict=True):
            for node, column in zip(outputs_of(call), outputs.T, strict=True):
                known[node] = np.full(len(x), np.nan)
                known[node][ok] = column
        waiting = [call for call in waiting if call not in set(ready)]
    return known, runs


def predict_calls(
    graph: Graph, x: Array, outputs: Iterable[Expression], predict: Callable[[Expression, Array], Array]
) -> Values:
    """The inputs, and `predict(output, points)` for each of `outputs`, which are in graph order."""
    known = graph.bind(x)
    for output in outputs:
        known[output] = predict(output, evaluate(output.args[0].args, known, len(x)))
    return known


def response_of(output: Expression) -> tuple[Model, int]:
    """The model and column of an output. All scenarios share this, and so one surrogate."""
    return output.args[0].payload, output.payload


def equalities(graph: Graph) -> list[Expression]:
    """Limit states that ask whether a model's number equals another."""
    states = (state for state in graph.limit_states if state.op in ("==", "!="))
    return [state for state in states if any(not a.is_event and a in graph.modelled for a in state.args)]


def inexact(graph: Graph, state: Expression, method: str) -> StudyError:
    return StudyError(
        f"{graph.name(state)}: the {method} method cannot find where a model's output equals a value "
        "exactly; write the event with < or >, or use --method mcs"
    )


def refuse_equalities(graph: Graph, method: str, but_levels: bool = False) -> None:
    """`but_levels` lets an output be compared with a whole number, as a flag is."""
    for state in equalities(graph):
        level, output = sorted(state.args, key=lambda arg: arg.op)
        if not (but_levels and (level.op, output.op) == ("constant", "output") and level.payload[0] % 1 == 0):
            raise inexact(graph, state, method)
