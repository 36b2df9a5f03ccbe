"""A policy with a rule for each choice, for several readings: "strengthen a girder if it reads under 7.6".

It is found by policy iteration, one choice at a time. With the other rules fixed, a choice is a decision
among a few listed levels, whose losses are known in every state. A simple rule is a step function of one
reading, and like members may share it. A learned rule sees the other readings too. The result is optimal
against changes of single choices and, among a few unlike members, exchanges. That is not always the optimum.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from otvoi.arrays import Array, rounded_to
from otvoi.decision import learned, utility
from otvoi.decision.choices.search import DesignSearch
from otvoi.decision.choices.space import DesignSpace, States
from otvoi.decision.step_rules import (
    Bins,
    Steps,
    best_steps,
    candidate_thresholds,
    regression_factors,
    split_gain,
)

_LEVELS = 25  # of a continuous choice
_MOST_LEARNED_LEVELS = 4  # a choice with more gets a step function of a weighted sum, in place of classifiers
_FEW_READINGS = 5  # up to this many, a classifier sees them all
_MOST_MOVES = 64
_FEWEST_MOVED_ROWS = 300
_SWEEPS = 3
_STEP_PRICE = 5e-4  # of what a rule saves: a step must add more
_FITTED_SHARE = 0.75  # of the states. The others choose among the rules.
_POOLED_ROWS = 2**17


@dataclass(frozen=True)
class StepRule:
    reading: int
    steps: Steps

    def __call__(self, readings: Array) -> Array:
        return self.steps(readings[:, self.reading])


Rule = Callable[[Array], Array]  # from (n, statistics) readings to the (n,) indices of a choice's levels


class _Move(NamedTuple):
    """A correction: where the rules give one design, and the readings say so, take a neighbour of it."""

    source: Array
    target: Array
    rule: Rule

    def apply(self, designs: Array, readings: Array) -> None:
        rows = np.flatnonzero((designs == self.source).all(axis=1))
        if len(rows):
            designs[rows[self.rule(readings[rows]) == 1]] = self.target


@dataclass(frozen=True, eq=False)
class MemberPolicy:
    levels: list[Array]  # the values of each column of a design
    rules: list[Rule]
    reading_count: int
    moves: tuple[_Move, ...] = ()

    def decide(self, readings: Array) -> Array:
        """(n, columns) designs for (n, statistics) readings."""
        designs = np.empty((len(readings), len(self.rules)), order="F")
        readings = readings[:, : self.reading_count]
        for j, rule in enumerate(self.rules):
            designs[:, j] = self.levels[j][rule(readings)]
        for move in self.moves:
            move.apply(designs, readings)
        return designs

    def with_rules(self, changed: dict[int, Rule]) -> "MemberPolicy":
        return replace(self, rules=[changed.get(j, rule) for j, rule in enumerate(self.rules)])


class _Half:
    """The states that rules are fitted to, or those that choose among them."""

    def __init__(self, space: DesignSpace, states: States, readings: Array, origin: float) -> None:
        self._space, self.states, self._origin = space, states, origin
        self.readings, self.weights = readings, states.weights

    def losses(self, designs: Array) -> Array:
        return utility.losses(self.states.outcome(designs).costs, self._origin, self._space.tolerance)

    def by_level(self, designs: Array, column: int, values: Array) -> Array:
        """(n, levels) losses with one column set to each value, above that of the first."""
        earlier, losses = designs[:, column].copy(), np.empty((len(designs), len(values)), order="F")
        for k, value in enumerate(values):
            designs[:, column] = value
            losses[:, k] = self.losses(designs)
        designs[:, column] = earlier
        return losses - losses[:, :1]

    def advantage(self, rival: Array, incumbent: Array, standard_errors: float = 1) -> float:
        """What the rival's designs save, less so many standard errors."""
        savings = self.losses(incumbent) - self.losses(rival)
        mean = self.weights @ savings
        return float(mean - standard_errors * np.linalg.norm(self.weights * (savings - mean)))


