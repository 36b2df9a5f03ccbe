"""Step 12: the value of information on the trained surrogates."""

from collections.abc import Callable

import numpy as np

from otvoi.arrays import Array
from otvoi.methods.accumulator import SampleAccumulator
from otvoi.methods.calls import response_of
from otvoi.methods.findings import conclude
from otvoi.methods.objectives import Decision
from otvoi.methods.paper.kriging_set import KrigingSet, candidates
from otvoi.methods.protocol import Batch, Finding, Steps
from otvoi.notices import Notice
from otvoi.problem.evaluation import Values, outputs_in
from otvoi.problem.inputs import from_normal
from otvoi.sampling.mixture import Mixture

SAMPLES = 1_000_000
_RESPONSE_ERROR = 0.02


def finish(objective: Decision, bank: KrigingSet, values: Callable[[Array], Values]) -> Steps[Finding]:
    """Step 12: the decision analysis on a large sample of the surrogates."""
    context, study = bank.context, objective.study
    if not (yield from _train_responses(bank)):
        bank.doubts[context.out_of_runs()] = False

    def sample() -> SampleAccumulator:
        tally = SampleAccumulator(study, predicted=bool(study.graph.calls))
        mixture = Mixture.nominal(study.graph.width)
        for u, log_weights in mixture.draw(context.options.samples or SAMPLES, context.rng("samples")):
            x = from_normal(study.graph.inputs, u)
            tally.add(x, log_weights, values(x), u)
        return tally

    tally = sample()
    if suspects := tally.suspects[: min(3, bank.remaining // max(1, len(study.graph.calls)))]:
        yield from bank.confirm(study, suspects)
        tally = sample()
    finding = conclude(objective, tally, context.options.seed)
    finding.surrogates = bank.metamodels()
    for output in study.graph.outputs:
        model, column = response_of(output)
        design = bank.designs[model]
        if len(design) >= 5 and np.ptp(design.outputs[:, column]) == 0:
            text = f"every run gave the same {output}; --method adaptive searches farther for a change"
            finding.doubt(Notice("constant_response", text))
    scarce = tally.scarce()
    for state, notice in bank.rare.items():
        if state in scarce:  # the last sample has said the same, and bounded its cost if it could
            bank.doubts.pop(notice, None)
    bank.raise_doubts(finding)
    if slack := finding.assessment and finding.assessment.sample.slack:
        text = (
            "the surrogate predicts states with no defined cost, which true runs did not confirm; they are "
        )
        text += f"bounded by the extreme costs, which widens each expected cost by {slack:.3g}"
        finding.notices.append(Notice("undefined_cost", text))
    return finding


def _train_responses(bank: KrigingSet) -> Steps[bool]:
    """The paper trains on limit states alone. A response with none, which is only measured or
    costed, gets the runs of largest variance until its sd is a small share of its spread."""
    graph = bank.graph
    trained = {response_of(output) for output in outputs_in(graph.limit_states)}
    for output in (o for o in graph.outputs if response_of(o) not in trained):
        model = response_of(output)[0]
        points = bank.points(output.args[0], candidates(graph.inputs, 2000, bank.context.rng("responses")))
        while len(rows := bank.designs[model].untried(points)):
            mean, sd = bank.fit(output).predict(points)
            error = float(np.sqrt(np.mean(sd**2)) / (mean.std() or 1))
            bank.context.report("training", {str(output): error})
            if error <= _RESPONSE_ERROR:
                break
            if not bank.remaining:
                return False
            count = min(bank.context.options.batch, bank.remaining)
            yield from bank.extend([Batch(model, points[rows[np.argsort(-sd[rows])[:count]]])])
    return True
