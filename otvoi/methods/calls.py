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
    """Run every call that `roots` need, by default all, at each row of the (n, inputs) array `x`.

    Returns the (n,) values of each input and output, with NaN where a run failed, and the runs themselves.
    """
    known = graph.bind(x)
    runs: list[Completed] = []
    waiting = graph.calls if roots is None else [node for node in walk(roots) if node.op == "call"]
    while waiting:  # one wave, unless a model feeds another
        ready = [call for call in waiting if all(output in known for output in outputs_in(call.args))]
        batches, runnable_rows = [], []
        for call in ready:
            points = evaluate(call.args, known, len(x))
            runnable = np.isfinite(points).all(axis=1)  # not downstream of a failed run
            batches.append(Batch(call.payload, points[runnable]))
            runnable_rows.append(runnable)
        completed = yield Request(batches)
        runs += completed
        for call, runnable, (_, outputs) in zip(ready, runnable_rows, completed, strict=True):
            for node, column in zip(outputs_of(call), outputs.T, strict=True):
                known[node] = np.full(len(x), np.nan)
                known[node][runnable] = column
        waiting = [call for call in waiting if call not in set(ready)]
    return known, runs


def predict_calls(
    graph: Graph, x: Array, outputs: Iterable[Expression], predict: Callable[[Expression, Array], Array]
) -> Values:
    """The (n,) values of each input at the rows of `x`, and `predict(output, points)` for each output.

    `outputs` must be in graph order, since one model may feed another.
    """
    known = graph.bind(x)
    for output in outputs:
        known[output] = predict(output, evaluate(output.args[0].args, known, len(x)))
    return known


def response_of(output: Expression) -> tuple[Model, int]:
    """The model and column of an output. All scenarios share this, and so one surrogate."""
    return output.args[0].payload, output.payload


def equalities(graph: Graph) -> list[Expression]:
    """Limit states that ask whether a model's number equals another."""
    return [
        state
        for state in graph.limit_states
        if state.op in ("==", "!=")
        and any(not side.is_event and side in graph.modelled for side in state.args)
    ]


def equality_error(graph: Graph, state: Expression, method: str) -> StudyError:
    """The error for an equality, which a surrogate cannot resolve."""
    return StudyError(
        f"{graph.name(state)}: the {method} method cannot find where a model's output equals a value "
        "exactly; write the event with < or >, or use --method mcs"
    )


def refuse_equalities(graph: Graph, method: str, allow_integers: bool = False) -> None:
    """Raise if a limit state is an equality. `allow_integers` excuses those with a whole number."""
    for state in equalities(graph):
        if not (allow_integers and _tests_for_integer(state)):
            raise equality_error(graph, state, method)


def _tests_for_integer(equality: Expression) -> bool:
    """Whether an output is compared with a whole number, as a flag is."""
    level, output = sorted(equality.args, key=lambda side: side.op)
    return level.op == "constant" and output.op == "output" and level.payload[0] % 1 == 0
