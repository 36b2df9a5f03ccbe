"""Whether a model's failed runs gather where they could bias the answer."""

import numpy as np
from scipy.stats import fisher_exact, ks_2samp

from otvoi.arrays import Array
from otvoi.methods.calls import predict_calls
from otvoi.problem.evaluation import evaluate, outputs_in
from otvoi.problem.expression import INEQUALITIES, margin
from otvoi.problem.graph import Graph
from otvoi.problem.inputs import from_normal
from otvoi.problem.model import Model
from otvoi.surrogates.metamodel import Metamodel


def crowded_limit_states(
    graph: Graph, model: Model, runs: tuple[Array, Array], failed: Array, surrogate: Metamodel | None
) -> list[str]:
    """The limit states near or beyond which runs fail significantly more often than elsewhere.

    A learner puts most runs near limit states, so many failures there prove nothing by themselves.
    """
    points, outputs = runs
    if len(points) < 3:
        return []
    middle = from_normal(graph.inputs, np.zeros((1, graph.width)))
    everywhere = np.vstack([points, failed, np.median(points, axis=0)])
    # The failed runs' outputs are unknown: take the surrogate's word, or else a fitted plane's.
    plane = np.column_stack(
        [(everywhere - points.mean(axis=0)) / (np.ptp(points, axis=0) + 1e-300), np.ones(len(everywhere))]
    )
    predicted = plane @ np.linalg.lstsq(plane[: len(points)], outputs, rcond=1e-10)[0]
    for name, predictor in surrogate.predictors.items() if surrogate else ():
        predicted[:, model.outputs.index(name)] = predictor.mean(everywhere)
    did_fail = np.arange(len(everywhere) - 1) >= len(points)

    crowded = []
    for state in graph.limit_states:
        used = outputs_in([state])
        if state.op not in INEQUALITIES or any(output.args[0].payload != model for output in used):
            continue
        known = graph.bind(middle) | {output: predicted[:, output.payload] for output in used}
        *margins, centre = evaluate([margin(state)], known, len(everywhere))[:, 0]
        if surrogate is not None:  # its runs crowd the limit state, so their median is not the usual side
            usual = predict_calls(
                graph, middle, used, lambda o, x: surrogate.predictors[model.outputs[o.payload]].mean(x)
            )
            centre = evaluate([margin(state)], usual, 1)[0, 0]
        # 0 at the usual response and 1 on the limit state.
        progress = 1 - np.array(margins) / (centre or 1e-300)
        for near in (progress > edge for edge in (0.5, 0.85, 1.0)):
            counts = [[np.sum(side & group) for group in (did_fail, ~did_fail)] for side in (near, ~near)]
            if fisher_exact(counts, alternative="greater").pvalue < 0.02:
                crowded.append(graph.name(state))
                break
    return crowded


def telltale_inputs(model: Model, points: Array, failed: Array) -> list[str]:
    """The inputs that are distributed differently in the failed runs, at a level of 0.1% in all."""
    if min(len(points), len(failed)) < 3:
        return []
    chances = ks_2samp(points, failed, axis=0, method="asymp").pvalue
    return [name for name, p in zip(model.inputs, chances, strict=True) if p < 1e-3 / len(model.inputs)]
