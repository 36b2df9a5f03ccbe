"""Which members to inspect, in a study with choices: greedy forward selection by net value."""

from collections.abc import Mapping

import numpy as np
from threadpoolctl import threadpool_limits

from otvoi.decision.choices.policies import Policy, Solution
from otvoi.planning.placement.sensors import MOST_CHOSEN
from otvoi.planning.sequential.loss_table import MeasurementOption
from otvoi.problem.noise import simulate

_MOST_RIVALS = 8  # valued again at each step. Information is mostly worth less beside more (lazy greedy).


class ChoicePlacement:
    """As `Placement`, among candidates whose signals the solution's states hold."""

    def __init__(
        self, solution: Solution, offers: Mapping[str, MeasurementOption], prices: Mapping[str, float]
    ) -> None:
        self._solution = Solution(solution.space, solution.states.take(slice(2**15)))
        self._offers, self._prices = offers, prices
        self._alone: dict[str, float] = {}

    def _voi(self, names: list[str]) -> float:
        """Of a rough policy, on readings that it was not fitted to."""
        solution, states = self._solution, self._solution.states
        signals = np.hstack([states.signals[name] for name in names])
        channels = [channel for name in names for channel in self._offers[name].channels]
        policy: Policy
        if solution.space.has_members and not solution.space.requirements:
            policy = solution.member_fitter(signals, channels).simple(sweeps=1)
        else:
            policy = solution.policies_for(signals, channels, is_rough=True).best
        costs = states.outcome(policy.decide(simulate(channels, signals, 1))).costs
        return solution.prior.cost - solution.space.certain_equivalent(costs, states.weights)

    @threadpool_limits.wrap(1)
    def alone(self) -> dict[str, float]:
        """A rough VoI of each candidate by itself."""
        self._alone = self._alone or {name: self._voi([name]) for name in self._offers}
        return {name: max(voi, 0.0) for name, voi in self._alone.items()}

    @threadpool_limits.wrap(1)
    def best_sets(self, budget: float) -> list[list[str]]:
        """For each size from 1 up that the budget covers, the last set with the best one more."""
        gains, sets, chosen, voi = self.alone(), [], list[str](), 0.0
        while len(chosen) < MOST_CHOSEN:
            left = budget * (1 + 1e-12) - sum(self._prices[name] for name in chosen)
            affordable = [name for name in gains if name not in chosen and self._prices[name] <= left]
            if not affordable:
                break
            rivals = sorted(affordable, key=lambda name: self._prices[name] - gains[name])[:_MOST_RIVALS]
            gains |= {name: self._voi([*chosen, name]) - voi for name in rivals if chosen}
            chosen.append(max(rivals, key=lambda name: gains[name] - self._prices[name]))
            voi += gains[chosen[-1]]
            chosen = [name for name in self._offers if name in chosen]
            sets.append(list(chosen))
        return sets
