"""What the prior design and each policy are worth, on states that the search has not seen."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from otvoi.arrays import Array, effective_size
from otvoi.decision import utility
from otvoi.decision.assessment import VOPI, Assessment, Estimand
from otvoi.decision.choices.curve import CurvePolicy
from otvoi.decision.choices.policies import Readings, Solution, lagrangian, shadow_prices
from otvoi.decision.choices.printing import RulePrinter, named_choices
from otvoi.decision.choices.space import States
from otvoi.decision.description import DecisionRule
from otvoi.decision.estimate import Estimate, delta_interval, mean
from otvoi.decision.sample import Sample
from otvoi.decision.simple_rule import SimpleRule, features_of
from otvoi.problem.noise import Channel, simulate

_PERFECT_ROWS = 2**14
_CHECKED_PARTS = 8  # of the readings, in each of which a curve must keep its requirements
_ALLOWED_BREACH = 1.2  # times the limit
_FEWEST_HITS = 10


@dataclass(frozen=True, eq=False)
class SampleAtChoices(Sample):
    """A sample of each action at its best choices. The search has said which action is best."""

    action: int = 0

    @property
    def prior_action(self) -> int:
        return self.action


@dataclass(frozen=True, eq=False, kw_only=True)
class ChoiceAssessment(Assessment):
    solution: Solution
    rules: dict[str, DecisionRule] = field(default_factory=dict)
    # After a reading: the design that was best before it.
    earlier_design: Array | None = None

    def rule(self, measurement: str, actions: Sequence[str], seed: int) -> DecisionRule:
        return self.rules[measurement]


class _Rows(NamedTuple):
    """What one measurement's policies do in each of n states."""

    best: Array  # the Lagrangian loss
    simple: Array  # the printed rule's loss
    ratios: Array  # importance weights of the simulated noise
    actions: Array
    is_changed: Array
    is_unmet: Array  # whether no design meets the requirements after that reading
    is_at_end: Array  # whether a continuous choice is at an end of its range
    sums: Array  # of the readings, along which a curve runs
    hits: Array  # (n, requirements)
    is_priced: Array  # (n, requirements): whether the requirement binds


