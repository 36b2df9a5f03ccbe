"""How far the surrogate's error can move each figure, and at which samples that error acts."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from otvoi.arrays import Array, blocks
from otvoi.decision.assessment import VOPI, Estimand
from otvoi.decision.sample import Sample
from otvoi.decision.utility import certain_equivalent_with_influence
from otvoi.decision.voi import Policy, quick_policy
from otvoi.methods.accumulator import SampleAccumulator, to_sample
from otvoi.methods.adaptive.learner import Learner
from otvoi.methods.adaptive.output_map import Site
from otvoi.methods.adaptive.safe_side import SafeSide
from otvoi.methods.adaptive.scatter_correlation import Unknown
from otvoi.methods.objectives import Decision
from otvoi.planning.sequential import preposterior
from otvoi.problem.evaluation import Values, evaluate
from otvoi.problem.expression import Expression
from otvoi.problem.inputs import from_normal
from otvoi.sampling.mixture import Blend
from otvoi.surrogates.components import Shared

_PAIRS = 20
_FOCUS = 240  # points kept of those at which the error matters
_FACTOR = 2.1  # Student's 97.5% point for a spread estimated from _PAIRS opposite pairs of draws


@dataclass(frozen=True, eq=False)
class Spread:
    x: Array
    weights: Array
    suspects: list[Array]  # inputs at which the surrogate predicts an undefined state
    scarce: list[Expression]  # limit states that hardly a sample crosses
    values: dict[Estimand, float]  # by the surrogate's mean, roughly
    widths: dict[Estimand, float]  # 95% half-widths from the surrogate's error
    stakes: dict[Estimand, Values]  # for the figures to control: by output, the error each sample brings
    grain: dict[Estimand, float]  # the part of a width that may come from single samples changing sides
    scatter_widths: dict[Unknown, dict[Estimand, float]]  # the parts that come from correlations of scatter


Figures = tuple[dict[Estimand, float], dict[Estimand, Array]]  # and each sample's share of those to control


def measure(
    objective: Decision, learner: Learner, safe_side: SafeSide, mixture: Blend, drift: bool, count: int
) -> Spread:
    """Redo the decision analysis under correlated draws of every surrogate, on one common sample."""
    study, context = objective.study, learner.context
    u, log_weights = next(mixture.draw(count, context.rng("spread")))
    x = from_normal(study.graph.inputs, u)
    models = Models(learner, x)
    tally = SampleAccumulator(study, predicted=True)
    table = tally.add(x, log_weights, models.mean)
    prior = tally.sample()
    base = (objective.observation and objective.observation.condition(prior)) or prior
    roots, seed = [node for _, node in study.stated()], context.options.seed
    policies = [quick_policy(base, name, m.channels, seed) for name, m in objective.valued.items()]
    plans = objective.coarse_plans(base)
    exposures = _exposures(base, policies, plans, seed)

    def analyse(known: Values) -> Figures:
        drawn = evaluate(roots, known, len(x))
        # A draw may reach a state that the model never gives; there the mean's state stands.
        drawn = drawn if np.isfinite(drawn).all() else np.where(np.isfinite(drawn), drawn, table)
        sample = to_sample(study, drawn, prior.weights)
        sample = (objective.observation and objective.observation.condition(sample)) or sample
        values, shares = _figures(objective, sample, policies)
        for figure, value, influence in (
            preposterior.plan_estimates(sample, plans.price(sample, seed)[0]) if plans else ()
        ):
            values[figure], shares[figure] = value, sample.weights * influence
        for figure, (event, exposure) in exposures.items():
            shares[figure] = sample.weights * sample.events[event] * exposure
            values[figure] = float(shares[figure].sum())
        return values, shares

    return vary(models, safe_side, analyse, drift, base.weights, tally.suspects, list(tally.scarce()))


def _exposures(
    sample: Sample, policies: list[Policy], plans: preposterior.SequentialPlans | None, seed: int
) -> dict[Estimand, tuple[str, Array]]:
    """For each rule and requirement: the event, and each state's chance of leading to the action. It is
    scaled so that the event's mean is one, or less where that is far within the limit."""
    if not sample.requirements:
        return {}
    rules = [policy.chances(sample) for policy in policies] + ([plans.chances(sample, seed)] if plans else [])
    found = {}
    for k, taken in enumerate(rules):
        for action, event, limit in (own for own in sample.requirements if own.action in taken):
            weighted = sample.weights * taken[action]
            if weighted.sum() > 1e-4 and limit:
                scale = max(float(weighted @ sample.events[event]), 0.05 * limit * weighted.sum())
                found[Estimand("breach", f"{k} {action} {event}")] = event, taken[action] / scale
    return found


