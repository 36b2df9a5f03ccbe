"""The best decision tree for a table of losses, by backward induction, kept small enough to read.

A table has an axis for each measurement and a last one for the actions. An entry is the loss, prices
included, of stopping with that action after those outcomes, times their chance. The last place along a
measurement's axis stands for not having bought it.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from otvoi.arrays import Array

Shapes = dict[int, tuple[int, ...]]  # of each measurement's outcomes
Settles = dict[int, set[int]]


class ChanceNode(NamedTuple):
    measurement: int
    scale: int  # which of its readings
    branches: list[
        tuple[int, int, "ChanceNode | int"]
    ]  # the first and last range, and what follows: or an action


def least_loss(table: Array, count: int) -> Array:
    """Of the best tree over the last `count` measurements, for each place along any axes before them."""
    stop = table.min(axis=-1)

    @functools.cache
    def value(bought: frozenset[int]) -> Array:
        own = stop[(..., *(slice(-1) if j in bought else slice(-1, None) for j in range(count)))]
        for j in set(range(count)) - bought:
            own = np.minimum(own, value(bought | {j}).sum(axis=j - count, keepdims=True))
        return own

    return value(frozenset()).reshape(stop.shape[: stop.ndim - count])


def grow(table: Array, shapes: Shapes, slack: float, settles: Settles) -> tuple[ChanceNode | int, float]:
    """A tree and its loss. `shapes` are the measurements' outcomes. A branch must be worth `slack`.

    `settles` has, for a measurement, those that must not be bought after it.
    """
    now = table[(-1,) * len(shapes)]
    best: tuple[ChanceNode | int, float] = int(np.argmin(now)), float(now.min())
    firsts = {j: np.moveaxis(table, axis, 0)[:-1] for axis, j in enumerate(shapes)}
    values = {j: least_loss(own, len(shapes) - 1).sum() for j, own in firsts.items()}
    first = min(values, key=lambda j: values[j], default=None)
    if first is None or values[first] >= best[1] - slack:
        return best
    others = [j for j in shapes if j != first]
    rest = {j: shapes[j] for j in others if j not in settles.get(first, ())}
    after = firsts[first][(slice(None), *(slice(None) if j in rest else -1 for j in others))]
    bought = _fork(after.reshape(*shapes[first], *after.shape[1:]), first, 0, rest, slack, settles)
    return bought if bought[1] < best[1] else best


def _fork(
    table: Array, measurement: int, scale: int, rest: Shapes, slack: float, settles: Settles
) -> tuple[ChanceNode, float]:
    branches: list[tuple[int, int, ChanceNode | int]] = []
    total = 0.0
    for first, last in _pooled(table, len(rest), slack):
        own = table[first : last + 1].sum(axis=0)
        after: ChanceNode | int
        more = own.ndim > len(rest) + 1
        if more:
            after, loss = _fork(own, measurement, scale + 1, rest, slack, settles)
        else:
            after, loss = grow(own, rest, slack, settles)
        if branches and branches[-1][2] == after:
            first = branches.pop()[0]
        branches.append((first, last, after))
        total += loss
    return ChanceNode(measurement, scale, branches), total


def without_idle_forks(node: ChanceNode | int) -> ChanceNode | int:
    """The same decisions, without each purchase after which all readings lead to the same."""
    if not isinstance(node, ChanceNode):
        return node
    branches: list[tuple[int, int, ChanceNode | int]] = []
    for first, last, after in node.branches:
        after = without_idle_forks(after)
        if branches and branches[-1][2] == after:
            first = branches.pop()[0]
        branches.append((first, last, after))
    after = branches[0][2]
    if len(branches) > 1 or node.scale or _tells(after, node.measurement):
        return node._replace(branches=branches)
    while isinstance(after, ChanceNode) and after.measurement == node.measurement:
        after = after.branches[0][2]
    return after


def _tells(node: ChanceNode | int, measurement: int) -> bool:
    """Whether one of this measurement's further readings changes what follows."""
    if not isinstance(node, ChanceNode) or node.measurement != measurement:
        return False
    return len(node.branches) > 1 or _tells(node.branches[0][2], measurement)


def _pooled(table: Array, count: int, slack: float) -> Sequence[tuple[int, int]]:
    """Neighbouring ranges are joined, the most alike first, while that loses less than `slack`."""

    @functools.cache
    def value(first: int, last: int) -> float:
        return float(least_loss(table[first : last + 1].sum(axis=0), count).sum())

    spans = [(k, k) for k in range(len(table))]
    while len(spans) > 1:
        lost = [value(a[0], b[1]) - value(*a) - value(*b) for a, b in zip(spans, spans[1:], strict=False)]
        if lost[k := int(np.argmin(lost))] > slack:
            break
        spans[k : k + 2] = [(spans[k][0], spans[k + 1][1])]
    return spans
