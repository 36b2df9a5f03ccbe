"""All that a search finds on a training sample: the prior design, and a policy for each measurement."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from otvoi.arrays import Array
from otvoi.decision import utility
from otvoi.decision.choices.curve import NARROW_KERNEL, CurveFitter, CurvePolicy, few_outcomes
from otvoi.decision.choices.members import MemberFitter, MemberPolicy
from otvoi.decision.choices.perfect import best_by_state
from otvoi.decision.choices.search import Appraisal, DesignSearch, best
from otvoi.decision.choices.space import DesignSpace, States
from otvoi.problem.noise import Channel, NormalNoise, reading_count, simulate

_PERFECT_ROWS = 2**12
_GLOBAL_ROWS = 2**15  # on which the prior design is sought from afar, before all the states refine it
_FINE, _COARSE = 0.5, 1.0  # the spacing of a curve's knots
_WIDE_NOISE = 2.5  # times its sd, for half of the simulated readings

Policy = CurvePolicy | MemberPolicy


class Policies(NamedTuple):
    best: Policy
    simple: Policy  # the one to print


class Readings(NamedTuple):
    """A simulated reading in each state, with an importance weight on its noise."""

    values: Array  # (n, statistics)
    ratios: Array | float

    @classmethod
    def of(cls, channels: Sequence[Channel], signals: Array, seed: int) -> "Readings":
        """After a sharp reading, a design fails mostly by a rare, large error. So those are sought."""
        channel = channels[0]
        if (
            signals.shape[1] > 1
            or type(channel) is not NormalNoise
            or channel.normal_sd is None
            or channel.is_exact
        ):
            return cls(simulate(channels, signals, seed), 1.0)
        errors = np.random.default_rng(seed).standard_normal(len(signals))
        errors[np.random.default_rng([seed, 1]).random(len(signals)) < 0.5] *= _WIDE_NOISE
        wide_over_plain = np.exp(np.minimum(errors**2 * (1 - _WIDE_NOISE**-2) / 2, 700)) / _WIDE_NOISE
        return cls(signals + channel.normal_sd * errors[:, None], 2 / (1 + wide_over_plain))


def lagrangian(space: DesignSpace, states: States, designs: Array, prices: Array, origin: float) -> Array:
    """(n,) losses, plus each requirement's shadow price times its event less its limit.

    A design that is a little within its limit, or past it, is thus valued as the optimum itself would be.
    """
    costs, hits = states.outcome(designs)
    losses = utility.losses(costs, origin, space.tolerance)
    return losses + np.sum(prices * (hits - space.limits * space.applies(designs)), axis=1)


def shadow_prices(space: DesignSpace, policy: Policy, readings: Array) -> Array:
    return policy.shadow_prices(readings) if isinstance(policy, CurvePolicy) else np.zeros(len(space.limits))


@dataclass(eq=False)
class Solution:
    space: DesignSpace
    states: States
    safety_factor: float = 1.0  # on the probability of a required event, for a surrogate's error
    policies: dict[str, Policies] = field(default_factory=dict)

    @cached_property
    def by_action(self) -> list[Appraisal]:
        """Each action at its best choices, before any reading."""
        few = self.states.take(slice(_GLOBAL_ROWS))
        starts = DesignSearch(self.space, few, self.safety_factor).by_action()
        if len(self.states.weights) <= _GLOBAL_ROWS:
            return starts
        return DesignSearch(self.space, self.states, self.safety_factor).by_action(starts)

    @cached_property
    def prior(self) -> Appraisal:
        return best(self.by_action)

    @cached_property
    def perfect(self) -> tuple[Array, Array]:
        """The best designs in the first states, and their costs."""
        return self.best_by_state(self.states.take(slice(_PERFECT_ROWS)))

    @cached_property
    def rough_vopi(self) -> float:
        """Only a scale for the tolerances."""
        few = self.states.take(slice(_PERFECT_ROWS // 4))
        return self.prior.cost - self.space.certain_equivalent(self.best_by_state(few)[1], few.weights)

    def best_by_state(self, states: States) -> tuple[Array, Array]:
        return best_by_state(self.space, states, [each.design for each in self.by_action])

    def fit(self, measurements: Mapping[str, Sequence[Channel]], is_rough: bool) -> None:
        """Rough policies only steer the samples and the runs."""
        for name, channels in measurements.items():
            self.policies[name] = self.policies_for(self.states.signals[name], channels, is_rough)

    def policies_for(self, signals: Array, channels: Sequence[Channel], is_rough: bool) -> Policies:
        """Of a curve and rules by member, the one that does better on readings that neither has seen."""
        space, has_several = self.space, reading_count(channels) > 1
        readings = simulate(channels, signals, 1)

        def cost(policy: Policy) -> float:
            return self.space.certain_equivalent(
                self.states.outcome(policy.decide(readings)).costs, self.states.weights
            )

        is_by_member = has_several and space.has_members and not space.requirements
        curve = None
        if not is_by_member or not (is_rough or few_outcomes(readings[:, : reading_count(channels)]) is None):
            fitter = CurveFitter(
                space, self.states, signals, channels, self._perfect_costs, self.safety_factor
            )
            curve = fitter.fit(self.by_action, _COARSE if is_rough else _FINE)
            if curve.is_smoothed and not (is_rough or has_several or space.requirements):
                curve = min(curve, fitter.fit(self.by_action, _FINE, NARROW_KERNEL), key=cost)
            is_enough = not has_several or space.requirements or curve.outcomes is not None or is_rough
            if is_enough and not is_by_member:
                return Policies(curve, curve)
        members = self.member_fitter(signals, channels)
        simple = members.simple()
        by_member = Policies(simple if is_rough else members.improved(simple), simple)
        if curve is None:
            return by_member
        curve_cost = cost(curve)
        # A row for each outcome of all the members' readings would be too long to print.
        printed = simple if is_by_member or cost(simple) < curve_cost else curve
        return Policies(by_member.best if cost(by_member.best) < curve_cost else curve, printed)

    def _perfect_costs(self) -> tuple[slice, Array]:
        return slice(_PERFECT_ROWS), self.perfect[1]

    def member_fitter(self, signals: Array, channels: Sequence[Channel]) -> MemberFitter:
        readings = simulate(channels, signals, 0)[:, : reading_count(channels)]
        is_needed = (
            any(not 0 < len(choice.values) <= 4 for choice in self.space.choices) or len(self.space.used) > 4
        )
        perfect = self.perfect[0] if is_needed else np.empty((0, 0))
        return MemberFitter(self.space, self.states, readings, self.prior.design, self.prior.cost, perfect)
