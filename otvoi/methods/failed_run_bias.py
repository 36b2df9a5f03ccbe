"""Whether a model's failed runs gather where they could bias the answer."""

import numpy as np
from scipy.stats import fisher_exact, ks_2samp

from otvoi.arrays import Array
from otvoi.methods.calls import predict_calls
from otvoi.problem.evaluation import evaluate, outputs_in
from otvoi.problem.expression import INEQUALITIES, Expression, margin
from otvoi.problem.graph import Graph
from otvoi.problem.model import Model
from otvoi.surrogates.metamodel import Metamodel

# What counts as near a limit state, in shares of the way to it from the usual response.
_NEARNESS_LEVELS = (0.5, 0.85, 1.0)


def crowded_limit_states(
    graph: Graph, model: Model, runs: tuple[Array, Array], failed: Array, surrogate: Metamodel | None
) -> list[str]:
    """The names of the limit states near or beyond which runs fail significantly more often than elsewhere.

    `runs` holds the (n, inputs) points and (n, outputs) results of the successful runs, and `failed` the
    (m, inputs) points of the others. Rates are compared, because active learning puts most runs near limit
    states, so that many failures there prove nothing by themselves.
    """
    points, outputs = runs
    if len(points) < 3:
        return []
    median_inputs = graph.from_normal(np.zeros((1, graph.width)))
    all_points = np.vstack([points, failed, np.median(points, axis=0)])
    predicted = _predicted_outputs(model, points, outputs, all_points, surrogate)
    did_fail = np.arange(len(points) + len(failed)) >= len(points)

    crowded = []
    for state in graph.limit_states:
        used = outputs_in([state])
        if state.op not in INEQUALITIES or any(output.args[0].payload != model for output in used):
            continue
        known = graph.bind(median_inputs) | {output: predicted[:, output.payload] for output in used}
        margins = evaluate([margin(state)], known, len(all_points))[:, 0]
        if surrogate is None:
            usual_margin = margins[-1]
        else:  # its runs crowd the limit state, so their median is not on the usual side
            usual_margin = _predicted_margin(graph, model, surrogate, state, median_inputs)
        # 0 at the usual response, and 1 on the limit state.
        nearness = 1 - margins[:-1] / (usual_margin or 1e-300)
        if any(_fail_more_often(nearness > level, did_fail) for level in _NEARNESS_LEVELS):
            crowded.append(graph.name(state))
    return crowded


def _predicted_outputs(
    model: Model, points: Array, outputs: Array, all_points: Array, surrogate: Metamodel | None
) -> Array:
    """(rows, outputs) at `all_points`, which begin with `points`: by the surrogate, or else a linear fit."""
    scaled = (all_points - points.mean(axis=0)) / (np.ptp(points, axis=0) + 1e-300)
    basis = np.column_stack([scaled, np.ones(len(all_points))])
    predicted = basis @ np.linalg.lstsq(basis[: len(points)], outputs, rcond=1e-10)[0]
    if surrogate is not None:
        for name, predictor in surrogate.predictors.items():
            predicted[:, model.outputs.index(name)] = predictor.mean(all_points)
    return predicted


def _predicted_margin(graph: Graph, model: Model, surrogate: Metamodel, state: Expression, x: Array) -> float:
    """The surrogate's margin of a limit state at the (1, inputs) point `x`."""

    def predict(output: Expression, points: Array) -> Array:
        return surrogate.predictors[model.outputs[output.payload]].mean(points)

    known = predict_calls(graph, x, outputs_in([state]), predict)
    return evaluate([margin(state)], known, 1)[0, 0]


def _fail_more_often(is_near: Array, did_fail: Array) -> bool:
    """Fisher's exact test, one-sided at 2%, that runs fail more often where `is_near`. Both are (runs,)."""
    counts = [
        [np.sum(is_near & did_fail), np.sum(is_near & ~did_fail)],
        [np.sum(~is_near & did_fail), np.sum(~is_near & ~did_fail)],
    ]
    return fisher_exact(counts, alternative="greater").pvalue < 0.02


def inputs_linked_to_failures(model: Model, points: Array, failed: Array) -> list[str]:
    """The inputs that are distributed differently in the (m, inputs) `failed` points and the other `points`.

    Each gets a two-sample Kolmogorov-Smirnov test, at a level of 0.1% in all by Bonferroni's correction.
    """
    if min(len(points), len(failed)) < 3:
        return []
    p_values = ks_2samp(points, failed, axis=0, method="asymp").pvalue
    level = 1e-3 / len(model.inputs)
    return [name for name, p_value in zip(model.inputs, p_values, strict=True) if p_value < level]
