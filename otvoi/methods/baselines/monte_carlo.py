"""`mcs`: the true model at every sample."""

from otvoi import limits
from otvoi.errors import StudyError
from otvoi.methods.calls import run_calls
from otvoi.methods.findings import conclude
from otvoi.methods.protocol import Context, Finding, Question, Steps
from otvoi.methods.tally import Tally
from otvoi.problem.inputs import from_normal
from otvoi.sampling.mixture import Mixture

SAMPLES = 1_000_000


def solve(context: Context, question: Question, settings: None) -> Steps[Finding]:
    mixture = Mixture.nominal(context.graph.width)
    return (yield from sample_model(context, question, mixture, context.options.samples or SAMPLES))


def sample_model(context: Context, question: Question, mixture: Mixture, wanted: int) -> Steps[Finding]:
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
    tally, drawn = Tally(question.study, predicted=False), 0
    for u, log_weights in mixture.draw(count, context.rng("samples")):
        x = from_normal(graph.inputs, u)
        known, _ = yield from run_calls(graph, x)
        tally.add(x, log_weights, known, u)
        drawn += len(x)
        context.report("sampling", {"share of samples left": 1 - drawn / count})
        if context.halted:
            break
    finding = conclude(question, tally, context.options.seed)
    if drawn < wanted:
        finding.doubt(context.out_of_runs(), trusted=True)
    return finding
