"""Step 12: the value of information on the trained surrogates."""

from collections.abc import Callable

import numpy as np

from otvoi.arrays import Array
from otvoi.methods.accumulator import SampleAccumulator
from otvoi.methods.calls import response_of
from otvoi.methods.findings import conclude
from otvoi.methods.objectives import Decision
from otvoi.methods.paper.kriging_set import KrigingSet, candidates
from otvoi.methods.protocol import Batch, Context, Finding, Steps
from otvoi.notices import Notice
from otvoi.problem.evaluation import Values, outputs_in
from otvoi.problem.expression import Expression
from otvoi.problem.study import Study
from otvoi.sampling.mixture import Mixture

SAMPLES = 1_000_000
_RESPONSE_ERROR = 0.02  # the root mean square Kriging sd that is allowed, as a share of the response's sd


def value_on_surrogates(
    objective: Decision, surrogates: KrigingSet, predict: Callable[[Array], Values]
) -> Steps[Finding]:
    """Step 12: the decision analysis on a large sample, with `predict(x)` in place of the models."""
    context, study = surrogates.context, objective.study
    within_budget = yield from _train_other_responses(surrogates)
    if not within_budget:
        surrogates.doubts[context.out_of_runs()] = False

    accumulator = _sample(context, study, predict)
    affordable = surrogates.remaining // max(1, len(study.graph.calls))
    if suspects := accumulator.suspects[: min(3, affordable)]:
        yield from surrogates.confirm(study, suspects)
        accumulator = _sample(context, study, predict)

    finding = conclude(objective, accumulator, context.options.seed)
    finding.surrogates = surrogates.metamodels()
    _doubt_constant_responses(finding, study, surrogates)
    scarce = accumulator.scarce()
    for state, notice in surrogates.rarely_crossed.items():
        if state in scarce:  # the last sample has said the same, and bounded its cost if it could
            surrogates.doubts.pop(notice, None)
    surrogates.raise_doubts(finding)
    _note_undefined_costs(finding)
    return finding


def _sample(context: Context, study: Study, predict: Callable[[Array], Values]) -> SampleAccumulator:
    count = context.options.samples or SAMPLES
    accumulator = SampleAccumulator(study, predicted=bool(study.graph.calls), planned=count)
    nominal = Mixture.nominal(study.graph.width)
    for u, log_weights in nominal.draw(count, context.rng("samples")):
        x = study.graph.from_normal(u)
        accumulator.add(x, log_weights, predict(x), u)
    return accumulator


def _doubt_constant_responses(finding: Finding, study: Study, surrogates: KrigingSet) -> None:
    for output in study.graph.outputs:
        model, column = response_of(output)
        design = surrogates.designs[model]
        if len(design) >= 5 and np.ptp(design.outputs[:, column]) == 0:
            text = f"every run gave the same {output}; --method adaptive searches farther for a change"
            finding.doubt(Notice("constant_response", text))


def _note_undefined_costs(finding: Finding) -> None:
    if finding.assessment is None:
        return
    if slack := finding.assessment.sample.slack:
        text = (
            "the surrogate predicts states with no defined cost, which true runs did not confirm; they are "
            f"bounded by the extreme costs, which widens each expected cost by {slack:.3g}"
        )
        finding.notices.append(Notice("undefined_cost", text))


def _train_other_responses(surrogates: KrigingSet) -> Steps[bool]:
    """Train the responses that are only measured or costed. Returns False if the budget ends first.

    The paper trains on limit states alone, and these responses have none.
    """
    graph = surrogates.graph
    trained = {response_of(output) for output in outputs_in(graph.limit_states)}
    for output in graph.outputs:
        if response_of(output) in trained:
            continue
        within_budget = yield from _train_response(surrogates, output)
        if not within_budget:
            return False
    return True


def _train_response(surrogates: KrigingSet, output: Expression) -> Steps[bool]:
    """Run the candidates of largest Kriging variance, until rms(sd) / std(mean) over them is small."""
    context = surrogates.context
    model, _ = response_of(output)
    pool = candidates(surrogates.graph.inputs, 2000, context.rng("responses"))
    points = surrogates.points(output.args[0], pool)
    while len(untried := surrogates.designs[model].untried(points)):
        mean, sd = surrogates.fit(output).predict(points)
        error = float(np.sqrt(np.mean(sd**2)) / (mean.std() or 1))
        context.report("training", {str(output): error})
        if error <= _RESPONSE_ERROR:
            break
        if not surrogates.remaining:
            return False
        count = min(context.options.batch, surrogates.remaining)
        most_uncertain = untried[np.argsort(-sd[untried])[:count]]
        yield from surrogates.extend([Batch(model, points[most_uncertain])])
    return True