class Valuer:
    """Add blocks of states, and then ask for the estimates under their weights."""

    def __init__(self, solution: Solution, measurements: Mapping[str, Sequence[Channel]], seed: int) -> None:
        self.solution, self._measurements, self._seed = solution, measurements, seed
        self._prior_blocks: list[Array] = []
        self._perfect_costs = np.empty(0)
        self._blocks: dict[str, list[_Rows]] = {name: [] for name in measurements}

    def add(self, states: States) -> None:
        solution, prior = self.solution, self.solution.prior
        losses = lagrangian(solution.space, states, prior.design, prior.shadow_prices, prior.cost)
        if not self._prior_blocks:
            self._perfect_costs = solution.best_by_state(states.take(slice(_PERFECT_ROWS)))[1]
        for name, channels in self._measurements.items():
            readings = Readings.of(channels, states.signals[name], self._seed + len(self._prior_blocks))
            self._blocks[name].append(self._follow(name, states, readings))
        self._prior_blocks.append(losses)

    def _follow(self, name: str, states: States, readings: Readings) -> _Rows:
        space, prior, (best, simple) = self.solution.space, self.solution.prior, self.solution.policies[name]
        count, designs = len(states.weights), simple.decide(readings.values)
        costs, hits = states.outcome(designs)
        prices = shadow_prices(space, best, readings.values)
        is_used = np.array([[j in used for j in range(len(space.choices))] + [True] for used in space.used])
        is_used = is_used[designs[:, -1].astype(int)]
        ends = np.array([*((choice.low, choice.high) for choice in space.choices), (0, 0)])
        # A continuous choice always moves a little, which is no change of mind.
        is_moved = np.abs(designs - prior.design) > 0.01 * np.ptp(ends, axis=1) * space.is_continuous
        is_at_end = ((designs == ends[:, 0]) | (designs == ends[:, 1])) & space.is_continuous & is_used
        is_unmet, sums = np.zeros(count, dtype=bool), np.empty(0)
        if isinstance(simple, CurvePolicy) and space.requirements:
            is_unmet, sums = simple.is_unmet(readings.values), simple.sums(readings.values)
        return _Rows(
            best=lagrangian(space, states, best.decide(readings.values), prices, prior.cost),
            simple=utility.losses(costs, prior.cost, space.tolerance),
            ratios=np.broadcast_to(readings.ratios, count),
            actions=designs[:, -1].astype(np.int16),
            is_changed=(is_moved & is_used).any(axis=1),
            is_unmet=is_unmet,
            is_at_end=is_at_end.any(axis=1),
            sums=sums,
            hits=hits > 0,
            is_priced=np.broadcast_to(prices, hits.shape) > 0,
        )

    def _rows(self, name: str) -> _Rows:
        if len(blocks := self._blocks[name]) > 1:
            blocks[:] = [_Rows(*map(np.concatenate, zip(*blocks, strict=True)))]
        return blocks[0]

    def _worth(self, losses: Array, ratios: Array, weights: Array) -> Estimate:
        """Against the prior design. The mean loss is a control variate for the ratios, whose own is one."""
        prior_losses, tolerance = np.concatenate(self._prior_blocks), self.solution.space.tolerance
        adjusted = ratios * losses + (1 - ratios) * (weights @ (ratios * losses) / (weights @ ratios))
        return utility.worth(prior_losses, prior_losses - adjusted, weights, tolerance)

    def _prior_cost(self, weights: Array) -> tuple[float, Array]:
        """At the optimum itself, by the Lagrangian, and its influence function."""
        losses = np.concatenate(self._prior_blocks)
        return self.solution.space.equivalent_of_losses(losses, self.solution.prior.cost, weights)

    def covering_optimum(self, cost: Estimate, weights: Array) -> Estimate:
        """The prior design is a little within its limits, so the interval of its cost must reach lower."""
        optimum = delta_interval(*self._prior_cost(weights), weights)
        return Estimate(cost.value, min(cost.low, optimum.low), max(cost.high, optimum.high))

    def estimates(self, weights: Array) -> dict[Estimand, Estimate]:
        """The VoPI and each VoI."""
        space, floor = self.solution.space, -math.inf if self.solution.space.requirements else 0.0
        estimates = {}
        for name in self._measurements:
            rows = self._rows(name)
            estimates[Estimand("voi", name)] = self._worth(rows.best, rows.ratios, weights).clipped(floor)
        prior_cost, influence = self._prior_cost(weights)
        first = weights[: len(self._perfect_costs)] + 1e-300
        perfect = utility.certain_equivalent(self._perfect_costs, first / first.sum(), space.tolerance)
        vopi = delta_interval(prior_cost - perfect.value, influence, weights)
        least = max([floor, *(voi.value for voi in estimates.values() if not space.requirements)])
        return estimates | {VOPI: vopi.widened(perfect.half_width, perfect.half_width).clipped(least)}

    def loss_against_prior(self, name: str, weights: Array) -> float:
        """By how much the policy is surely worse than ignoring the reading, as only a failed search is."""
        rows = self._rows(name)
        return 0.0 if self.solution.space.requirements else -self._worth(rows.best, rows.ratios, weights).high

    def chance(self, name: str, flags: Array | str, weights: Array) -> Estimate:
        """Of some states, or of those that an attribute of `_Rows` flags."""
        rows = self._rows(name)
        joint = weights * rows.ratios
        holds = getattr(rows, flags) if isinstance(flags, str) else flags
        return mean(1.0 * holds, joint / joint.sum()).clipped(0, 1)

    def rule(self, name: str, actions: Sequence[str], weights: Array, voi: float) -> DecisionRule:
        solution, rows, channels = self.solution, self._rows(name), self._measurements[name]
        value = self._worth(rows.simple, rows.ratios, weights)
        share = value.value / voi if voi > 0 else math.nan
        readings = features_of(channels, simulate(channels, solution.states.signals[name], self._seed))
        printer = RulePrinter(solution.space, actions, readings, solution.states.weights)
        simple = printer.completed(SimpleRule(value, share), solution.policies[name].simple)
        chances = {action: self.chance(name, rows.actions == k, weights) for k, action in enumerate(actions)}
        labels, change = (
            tuple(reading.label for reading in readings),
            self.chance(name, "is_changed", weights),
        )
        return DecisionRule(labels, False, (), chances, change, simple=simple)

    def keeps_requirements(self, name: str, weights: Array) -> bool:
        """Whether each event is seen often enough where its requirement binds, and is within its limit in
        each part of the readings, those far in the tails too."""
        rows, space = self._rows(name), self.solution.space
        if not space.requirements:
            return True
        curve = self.solution.policies[name].simple
        assert isinstance(curve, CurvePolicy)
        # The printed curve says nothing of readings beyond its ends.
        is_covered = (curve.knots[0].reading <= rows.sums) & (rows.sums <= curve.knots[-1].reading)
        joint = weights * rows.ratios * (~rows.is_unmet & (is_covered | (curve.outcomes is not None)))
        inner = [1e-3, *np.linspace(0, 1, _CHECKED_PARTS + 1)[1:-1], 1 - 1e-3]
        edges = np.quantile(rows.sums, inner, weights=joint + 1e-300, method="inverted_cdf")
        parts = np.searchsorted(edges, rows.sums)
        for k, requirement in enumerate(space.requirements):
            masses, hit_weights = joint * (rows.actions == requirement.action), joint * rows.hits[:, k]
            mass, hit_mass, variance = (
                np.bincount(parts, each) for each in (masses, hit_weights, hit_weights**2)
            )
            if (hit_mass - 3 * np.sqrt(variance) > _ALLOWED_BREACH * requirement.limit * mass).any():
                return False
            binding = hit_weights[rows.is_priced[:, k]]
            if joint @ rows.is_priced[:, k] > 0.01 and effective_size(binding) <= _FEWEST_HITS:
                return False
        return True

    def heaviest_share(self, weights: Array) -> float:
        """Of one state in an expected disutility. Under risk aversion it shows an undersampled tail."""
        tolerance = self.solution.space.tolerance
        if math.isinf(tolerance):
            return 0.0
        terms = [weights * (1 + np.concatenate(self._prior_blocks) / tolerance)]
        terms += [
            weights * rows.ratios * (1 + rows.best / tolerance)
            for rows in map(self._rows, self._measurements)
        ]
        return float(max(each.max() / each.sum() for each in terms))


def best_choices(solution: Solution) -> dict[str, Any]:
    """Those of the best design. A choice that its action does not use is as in the best action that does."""
    chosen: dict[str, Any] = {}
    for each in sorted(solution.by_action, key=lambda each: each.rank, reverse=True):
        chosen |= named_choices(solution.space, each.design)
    return chosen
