"""`mcs`: the true model at every sample."""

import contextlib
import functools

from otvoi import limits
from otvoi.arrays import Array
from otvoi.errors import StudyError
from otvoi.methods.accumulator import SampleAccumulator
from otvoi.methods.calls import run_calls
from otvoi.methods.findings import conclude
from otvoi.methods.lifetime_evaluation import LifetimeSimulator, PolicyEvaluation
from otvoi.methods.objectives import Decision, LifetimePlan
from otvoi.methods.protocol import Context, Finding, Steps
from otvoi.problem.evaluation import Values
from otvoi.problem.inputs import from_normal
from otvoi.sampling.mixture import Mixture

SAMPLES = 1_000_000


def solve(context: Context, objective: Decision | LifetimePlan, settings: None) -> Steps[Finding]:
    mixture = Mixture.nominal(context.graph.width)
    if isinstance(objective, LifetimePlan):
        return (yield from _plan_life(context, objective, mixture))
    # Every output of every run is held, which vectors would not leave room for.
    held = sum(len(call.payload.outputs) for call in context.graph.calls if call.payload.vectors)
    default = min(SAMPLES, 2**25 // max(held, 1))
    return (yield from sample_model(context, objective, mixture, context.options.samples or default))


class _Spent(Exception):
    """The budget does not cover the next parts."""


def _plan_life(context: Context, objective: LifetimePlan, mixture: Mixture) -> Steps[Finding]:
    """Every part, renewed ones too, is run at every age."""
    graph, life, rng = context.graph, LifetimeSimulator(objective, predicted=False), context.rng("lives")
    each = max(1, len(graph.calls))
    wanted = context.options.samples or min(SAMPLES // 2, 4 * SAMPLES // each)
    left = functools.partial(context.remaining, limits.SAMPLES * each, limits.SAMPLES * each)

    def oracle(x: Array) -> Steps[Values]:
        if len(x) * len(graph.calls) > left():
            raise _Spent
        return (yield from run_calls(graph, x))[0]

    count = min(wanted, left() // (4 * each * len(life.services))) if graph.calls else wanted
    if count < 50:
        raise StudyError(
            f"max_calls={context.options.max_calls} buys too few lives of {each} run(s) a part; raise it, or "
            "use --method adaptive"
        )
    life.block = min(life.block, max(count // 8, 10))
    plans = yield from life.choose(mixture, min(count, 2**15), oracle, rng)
    pricing = PolicyEvaluation(life, plans, mixture, oracle)
    with contextlib.suppress(_Spent):
        for u, log_weights in life.draw(mixture, wanted, context.rng("samples")):
            yield from pricing.add(u, log_weights, rng)
            context.report("sampling", {"share of samples left": 1 - pricing.count / wanted})
    finding = pricing.finding()
    if pricing.count < wanted:
        finding.doubt(context.out_of_runs(), trusted=True)
    return finding


def sample_model(context: Context, objective: Decision, mixture: Mixture, wanted: int) -> Steps[Finding]:
    """Run every scenario at each of `wanted` samples of `mixture`, or as many as the budget buys."""
    graph = context.graph
    unlimited = limits.SAMPLES * len(graph.calls) + context.calls
    count = (
        min(wanted, context.remaining(unlimited, unlimited) // len(graph.calls)) if graph.calls else wanted
    )
    if count < 10:
        raise StudyError(
            f"max_calls={context.options.max_calls} buys only {count} samples of {len(graph.calls)} run(s) "
            "each; raise it, or use --method adaptive"
        )
    tally, drawn = SampleAccumulator(objective.study, predicted=False), 0
    for u, log_weights in mixture.draw(count, context.rng("samples")):
        x = from_normal(graph.inputs, u)
        known, _ = yield from run_calls(graph, x)
        tally.add(x, log_weights, known, u)
        drawn += len(x)
        context.report("sampling", {"share of samples left": 1 - drawn / count})
        if context.halted:
            break
    finding = conclude(objective, tally, context.options.seed)
    if drawn < wanted:
        finding.doubt(context.out_of_runs(), trusted=True)
    return finding
