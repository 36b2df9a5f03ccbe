"""Filling in the model calls of the graph at given inputs, by true runs or by surrogates."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from otvoi.arrays import Array, distinct_rows, row_keys
from otvoi.errors import ModelError, StudyError
from otvoi.methods.protocol import Batch, Context, Steps
from otvoi.problem.evaluation import Values, evaluate, outputs_in, walk
from otvoi.problem.expression import Expression
from otvoi.problem.graph import Graph
from otvoi.problem.model import Model, outputs_of
from otvoi.surrogate.handback import Predictor, Surrogate


def run_calls(
    graph: Graph, x: Array, roots: Sequence[Expression] | None = None
) -> Steps[tuple[Values, list[tuple[Batch, Array]]]]:
    """Run every call that `roots` need at each row. Returns the known values, and the runs."""
    known = graph.bind(x)
    runs: list[tuple[Batch, Array]] = []
    waiting = graph.calls if roots is None else [node for node in walk(roots) if node.op == "call"]
    while waiting:  # one wave, unless a model feeds another
        ready = [call for call in waiting if all(output in known for output in outputs_in(call.args))]
        points = [evaluate(call.args, known, len(x)) for call in ready]
        usable = [np.isfinite(rows).all(axis=1) for rows in points]  # not downstream of a failed run
        batches = [Batch(c.payload, rows[ok]) for c, rows, ok in zip(ready, points, usable, strict=True)]
        results = yield batches
        runs += zip(batches, results, strict=True)
        for call, ok, outputs in zip(ready, usable, results, strict=True):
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


class Design:
    """The runs of one model that a surrogate learns from."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.points, self.outputs = np.empty((0, len(model.inputs))), np.empty((0, len(model.outputs)))
        self.failed = np.empty((0, len(model.inputs)))
        self.tried = np.empty(0, dtype=np.uint64)

    def __len__(self) -> int:
        return len(self.points)

    def untried(self, points: Array) -> Array:
        """Indices of the distinct rows that have not been run and could be."""
        rows = distinct_rows(points)
        return rows[~np.isin(row_keys(points[rows]), self.tried) & np.isfinite(points[rows]).all(axis=1)]

    def add(self, points: Array, outputs: Array) -> None:
        rows = self.untried(points)
        points, outputs = points[rows], outputs[rows]
        ok = np.isfinite(outputs).all(axis=1)
        self.tried = np.concatenate([self.tried, row_keys(points)])
        self.points, self.outputs = (
            np.vstack([self.points, points[ok]]),
            np.vstack([self.outputs, outputs[ok]]),
        )
        self.failed = np.vstack([self.failed, points[~ok]])

    def recall(self, points: Array) -> tuple[Array, Array]:
        """Which rows have been run, and their outputs."""
        keys, own = row_keys(points), row_keys(self.points)
        order = np.argsort(own)
        match = order[np.minimum(np.searchsorted(own[order], keys), len(own) - 1)]
        found = own[match] == keys
        return found, self.outputs[match[found]]

    def surrogate(self, predictors: Mapping[int, Predictor]) -> Surrogate:
        """These runs, with a predictor for some of their columns, as the user gets them."""
        names = self.model.outputs
        by_name = {names[column]: predictors[column] for column in sorted(predictors)}
        return Surrogate(
            self.model.inputs, by_name, self.points, dict(zip(names, self.outputs.T, strict=True))
        )


def extend(designs: dict[Model, Design], batches: list[Batch]) -> Steps[None]:
    """Have the batches run, and add the results."""
    if batches := [batch for batch in batches if len(batch.points)]:
        for batch, outputs in zip(batches, (yield batches), strict=True):
            designs[batch.model].add(batch.points, outputs)


def require_runs(context: Context, design: Design) -> None:
    """A surrogate needs something to start from."""
    name = context.graph.models[design.model]
    if not len(design) and len(design.failed):
        raise ModelError(f"model {name!r} failed in all {len(design.failed)} of its first runs")
    if not len(design):
        raise StudyError(f"max_calls={context.options.max_calls} leaves no run for model {name!r}")


def refuse_equalities(graph: Graph, method: str) -> None:
    for state in graph.limit_states:
        if state.op in ("==", "!=") and not all(
            arg.is_event or arg not in graph.modelled for arg in state.args
        ):
            raise StudyError(
                f"{graph.name(state)}: the {method} method cannot find where a model's output equals a value "
                "exactly; write the event with < or >, or use --method mcs"
            )
