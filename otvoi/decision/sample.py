"""The weighted arrays in which every method ends, and the prior analysis of them (eq. 1-6)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from otvoi.arrays import Array
from otvoi.decision import utility
from otvoi.decision.estimate import Estimate, probability

STEEP = 3.0  # risk tolerances: a smaller loss weighs much as it does to the neutral


class Requirement(NamedTuple):
    action: int
    event: str
    limit: float  # of its probability


@dataclass(frozen=True, eq=False)
class Sample:
    """n possible states of the world. Benefits are stored as negative costs."""

    weights: Array  # (n,), summing to one
    costs: Array  # (n, actions)
    events: Mapping[str, Array] = field(default_factory=dict)  # each (n,) of bool
    signals: Mapping[str, Array] = field(default_factory=dict)  # each (n, readings), free of noise
    # Rows whose costs are only known within bounds, and half the widest gap between those bounds.
    bounded: Array = field(default_factory=lambda: np.empty(0, dtype=int))
    leeway: Array = field(default_factory=lambda: np.empty(0))
    margins: Array | None = None  # (n, k): smooth quantities at whose zeros the costs jump
    observed: Array = field(default_factory=lambda: np.empty((0, 0)))  # the signals of what is given
    prices: Mapping[str, Array] = field(default_factory=dict)  # each (n,), of those that are not fixed
    tolerance: float = math.inf  # of risk
    requirements: tuple[Requirement, ...] = ()
    caution: float = 1.0  # by how much a surrogate may understate the probability of a required event
    remote: Array | None = None  # (n,): the rows so far out in the prior that sampling stops near them

    @cached_property
    def expected(self) -> Array:
        """The expected cost of each action, or its certain equivalent."""
        if math.isinf(self.tolerance):
            return self.weights @ self.costs
        return np.array([utility.linearised(own, self.weights, self.tolerance)[0] for own in self.costs.T])

    @cached_property
    def breaches(self) -> Array:
        """(n, requirements). One is broken where the mean of its column is positive."""
        columns = [self.events[own.event] - own.limit for own in self.requirements]
        return np.reshape(columns, (len(columns), len(self.weights))).T

    def allowed(self, broken: Array | list[bool]) -> Array:
        """Which actions are left when these requirements are broken."""
        banned = [own.action for own, no in zip(self.requirements, broken, strict=True) if no]
        return ~np.isin(np.arange(self.costs.shape[1]), banned)

    @cached_property
    def steepness(self) -> float:
        """The logarithm of how many ordinary states one rare state can outweigh, by a requirement or by
        aversion to risk. Its rule then turns on that far a tail, of the inputs and of the noise."""
        limits = [-math.log(max(own.limit, 1e-300)) for own in self.requirements]
        worst = float(self.costs.max() - self.expected[self.prior_action]) / self.tolerance
        return max([worst if worst > STEEP else 0.0, *limits])

    @cached_property
    def prior_action(self) -> int:
        """Eq. 1."""
        return int(np.argmin(np.where(self.allowed(self.weights @ self.breaches > 0), self.expected, np.inf)))

    @cached_property
    def fallback(self) -> int:
        """The best of the actions that no reading can forbid."""
        return int(np.argmin(np.where(self.allowed([True] * len(self.requirements)), self.expected, np.inf)))

    @property
    def floor(self) -> float:
        """Of a value of information. A reading that can forbid an action can do harm."""
        return -math.inf if self.requirements else 0.0

    @cached_property
    def losses(self) -> Array:
        """(n, actions): the costs as the decision maker weighs them."""
        return utility.losses(self.costs, self.expected[self.prior_action], self.tolerance)

    @cached_property
    def savings(self) -> Array:
        """(n, actions): what each action saves against the prior action, state by state."""
        return self.losses[:, [self.prior_action]] - self.losses

    @cached_property
    def regret(self) -> Array:
        """(n,): the conditional value of perfect information (eq. 3 and 4)."""
        savings = self.savings.copy() if self.requirements else self.savings
        for own in self.requirements:
            savings[self.events[own.event], own.action] = -np.inf
        return savings.max(axis=1)

    @property
    def slack(self) -> float:
        """How far the bounded rows could move an expected cost."""
        return float(self.weights[self.bounded] @ self.leeway)

    @property
    def effective_size(self) -> float:
        return float(1 / np.sum(self.weights**2))

    def part(self, rows: slice) -> "Sample":
        """Some rows as a sample of their own."""
        weights = self.weights[rows] + 1e-300
        events, signals, prices = (
            {name: values[rows] for name, values in own.items()}
            for own in (self.events, self.signals, self.prices)
        )
        preferences: dict[str, Any] = {"tolerance": self.tolerance, "requirements": self.requirements}
        preferences |= {"caution": self.caution, "remote": None if self.remote is None else self.remote[rows]}
        return Sample(
            weights / weights.sum(), self.costs[rows], events, signals, prices=prices, **preferences
        )

    def worth(self, savings: Array, against: int | None = None) -> Estimate:
        """What per-state savings are worth, against the prior action or another."""
        action = self.prior_action if against is None else against
        own = savings - self.savings[:, action]
        return utility.worth(self.losses[:, action], own, self.weights, self.tolerance)

    def gain(self, savings: Array) -> Estimate:
        """Their worth, allowing that another action may be the best a priori.

        The true figure is the least of the savings against each allowed action, and so are its bounds.
        """
        options = [self.worth(savings, action) for action in range(self.costs.shape[1])]
        chances = [
            (probability(self.events[own.event], self.weights), own.limit) for own in self.requirements
        ]
        perhaps = np.flatnonzero(self.allowed([e.low > limit for e, limit in chances]))
        surely = np.flatnonzero(self.allowed([e.high > limit for e, limit in chances]))
        low, high = min(options[a].low for a in perhaps), min(options[a].high for a in surely)
        return Estimate(options[self.prior_action].value, low, high)


def normalise(log_weights: Array) -> Array:
    """Weights that sum to one, safe from underflow."""
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def vopi(sample: Sample) -> Estimate:
    """The value of perfect information (eq. 6)."""
    return sample.gain(sample.regret).clipped(sample.floor)


def conditional_vopi(sample: Sample, holds: Array) -> Estimate | None:
    """What perfect information saves given that an event holds (eq. 5); None if it never does."""
    weights = sample.weights[holds]
    if not weights.any():
        return None
    before = sample.losses[holds, sample.prior_action]
    found = utility.worth(before, sample.regret[holds], weights / weights.sum(), sample.tolerance)
    return found.clipped(sample.floor)
