"""Purchases in turn: buy one measurement at a time, each at most once, and stop when it pays to."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from otvoi.arrays import Array, blocks
from otvoi.decision import utility
from otvoi.decision.assessment import Assessment, Estimand
from otvoi.decision.estimate import Estimate, around, mean
from otvoi.decision.sample import Sample
from otvoi.planning.outcomes import Outcomes, lay_out, row_products
from otvoi.planning.steps import BEST, FIXED, WITHOUT, Branch, FixedPlan, PlanStep
from otvoi.planning.tree import Fork, grow, least_loss
from otvoi.problem.noise import Channel

_CELLS, _MOST_OUTCOMES, _MOST_ROWS = 60_000, 128, 2**17
_SLACK = 5e-4  # of the plan's saving: what a further branch must be worth
_FORBIDDEN = 1e4  # times the largest loss

Path = tuple[tuple[int, int, int], ...]  # the measurement, scale and branch of each fork on the way


class Offer(NamedTuple):
    channels: Sequence[Channel]
    price: float  # unless the sample holds one


@dataclass(frozen=True, eq=False)
class Purchases:
    """A tree for each of the three plans."""

    offers: Mapping[str, Offer]
    outcomes: list[Outcomes]
    trees: dict[Estimand, Fork | int]
    fixed: list[str]

    def leaves(self, sample: Sample, seed: int) -> Iterator[tuple[Estimand, Path, int, Array]]:
        """Each plan's ends, with the action there and the chance that each state leads to it."""
        below = []
        for j, (name, own) in enumerate(zip(self.offers, self.outcomes, strict=True)):
            chances = own.chances(sample.signals[name], seed + 100 * j).reshape(-1, *own.shape)
            below.append(np.insert(chances.cumsum(axis=-1), 0, 0, axis=-1))
        for figure, tree in self.trees.items():
            yield from ((figure, *leaf) for leaf in _follow(tree, below, (), np.ones(len(sample.weights))))

    def price(self, sample: Sample, seed: int) -> tuple[dict[Estimand, Array], dict[Path, float]]:
        """Each state's loss under each plan, and the chance of each way through the best."""
        losses = {figure: np.zeros(len(sample.weights)) for figure in self.trees}
        ways: dict[Path, float] = defaultdict(float)
        origin = float(sample.expected[sample.prior_action])
        for rows in blocks(len(sample.weights), 2**12):
            part = sample.part(rows)
            for figure, path, action, reach in self.leaves(part, seed + 1000 * rows.start):
                cost = part.costs[:, action] + _paid(part, self.offers, {j for j, *_ in path})
                losses[figure][rows] += reach * utility.losses(cost, origin, sample.tolerance)
                for depth in range(len(path)) if figure == BEST else ():
                    ways[path[: depth + 1]] += float(sample.weights[rows] @ reach)
        return losses, ways

    def steps(self, actions: Sequence[str], ways: Mapping[Path, float]) -> list[PlanStep]:
        steps: list[PlanStep] = []

        def add(node: Fork, path: Path) -> int:
            scale, index = self.outcomes[node.measurement].scales[node.scale], len(steps)
            steps.append(
                PlanStep(None if node.scale else list(self.offers)[node.measurement], scale.label, [])
            )
            for k, (first, last, after) in enumerate(node.branches):
                way = (*path, (node.measurement, node.scale, k))
                end = (None, add(after, way)) if isinstance(after, Fork) else (actions[after], None)
                steps[index].branches.append(Branch(*scale.bounds(first, last), ways[way], *end))
            return index

        if isinstance(tree := self.trees[BEST], Fork):
            add(tree, ())
            return steps
        return [PlanStep(None, "", [Branch(-math.inf, math.inf, 1.0, actions[tree])])]


@dataclass(frozen=True, eq=False)
class PlanAssessment(Assessment):
    steps: list[PlanStep] = field(default_factory=list)
    fixed: FixedPlan = FixedPlan()


def _follow(
    node: Fork | int, below: list[Array], path: Path, reach: Array, part: Array | None = None
) -> Iterator[tuple[Path, int, Array]]:
    """`below` has each measurement's chances, summed along its last reading."""
    if not isinstance(node, Fork):
        yield path, node, reach
        return
    part = below[node.measurement] if part is None else part
    for k, (first, last, after) in enumerate(node.branches):
        way = (*path, (node.measurement, node.scale, k))
        if part.ndim > 2:
            yield from _follow(after, below, way, reach, part[:, first : last + 1].sum(axis=1))
        else:
            yield from _follow(after, below, way, reach * (part[:, last + 1] - part[:, first]))


def _paid(sample: Sample, offers: Mapping[str, Offer], bought: set[int]) -> Array:
    prices = (
        sample.prices.get(name, own.price) for j, (name, own) in enumerate(offers.items()) if j in bought
    )
    return np.zeros(len(sample.weights)) + sum(prices)


