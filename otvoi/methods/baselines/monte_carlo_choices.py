"""`mcs` for a study with choices, none of which feeds a model."""

from collections.abc import Iterator

import numpy as np

from otvoi.arrays import Array
from otvoi.decision.choices.policies import Solution
from otvoi.decision.posterior import Observation
from otvoi.decision.sample import normalise
from otvoi.errors import ModelError
from otvoi.methods.calls import run_calls
from otvoi.methods.choices.finding import ChoiceEvaluation
from otvoi.methods.choices.states import ChoiceProblem, ChoiceStates
from otvoi.methods.findings import conclude
from otvoi.methods.objectives import Decision, PosteriorAnalysis
from otvoi.methods.protocol import Context, Finding, Steps
from otvoi.problem.evaluation import Values, evaluate
from otvoi.problem.inputs import normal_width
from otvoi.sampling.mixture import Mixture

_MOST_TRAINING_ROWS = 2**18


def sample_choices(context: Context, objective: Decision, count: int) -> Steps[Finding]:
    """Search on a third of the samples at most, and value what is found on the others."""
    graph, problem = context.graph, ChoiceProblem(objective.study)
    training_count = min(count // 3, _MOST_TRAINING_ROWS)
    u = np.vstack(list(_draws(context, training_count, "candidates")))
    _, _, known = yield from _run(context, u)
    observed = evaluate(objective.study.observed, known, len(known[graph.variables[0]]))

    def solution_given(observation: Observation | None) -> Solution:
        log_weights = np.zeros(len(observed))
        if observation is not None:
            fits = observation.smoothed(observed, normalise(log_weights)).log_likelihood(observed)
            log_weights = fits if np.isfinite(fits.max()) else log_weights  # the finding says if none fits
        return Solution(problem.space, ChoiceStates.of(problem, normalise(log_weights), known))

    solution = solution_given(objective.observation)
    solution.fit({name: each.channels for name, each in objective.valued.items()}, is_rough=False)
    earlier = None
    if isinstance(objective, PosteriorAnalysis):
        earlier = solution_given(objective.earlier_observation).prior.design
    evaluation = ChoiceEvaluation(problem, objective, solution, earlier, False, context.options)
    for u in _draws(context, count - training_count, "samples"):
        u, x, known = yield from _run(context, u)
        evaluation.add(x, np.zeros(len(x)), known, None, u)
        context.report(
            "sampling", {"share of samples left": 1 - (training_count + evaluation.accumulator.count) / count}
        )
    finding = conclude(evaluation.listed_objective, evaluation.accumulator, context.options.seed)
    if finding.assessment is not None:
        finding.assessment = evaluation.assessment(finding.assessment)
    evaluation.review(finding)
    return finding


def _draws(context: Context, count: int, stream: str) -> Iterator[Array]:
    for u, _ in Mixture.nominal(normal_width(context.graph.inputs)).draw(count, context.rng(stream)):
        yield u


def _run(context: Context, u: Array) -> Steps[tuple[Array, Array, Values]]:
    """The points, the inputs and all that is known, in those rows whose runs succeed."""
    graph = context.graph
    x = graph.from_normal(np.pad(u, ((0, 0), (0, len(graph.choices)))))
    known, _ = yield from run_calls(graph, x)
    ran = np.all(
        [np.ones(len(x), dtype=bool), *(np.isfinite(known[output]) for output in graph.outputs)], axis=0
    )
    if ran.sum() < 3:
        raise ModelError(
            f"only {ran.sum()} of {len(x):,} samples had no failed run, which is too few to analyse"
        )
    kept = {node: values[ran] for node, values in known.items() if node.op != "choice"}
    return u[ran], x[ran, : len(graph.inputs)], kept
