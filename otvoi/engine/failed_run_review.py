"""What failed runs mean for an answer."""

import numpy as np

from otvoi.arrays import Array, describe_point
from otvoi.decision.estimate import probability
from otvoi.decision.sample import normalise
from otvoi.engine.assumed_outputs import outputs_for_method
from otvoi.engine.loop import Analysis
from otvoi.methods.calls import predict_calls
from otvoi.methods.failed_region import FailedRegion, FailedRows, changed_verdicts
from otvoi.methods.failed_run_bias import crowded_limit_states, inputs_linked_to_failures
from otvoi.methods.objectives import Decision, Objective
from otvoi.methods.protocol import Finding
from otvoi.notices import Notice
from otvoi.problem.evaluation import Values, outputs_in
from otvoi.problem.expression import Expression
from otvoi.problem.graph import Graph
from otvoi.problem.model import Model
from otvoi.problem.vectors import stem
from otvoi.sampling.mixture import Mixture
from otvoi.simulation.execution.faults import is_models_own

_REMEDY = "if a crash means that the structure has failed, give the model failed_outputs that say so"
_MOST_COMPARED_FAILURES = 2000  # with the limit states
_PREDICTED_STATES = 2**12


def review_failed_runs(graph: Graph, analysis: Analysis, finding: Finding, objective: Objective) -> None:
    """Add warnings to the finding: that runs failed, and how that could bias it or change a verdict."""
    for model, table in analysis.run_tables.items():
        failures = [
            run for run in table.failed_calls if not (model.failed_outputs and is_models_own(run.cause))
        ]
        if not failures:
            continue
        first = failures[0]
        text = (
            f"{len(failures):,} of {table.calls:,} runs of model {graph.models[model]!r} failed and were "
            f"left out; the first, at {describe_point(model.inputs, first.point)}: {first.cause}"
        )
        hint = "failed_outputs are not assumed for such a cause" if model.failed_outputs else _REMEDY
        finding.notices.append(Notice("failed_runs", f"{text} ({hint})"))
        used = table.used[: len(table.points)]
        outputs = outputs_for_method(model, table, np.arange(len(table.points)))
        succeeded = used & np.isfinite(outputs).all(axis=1)
        points, failed_points = table.points[succeeded], table.points[used & ~succeeded]
        is_selective = _review_bias(graph, model, points, outputs[succeeded], failed_points, finding)
        if succeeded.any() and (is_selective or model in finding.surrogates):
            _review_region(graph, model, points, failed_points, finding, objective)


def _review_bias(
    graph: Graph, model: Model, points: Array, outputs: Array, failed_points: Array, finding: Finding
) -> bool:
    """Warn if failing depends on the point, and return whether it does.

    `points` (n, inputs) and `outputs` (n, outputs) are the runs that succeeded.
    """
    name, surrogate = graph.models[model], finding.surrogates.get(model)
    compared = failed_points[:_MOST_COMPARED_FAILURES]
    if limit_states := crowded_limit_states(graph, model, (points, outputs), compared, surrogate):
        text = (
            f"the failed runs of model {name!r} cluster near or beyond the limit state "
            f"{', '.join(limit_states)}, where they can bias the answer; {_REMEDY}"
        )
        # A surrogate extrapolates there, while a sample just loses them.
        finding.doubt(Notice("failures_at_limit_state", text), trusted=surrogate is not None)
        return True
    if inputs := inputs_linked_to_failures(model, points, failed_points):
        named = ", ".join(dict.fromkeys(map(stem, inputs)))  # a whole field is named once
        text = f"the failures of model {name!r} depend on {named}, so they can bias the answer"
        if surrogate is None:
            finding.doubt(Notice("selective_failures", text))
        else:
            finding.notices.append(Notice("selective_failures", f"{text}; the surrogate extrapolates there"))
    return bool(inputs)


def _review_region(
    graph: Graph, model: Model, points: Array, failed_points: Array, finding: Finding, objective: Objective
) -> None:
    """Estimate the probability of the region in which runs fail, and say if it could change a verdict."""
    states = finding.states or _predicted_states(graph, finding)
    if states is None:
        return
    known, log_weights = states
    if model in finding.surrogates:
        region = FailedRegion.fit(graph, model, points, failed_points, known, log_weights)
        if region.log_bayes_factor < 0:  # runs seem to fail at random
            return
        by_size = region.plausible()
        region_probability = region.probability(by_size)
        likely, largest = by_size[len(by_size) // 2], by_size[-2]
    else:
        likely = largest = _observed_crashes(graph, model, known)
        region_probability = probability(np.any(list(likely.values()), axis=0), normalise(log_weights))
    finding.failed_regions[model] = region_probability
    text = (
        f"the runs of model {graph.models[model]!r} fail in a region of probability "
        f"{region_probability.value:.2g} ({region_probability.low:.2g} to {region_probability.high:.2g}), "
        "and the figures do not count that as failure"
    )
    if not isinstance(objective, Decision):  # which alone has verdicts that could change
        finding.notices.append(Notice("failed_region", f"{text}; {_REMEDY}"))
    elif graph.choices:
        text += f". At the best choices, that may change them; {_REMEDY}"
        finding.doubt(Notice("failed_region_decides", text), trusted=True)
    elif change := _verdict_change(objective, known, log_weights, likely, largest):
        finding.doubt(Notice("failed_region_decides", f"{text}. {change}; {_REMEDY}"), trusted=True)
    else:
        finding.notices.append(Notice("failed_region", f"{text}. The verdict would stand if they did"))


def _observed_crashes(graph: Graph, model: Model, known: Values) -> FailedRows:
    """Without a surrogate every state was run, and those that failed have NaN outputs."""
    return {
        output.args[0]: np.isnan(known[output]) for output in graph.outputs if output.args[0].payload == model
    }


def _verdict_change(
    objective: Decision, known: Values, log_weights: Array, likely: FailedRows, largest: FailedRows
) -> str:
    """In words, what would change if crashes counted as failures. It is empty if nothing would."""
    for crashes, condition in ((likely, ""), (largest, ", and the region as large as it may be")):
        if changes := changed_verdicts(objective, known, log_weights, crashes):
            return f"Were those states failures{condition}, the verdict would change: {' and '.join(changes)}"
    return ""


def _predicted_states(graph: Graph, finding: Finding) -> tuple[Values, Array] | None:
    """For a finding that kept no sample: draws of the inputs and of the outputs that feed other models.

    Returns their values by node, each (n,), and their log weights (n,).
    """
    if not finding.surrogates:
        return None

    def predict(output: Expression, points: Array) -> Array:
        model = output.args[0].payload
        return finding.surrogates[model].predictors[model.outputs[output.payload]].mean(points)

    u, log_weights = next(Mixture.nominal(graph.width).draw(_PREDICTED_STATES, np.random.default_rng(0)))
    feeding_outputs = outputs_in(argument for call in graph.calls for argument in call.args)
    return predict_calls(graph, graph.from_normal(u), feeding_outputs, predict), log_weights