def vary(
    models: "Models",
    safe_side: SafeSide,
    analyse: Callable[[Values], Figures],
    drift: bool,
    weights: Array,
    suspects: list[Array],
    scarce: list[Expression],
) -> Spread:
    learner, x, pairs = models.learner, models.x, models.pairs
    drawn: list[dict[Estimand, float]] = []
    stakes: dict[Estimand, Values] = {}
    chance: dict[Estimand, Array] = {}
    for pair in range(pairs):
        (up, up_shares), (down, down_shares) = (analyse(models.values(pair, side)) for side in (0, 1))
        drawn += [up, down]
        for figure in up_shares:
            change, by_output = up_shares[figure] - down_shares[figure], stakes.setdefault(figure, {})
            chance[figure] = chance.get(figure, 0.0) + change**2
            for output, errors in models.errors.items():  # a covariance tells which output was the cause
                by_output[output] = by_output.get(output, 0.0) + change * errors[pair]
    for figure, by_output in stakes.items():  # less what an output that was no cause gets by chance
        for output, stake in by_output.items():
            by_output[output] = stake * np.maximum(0, stake**2 - 3 * chance[figure]) / (stake**2 + 1e-300)
        # A shared surrogate has too many errors to tell apart, so it is given what the others leave.
        rest = np.maximum(pairs * chance[figure] - sum(own**2 for own in by_output.values()), 0)
        by_output |= dict.fromkeys(models.shared, np.sqrt(rest / max(len(models.shared), 1)))
    models.refocus(stakes)
    typical = learner.values(x, responses=learner.typical())
    values, _ = analyse(typical)
    moves = {figure: np.array([own[figure] for own in drawn]) - value for figure, value in values.items()}
    widths = {figure: _half_width(own) for figure, own in moves.items()}
    if drift and (earlier := learner.earlier_fits()) is not None:
        # Whatever the draws say, a figure that the last runs moved is not yet known better than that.
        before, _ = analyse(learner.values(x, responses=learner.typical(earlier)))
        widths = {f: max(width, abs(before[f] - values[f])) for f, width in widths.items()}
    if drift and (shared := {k: fit.mistaken for k, fit in learner.fits.items() if isinstance(fit, Shared)}):
        missed, _ = analyse(learner.values(x, responses={**learner.typical(), **shared}))
        widths = {f: max(width, _FACTOR * abs(missed[f] - values[f])) for f, width in widths.items()}
    if alternatives := [analyse(known)[0] for known in safe_side.alternatives(typical, weights)]:
        # What the surrogate misses and what it doubts are in different states, so they add.
        widths = {
            f: math.hypot(w, max(abs(own[f] - values[f]) for own in alternatives)) for f, w in widths.items()
        }
    scatter_widths = _scatter_widths(learner, x, analyse, values)
    for part in scatter_widths.values():
        widths = {f: math.hypot(width, part[f]) for f, width in widths.items()}
    grain = {f: _FACTOR * float(np.sqrt(own.sum() / (4 * pairs))) for f, own in chance.items()}
    return Spread(x, weights, suspects, scarce, values, widths, stakes, grain, scatter_widths)


def _scatter_widths(
    learner: Learner, x: Array, analyse: Callable[[Values], Figures], values: dict[Estimand, float]
) -> dict[Unknown, dict[Estimand, float]]:
    """How far each estimate moves over the interval of each correlation of scatter."""
    widths = {}
    for unknown in learner.scatter.unknowns():
        at_ends = []
        for end in ("low", "high"):
            learner.scatter.assume(unknown, end)
            at_ends.append(analyse(learner.values(x, responses=learner.typical()))[0])
        widths[unknown] = {f: max(abs(moved[f] - value) for moved in at_ends) for f, value in values.items()}
    learner.scatter.assume()
    return widths


def _half_width(moves: Array) -> float:
    """Draws are rougher than the truth is likely to be, so only half of their common shift counts."""
    shift = moves.mean() / 2
    return max(_FACTOR * float(np.hypot(moves.std(), shift)), float(np.quantile(np.abs(moves - shift), 0.96)))


