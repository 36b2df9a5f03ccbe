"""Purchases in turn: buy one measurement at a time, each at most once, and stop when it pays to."""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from otvoi.arrays import Array, blocks
from otvoi.decision import utility
from otvoi.decision.assessment import Assessment, Estimand
from otvoi.decision.estimate import Estimate, around, mean
from otvoi.decision.resolution import Hazards
from otvoi.decision.safe_rule import upper_bound
from otvoi.decision.sample import Sample
from otvoi.planning.discretisation import DiscretisedReading, discretise, row_products
from otvoi.planning.sequential.tree import ChanceNode, grow, least_loss, without_idle_forks
from otvoi.planning.steps import BEST, FIXED, WITHOUT, Branch, FixedPlan, PlanStep
from otvoi.problem.noise import Channel

_CELLS, _MOST_OUTCOMES, _MOST_ROWS = 60_000, 128, 2**17
_SLACK = 5e-4  # of the plan's saving: what a further branch must be worth
_FORBIDDEN = 1e250  # the loss of an action that is not allowed, which sums of a table leave finite

Path = tuple[tuple[int, int, int], ...]  # the measurement, scale and branch of each fork on the way


class MeasurementOption(NamedTuple):
    channels: Sequence[Channel]
    price: float  # unless the sample holds one
    settles: Collection[str] = ()  # the measurements that have nothing to tell after it


@dataclass(frozen=True, eq=False)
class SequentialPlans:
    """A tree for each of the three plans."""

    offers: Mapping[str, MeasurementOption]
    outcomes: list[DiscretisedReading]
    trees: dict[Estimand, ChanceNode | int]
    fixed: list[str]

    def leaves(self, sample: Sample, seed: int) -> Iterator[tuple[Estimand, Path, int, Array]]:
        """Each plan's ends, with the action there and the chance that each state leads to it."""
        chances = [
            own.chances(sample.signals[name], seed + 100 * j).reshape(-1, *own.shape)
            for j, (name, own) in enumerate(zip(self.offers, self.outcomes, strict=True))
        ]
        for figure, tree in self.trees.items():
            yield from ((figure, *leaf) for leaf in _follow(tree, chances, (), np.ones(len(sample.weights))))

    def chances(self, sample: Sample, seed: int) -> dict[int, Array]:
        """By action, the chance that each state leads to it under the best plan."""
        found: dict[int, Array] = {}
        for figure, _, action, reach in self.leaves(sample, seed):
            found |= {action: found.get(action, 0.0) + reach} if figure == BEST else {}
        return found

    def unresolved_actions(self, sample: Sample, searched: bool) -> list[int]:
        """Those that some end of the best plan takes on too few of the states that it was chosen on."""
        sample = sample.part(slice(_rows_to_choose_on(sample, self.offers)))
        hazards = [Hazards.of(sample, action, searched) for action in range(sample.costs.shape[1])]
        sums: dict[tuple[Path, int], Array] = {}
        for rows in blocks(len(sample.weights), 2**12):
            for figure, path, action, reach in self.leaves(sample.part(rows), rows.start):
                if figure == BEST and path:
                    sums[path, action] = sums.get((path, action), 0.0) + hazards[action].sums(rows, reach)
        found = set()
        for (path, action), own in sums.items():
            integrated = all(self.outcomes[j].is_integrated for j, *_ in path)
            found |= set() if hazards[action].are_resolved(own, searched and integrated) else {action}
        return sorted(found)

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

        def add(node: ChanceNode, path: Path) -> int:
            scale, index = self.outcomes[node.measurement].scales[node.scale], len(steps)
            steps.append(
                PlanStep(None if node.scale else list(self.offers)[node.measurement], scale.label, [])
            )
            for k, (first, last, after) in enumerate(node.branches):
                way = (*path, (node.measurement, node.scale, k))
                end = (None, add(after, way)) if isinstance(after, ChanceNode) else (actions[after], None)
                steps[index].branches.append(Branch(*scale.bounds(first, last), ways[way], *end))
            return index

        if isinstance(tree := self.trees[BEST], ChanceNode):
            add(tree, ())
            return steps
        return [PlanStep(None, "", [Branch(-math.inf, math.inf, 1.0, actions[tree])])]


