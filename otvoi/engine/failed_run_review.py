"""What failed runs mean for an answer."""

import numpy as np

from otvoi.arrays import Array, describe_point
from otvoi.decision.estimate import probability
from otvoi.decision.sample import normalise
from otvoi.engine.loop import Analysis
from otvoi.methods.calls import predict_calls
from otvoi.methods.failed_region import FailedRegion, changed_verdicts
from otvoi.methods.failed_run_bias import crowded_limit_states, telltale_inputs
from otvoi.methods.objectives import Decision, Objective
from otvoi.methods.protocol import Finding
from otvoi.notices import Notice
from otvoi.problem.evaluation import Values, outputs_in
from otvoi.problem.expression import Expression
from otvoi.problem.graph import Graph
from otvoi.problem.inputs import from_normal
from otvoi.problem.model import Model
from otvoi.sampling.mixture import Mixture

_REMEDY = "if a crash means that the structure has failed, make the model return a value that says so"


def review_failed_runs(graph: Graph, analysis: Analysis, finding: Finding, objective: Objective) -> None:
    """Adds warnings to the finding."""
    for model, ledger in analysis.run_tables.items():
        if not (failed := ledger.failed_calls):
            continue
        text = f"{len(failed):,} of {ledger.calls:,} runs of model {graph.models[model]!r} failed and were "
        text += f"left out; the first, at {describe_point(model.inputs, failed[0].point)}: {failed[0].cause}"
        finding.notices.append(Notice("failed_runs", text))
        used, outputs = ledger.used[: len(ledger.points)], ledger.outputs[: len(ledger.points)]
        sound = used & np.isfinite(outputs).all(axis=1)
        points, failed_points = ledger.points[sound], ledger.points[used & ~sound]
        selective = _review_bias(graph, model, (points, outputs[sound]), failed_points, finding)
        if sound.any() and (selective or model in finding.surrogates):
            _review_region(graph, model, points, failed_points, finding, objective)


def _review_bias(
    graph: Graph, model: Model, runs: tuple[Array, Array], failed: Array, finding: Finding
) -> bool:
    """Returns whether failing depends on the point."""
    name, surrogate = graph.models[model], finding.surrogates.get(model)
    if crowded := crowded_limit_states(graph, model, runs, failed[:2000], surrogate):
        text = (
            f"the failed runs of model {name!r} cluster near or beyond the limit state "
            f"{', '.join(crowded)}, where they can bias the answer; {_REMEDY}"
        )
        # A surrogate extrapolates there, while a sample just loses them.
        finding.doubt(Notice("failures_at_limit_state", text), trusted=surrogate is not None)
        return True
    if inputs := telltale_inputs(model, runs[0], failed):
        text = f"the failures of model {name!r} depend on {', '.join(inputs)}, so they can bias the answer"
        if surrogate is None:
            finding.doubt(Notice("selective_failures", text))
        else:
            finding.notices.append(Notice("selective_failures", f"{text}; the surrogate extrapolates there"))
    return bool(inputs)


def _review_region(
    graph: Graph, model: Model, sound: Array, failed: Array, finding: Finding, objective: Objective
) -> None:
    if (states := finding.states or _predicted_states(graph, finding)) is None:
        return
    known, log_weights = states
    if model in finding.surrogates:
        region = FailedRegion.fit(graph, model, sound, failed, known, log_weights)
        if region.log_bayes_factor < 0:
            return
        regions = region.plausible()
        chance, likely, largest = region.probability(regions), regions[len(regions) // 2], regions[-2]
    else:  # the sample's own runs tell
        likely = largest = {
            o.args[0]: np.isnan(known[o]) for o in graph.outputs if o.args[0].payload == model
        }
        chance = probability(np.any(list(likely.values()), axis=0), normalise(log_weights))
    finding.failed_regions[model] = chance
    text = (
        f"the runs of model {graph.models[model]!r} fail in a region of probability {chance.value:.2g} "
        f"({chance.low:.2g} to {chance.high:.2g}), and the figures do not count that as failure"
    )
    if not isinstance(objective, Decision):  # which alone has verdicts that could change
        finding.notices.append(Notice("failed_region", f"{text}; {_REMEDY}"))
        return
    for crashes, size in ((likely, ""), (largest, ", and the region as large as it may be")):
        if changes := changed_verdicts(objective, known, log_weights, crashes):
            text += f". Were those states failures{size}, the verdict would change: {' and '.join(changes)}"
            finding.doubt(Notice("failed_region_decides", f"{text}; {_REMEDY}"), trusted=True)
            return
    finding.notices.append(Notice("failed_region", f"{text}. The verdict would stand if they did"))


def _predicted_states(graph: Graph, finding: Finding) -> tuple[Values, Array] | None:
    """For a finding that kept no sample: the inputs, and the outputs that feed other models."""
    if not finding.surrogates:
        return None

    def predict(output: Expression, points: Array) -> Array:
        model = output.args[0].payload
        return finding.surrogates[model].predictors[model.outputs[output.payload]].mean(points)

    u, log_weights = next(Mixture.nominal(graph.width).draw(2**12, np.random.default_rng(0)))
    feeding = outputs_in(arg for call in graph.calls for arg in call.args)
    return predict_calls(graph, from_normal(graph.inputs, u), feeding, predict), log_weights