class MemberFitter:
    """`perfect` has the best designs in the first states, whose range a continuous choice's levels span."""

    def __init__(
        self, space: DesignSpace, states: States, readings: Array, prior: Array, origin: float, perfect: Array
    ) -> None:
        self._space, self._perfect = space, perfect
        split = int(_FITTED_SHARE * len(readings))
        self._fitting, self._judging = (
            _Half(space, states.take(rows), readings[rows], origin)
            for rows in (slice(split), slice(split, None))
        )
        self._bins = [Bins.of(column, self._fitting.weights) for column in self._fitting.readings.T]
        levels = [self._levels(j, value) for j, value in enumerate(prior)]
        constants = (
            Steps(np.empty(0), np.searchsorted(each, [value]))
            for each, value in zip(levels, prior, strict=True)
        )
        self._start = MemberPolicy(levels, [StepRule(0, steps) for steps in constants], readings.shape[1])
        self._columns = [j for j, each in enumerate(levels) if len(each) > 1]

    def _levels(self, column: int, prior_value: float) -> Array:
        if column == len(self._space.choices):
            return np.arange(len(self._space.used), dtype=float)
        choice = self._space.choices[column]
        if choice.values:
            return np.array(choice.values)
        # With some doubt left, a design is more cautious than perfect information's, on either side.
        low, high = np.quantile(
            np.append(self._perfect[:, column], [prior_value] * len(self._perfect)), [0.005, 0.995]
        )
        reach = max(high - low, 0.02 * (choice.high - choice.low)) / 2
        values = np.linspace(max(choice.low, low - reach), min(choice.high, high + reach), _LEVELS)
        unit = 10.0 ** np.floor(np.log10((values[1] - values[0]) / 2))
        rounded = rounded_to(values, unit)
        return np.unique(np.clip([*rounded, prior_value], choice.low, choice.high))

    def simple(self, sweeps: int = _SWEEPS) -> MemberPolicy:
        """Step functions of single readings. The members of a vector share one, unless that surely loses."""
        policy, designs = self._start, self._start.decide(self._fitting.readings)
        for _ in range(sweeps):
            earlier = designs.copy()
            for j in self._columns:
                losses = self._fitting.by_level(designs, j, policy.levels[j]) * self._fitting.weights[:, None]
                tables = [bins.table(losses) for bins in self._bins]
                reading = int(np.argmax([split_gain(table) for table in tables]))
                rule = StepRule(reading, self._steps(j, tables[reading], self._bins[reading].edges))
                policy = policy.with_rules({j: rule})
                designs[:, j] = policy.levels[j][rule(self._fitting.readings)]
            if self._fitting.weights @ (designs != earlier).any(axis=1) < 1e-4:
                break
        for members in self._vectors():
            shared = self._shared(policy, members)
            if shared and self._advantage(policy, shared) <= 0:
                policy = shared
        return policy

    def _steps(self, column: int, table: Array, edges: Array) -> Steps:
        is_action = column == len(self._space.choices)
        penalty = _STEP_PRICE * split_gain(table) * (40 if is_action else 1) + 1e-300
        return best_steps(table, edges, penalty, is_ordered=not is_action)[0]

    def _advantage(self, rival: MemberPolicy, incumbent: MemberPolicy) -> float:
        readings = self._judging.readings
        return self._judging.advantage(rival.decide(readings), incumbent.decide(readings))

    def _vectors(self) -> list[list[int]]:
        by_stem: dict[str, list[int]] = {}
        for j, choice in enumerate(self._space.choices):
            if choice.size:
                by_stem.setdefault(choice.stem, []).append(j)
        return [members for members in by_stem.values() if len(members) > 1]

    def _shared(self, policy: MemberPolicy, members: list[int]) -> MemberPolicy | None:
        """With one step function for all the members, each of its own reading. None if they have none."""
        fitting, indices = self._fitting, [self._space.choices[j].index for j in members]
        read = [rule.reading for j in members if isinstance(rule := policy.rules[j], StepRule)]
        offset = int(np.median(np.subtract(read, indices)))
        own = [index + offset for index in indices]
        if min(own) < 0 or max(own) >= len(self._bins) or np.mean(np.equal(read, own)) <= 0.5:
            return None
        some = slice(_POOLED_ROWS // len(own))
        edges = candidate_thresholds(
            fitting.readings[some, own].ravel("F"), np.tile(fitting.weights[some], len(own))
        )
        bins = [Bins.of(fitting.readings[:, k], fitting.weights, edges) for k in own]
        values = policy.levels[members[0]]
        table, candidates = np.zeros((len(edges) + 1, len(values))), []
        for _ in range(_SWEEPS):  # the tables add up, which damps members that all react to each other
            designs = policy.decide(fitting.readings)
            for j, of_member in zip(members, bins, strict=True):
                table += of_member.table(fitting.by_level(designs, j, values) * fitting.weights[:, None])
            steps = self._steps(members[0], table, edges)
            policy = policy.with_rules({j: StepRule(k, steps) for j, k in zip(members, own, strict=True)})
            policy = replace(
                policy, levels=[values if j in members else each for j, each in enumerate(policy.levels)]
            )
            candidates.append(policy)
        return min(
            candidates, key=lambda each: fitting.weights @ fitting.losses(each.decide(fitting.readings))
        )

    def improved(self, simple: MemberPolicy) -> MemberPolicy:
        """With learned rules in place of the simple ones, wherever they surely do better."""
        own = [rule.reading if isinstance(rule, StepRule) else 0 for rule in simple.rules]
        policy, fitting, judging = simple, self._fitting, self._judging
        designs, judged = policy.decide(fitting.readings), policy.decide(judging.readings)
        for _ in range(_SWEEPS):
            kept = 0
            for j in self._columns:
                rule = self._learned(j, own[j], fitting.by_level(designs, j, policy.levels[j]))
                rival = judged.copy(order="F")
                rival[:, j] = policy.levels[j][rule(judging.readings)]
                if judging.advantage(rival, judged) > 0:
                    policy, judged, kept = policy.with_rules({j: rule}), rival, kept + 1
                    designs[:, j] = policy.levels[j][rule(fitting.readings)]
            if kept <= len(self._columns) // 3:
                break
        are_alike = len({id(rule.steps) for rule in simple.rules[:-1] if isinstance(rule, StepRule)}) == 1
        is_discrete = not self._space.is_continuous.any()
        return self._with_moves(policy) if is_discrete and not are_alike else policy

    def _with_moves(self, policy: MemberPolicy) -> MemberPolicy:
        """Where either of two repairs would do, each one's rule relies on the other's, and is stuck.

        So the boundaries between the commonest designs and their neighbours are learned one by one.
        """
        fitting, judging = self._fitting, self._judging
        designs, judged = policy.decide(fitting.readings), policy.decide(judging.readings)
        distinct, counts = np.unique(designs, axis=0, return_counts=True)
        search = DesignSearch(self._space, fitting.states)
        pairs = (
            (source, target)
            for source in distinct[np.argsort(-counts)]
            for target in search.neighbours(source)
        )
        for source, target in itertools.islice(pairs, _MOST_MOVES):
            rows = np.flatnonzero((designs == source).all(axis=1))
            if len(rows) < _FEWEST_MOVED_ROWS:
                continue
            savings = (fitting.losses(source) - fitting.losses(target))[rows, None]
            rule = learned.learn(fitting.readings[rows], savings, fitting.weights[rows])
            move, rival = _Move(source, target, rule.decide), judged.copy(order="F")
            move.apply(rival, judging.readings)
            if (rival != judged).any() and judging.advantage(rival, judged, 0) > 0:
                policy, judged = replace(policy, moves=(*policy.moves, move)), rival
                move.apply(designs, fitting.readings)
        return policy

    def _learned(self, column: int, own: int, losses: Array) -> Rule:
        fitting = self._fitting
        if losses.shape[1] > _MOST_LEARNED_LEVELS:
            rows = min(len(self._perfect), len(losses))
            factors = regression_factors(fitting.readings[:rows], self._perfect[:rows, column])
            bins = Bins.of(fitting.readings @ factors, fitting.weights)
            steps = self._steps(column, bins.table(losses * fitting.weights[:, None]), bins.edges)
            return lambda readings: steps(readings @ factors)
        features = _Features(own, fitting.readings.mean(axis=0), fitting.readings.std(axis=0) + 1e-300)
        rule = learned.learn(features(fitting.readings), -losses[:, 1:], fitting.weights)
        return lambda readings: rule.decide(features(readings))


class _Features(NamedTuple):
    """What a member's classifier sees of many readings: its own, and some order statistics of the others."""

    own: int
    means: Sequence[float]
    sds: Sequence[float]

    def __call__(self, readings: Array) -> Array:
        if readings.shape[1] <= _FEW_READINGS:
            return readings
        others = np.sort(np.delete((readings - self.means) / self.sds, self.own, axis=1), axis=1)
        return np.column_stack([readings[:, self.own], others.mean(axis=1), others[:, [0, 1, -1]]])
