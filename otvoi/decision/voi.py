"""The value of a measurement (eq. 10-13): the saving of the best rule from readings to actions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from otvoi.arrays import Array, blocks
from otvoi.decision import grid, learned
from otvoi.decision.estimate import Estimate
from otvoi.decision.sample import Sample, vopi
from otvoi.problem.noise import Channel, simulate

_STUDENT = 2.78  # the 97.5% point for five parts


@dataclass(frozen=True, eq=False)
class Policy:
    """What to do with a measurement's readings."""

    name: str
    channels: Sequence[Channel]
    seed: int | None  # of simulated readings; None when the grid integrates the noise
    actions: Array  # the sample's fallback, then the options
    rule: grid.GridRule | learned.LearnedRule

    def bans(self, sample: Sample) -> dict[int, int]:
        """For each requirement that concerns an option, which option."""
        options = self.actions[1:].tolist()
        return {k: options.index(r.action) for k, r in enumerate(sample.requirements) if r.action in options}

    def view(self, sample: Sample) -> tuple[Array, Array]:
        """What the rule sees of each state, and what each option saves there followed by the breaches."""
        signals = sample.signals[self.name]
        values = signals if self.seed is None else simulate(self.channels, signals, self.seed)
        savings = sample.losses[:, self.actions[:1]] - sample.losses[:, self.actions[1:]]
        bans = list(self.bans(sample))
        return values, np.hstack([savings, sample.breaches[:, bans]]) if bans else savings

    def savings(self, sample: Sample) -> Array:
        """(n,): what the rule saves in each state, against the sample's prior action."""
        return self.rule.savings(*self.view(sample)) + sample.savings[:, self.actions[0]]

    def chances(self, sample: Sample) -> dict[int, Array]:
        """By action, the chance that each state leads to it."""
        values, savings = self.view(sample)
        options = np.eye(savings.shape[1])[: len(self.actions) - 1]
        taken = [self.rule.savings(values, np.broadcast_to(own, savings.shape)) for own in options]
        return dict(zip(self.actions.tolist(), [np.maximum(1 - sum(taken), 0), *taken], strict=True))

    def refitted(self, sample: Sample) -> tuple[float, float]:
        """The VoI, and the chance of leaving the first action, in a slightly different sample to which
        the rule adapts."""
        values, savings = self.view(sample)
        rule = self.rule.refit(values, savings, sample.weights)
        saved, left = rule.savings(values, np.stack([savings, np.ones_like(savings)]))
        worth = sample.worth(saved + sample.savings[:, self.actions[0]])
        return max(sample.floor, worth.value), float(sample.weights @ left)

    def decide(self, summaries: Array) -> Array:
        """Eq. 9: the action for each row of readings."""
        return self.actions[self.rule.decide(summaries)]


def _prepare(
    sample: Sample, name: str, channels: Sequence[Channel], seed: int, coarse: bool
) -> tuple[Policy, grid.Grid | None, Array, Array]:
    """A policy that ignores the readings, the grid to improve it on if one fits, and the data."""
    options = [a for a in np.argsort(sample.expected, kind="stable") if a != sample.fallback]
    # An action that never beats the fallback is not worth a column, but one column must remain.
    options = [
        a for a in options if (sample.losses[:, a] < sample.losses[:, sample.fallback]).any()
    ] or options[:1]
    policy = Policy(name, channels, None, np.array([sample.fallback, *options]), learned.LearnedRule(()))
    cells = grid.of_signals(channels, sample.signals[name], sample.weights, sample.steepness, coarse)
    if cells is None:
        policy = replace(policy, seed=seed)
    values, savings = policy.view(sample)
    return policy, cells or grid.of_readings(values, coarse), values, savings


def quick_policy(sample: Sample, name: str, channels: Sequence[Channel], seed: int) -> Policy:
    """A coarse policy without cross-fitting, for comparing many like samples."""
    policy, cells, values, savings = _prepare(sample, name, channels, seed, coarse=True)
    bans = tuple(policy.bans(sample).values())
    if cells is None:
        return replace(policy, rule=learned.learn(values, savings, sample.weights, bans=bans))
    return replace(
        policy, rule=cells.rule(cells.total(values, savings * sample.weights[:, None]), 0.06, bans)
    )


def voi(sample: Sample, name: str, channels: Sequence[Channel], seed: int) -> tuple[Estimate, Policy]:
    """The VoI of the measurement whose signals are `sample.signals[name]`.

    Each state is judged by a rule fitted without it, so overfitting cannot create value. That errs
    low, and judging a rule on its own rows errs high: the interval reaches from one to the other.
    """
    policy, cells, values, savings = _prepare(sample, name, channels, seed, coarse=False)
    count = len(values)
    # Consecutive rows make the folds because each stretch of a Sobol' sequence is itself even.
    folds = list(blocks(count, -(-count // (2 if cells is None and count > 50_000 else 5))))
    bans, weights = tuple(policy.bans(sample).values()), sample.weights
    rule: grid.GridRule | learned.LearnedRule
    if cells is None:
        margins = np.empty((count, 0)) if sample.margins is None else sample.margins
        rule, held_out = learned.cross_fit(values, savings, weights, margins, folds, bans)
    else:
        rule, held_out = grid.cross_fit(cells, values, savings, weights, folds, bans)
    policy, start = replace(policy, rule=rule), sample.savings[:, sample.fallback]
    fair, fond = sample.gain(start + held_out), sample.gain(start + rule.savings(values, savings))
    grid_error = _grid_error(sample, policy, values, savings) if sample.steepness else 0.0
    fond = fond.widened(grid_error, grid_error)
    if sample.requirements:
        # A rule that a requirement binds is not at an optimum, so its own error counts in full.
        fifths = blocks(count, -(-count // 5))
        rules = (rule.refit(values[rows], savings[rows], weights[rows]) for rows in fifths if bans)
        each = [sample.worth(start + own.savings(values, savings)).value for own in rules]
        error = _STUDENT * float(np.std(each, ddof=1)) / len(each) ** 0.5 if each else 0.0
        both = Estimate(fair.value, min(fair.low, fond.low), max(fair.high, fond.high))
        return both.widened(error, error), policy
    # A rule that never switches has no scatter, yet three more costly states could have moved it.
    unseen, perfect = 3 * float(np.max(weights * sample.regret)), vopi(sample)
    if fond.value <= unseen and perfect.value > 0:  # and so could gains that are as large as they may be
        hoped = np.where(savings > 0, savings * (1 + perfect.half_width / perfect.value), savings)
        eager = rule.refit(values, hoped, weights)
        unseen = max(unseen, sample.gain(eager.savings(values, savings)).high)
    value = min(fair.value, perfect.value)
    high = min(max(fair.high, fond.high, unseen), perfect.high)
    return Estimate(value, min(fair.low, value), max(high, value)).clipped(0), policy


def _grid_error(sample: Sample, policy: Policy, values: Array, savings: Array) -> float:
    """What the cells and the smoothing may cost a steep rule: its change in value with half of either."""
    if not isinstance(rule := policy.rule, grid.GridRule):
        return 0.0
    cells, factor = rule.grid, 2.0
    if not rule.bandwidth and policy.seed is None:
        coarse = grid.of_signals(policy.channels, values, sample.weights, sample.steepness, coarse=True)
        cells, factor = coarse or cells, 1.0
    other = cells.rule(cells.total(values, savings * sample.weights[:, None]), rule.bandwidth / 2, rule.bans)
    start = sample.savings[:, policy.actions[0]]
    worths = [sample.worth(start + own.savings(values, savings)).value for own in (rule, other)]
    return factor * abs(worths[0] - worths[1])
