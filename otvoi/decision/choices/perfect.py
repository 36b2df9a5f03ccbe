"""The best design in each state, which is what perfect information would allow.

All states are searched at once, by coordinate descent from several starts. Coupled continuous choices can
stick on the edge of a failure region, so they also take random steps (Rechenberg's evolution strategy).
"""

import numpy as np

from otvoi.arrays import Array
from otvoi.decision.choices.space import DesignSpace, States

_GRID, _HALVINGS = 9, 13  # of a continuous choice: its first values, and then ever smaller steps
_RANDOM_STEPS, _MOST_COUPLED = 100, 6  # for each of the continuous choices, if there are two or more


class _Incumbents:
    """The best design so far in each state. Of two, the one that breaks fewer requirements is better."""

    def __init__(self, states: States, designs: Array) -> None:
        self._states = states
        self.designs = np.array(np.broadcast_to(designs, (len(states.weights), designs.shape[-1])), order="F")
        costs, hits = states.outcome(self.designs)
        self.costs, self.broken = costs.copy(), hits.sum(axis=1)

    def offer(self, columns: list[int], values: Array | float) -> Array:
        """Keep the (n, columns) values wherever they are better. Returns the (n,) flags of those states."""
        earlier = self.designs[:, columns]
        self.designs[:, columns] = values
        costs, hits = self._states.outcome(self.designs)
        broken = hits.sum(axis=1)
        is_better = (broken < self.broken) | ((broken == self.broken) & (costs < self.costs))
        self.designs[:, columns] = np.where(is_better[:, None], self.designs[:, columns], earlier)
        self.costs[is_better], self.broken[is_better] = costs[is_better], broken[is_better]
        return is_better


def best_by_state(space: DesignSpace, states: States, starts: list[Array]) -> tuple[Array, Array]:
    """(n, columns) designs and their (n,) costs. `starts` has a good design for each action."""
    overall = _Incumbents(states, starts[0])
    every_column = list(range(len(space.choices) + 1))
    for action, used in enumerate(space.used):
        columns = list(used)
        searches = [(starts[action], columns)]
        if len(columns) > 1:  # one member's repair may be of no use until another's is made
            extremes = (space.at_shares(action, share) for share in (0, 1))
            searches += [(design, order) for design in extremes for order in (columns, columns[::-1])]
        for start, order in {(start.tobytes(), *order): (start, order) for start, order in searches}.values():
            overall.offer(every_column, _descended(space, _Incumbents(states, start), order).designs)
    continuous = np.flatnonzero(space.is_continuous).tolist()
    if 1 < len(continuous) <= _MOST_COUPLED:
        _step_at_random(space, overall, continuous)
    return overall.designs, overall.costs


def _descended(space: DesignSpace, incumbents: _Incumbents, columns: list[int]) -> _Incumbents:
    for j in columns:
        choice = space.choices[j]
        for value in choice.values or np.linspace(choice.low, choice.high, _GRID):
            if (incumbents.designs[:, j] != value).any():
                incumbents.offer([j], value)
        step = (choice.high - choice.low) / (_GRID - 1)
        for _ in range(0 if choice.values else _HALVINGS):
            step /= 2
            for sign in (1, -1):
                incumbents.offer(
                    [j], np.clip(incumbents.designs[:, [j]] + sign * step, choice.low, choice.high)
                )
    return incumbents


def _step_at_random(space: DesignSpace, incumbents: _Incumbents, columns: list[int]) -> None:
    low, high = np.array([(space.choices[j].low, space.choices[j].high) for j in columns]).T
    rng, count = np.random.default_rng(0), len(incumbents.costs)
    heading = np.zeros((count, len(columns)))  # the recent moves, which run along the edge
    for size in np.geomspace(0.15, 0.003, _RANDOM_STEPS * len(columns)):
        steps = size * (high - low) * rng.standard_normal(heading.shape) * rng.random((count, 1)) + heading
        is_better = incumbents.offer(columns, np.clip(incumbents.designs[:, columns] + steps, low, high))
        heading = np.where(is_better[:, None], steps, 0.5 * heading)
