"""Sequential preposterior analysis: buy one measurement at a time, each at most once, and stop when it pays.

`choose` finds three decision trees: one that buys nothing, one that buys a fixed set, and the best. `assess`
chooses them on some rows of a sample, and evaluates them on the others.
"""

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
from otvoi.decision.estimate import Estimate, delta_interval, mean
from otvoi.decision.resolution import Hazards
from otvoi.decision.sample import Sample
from otvoi.planning.discretised_reading import DiscretisedReading
from otvoi.planning.sequential.loss_table import (
    BLOCK_ROWS,
    MeasurementOptions,
    Purchases,
    all_purchases,
    discretise_options,
    loss_origin,
    loss_table,
    subtable,
    total_price,
)
from otvoi.planning.sequential.tree import (
    ChanceNode,
    Exclusions,
    OutcomeShapes,
    Tree,
    grow_tree,
    least_loss,
    without_idle_forks,
)
from otvoi.planning.steps import BEST, FIXED, WITHOUT, Branch, FixedPlan, PlanStep

_MAX_TRAINING_ROWS = 2**17


class _Resolution(NamedTuple):
    """How finely plans are sought."""

    max_cells: int  # of the loss table, for each action
    max_outcomes: int  # of a measurement with one reading
    slack: float  # what a further branch must save, as a share of the optimal tree's saving


_FINE = _Resolution(max_cells=60_000, max_outcomes=128, slack=5e-4)
_COARSE = _Resolution(max_cells=6_000, max_outcomes=32, slack=3 * _FINE.slack)


class _Turn(NamedTuple):
    """The branch that is taken at one chance node."""

    measurement: int
    axis: int
    branch: int


TreePath = tuple[_Turn, ...]  # from the root


class _Leaf(NamedTuple):
    path: TreePath
    action: int
    reach: Array  # (n,): the probability that each state leads to this leaf

    @property
    def bought(self) -> set[int]:
        return {turn.measurement for turn in self.path}


