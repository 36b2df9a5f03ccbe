"""The weighted arrays in which every method ends, and the prior analysis of them (eq. 1-6)."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from otvoi.arrays import Array
from otvoi.decision.estimate import Estimate, mean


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

    @cached_property
    def expected(self) -> Array:
        """The expected cost of each action."""
        return self.weights @ self.costs

    @cached_property
    def prior_action(self) -> int:
        """Eq. 1."""
        return int(np.argmin(self.expected))

    @cached_property
    def savings(self) -> Array:
        """(n, actions): what each action saves against the prior action, state by state."""
        return self.costs[:, [self.prior_action]] - self.costs

    @cached_property
    def regret(self) -> Array:
        """(n,): the conditional value of perfect information (eq. 3 and 4)."""
        return self.savings.max(axis=1)

    @property
    def slack(self) -> float:
        """How far the bounded rows could move an expected cost."""
        return float(self.weights[self.bounded] @ self.leeway)

    @property
    def effective_size(self) -> float:
        return float(1 / np.sum(self.weights**2))

    def gain(self, savings: Array) -> Estimate:
        """The mean of per-state savings, allowing that another action may be the best a priori.

        The true figure is the least of the savings against each action, and so are its bounds.
        """
        options = [mean(savings - column, self.weights) for column in self.savings.T]
        low, high = min(option.low for option in options), min(option.high for option in options)
        return Estimate(options[self.prior_action].value, low, high)


def normalise(log_weights: Array) -> Array:
    """Weights that sum to one, safe from underflow."""
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def vopi(sample: Sample) -> Estimate:
    """The value of perfect information (eq. 6)."""
    return sample.gain(sample.regret).clipped(0)


def conditional_vopi(sample: Sample, holds: Array) -> Estimate | None:
    """What perfect information saves given that an event holds (eq. 5); None if it never does."""
    weights = sample.weights[holds]
    return mean(sample.regret[holds], weights / weights.sum()).clipped(0) if weights.any() else None
