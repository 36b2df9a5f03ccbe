"""The best decision tree for a loss table, by backward induction, pruned so that it stays readable.

A loss table has an axis for each measurement and a last axis for the actions. An entry is the expected loss,
prices included, of stopping with that action after those outcomes, times the probability of the outcomes.
The last index along a measurement's axis stands for not having bought it.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from otvoi.arrays import Array

OutcomeShapes = dict[int, tuple[int, ...]]  # by measurement, the number of ranges on each reading axis
Exclusions = dict[int, set[int]]  # by measurement, those that must not be bought after it


class TreeBranch(NamedTuple):
    """The ranges from `first` to `last`, inclusive, and what follows a reading in them."""

    first: int
    last: int
    subtree: "Tree"


class ChanceNode(NamedTuple):
    """A fork on one reading axis of a measurement. The measurement is bought at the fork on its axis 0."""

    measurement: int
    axis: int
    branches: list[TreeBranch]


Tree = ChanceNode | int  # a leaf is the index of an action


def least_loss(table: Array, count: int) -> Array:
    """The loss of the optimal tree over the table's last `count` measurements.

    With B the set bought so far and z its outcomes, the recursion is

        V(B, z) = min(min_a table[z, a], min_{j not in B} sum_{z_j} V(B + {j}, (z, z_j))).

    The result is V of the empty set. Its shape is that of any axes before those measurements.
    """
    stopping_loss = table.min(axis=-1)

    @functools.cache
    def loss_after(bought: frozenset[int]) -> Array:
        outcomes = (slice(-1) if j in bought else slice(-1, None) for j in range(count))
        loss = stopping_loss[(..., *outcomes)]
        for j in set(range(count)) - bought:
            buying_loss = loss_after(bought | {j}).sum(axis=j - count, keepdims=True)
            loss = np.minimum(loss, buying_loss)
        return loss

    return loss_after(frozenset()).reshape(stopping_loss.shape[: stopping_loss.ndim - count])


def grow_tree(
    table: Array, shapes: OutcomeShapes, slack: float, exclusions: Exclusions
) -> tuple[Tree, float]:
    """A nearly optimal tree and its loss. A purchase or a further branch must save more than `slack`.

    `shapes` has the measurements that may still be bought, in the order of the table's axes.
    """
    action_losses = table[(-1,) * len(shapes)]
    action = int(np.argmin(action_losses))
    stopping_loss = float(action_losses.min())

    tables_after = {j: np.moveaxis(table, axis, 0)[:-1] for axis, j in enumerate(shapes)}
    buying_losses = {j: least_loss(after, len(shapes) - 1).sum() for j, after in tables_after.items()}
    first = min(buying_losses, key=lambda j: buying_losses[j], default=None)
    if first is None or buying_losses[first] >= stopping_loss - slack:
        return action, stopping_loss

    others = [j for j in shapes if j != first]
    remaining = {j: shapes[j] for j in others if j not in exclusions.get(first, ())}
    without_excluded = (slice(None) if j in remaining else -1 for j in others)
    by_outcome = tables_after[first][(slice(None), *without_excluded)]
    by_range = by_outcome.reshape(*shapes[first], *by_outcome.shape[1:])
    node, loss = _fork(by_range, first, 0, remaining, slack, exclusions)
    if loss < stopping_loss:
        return node, loss
    return action, stopping_loss


def _fork(
    table: Array, measurement: int, axis: int, remaining: OutcomeShapes, slack: float, exclusions: Exclusions
) -> tuple[ChanceNode, float]:
    """The chance node on one reading axis, and its loss.

    The table's axes are the measurement's reading axes from this one on, then the `remaining` measurements,
    and then the actions.
    """
    branches: list[TreeBranch] = []
    total_loss = 0.0
    for first, last in _pooled_ranges(table, len(remaining), slack):
        pooled = table[first : last + 1].sum(axis=0)
        has_further_axis = pooled.ndim > len(remaining) + 1
        subtree: Tree
        if has_further_axis:
            subtree, loss = _fork(pooled, measurement, axis + 1, remaining, slack, exclusions)
        else:
            subtree, loss = grow_tree(pooled, remaining, slack, exclusions)
        _append_or_merge(branches, TreeBranch(first, last, subtree))
        total_loss += loss
    return ChanceNode(measurement, axis, branches), total_loss


def _append_or_merge(branches: list[TreeBranch], branch: TreeBranch) -> None:
    """Append a branch, or widen the previous one if the same subtree follows both."""
    if branches and branches[-1].subtree == branch.subtree:
        branch = branch._replace(first=branches.pop().first)
    branches.append(branch)


def _pooled_ranges(table: Array, count: int, slack: float) -> Sequence[tuple[int, int]]:
    """The first and last range of each pool of neighbouring ranges along the table's first axis.

    Pools are merged greedily, the cheapest merger first, while a merger loses no more than `slack`.
    `count` is the number of measurements that may still be bought.
    """

    @functools.cache
    def pool_loss(first: int, last: int) -> float:
        return float(least_loss(table[first : last + 1].sum(axis=0), count).sum())

    pools = [(k, k) for k in range(len(table))]
    while len(pools) > 1:
        merger_losses = [
            pool_loss(left[0], right[1]) - pool_loss(*left) - pool_loss(*right)
            for left, right in itertools.pairwise(pools)
        ]
        k = int(np.argmin(merger_losses))
        if merger_losses[k] > slack:
            break
        pools[k : k + 2] = [(pools[k][0], pools[k + 1][1])]
    return pools


def without_idle_forks(tree: Tree) -> Tree:
    """The same decisions, without the purchases after which every reading leads to the same subtree."""
    if not isinstance(tree, ChanceNode):
        return tree
    branches: list[TreeBranch] = []
    for branch in tree.branches:
        _append_or_merge(branches, branch._replace(subtree=without_idle_forks(branch.subtree)))
    subtree = branches[0].subtree
    is_purchase = tree.axis == 0
    if len(branches) > 1 or not is_purchase or _forks_on(subtree, tree.measurement):
        return tree._replace(branches=branches)
    while isinstance(subtree, ChanceNode) and subtree.measurement == tree.measurement:
        subtree = subtree.branches[0].subtree
    return subtree


def _forks_on(tree: Tree, measurement: int) -> bool:
    """Whether one of this measurement's further readings changes what follows."""
    if not isinstance(tree, ChanceNode) or tree.measurement != measurement:
        return False
    return len(tree.branches) > 1 or _forks_on(tree.branches[0].subtree, measurement)
