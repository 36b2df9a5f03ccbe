"""`paper`: adaptive Kriging with ESC stopping, shared models and shared points (steps 1-12)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from otvoi import limits
from otvoi.arrays import Array
from otvoi.errors import StudyError, number, whole
from otvoi.methods.bank import Bank
from otvoi.methods.calls import extend, predict_calls, refuse_equalities, response_of
from otvoi.methods.criteria import Esc
from otvoi.methods.protocol import Batch, Context, Finding, Question, Steps
from otvoi.methods.sampling import Mixture
from otvoi.methods.states import Tally, conclude, confirm
from otvoi.methods.ties import ties
from otvoi.methods.training import Plan, Training, candidates
from otvoi.problem.evaluation import Values, evaluate, outputs_in
from otvoi.problem.expression import INEQUALITIES, Expression, margin
from otvoi.problem.graph import Graph
from otvoi.problem.inputs import from_normal

SAMPLES = 1_000_000
BUDGET = 1000
_RESPONSE_ERROR = 0.02


@dataclass(frozen=True)
class Settings:
    initial: int = 12  # starting points
    esc: float | None = None  # ESC's threshold; the tolerance, if not given
    alpha: float = 0.05
    cov: float = 0.05
    first_pool: int = 100_000
    later_pool: int = 10_000
    growth: int = 100_000
    max_pool: int = 1_000_000
    retune: float = 0.15  # growth of the design between searches for length scales; 0 is every run

    def __post_init__(self) -> None:
        object.__setattr__(
            self, "initial", whole(self.initial, "initial", minimum=2, maximum=limits.TRAINING_POINTS)
        )
        for name in ("first_pool", "later_pool", "growth", "max_pool"):
            object.__setattr__(
                self, name, whole(getattr(self, name), name, minimum=100, maximum=limits.SAMPLES)
            )
        for name in ("alpha", "cov") if self.esc is None else ("alpha", "cov", "esc"):
            number(getattr(self, name), name, minimum=1e-6, maximum=1)
        number(self.retune, "retune", minimum=0)

    def plan(self, context: Context) -> Plan:
        return Plan(
            Esc(self.esc or context.options.tolerance, self.alpha), self.cov, self.growth, self.max_pool
        )


def solve(context: Context, question: Question, settings: Settings) -> Steps[Finding]:
    graph = context.graph
    states = trainable_states(graph, "paper")
    rng = context.rng(3)
    pool = candidates(graph.inputs, settings.first_pool, rng)
    bank = Bank(context, pool, settings.retune, BUDGET)
    yield from bank.start(graph.outputs, pool, settings.initial, rng)
    given = [list(group) for group in question.study.groups or ()]
    listed = {state for group in given for state in group}
    groups = given + automatic_groups(bank, [state for state in states if state not in listed], pool[:10_000])
    warnings: dict[str, bool] = {}
    for index, group in enumerate(groups):  # one bank serves them all, which is step 11
        pool = candidates(graph.inputs, settings.later_pool, rng) if index else pool
        training = Training(bank, group, pool, settings.plan(context), rng)
        yield from training.run()
        warnings |= training.warnings
    return (yield from finish(question, bank, warnings, lambda x: bank.values(x, graph.outputs)))


def trainable_states(graph: Graph, method: str) -> list[Expression]:
    refuse_equalities(graph, method)
    for call in graph.calls:
        if graph.is_chained(call):
            raise StudyError(
                f"the {method} method needs fixed candidate points, but model {graph.models[call.payload]!r} "
                "takes another model's output; use --method adaptive"
            )
    return [state for state in graph.limit_states if state.op in INEQUALITIES]


def automatic_groups(bank: Bank, states: Sequence[Expression], x: Array) -> list[list[Expression]]:
    """Step 1: limit states on the same responses in the same scenario, rarest group first.

    Rarity is a reliability index from a ridge plane through the first runs, which ranks scenarios
    more steadily than Kriging on a dozen points. Indices far apart split a group.
    """

    def plane(output: Expression, points: Array) -> Array:
        model, column = response_of(output)
        design = bank.designs[model]
        z, y = bank.locate(model, design.points), design.outputs[:, column]
        centred = z - z.mean(axis=0)
        slopes = np.linalg.solve(centred.T @ centred + np.eye(z.shape[1]), centred.T @ (y - y.mean()))
        return y.mean() + (bank.locate(model, points) - z.mean(axis=0)) @ slopes

    margins = evaluate(
        [margin(s) for s in states], predict_calls(bank.graph, x, outputs_in(states), plane), len(x)
    )
    margins = np.nan_to_num(margins)
    index = dict(zip(states, np.abs(margins.mean(axis=0)) / (margins.std(axis=0) + 1e-300), strict=True))
    groups: list[list[Expression]] = []
    for state in sorted(states, key=lambda s: -index[s]):
        for group in groups:
            related = set(outputs_in(group[:1])) == set(outputs_in([state]))
            if related and index[group[0]] <= max(2.5 * index[state], index[state] + 2):
                group.append(state)
                break
        else:
            groups.append([state])
    return groups


def finish(
    question: Question, bank: Bank, warnings: dict[str, bool], values: Callable[[Array], Values]
) -> Steps[Finding]:
    """Step 12: the decision analysis on a large sample of the surrogates."""
    context, study = bank.context, question.study
    if not (yield from _train_responses(bank)):
        warnings = warnings | {context.out_of_runs(): False}

    def sample() -> Tally:
        tally = Tally(study, predicted=bool(study.graph.calls))
        mixture = Mixture.nominal(len(study.graph.inputs))
        for u, log_weights in mixture.draw(context.options.samples or SAMPLES, context.rng(1)):
            x = from_normal(study.graph.inputs, u)
            tally.add(x, log_weights, values(x))
        return tally

    tally = sample()
    if suspects := tally.suspects[: min(3, bank.remaining // max(1, len(study.graph.calls)))]:
        yield from confirm(study, suspects, bank.designs)
        tally = sample()
    finding = conclude(question, tally, context.options.seed)
    finding.surrogates = bank.surrogates()
    for output in study.graph.outputs:
        model, column = response_of(output)
        design = bank.designs[model]
        if len(design) >= 5 and np.ptp(design.outputs[:, column]) == 0:
            finding.doubt(
                f"every run gave the same {output}; --method adaptive searches farther for a change"
            )
    if warnings:  # these say the same of rare limit states, in the terms of the training
        finding.warnings = [w for w in finding.warnings if not w.startswith("limit state")]
    for warning, trusted in warnings.items():
        finding.doubt(warning, trusted=trusted)
    for tie in ties(study.graph, bank.designs):
        finding.doubt(tie.warning())
    if slack := finding.assessment and finding.assessment.sample.slack:
        finding.warnings.append(
            "the surrogate predicts states with no defined cost, which true runs did not confirm; they are "
            f"bounded by the extreme costs, which widens each expected cost by {slack:.3g}"
        )
    return finding


def _train_responses(bank: Bank) -> Steps[bool]:
    """The paper trains on limit states alone. A response with none, which is only measured or
    costed, gets the runs of largest variance until its sd is a small share of its spread."""
    graph = bank.graph
    trained = {response_of(output) for output in outputs_in(graph.limit_states)}
    for output in (o for o in graph.outputs if response_of(o) not in trained):
        model = response_of(output)[0]
        points = bank.points(output.args[0], candidates(graph.inputs, 2000, bank.context.rng(4)))
        while len(rows := bank.designs[model].untried(points)):
            mean, sd = bank.fitted(output).predict(points)
            error = float(np.sqrt(np.mean(sd**2)) / (mean.std() or 1))
            bank.context.report("training", {str(output): error})
            if error <= _RESPONSE_ERROR:
                break
            if not bank.remaining:
                return False
            count = min(bank.context.options.batch, bank.remaining)
            yield from extend(bank.designs, [Batch(model, points[rows[np.argsort(-sd[rows])[:count]]])])
    return True