@dataclass(frozen=True, eq=False)
class SequentialPlans:
    """The decision trees of the three plans, and the discretised readings on which they branch."""

    offers: MeasurementOptions
    outcomes: list[DiscretisedReading]  # by measurement
    trees: dict[Estimand, Tree]
    fixed_purchases: list[str]

    def _leaves(self, sample: Sample, seed: int) -> Iterator[tuple[Estimand, _Leaf]]:
        """Every leaf of every plan."""
        likelihoods = [
            reading.likelihoods(sample.signals[name], seed + 100 * j).reshape(-1, *reading.shape)
            for j, (name, reading) in enumerate(zip(self.offers, self.outcomes, strict=True))
        ]
        for plan, tree in self.trees.items():
            for leaf in _leaves_below(tree, likelihoods, (), np.ones(len(sample.weights))):
                yield plan, leaf

    def chances(self, sample: Sample, seed: int) -> dict[int, Array]:
        """By action, the (n,) probabilities that each state leads to it under the best plan."""
        probabilities: dict[int, Array] = {}
        for plan, leaf in self._leaves(sample, seed):
            if plan == BEST:
                probabilities[leaf.action] = probabilities.get(leaf.action, 0.0) + leaf.reach
        return probabilities

    def unresolved_actions(self, sample: Sample, searched: bool) -> list[int]:
        """The actions that some leaf of the best plan takes on the evidence of too few training states.

        `searched` says that the method looked for rare ways to fail, and did not only sample.
        """
        training = sample.part(slice(_training_rows(sample, self.offers)))
        hazards = [Hazards.of(training, action, searched) for action in range(training.costs.shape[1])]
        leaf_sums: dict[tuple[TreePath, int], Array] = {}
        for rows in blocks(len(training.weights), BLOCK_ROWS):
            for plan, (path, action, reach) in self._leaves(training.part(rows), rows.start):
                if plan == BEST and path:
                    block_sums = hazards[action].sums(rows, reach)
                    leaf_sums[path, action] = leaf_sums.get((path, action), 0.0) + block_sums
        unresolved = set()
        for (path, action), sums in leaf_sums.items():
            is_integrated = all(self.outcomes[turn.measurement].is_integrated for turn in path)
            if not hazards[action].are_resolved(sums, searched and is_integrated):
                unresolved.add(action)
        return sorted(unresolved)

    def price(self, sample: Sample, seed: int) -> tuple[dict[Estimand, Array], dict[TreePath, float]]:
        """Evaluate the plans: the (n,) losses under each, and the probability of each path in the best.

        A state's loss is sum_leaves P(leaf | state) loss(cost of the leaf's action + prices on its path).
        """
        losses = {plan: np.zeros(len(sample.weights)) for plan in self.trees}
        path_probabilities: dict[TreePath, float] = defaultdict(float)
        origin = loss_origin(sample)
        for rows in blocks(len(sample.weights), BLOCK_ROWS):
            block = sample.part(rows)
            for plan, leaf in self._leaves(block, seed + 1000 * rows.start):
                costs = block.costs[:, leaf.action] + total_price(block, self.offers, leaf.bought)
                losses[plan][rows] += leaf.reach * utility.losses(costs, origin, sample.tolerance)
                if plan == BEST:
                    probability = float(sample.weights[rows] @ leaf.reach)
                    for depth in range(len(leaf.path)):
                        path_probabilities[leaf.path[: depth + 1]] += probability
        return losses, path_probabilities

    def steps(self, actions: Sequence[str], path_probabilities: Mapping[TreePath, float]) -> list[PlanStep]:
        """The best plan as steps to print, in depth-first order."""
        tree = self.trees[BEST]
        if not isinstance(tree, ChanceNode):
            return [PlanStep(None, "", [Branch(-math.inf, math.inf, 1.0, actions[tree])])]
        names = list(self.offers)
        steps: list[PlanStep] = []

        def add_steps(node: ChanceNode, path: TreePath) -> int:
            """Append the steps of a subtree, and return the index of its first."""
            axis = self.outcomes[node.measurement].axes[node.axis]
            step = PlanStep(
                names[node.measurement] if node.axis == 0 else None,
                axis.label,
                [],
                outcomes=list(axis.outcomes),
            )
            index = len(steps)
            steps.append(step)
            for k, (first, last, subtree) in enumerate(node.branches):
                branch_path = (*path, _Turn(node.measurement, node.axis, k))
                low, high = axis.bounds(first, last)
                probability = path_probabilities[branch_path]
                if isinstance(subtree, ChanceNode):
                    branch = Branch(low, high, probability, then=add_steps(subtree, branch_path))
                else:
                    branch = Branch(low, high, probability, action=actions[subtree])
                step.branches.append(branch)
            return index

        add_steps(tree, ())
        return steps


@dataclass(frozen=True, eq=False)
class PlanAssessment(Assessment):
    """An assessment whose estimates include the plans' costs and savings, with the plans themselves."""

    steps: list[PlanStep] = field(default_factory=list)  # of the best plan
    fixed: FixedPlan = FixedPlan()
    plans: SequentialPlans | None = None


def _leaves_below(
    tree: Tree, likelihoods: list[Array], path: TreePath, reach: Array, unread: Array | None = None
) -> Iterator[_Leaf]:
    """The leaves of the subtree at `path`, which each state reaches with the (n,) probabilities `reach`.

    `likelihoods` has an (n, *ranges) array for each measurement. Between the forks on one measurement's
    axes, `unread` is its array summed over the ranges taken so far, and `reach` does not yet include it.
    """
    if not isinstance(tree, ChanceNode):
        yield _Leaf(path, tree, reach)
        return
    if unread is None:
        unread = likelihoods[tree.measurement]
    has_further_axis = unread.ndim > 2
    for k, (first, last, subtree) in enumerate(tree.branches):
        branch_path = (*path, _Turn(tree.measurement, tree.axis, k))
        in_branch = unread[:, first : last + 1].sum(axis=1)
        if has_further_axis:
            yield from _leaves_below(subtree, likelihoods, branch_path, reach, in_branch)
        else:
            yield from _leaves_below(subtree, likelihoods, branch_path, reach * in_branch)