def choose(sample: Sample, offers: Mapping[str, Offer], coarse: bool = False) -> Purchases:
    outcomes = _outcomes(
        sample, offers, _CELLS // (10 if coarse else 1), _MOST_OUTCOMES // (4 if coarse else 1)
    )
    table, count = _table(sample, offers, outcomes), len(offers)
    shapes = {j: own.shape for j, own in enumerate(outcomes)}
    without = table[(-1,) * count]
    slack = _SLACK * (3 if coarse else 1) * float(without.min() - least_loss(table, count))
    slack += 1e-12 * abs(float(without.min()))

    def at_once(bought: tuple[bool, ...]) -> Array:
        return table[tuple(slice(-1) if yes else -1 for yes in bought)]

    bought = min(
        itertools.product((False, True), repeat=count),
        key=lambda own: at_once(own).min(axis=-1).sum() + slack * sum(own),
    )
    # With no way to stop early, the best tree is the fixed plan.
    forced = np.pad(at_once(bought), [(0, 1)] * sum(bought) + [(0, 0)], constant_values=np.inf)
    fixed = grow(forced, {j: shapes[j] for j in shapes if bought[j]}, slack / 10)
    best = min(grow(table, shapes, slack), fixed, key=lambda own: own[1])
    trees = {WITHOUT: int(np.argmin(without)), FIXED: fixed[0], BEST: best[0]}
    return Purchases(offers, outcomes, trees, list(itertools.compress(offers, bought)))


def _outcomes(sample: Sample, offers: Mapping[str, Offer], cells: float, most: int) -> list[Outcomes]:
    other = np.delete(sample.savings, sample.prior_action, axis=1).max(axis=1)
    gains, losses = sample.weights * np.abs(sample.regret), sample.weights * np.maximum(-other, 0)
    for own in sample.requirements:
        holds = sample.weights * sample.events[own.event]
        gains = gains / (gains.sum() or 1) + holds / (holds.sum() or 1)

    def laid_out(name: str, size: float) -> Outcomes:
        channels = offers[name].channels
        size = min(size, most * (1 if sample.signals[name].shape[1] == 1 else 8))
        return lay_out(channels, sample.signals[name], gains, losses, max(2, int(size)), apart=True)

    # Measurements with few outcomes go first, and leave their room to the others.
    found: dict[str, Outcomes] = {}
    for name in sorted(offers, key=lambda name: math.prod(laid_out(name, cells).shape)):
        found[name] = laid_out(name, cells ** (1 / (len(offers) - len(found))) - 1)
        cells /= math.prod(found[name].shape) + 1
    return [found[name] for name in offers]


def _table(sample: Sample, offers: Mapping[str, Offer], outcomes: list[Outcomes]) -> Array:
    """As tree.py takes it."""
    actions, origin = sample.costs.shape[1], float(sample.expected[sample.prior_action])
    sums = np.zeros((*(math.prod(own.shape) + 1 for own in outcomes), actions + len(sample.requirements) + 1))
    for rows in blocks(len(sample.weights), 4096):
        part = sample.part(rows)
        each = zip(offers, outcomes, strict=True)
        chances = [own.chances(part.signals[n], rows.start + 100 * j, 16) for j, (n, own) in enumerate(each)]
        for bought in itertools.product((False, True), repeat=len(offers)):
            paid = _paid(part, offers, set(np.flatnonzero(bought).tolist()))
            losses = utility.losses(part.costs + paid[:, None], origin, sample.tolerance)
            ones = np.ones((len(paid), 1))
            factors = [ones, *itertools.compress(chances, bought)]
            factors.append(np.hstack([losses, part.breaches, ones]) * sample.weights[rows, None])
            half = (len(factors) + 1) // 2
            cells = sums[tuple(slice(-1) if yes else -1 for yes in bought)]
            cells += (row_products(factors[:half]).T @ row_products(factors[half:])).reshape(cells.shape)
    table, scale = (
        sums[..., :actions],
        np.abs(sample.weights @ sample.losses[:, [sample.fallback, sample.prior_action]]).sum(),
    )
    for k, own in enumerate(sample.requirements):
        table[..., own.action] += (
            (sums[..., actions + k] > 0)
            * sums[..., -1]
            * _FORBIDDEN
            * (scale + sample.weights @ np.abs(sample.regret))
        )
    return table


def figures(sample: Sample, losses: Mapping[Estimand, Array]) -> Iterator[tuple[Estimand, float, Array]]:
    """The plans' costs, and what each saves: a value, and each row's influence on it."""
    origin = float(sample.expected[sample.prior_action]) if math.isfinite(sample.tolerance) else 0.0
    found = {
        figure: utility.of_losses(own, sample.weights, sample.tolerance) for figure, own in losses.items()
    }
    for figure, (value, influence) in found.items():
        yield figure, origin + value, influence
        if figure != WITHOUT:
            yield Estimand("saving", figure.name), found[WITHOUT][0] - value, found[WITHOUT][1] - influence


def assess(
    found: Assessment, actions: Sequence[str], offers: Mapping[str, Offer], seed: int
) -> PlanAssessment:
    """Chosen on the first rows and priced on the others, so that no plan is flattered."""
    sample = found.sample
    cut = min(len(sample.weights) // 2, _MOST_ROWS // (1 if len(offers) < 3 else 2))
    plans, rest = choose(sample.part(slice(cut)), offers), sample.part(slice(cut, None))
    losses, ways = plans.price(rest, seed)
    estimates: dict[Estimand, Estimate] = {}
    for figure, value, influence in figures(rest, losses):
        e = around(value, influence, rest.weights)
        if figure in losses and math.isinf(rest.tolerance):
            e = mean(losses[figure], rest.weights)  # by which a constant comes out exact
        estimates[figure] = Estimate(e.value, e.low - sample.slack, e.high + sample.slack)
    steps = plans.steps(actions, ways)
    return PlanAssessment(sample, found.estimates | estimates, {}, {}, steps, FixedPlan(plans.fixed))
