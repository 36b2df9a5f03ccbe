"""What a policy gives up against the best design after each reading, by nested Monte Carlo.

It needs designs few enough to list, and readings that leave many of the states likely.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from otvoi.arrays import Array
from otvoi.decision import utility
from otvoi.decision.choices.policies import Policy, Solution
from otvoi.decision.choices.search import FEW_DESIGNS
from otvoi.decision.choices.space import DesignSpace
from otvoi.decision.estimate import Estimate
from otvoi.problem.noise import Channel, log_likelihood, reading_columns, reading_count, simulate

_READINGS, _STATES_PER_READING, _MOST_STATES = 2**10, 2**6, 2**17
_FEWEST_CHANGES = 30  # readings that change the design. With fewer, the VoI lies in readings too rare to draw
_NEGLIGIBLE = 20.0  # below the greatest log-likelihood


class PolicyGap(NamedTuple):
    cross_fitted: Estimate  # each half of the states values the other's best design, which errs low
    optimistic: Estimate  # all the states choose the design and value it, which errs high

    def added_to(self, voi: Estimate) -> Estimate:
        """The policy's VoI with the cross-fitted gap, and an upper end with the optimistic one. The best
        policy is no worse than this one, so the lower end never falls."""
        found, bound = self
        likely = voi.scaled(1, max(found.value, 0.0)).widened(found.half_width, 0)
        highest = voi.scaled(1, bound.value).widened(0, bound.half_width)
        return Estimate(likely.value, max(voi.low, likely.low), max(likely.high, highest.high))


def policy_gap(
    solution: Solution, policy: Policy, signals: Array, channels: Sequence[Channel]
) -> PolicyGap | None:
    """`signals` are those of the solution's states. None if the gap cannot be measured."""
    space, designs, signals = solution.space, _every_design(solution.space), signals[:_MOST_STATES]
    count = min(_READINGS, len(signals) // _STATES_PER_READING)
    if designs is None or count < 2:
        return None
    states = solution.states.take(slice(_MOST_STATES))
    # Systematic resampling, since the readings of light states would add little.
    read = np.searchsorted(np.cumsum(states.weights), (np.arange(count) + 0.5) / count)
    readings = simulate(channels, signals[read], 2)
    if readings.shape[1] > reading_count(channels):  # the likelihood would need each repeat
        return None
    costs = np.column_stack([states.outcome(design).costs for design in designs])
    losses = utility.losses(costs, solution.prior.cost, space.tolerance)
    first, second, whole = _posterior_means(losses, states.weights, signals, channels, readings, read)
    changes = np.count_nonzero(
        whole.argmin(axis=1) != _positions(space, designs, solution.prior.design[None])
    )
    if not np.isfinite([first, second]).all() or changes < _FEWEST_CHANGES:
        return None

    rows, taken = np.arange(count), _positions(space, designs, policy.decide(readings))
    held_out = [
        valuing[rows, taken] - valuing[rows, choosing.argmin(axis=1)]
        for choosing, valuing in ((first, second), (second, first))
    ]
    of_policy, weights = whole[rows, taken], np.full(count, 1 / count)
    savings = (np.mean(held_out, axis=0), of_policy - whole.min(axis=1))
    return PolicyGap(*(utility.worth(of_policy, each, weights, space.tolerance) for each in savings))


@np.errstate(invalid="ignore", divide="ignore")
def _posterior_means(
    losses: Array, weights: Array, signals: Array, channels: Sequence[Channel], readings: Array, read: Array
) -> Array:
    """(3, readings, designs) means of (n, designs) losses, over each half of the states and over all. The
    state that was `read` is left out. NaN where no other state fits the reading."""
    weighted = np.column_stack([losses, np.ones(len(losses))]) * weights[:, None]
    sums, signals = np.empty((2, len(readings), weighted.shape[1])), np.asfortranarray(signals)
    for k, reading in enumerate(readings):
        logs = log_likelihood(
            channels, [reading[None, span] for _, span in reading_columns(channels)], signals
        )
        logs[read[k]] = -np.inf
        largest = logs.max()
        likely = np.flatnonzero(logs > largest - _NEGLIGIBLE)
        for half, rows in enumerate(np.split(likely, [np.searchsorted(likely, len(logs) // 2)])):
            sums[half, k] = np.exp(logs[rows] - largest) @ weighted[rows]
    sums = np.array([*sums, sums.sum(axis=0)])
    return sums[..., :-1] / sums[..., -1:]


def _every_design(space: DesignSpace) -> Array | None:
    """(designs, columns), if they are few and all allowed. A choice that an action does not use is at its
    first value."""
    counts = [math.prod(len(space.choices[j].values) for j in used) for used in space.used]
    if space.requirements or space.is_continuous.any() or sum(counts) > FEW_DESIGNS:
        return None
    designs: list[tuple[float, ...]] = []
    for action, used in enumerate(space.used):
        values = [choice.values if j in used else choice.values[:1] for j, choice in enumerate(space.choices)]
        designs += itertools.product(*values, [action])
    return np.array(designs, dtype=float)


def _positions(space: DesignSpace, designs: Array, taken: Array) -> Array:
    """Of the (n, columns) designs that are taken, among all."""
    is_used = np.array([[j in used for j in range(len(space.choices))] + [True] for used in space.used])
    is_ignored = ~is_used[designs[:, -1].astype(int)]
    return ((taken[:, None] == designs) | is_ignored).all(axis=2).argmax(axis=1)