def _figures(objective: Decision, sample: Sample, policies: list[Policy]) -> Figures:
    study, observation = objective.study, objective.observation
    w, values = sample.weights, {}
    shares: dict[Estimand, Array] = {}
    for name, costs in zip(study.actions, sample.costs.T, strict=True):
        values[Estimand("expected", name)], influence = certain_equivalent_with_influence(
            costs, w, sample.tolerance
        )
        shares[Estimand("expected", name)] = w * influence
    values[VOPI] = sample.worth(sample.regret).value
    values |= {Estimand("event", name): float(w @ holds) for name, holds in sample.events.items()}
    # A state in which a required event holds can forbid an action, even if it changes no cost.
    pressure = np.zeros(len(w))
    for action, event, limit in sample.requirements:
        shares[Estimand("event", event)] = w * sample.events[event]
        gap = abs(sample.expected[sample.fallback] - sample.expected[action])
        pressure -= sample.events[event] * gap / (2 * max(limit, values[Estimand("event", event)], 1e-12))

    def share(savings: Array) -> Array:
        # Under evidence the weights move too, and a row counts by how far it is from the mean.
        return w * (savings + pressure - (w @ savings if observation else 0))

    shares[VOPI] = share(sample.regret)
    for policy in policies:
        voi, change = Estimand("voi", policy.name), Estimand("change", policy.name)
        values[voi], values[change] = policy.refitted_voi_and_change(sample)
        shares[voi] = share(policy.savings(sample))
    for name, price in sample.prices.items():
        values[Estimand("price", name)], shares[Estimand("price", name)] = float(w @ price), w * price
    return values, {figure: own for figure, own in shares.items() if objective.rests_on(figure)}


class Models:
    """Plausible models: each surrogate's mean plus an error correlated across samples and scenarios.

    The first output of a site stands for all of it.
    """

    def __init__(self, learner: Learner, x: Array) -> None:
        self.learner, self.x, self.count, graph = learner, x, len(x), learner.graph
        pairs = self.pairs = _PAIRS if learner.runs < 60 else 2 * _PAIRS
        self.mean = learner.values(x)
        self._points = {call: evaluate(call.args, self.mean, len(x)) for call in graph.calls}
        self._draws: dict[
            Expression, Callable[[int, int], Array]
        ] = {}  # by pair and side: (outputs, samples)
        self.errors: Values = {}  # (pairs, samples), of unit variance
        self.shared = [site.outputs[0] for site in learner.sites() if site.positions is not None]
        for index, (key, fit) in enumerate(learner.fits.items()):
            sites = [site for site in learner.sites() if site.key == key]
            points = np.vstack([self._points[site.call] for site in sites])
            how = points, learner.focus[key], pairs, learner.context.rng("draws", index)
            draws = fit.plausible(*how) if isinstance(fit, Shared) else fit.draw(*how)
            for site, rows in zip(sites, blocks(len(points), len(x)), strict=True):
                found, truth = learner.look_up(site, points[rows])
                if callable(draws):
                    self._draws[site.outputs[0]] = functools.partial(
                        _put_together, draws, rows, site, found, truth
                    )
                    continue
                own = draws[..., rows]
                own[..., found] = truth[0]
                self._draws[site.outputs[0]] = lambda pair, side, own=own: own[pair, side, None]  # type: ignore[misc]
                gaps = np.nan_to_num(own[:, 0] - own[:, 1])
                self.errors[site.outputs[0]] = gaps / (np.sqrt(np.mean(gaps**2, axis=0)) + 1e-300)

    def values(self, pair: int, side: int) -> Values:
        known = dict(self.mean)
        for site in self.learner.sites():
            drawn, fit = self._draws[site.outputs[0]](pair, side), self.learner.fits[site.key]
            if self.learner.graph.is_chained(site.call):  # the error upstream has moved this call's arguments
                points = evaluate(site.call.args, known, self.count)
                moved = fit.mean(points) if site.positions is None else fit.mean(points)[site.positions]
                drawn = moved + (drawn - [self.mean[own] for own in site.outputs])
            known.update(zip(site.outputs, drawn, strict=True))
        return known

    def refocus(self, stakes: dict[Estimand, Values]) -> None:
        """Tell the learner where each response's error matters."""
        learner, rng = self.learner, self.learner.context.rng("draws")
        for key in learner.fits:
            sites = [site for site in learner.sites() if site.key == key]
            sizes = [
                np.abs(np.concatenate([own[site.outputs[0]] for site in sites])) for own in stakes.values()
            ]
            total = np.sum([size / (size.sum() or 1) for size in sizes], axis=0)
            points = np.vstack([self._points[site.call] for site in sites])
            total *= np.isfinite(points).all(axis=1)
            if total.sum() > 0:
                learner.focus[key] = points[rng.choice(len(total), _FOCUS, p=total / total.sum())]
            else:
                learner.focus[key] = points[:0]


def _put_together(
    respond: Callable[..., Array], rows: slice, site: Site, found: Array, truth: Array, pair: int, side: int
) -> Array:
    values = respond(pair, side, rows, site.positions)
    values[:, found] = truth
    return values