def choose(sample: Sample, options: MeasurementOptions, coarse: bool = False) -> SequentialPlans:
    """The three plans that are best on this sample. `coarse` plans are quicker to find and to evaluate."""
    resolution = _COARSE if coarse else _FINE
    readings = discretise_options(sample, options, resolution.max_cells, resolution.max_outcomes)
    table = loss_table(sample, options, readings)
    shapes = {j: reading.shape for j, reading in enumerate(readings)}
    names = list(options)
    exclusions = {
        j: {names.index(other) for other in options[name].makes_redundant} for j, name in enumerate(names)
    }

    prior_losses = table[(-1,) * len(options)]
    slack = resolution.slack * float(prior_losses.min() - least_loss(table, len(options)))
    slack += 1e-12 * abs(float(prior_losses.min()))  # so that rounding alone never earns a branch

    bought = _best_fixed_purchases(table, exclusions, slack)
    fixed_tree, fixed_loss = _fixed_tree(table, shapes, bought, slack / 10)
    best_tree, best_loss = grow_tree(table, shapes, slack, exclusions)
    if fixed_loss < best_loss:  # which pruning can bring about
        best_tree = fixed_tree
    trees = {WITHOUT: int(np.argmin(prior_losses)), FIXED: fixed_tree, BEST: without_idle_forks(best_tree)}
    return SequentialPlans(options, readings, trees, list(itertools.compress(options, bought)))


def _best_fixed_purchases(table: Array, exclusions: Exclusions, slack: float) -> Purchases:
    """The best set of measurements to buy all at once. Each of them must save more than `slack`."""

    def is_allowed(bought: Purchases) -> bool:
        return not any(bought[j] and bought[k] for j, excluded in exclusions.items() for k in excluded)

    def penalised_loss(bought: Purchases) -> float:
        return subtable(table, bought).min(axis=-1).sum() + slack * sum(bought)

    return min(filter(is_allowed, all_purchases(table.ndim - 1)), key=penalised_loss)


def _fixed_tree(table: Array, shapes: OutcomeShapes, bought: Purchases, slack: float) -> tuple[Tree, float]:
    """The tree that makes all these purchases, and its loss: the best where stopping early costs infinity."""
    padding = [(0, 1)] * sum(bought) + [(0, 0)]
    no_early_stop = np.pad(subtable(table, bought), padding, constant_values=np.inf)
    return grow_tree(no_early_stop, {j: shape for j, shape in shapes.items() if bought[j]}, slack, {})


def _training_rows(sample: Sample, options: MeasurementOptions) -> int:
    """How many of the first rows the plans are chosen on."""
    limit = _MAX_TRAINING_ROWS if len(options) < 3 else _MAX_TRAINING_ROWS // 2
    return min(len(sample.weights) // 2, limit)


def plan_estimates(
    sample: Sample, losses: Mapping[Estimand, Array]
) -> Iterator[tuple[Estimand, float, Array]]:
    """Each plan's cost, and its saving against buying nothing, from the (n,) losses under each plan.

    Yields the estimand, its value, and the (n,) influence of each state on it. Under risk aversion a cost is
    a certain equivalent.
    """
    origin = loss_origin(sample) if math.isfinite(sample.tolerance) else 0.0
    costs = {
        plan: utility.certain_equivalent_of_losses(plan_losses, sample.weights, sample.tolerance)
        for plan, plan_losses in losses.items()
    }
    cost_without, influence_without = costs[WITHOUT]
    for plan, (cost, influence) in costs.items():
        yield plan, origin + cost, influence
        if plan != WITHOUT:
            yield Estimand("saving", plan.name), cost_without - cost, influence_without - influence


def assess(
    assessment: Assessment, actions: Sequence[str], options: MeasurementOptions, seed: int
) -> PlanAssessment:
    """Add the plans to an assessment.

    They are chosen on the first rows of its sample and evaluated on the others, so that overfitting cannot
    make a plan look better than it is.
    """
    sample = assessment.sample
    split = _training_rows(sample, options)
    plans = choose(sample.part(slice(split)), options)
    held_out = sample.part(slice(split, None))
    losses, path_probabilities = plans.price(held_out, seed)

    estimates: dict[Estimand, Estimate] = {}
    for estimand, value, influence in plan_estimates(held_out, losses):
        if estimand in losses and math.isinf(held_out.tolerance):
            estimate = mean(losses[estimand], held_out.weights)  # so that a constant cost comes out exact
        else:
            estimate = delta_interval(value, influence, held_out.weights)
        estimates[estimand] = Estimate(
            estimate.value, estimate.low - sample.slack, estimate.high + sample.slack
        )
    return PlanAssessment(
        sample,
        assessment.estimates | estimates,
        {},
        steps=plans.steps(actions, path_probabilities),
        fixed=FixedPlan(plans.fixed_purchases),
        plans=plans,
    )
