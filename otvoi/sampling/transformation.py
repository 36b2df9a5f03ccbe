"""A map from independent standard normal variables to a distribution, and how such maps are combined."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from otvoi.arrays import Array
from otvoi.sampling.marginals import REACH

_LEAST_PROBABILITY = 1e-13  # of a state
_MOST_STATES = 64  # among more outcomes than this, none is worth watching by itself


class State(NamedTuple):
    """One level of a discrete input, or one component of a mixture.

    In standard normal space it is the slab low < u[column] <= high.
    """

    column: int
    low: float
    high: float
    inputs: tuple[int, ...]  # the indices of the inputs that it sets
    value: float | None = None  # the level, if it is that of a single discrete input

    @property
    def chance(self) -> float:
        """Its probability Phi(high) - Phi(low). An upper slab is mirrored, which keeps the digits."""
        low, high = (-self.high, -self.low) if self.low > 0 else (self.low, self.high)
        return float(ndtr(high) - ndtr(low))

    @property
    def middle(self) -> float:
        """The median of u[column] within the slab."""
        side = -1 if self.low > 0 else 1
        return side * float(ndtri(np.mean(ndtr(side * np.array([self.low, self.high])))))

    def holds(self, u: Array) -> Array:
        """(n,) whether each of the (n, normal dimension) points lies in the slab."""
        return (u[:, self.column] > self.low) & (u[:, self.column] <= self.high)


@dataclass(frozen=True, eq=False)
class Transformation:
    """An isoprobabilistic map: `apply` takes (n, normal_dimension) values u to (n, dimension) values x.

    Columns of u past the distribution's `dimension` are auxiliary, such as one that picks the component of
    a mixture.
    """

    dimension: int
    normal_dimension: int
    apply: Callable[[Array], Array]
    states: tuple[State, ...] = ()


def slab_states(
    probabilities: Array, column: int, inputs: Sequence[int], values: Array | None = None
) -> tuple[State, ...]:
    """The states of discrete outcomes that lie in this order along one standard normal variable."""
    if len(probabilities) > _MOST_STATES:
        return ()
    edges = [-np.inf, *slab_edges(probabilities).tolist(), np.inf]
    return tuple(
        State(column, edges[k], edges[k + 1], tuple(inputs), None if values is None else float(values[k]))
        for k in np.flatnonzero(probabilities > _LEAST_PROBABILITY)
    )


def slab_edges(weights: Array) -> Array:
    """The (k - 1,) scores Phi^-1(cumulative probability) between k outcomes, each from its nearer tail."""
    below = np.cumsum(weights)[:-1]
    above = np.cumsum(weights[::-1])[-2::-1]
    total = weights.sum()
    return np.where(below < above, ndtri(below / total), -ndtri(above / total))[: len(below)]


def searchable_order(probabilities: Array) -> Array:
    """An order for discrete outcomes along a standard normal variable, in which rare ones can be found.

    A rare outcome between common ones would be a sliver that no search finds. If there is one, the outcomes
    are sorted by falling probability, which puts the rare ones in the tail. Otherwise their order stays.
    """
    nearer_tail = np.minimum(np.cumsum(probabilities), np.cumsum(probabilities[::-1])[::-1])
    is_rare = probabilities < np.minimum(0.02 * nearer_tail, 0.1 / len(probabilities))
    if (is_rare & (probabilities > 0)).any():
        return np.argsort(-probabilities, kind="stable")
    return np.arange(len(probabilities))


def independent_blocks(blocks: Sequence[Transformation]) -> Transformation:
    """The map to independent blocks of variables. The auxiliary columns of all blocks come last."""
    dimension = sum(block.dimension for block in blocks)
    columns_by_block = []
    states = []
    start, auxiliary_start = 0, dimension
    for block in blocks:
        stop = start + block.dimension
        auxiliary_stop = auxiliary_start + block.normal_dimension - block.dimension
        columns = [*range(start, stop), *range(auxiliary_start, auxiliary_stop)]
        columns_by_block.append(columns)
        for state in block.states:
            inputs = tuple(start + j for j in state.inputs)
            states.append(state._replace(column=columns[state.column], inputs=inputs))
        start, auxiliary_start = stop, auxiliary_stop

    def apply(u: Array) -> Array:
        x = np.empty((len(u), dimension), order="F")
        for block, columns in zip(blocks, columns_by_block, strict=True):
            first = columns[0]
            x[:, first : first + block.dimension] = block.apply(np.clip(u[:, columns], -REACH, REACH))
        return x

    return Transformation(dimension, auxiliary_start, apply, tuple(states))


def mixture_of(components: Sequence[Transformation], probabilities: Array) -> Transformation:
    """The map to a mixture. The components share the first columns, and a last one picks among them."""
    dimension = components[0].dimension
    selector = max(component.normal_dimension for component in components)  # the last column
    order = searchable_order(probabilities)
    edges = slab_edges(probabilities[order])

    def apply(u: Array) -> Array:
        x = np.empty((len(u), dimension), order="F")
        picked = order[np.searchsorted(edges, u[:, selector])]
        for k in np.unique(picked):
            rows = picked == k
            x[rows] = components[k].apply(u[rows, : components[k].normal_dimension])
        return x

    states = slab_states(probabilities[order], selector, range(dimension))
    return Transformation(dimension, selector + 1, apply, states)
