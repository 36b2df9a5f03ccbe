"""How far the surrogate's error can move each figure, and at which samples that error acts."""

from dataclasses import dataclass

import numpy as np

from otvoi.arrays import Array, blocks
from otvoi.decision.assessment import VOPI, Estimand
from otvoi.decision.sample import Sample
from otvoi.decision.voi import Policy, quick_policy
from otvoi.methods.adaptive.learner import Learner
from otvoi.methods.calls import response_of
from otvoi.methods.protocol import Question
from otvoi.methods.tally import Tally, to_sample
from otvoi.problem.evaluation import Values, evaluate
from otvoi.problem.expression import Expression
from otvoi.problem.inputs import from_normal
from otvoi.problem.places import places
from otvoi.sampling.mixture import Mixture
from otvoi.surrogate.protocol import Draws

_SAMPLES, _PAIRS = 8192, 20
_FACTOR = 2.1  # Student's 97.5% point for a spread estimated from _PAIRS opposite pairs of draws


@dataclass(frozen=True, eq=False)
class Spread:
    x: Array
    tally: Tally
    values: dict[Estimand, float]  # by the surrogate's mean, roughly
    widths: dict[Estimand, float]  # 95% half-widths from the surrogate's error
    stakes: dict[Estimand, Values]  # for the figures to control: by output, the error each sample brings


def measure(question: Question, learner: Learner, mixture: Mixture, drift: bool) -> Spread:
    """Redo the decision analysis under correlated draws of every surrogate, on one common sample."""
    study, context = question.study, learner.context
    u, log_weights = next(mixture.draw(_SAMPLES, context.rng("spread")))
    x = from_normal(study.graph.inputs, u)
    models = _Models(learner, x)
    tally = Tally(study, predicted=True)
    table = tally.add(x, log_weights, models.mean)
    base = tally.sample()
    roots = [node for _, node in places(study)]
    valued = study.measurements if question.observation is None else {}
    policies = [quick_policy(base, name, m.channels, context.options.seed) for name, m in valued.items()]

    def analyse(known: Values) -> tuple[dict[Estimand, float], dict[Estimand, Array]]:
        drawn = evaluate(roots, known, len(x))
        # A draw may reach a state that the model never gives; there the mean's state stands.
        drawn = drawn if np.isfinite(drawn).all() else np.where(np.isfinite(drawn), drawn, table)
        return _figures(question, to_sample(study, drawn, base.weights), policies)

    values, shares = analyse(models.mean)
    moves: dict[Estimand, list[float]] = {figure: [] for figure in values}
    stakes = {figure: {output: np.zeros(len(x)) for output in models.errors} for figure in shares}
    for pair in range(_PAIRS):
        (up, up_shares), (down, down_shares) = (analyse(models.values(pair, sign)) for sign in (1, -1))
        for figure, value in values.items():
            moves[figure] += [up[figure] - value, down[figure] - value]
        for figure, by_output in stakes.items():
            change = up_shares[figure] - down_shares[figure]
            for output, stake in by_output.items():  # a covariance tells which output was the cause
                stake += change * models.errors[output][pair]

    widths = {
        f: max(_FACTOR * float(np.sqrt(np.mean(np.square(m)))), float(np.quantile(np.abs(m), 0.96)))
        for f, m in moves.items()
    }
    if drift and (earlier := learner.earlier_fits()) is not None:
        # Whatever the draws say, a figure that the last runs moved is not yet known better than that.
        before, _ = analyse(learner.values(x, fits=earlier))
        widths = {
            figure: max(width, abs(before[figure] - values[figure])) for figure, width in widths.items()
        }
    sizes = {
        f: {output: np.abs(stake) for output, stake in by_output.items()} for f, by_output in stakes.items()
    }
    return Spread(x, tally, values, widths, sizes)


def _figures(
    question: Question, sample: Sample, policies: list[Policy]
) -> tuple[dict[Estimand, float], dict[Estimand, Array]]:
    """Every figure, and each sample's share of those that decide when to stop."""
    study, observation = question
    if observation is not None:
        sample = observation.condition(sample) or sample
    w = sample.weights
    values = {
        Estimand("expected", name): float(c) for name, c in zip(study.actions, sample.expected, strict=True)
    }
    if observation is not None:
        shares = {
            figure: w * (costs - value)
            for (figure, value), costs in zip(values.items(), sample.costs.T, strict=True)
        }
    else:
        shares = {VOPI: w * sample.regret}
    values[VOPI] = float(w @ sample.regret)
    values |= {Estimand("event", name): float(w @ holds) for name, holds in sample.events.items()}
    for policy in policies:
        values[Estimand("voi", policy.name)], values[Estimand("change", policy.name)] = policy.refitted(
            sample
        )
        shares[Estimand("voi", policy.name)] = w * policy.savings(sample)
    return values, shares


class _Models:
    """Plausible models: each surrogate's mean plus an error correlated across samples and scenarios."""

    def __init__(self, learner: Learner, x: Array) -> None:
        self.learner, self.count = learner, len(x)
        graph = learner.graph
        chained = any(map(graph.is_chained, graph.calls))
        upstream = learner.values(x) if chained else graph.bind(x)
        self._points = {call: evaluate(call.args, upstream, len(x)) for call in graph.calls}
        self.mean = graph.bind(x)
        self.errors: Values = {}  # (pairs, samples), of unit variance
        self._draws: dict[Expression, tuple[Draws, slice]] = {}
        for index, (key, fit) in enumerate(learner.fits.items()):
            outputs = [output for output in graph.outputs if response_of(output) == key]
            points = np.vstack([self._points[output.args[0]] for output in outputs])
            draws = fit.draw(points, _PAIRS, learner.context.rng("draws", index))
            for output, rows in zip(outputs, blocks(len(points), len(x)), strict=True):
                self._draws[output], self.errors[output] = (draws, rows), draws.errors[:, rows]
        self._recalled = {o: learner.recall(o, self._points[o.args[0]]) for o in graph.outputs}
        self.mean = self.values(0, 0)

    def values(self, pair: int, sign: int) -> Values:
        graph, known = self.learner.graph, dict(self.mean)
        for output in graph.outputs:
            (draws, rows), call = self._draws[output], output.args[0]
            moved = evaluate(call.args, known, self.count) if sign and graph.is_chained(call) else None
            known[output] = draws.response(sign * self.errors[output][pair], rows, moved)
            found, truth = self._recalled[output]
            known[output][found] = truth
        return known