@dataclass(frozen=True, eq=False)
class PlanAssessment(Assessment):
    steps: list[PlanStep] = field(default_factory=list)
    fixed: FixedPlan = FixedPlan()
    plans: SequentialPlans | None = None


def _follow(
    node: ChanceNode | int, chances: list[Array], path: Path, reach: Array, part: Array | None = None
) -> Iterator[tuple[Path, int, Array]]:
    """`chances` are those of each measurement's outcomes, and `part` what is left of the one being read."""
    if not isinstance(node, ChanceNode):
        yield path, node, reach
        return
    part = chances[node.measurement] if part is None else part
    for k, (first, last, after) in enumerate(node.branches):
        way, within = (*path, (node.measurement, node.scale, k)), part[:, first : last + 1].sum(axis=1)
        if part.ndim > 2:
            yield from _follow(after, chances, way, reach, within)
        else:
            yield from _follow(after, chances, way, reach * within)


def _paid(sample: Sample, offers: Mapping[str, MeasurementOption], bought: set[int]) -> Array:
    prices = (
        sample.prices.get(name, own.price) for j, (name, own) in enumerate(offers.items()) if j in bought
    )
    return np.zeros(len(sample.weights)) + sum(prices)


def choose(sample: Sample, offers: Mapping[str, MeasurementOption], coarse: bool = False) -> SequentialPlans:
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

    names = list(offers)
    settles = {j: {names.index(other) for other in own.settles} for j, own in enumerate(offers.values())}
    sets = itertools.product((False, True), repeat=count)
    bought = min(
        (own for own in sets if not any(own[j] and own[k] for j in settles for k in settles[j])),
        key=lambda own: at_once(own).min(axis=-1).sum() + slack * sum(own),
    )
    # With no way to stop early, the best tree is the fixed plan.
    forced = np.pad(at_once(bought), [(0, 1)] * sum(bought) + [(0, 0)], constant_values=np.inf)
    fixed = grow(forced, {j: shapes[j] for j in shapes if bought[j]}, slack / 10, {})
    best = min(grow(table, shapes, slack, settles), fixed, key=lambda own: own[1])
    trees = {WITHOUT: int(np.argmin(without)), FIXED: fixed[0], BEST: without_idle_forks(best[0])}
    return SequentialPlans(offers, outcomes, trees, list(itertools.compress(offers, bought)))


def _outcomes(
    sample: Sample, offers: Mapping[str, MeasurementOption], cells: float, most: int
) -> list[DiscretisedReading]:
    other = np.delete(sample.savings, sample.prior_action, axis=1).max(axis=1)
    gains, losses = sample.weights * np.abs(sample.regret), sample.weights * np.maximum(-other, 0)
    for own in sample.requirements:
        holds = sample.weights * sample.events[own.event]
        gains = gains / (gains.sum() or 1) + holds / (holds.sum() or 1)

    def laid_out(name: str, size: float) -> DiscretisedReading:
        channels = offers[name].channels
        size = min(size, most * (1 if sample.signals[name].shape[1] == 1 else 8))
        chances = sample.weights if sample.steepness else None
        return discretise(channels, sample.signals[name], gains, losses, max(2, int(size)), True, chances)

    # Measurements with few outcomes go first, and leave their room to the others.
    found: dict[str, DiscretisedReading] = {}
    for name in sorted(offers, key=lambda name: math.prod(laid_out(name, cells).shape)):
        found[name] = laid_out(name, cells ** (1 / (len(offers) - len(found))) - 1)
        cells /= math.prod(found[name].shape) + 1
    return [found[name] for name in offers]


def _table(
    sample: Sample, offers: Mapping[str, MeasurementOption], outcomes: list[DiscretisedReading]
) -> Array:
    """As tree.py takes it."""
    origin = float(sample.expected[sample.prior_action])

    def losses(part: Sample, weights: Array, bought: tuple[bool, ...]) -> Array:
        paid = _paid(part, offers, set(np.flatnonzero(bought).tolist()))
        return weights[:, None] * utility.losses(part.costs + paid[:, None], origin, sample.tolerance)

    table = _sums(sample, offers, [functools.partial(own.chances, draws=16) for own in outcomes], losses)
    if sample.requirements:
        breached = _breached(sample, offers, outcomes)
        for k, own in enumerate(sample.requirements):
            table[..., own.action][breached[..., k]] = _FORBIDDEN
    return table


