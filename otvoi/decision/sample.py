"""The weighted sample in which a method ends, and its prior decision analysis (eq. 1-6).

State i has the weight w_i, and action a has the loss L(i, a) in it. To a risk-neutral decision maker the
loss is the cost; `utility` gives it under risk aversion. Then

    prior action   a0 = argmin_a sum_i w_i L(i, a)          (eq. 1)
    regret         r_i = L(i, a0) - min_a L(i, a)           (eq. 3 and 4)
    VoPI           sum_i w_i r_i                            (eq. 6)

where each minimum is over the actions that the requirements allow.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from otvoi.arrays import Array, effective_size
from otvoi.decision import utility
from otvoi.decision.estimate import Estimate, probability

# In risk tolerances. A smaller cost weighs much as it does to a risk-neutral decision maker.
STEEP_COST = 3.0


class Requirement(NamedTuple):
    """A chance constraint: the action is allowed only while P(event) <= limit."""

    action: int
    event: str
    limit: float


@dataclass(frozen=True, eq=False)
class Sample:
    """A weighted sample of n states of the world.

    Attributes
    ----------
    weights : (n,) array
        The probabilities of the states. They sum to one.
    costs : (n, actions) array
        The cost of each action in each state. Benefits are stored as negative costs.
    events : mapping of str to (n,) bool array
        Whether each named event occurs.
    signals : mapping of str to (n, signals) array
        The true values that each measurement observes, free of noise.
    bounded, bound_half_widths : arrays of equal length
        The rows whose costs are only known within bounds, and half the widest gap between those bounds.
    margins : (n, k) array or None
        Limit-state margins: smooth quantities at whose zeros the costs jump.
    observed : (n, signals) array
        The signals of the measurements whose readings are already given.
    prices : mapping of str to (n,) array
        The price of each measurement whose price is not fixed.
    tolerance : float
        The risk tolerance of the exponential utility. Infinity is risk neutrality.
    requirements : tuple of Requirement
        The chance constraints on the actions.
    probability_safety_factor : float
        The factor by which a surrogate may understate the probability of a required event.
    remote : (n,) bool array or None
        The rows that lie so far out in the prior that sampling stops near them.
    variables : (m, variables) array
        The sampled variables in the first m states, which are as many as memory allows.
    """

    weights: Array
    costs: Array
    events: Mapping[str, Array] = field(default_factory=dict)
    signals: Mapping[str, Array] = field(default_factory=dict)
    bounded: Array = field(default_factory=lambda: np.empty(0, dtype=int))
    bound_half_widths: Array = field(default_factory=lambda: np.empty(0))
    margins: Array | None = None
    observed: Array = field(default_factory=lambda: np.empty((0, 0)))
    prices: Mapping[str, Array] = field(default_factory=dict)
    tolerance: float = math.inf
    requirements: tuple[Requirement, ...] = ()
    probability_safety_factor: float = 1.0
    remote: Array | None = None
    variables: Array = field(default_factory=lambda: np.empty((0, 0)))
    drawn: int = 0  # the number of states, if these are only a weighted choice of them

    @cached_property
    def expected(self) -> Array:
        """(actions,) expected costs, or certain equivalents under risk aversion."""
        if math.isinf(self.tolerance):
            return self.weights @ self.costs
        equivalents = [
            utility.certain_equivalent_with_influence(costs, self.weights, self.tolerance)[0]
            for costs in self.costs.T
        ]
        return np.array(equivalents)

    @cached_property
    def breaches(self) -> Array:
        """(n, requirements) values of 1[event] - limit. A column of positive mean is a broken requirement."""
        columns = [self.events[requirement.event] - requirement.limit for requirement in self.requirements]
        return np.reshape(columns, (len(columns), len(self.weights))).T

    def allowed(self, broken: Array | list[bool]) -> Array:
        """(actions,) flags of the actions that remain, given a flag for each requirement that is broken."""
        forbidden = [
            requirement.action
            for requirement, is_broken in zip(self.requirements, broken, strict=True)
            if is_broken
        ]
        return ~np.isin(np.arange(self.costs.shape[1]), forbidden)

    def _best_allowed_action(self, broken: Array | list[bool]) -> int:
        return int(np.argmin(np.where(self.allowed(broken), self.expected, np.inf)))

    @cached_property
    def prior_action(self) -> int:
        """The allowed action of least expected cost, before anything is measured (eq. 1)."""
        return self._best_allowed_action(broken=self.weights @ self.breaches > 0)

    @cached_property
    def fallback(self) -> int:
        """The best of the actions that no reading can forbid. Without requirements it is the prior action."""
        return self._best_allowed_action(broken=[True] * len(self.requirements))

    @cached_property
    def steepness(self) -> float:
        """The logarithm of how many ordinary states one rare state can outweigh, or zero.

        It is the largest of -log(limit) over the requirements and, if that exceeds STEEP_COST, of
        (largest cost - prior expected cost) / risk tolerance. A decision is called steep if this is
        positive. Its rule then depends on tails of probability exp(-steepness), of the inputs and of
        the noise.
        """
        by_requirements = [-math.log(max(requirement.limit, 1e-300)) for requirement in self.requirements]
        worst_excess = float(self.costs.max() - self.expected[self.prior_action]) / self.tolerance
        by_risk_aversion = worst_excess if worst_excess > STEEP_COST else 0.0
        return max([by_risk_aversion, *by_requirements])

    @property
    def floor(self) -> float:
        """The least that information can be worth. A reading that can forbid an action can do harm."""
        return -math.inf if self.requirements else 0.0

    @cached_property
    def losses(self) -> Array:
        """(n, actions) losses L(i, a): the costs as the decision maker weighs them."""
        return utility.losses(self.costs, self.expected[self.prior_action], self.tolerance)

    @cached_property
    def savings(self) -> Array:
        """(n, actions) savings against the prior action, L(i, a0) - L(i, a)."""
        return self.losses[:, [self.prior_action]] - self.losses

    @cached_property
    def regret(self) -> Array:
        """(n,) largest savings of an allowed action: the conditional VoPI (eq. 3 and 4)."""
        if not self.requirements:
            return self.savings.max(axis=1)
        savings = self.savings.copy()
        for requirement in self.requirements:
            savings[self.events[requirement.event], requirement.action] = -np.inf
        return savings.max(axis=1)

    @property
    def slack(self) -> float:
        """How far the rows with bounded costs could move an expected cost: sum_i w_i leeway_i."""
        return float(self.weights[self.bounded] @ self.bound_half_widths)

    @property
    def size(self) -> int:
        """How many states were drawn."""
        return self.drawn or len(self.weights)

    @property
    def effective_size(self) -> float:
        return effective_size(self.weights)

    def part(self, rows: slice) -> "Sample":
        """These rows as a sample in themselves, without the cost bounds, margins and observed signals."""

        def selected(arrays: Mapping[str, Array]) -> dict[str, Array]:
            return {name: array[rows] for name, array in arrays.items()}

        weights = self.weights[rows] + 1e-300  # so that they can be normalised even if all are zero
        return Sample(
            weights=weights / weights.sum(),
            costs=self.costs[rows],
            events=selected(self.events),
            signals=selected(self.signals),
            prices=selected(self.prices),
            tolerance=self.tolerance,
            requirements=self.requirements,
            probability_safety_factor=self.probability_safety_factor,
            remote=None if self.remote is None else self.remote[rows],
        )

    def worth(self, savings: Array, against: int | None = None) -> Estimate:
        """What (n,) savings s against the prior action are worth: sum_i w_i s_i under risk neutrality.

        With `against`, the same outcomes are compared with that action instead of the prior one.
        """
        baseline = self.prior_action if against is None else against
        savings_on_baseline = savings - self.savings[:, baseline]
        return utility.worth(self.losses[:, baseline], savings_on_baseline, self.weights, self.tolerance)

    def worth_against_best(self, savings: Array) -> Estimate:
        """As `worth`, with an interval that allows for the sample's having chosen the wrong prior action.

        The true worth is the least of the worths against each allowed action, and so are its bounds.
        """
        worths = [self.worth(savings, action) for action in range(self.costs.shape[1])]
        surely_broken, possibly_broken = [], []
        for requirement in self.requirements:
            event_probability = probability(self.events[requirement.event], self.weights)
            surely_broken.append(event_probability.low > requirement.limit)
            possibly_broken.append(event_probability.high > requirement.limit)
        possibly_allowed = np.flatnonzero(self.allowed(surely_broken))
        surely_allowed = np.flatnonzero(self.allowed(possibly_broken))
        low = min(worths[action].low for action in possibly_allowed)
        high = min(worths[action].high for action in surely_allowed)
        return Estimate(worths[self.prior_action].value, low, high)


def normalise(log_weights: Array) -> Array:
    """(n,) weights exp(l_i) / sum_j exp(l_j) from their logarithms l, safe from underflow."""
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def vopi(sample: Sample) -> Estimate:
    """The value of perfect information: the worth of saving the regret in every state (eq. 6)."""
    return sample.worth_against_best(sample.regret).clipped(sample.floor)


def conditional_vopi(sample: Sample, holds: Array) -> Estimate | None:
    """E[regret | event] (eq. 5), for the event that `holds` flags in each state. None if it never does."""
    weights = sample.weights[holds]
    if not weights.any():
        return None
    prior_losses = sample.losses[holds, sample.prior_action]
    worth = utility.worth(prior_losses, sample.regret[holds], weights / weights.sum(), sample.tolerance)
    return worth.clipped(sample.floor)
