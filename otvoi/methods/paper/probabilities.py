"""Probabilities alone: one shared surrogate, trained by ESC on every limit state of some events."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from otvoi.arrays import Array
from otvoi.decision.estimate import Estimate, probability
from otvoi.errors import StudyError
from otvoi.methods.calls import run_calls
from otvoi.methods.objectives import Probability
from otvoi.methods.paper.criteria import Esc, poisson_binomial_quantile
from otvoi.methods.paper.groups import trainable_states
from otvoi.methods.paper.kriging_set import KrigingSet, candidates
from otvoi.methods.paper.method import BUDGET
from otvoi.methods.paper.settings import Settings
from otvoi.methods.paper.training import Training
from otvoi.methods.protocol import Context, Finding, Steps
from otvoi.problem.evaluation import evaluate
from otvoi.problem.expression import Expression

# Plain ESC takes the fitted length scales as known, and so believes that no unseen region exists.
_PROBES, _INFLATION, _STRICTER = 4, 1.5, 0.4


@dataclass(frozen=True, eq=False)
class Probabilities:
    finding: Finding
    samples: int
    on_pool: dict[str, Estimate]
    events: dict[str, Estimate]


def solve(
    context: Context,
    objective: Probability,
    settings: Settings,
    explore: bool,
    pool: Array | None,
    start: Array | None,
) -> Steps[Probabilities]:
    graph, rng = context.graph, context.rng("candidates")
    states = trainable_states(graph, "reliability")
    if not states:
        raise StudyError("no event compares a model's output with a threshold, so there is nothing to learn")
    if pool is None:
        pool = candidates(graph.inputs, context.options.samples or settings.first_pool, rng)
    else:
        settings = replace(settings, cov=1.0, max_pool=len(pool))
    bank = KrigingSet(context, pool, settings.retune, BUDGET)
    if start is not None:
        _, runs = yield from run_calls(graph, start[: bank.remaining // len(graph.calls)])
        yield from bank.extend([batch for batch, _ in runs])
    yield from bank.start(graph.outputs, pool, settings.initial if start is None else 2, rng)
    strict = Esc((settings.esc or context.options.tolerance) * _STRICTER, settings.alpha)
    training = Training(
        bank, states, pool, settings, rng, *((strict, _PROBES, _INFLATION) if explore else ())
    )
    yield from training.run()

    finding = Finding(None, 0, includes_surrogate_error=True, surrogates=bank.metamodels())
    bank.raise_doubts(finding)
    on_pool, overall = _bounds(training, objective.events, settings.alpha)
    if not finding.trusted:
        on_pool = overall = {name: Estimate(e.value, 0.0, 1.0) for name, e in on_pool.items()}
    return Probabilities(finding, len(training.pool), on_pool, overall)


def _bounds(
    training: Training, events: Mapping[str, Expression], alpha: float
) -> tuple[dict[str, Estimate], dict[str, Estimate]]:
    """Eq. 20-28 for any event: a candidate is wrong if a limit state that decides the event there is."""
    pool, roots = training.pool, list(events.values())
    mean, sd = training.bank.margins(training.states, pool)
    wrong = ndtr(-np.abs(mean) / np.maximum(sd * training.inflation, 1e-300))
    known = training.bank.values(pool, training.bank.graph.outputs)
    signs = evaluate(training.states, known, len(pool))
    holds = evaluate(roots, known, len(pool)) == 1
    right = np.ones(holds.shape)
    for j, state in enumerate(training.states):
        decides = (evaluate(roots, known | {state: 1 - signs[:, j]}, len(pool)) == 1) != holds
        right *= 1 - wrong[:, [j]] * decides
    on_pool, overall = {}, {}
    for name, inside, chance in zip(events, holds.T, np.minimum(1 - right, 0.5).T, strict=True):
        false, missed = (
            poisson_binomial_quantile(chance[s], 1 - alpha / 2) / len(pool) for s in (inside, ~inside)
        )
        share = probability(inside, np.full(len(pool), 1 / len(pool)))
        on_pool[name] = Estimate(share.value, share.value - false, share.value + missed).clipped(0, 1)
        overall[name] = share.widened(false, missed).clipped(0, 1)
    return on_pool, overall