def _breached(
    sample: Sample, offers: Mapping[str, MeasurementOption], outcomes: list[DiscretisedReading]
) -> Array:
    """Like the table, but with a last axis for the requirements: whether one may be broken at any corner of
    the outcomes' ranges. On their average it could hold, and yet fail at a reading that is within them."""

    def hits(part: Sample, weights: Array, _: tuple[bool, ...]) -> Array:
        holds = [part.events[own.event] for own in sample.requirements]
        return weights[:, None] * np.column_stack([*holds, np.ones(len(weights))])

    likelihoods = [own.at_ends for own in outcomes]
    totals, variances = (_sums(sample, offers, likelihoods, hits, power) for power in (1, 2))
    limits = np.array([own.limit for own in sample.requirements])
    breached = upper_bound(totals, variances, sample)[..., :-1] > limits * totals[..., -1:]
    for axis, own in enumerate(outcomes):
        touches = block_diag(own.touches(), 1)  # the last place stands for not having bought it
        breached = np.moveaxis(np.tensordot(touches, breached, (1, axis)), 0, axis) > 0
    breached[(-1,) * len(outcomes)] = sample.weights @ sample.breaches > 0  # as `run` has it
    return breached


def _sums(
    sample: Sample,
    offers: Mapping[str, MeasurementOption],
    likelihoods: Sequence[Callable[[Array, int], Array]],
    stakes: Callable[[Sample, Array, tuple[bool, ...]], Array],
    power: int = 1,
) -> Array:
    """Over the states, a `power` of each column of their stakes times the likelihood of each outcome."""
    sums = None
    for rows in blocks(len(sample.weights), 4096):
        part, each = sample.part(rows), enumerate(zip(offers, likelihoods, strict=True))
        chances = [
            likelihood(part.signals[name], rows.start + 100 * j) ** power for j, (name, likelihood) in each
        ]
        for bought in itertools.product((False, True), repeat=len(offers)):
            columns = stakes(part, sample.weights[rows], bought) ** power
            if sums is None:
                sums = np.zeros((*(own.shape[1] + 1 for own in chances), columns.shape[1]))
            factors = [np.ones((len(columns), 1)), *itertools.compress(chances, bought), columns]
            half = (len(factors) + 1) // 2
            cells = sums[tuple(slice(-1) if yes else -1 for yes in bought)]
            cells += (row_products(factors[:half]).T @ row_products(factors[half:])).reshape(cells.shape)
    assert sums is not None
    return sums


def _rows_to_choose_on(sample: Sample, offers: Mapping[str, MeasurementOption]) -> int:
    return min(len(sample.weights) // 2, _MOST_ROWS // (1 if len(offers) < 3 else 2))


def plan_estimates(
    sample: Sample, losses: Mapping[Estimand, Array]
) -> Iterator[tuple[Estimand, float, Array]]:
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
    found: Assessment, actions: Sequence[str], offers: Mapping[str, MeasurementOption], seed: int
) -> PlanAssessment:
    """Chosen on the first rows and priced on the others, so that no plan is flattered."""
    sample = found.sample
    cut = _rows_to_choose_on(sample, offers)
    plans, rest = choose(sample.part(slice(cut)), offers), sample.part(slice(cut, None))
    losses, ways = plans.price(rest, seed)
    estimates: dict[Estimand, Estimate] = {}
    for figure, value, influence in plan_estimates(rest, losses):
        e = around(value, influence, rest.weights)
        if figure in losses and math.isinf(rest.tolerance):
            e = mean(losses[figure], rest.weights)  # by which a constant comes out exact
        estimates[figure] = Estimate(e.value, e.low - sample.slack, e.high + sample.slack)
    steps = plans.steps(actions, ways)
    return PlanAssessment(
        sample, found.estimates | estimates, {}, steps=steps, fixed=FixedPlan(plans.fixed), plans=plans
    )
