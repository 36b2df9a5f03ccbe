"""The value of information (VoI) of a measurement, by preposterior analysis.

Equation numbers are those of Zhang, Wang and Shafieezadeh (2020); this module is their eq. 10-13.

The sample holds states i = 1..n with weights w_i. Action a has the loss L(i, a) in state i, and a0 is the
best action without the measurement. The measurement gives a reading y, with likelihood p(y | i). Its
signal is the value that it would read without noise.

1. Taking a instead of a0 saves        s(i, a) = L(i, a0) - L(i, a).
2. After reading y, the best action is d(y) = argmax_a sum_i w_i p(y | i) s(i, a).          (eq. 9)
3. In state i, that rule saves         S_i = integral of p(y | i) s(i, d(y)) dy.
4. The VoI is the mean saving,         VoI = sum_i w_i S_i.

Under risk aversion, step 4 is a difference of certain equivalents (see `utility`). A requirement takes its
action out of step 2 at the readings where the posterior probability of its event exceeds the limit. Savings
then count from the fallback: the best action that no reading can forbid. Without requirements that is a0.

Done literally, steps 2 and 3 are a double sum over states and readings (eq. 13). Instead, the rule d is
fitted once, in the first of these ways that the measurement allows:

- on a grid of the signals, where a convolution integrates the noise out (`grid.of_signals`);
- on a grid of simulated readings, one for each state (`grid.of_readings`);
- by classifiers of simulated readings, if there are too many dimensions for a grid (`learned`).

With simulated readings y_i, step 3 is S_i = s(i, d(y_i)). The function `voi` puts the steps together.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from otvoi.arrays import Array, blocks
from otvoi.decision import grid, learned
from otvoi.decision.estimate import Estimate
from otvoi.decision.sample import Sample, vopi
from otvoi.problem.noise import Channel, simulate

_FOLDS = 5
_MOST_TABLE_VALUES = 2**24  # cells times actions, since each fold holds several such tables
_LARGE_SAMPLE = 50_000  # beyond this many states, classifiers are cross-fitted on only two folds
_BATCHES = 5  # to each of which a constrained rule is refitted, to find its error
_STUDENT_T = 2.78  # the 97.5% point for the mean of five batches
_QUICK_BANDWIDTH = 0.06  # smooths an exact reading where no cross-validation chooses the bandwidth

Rule = grid.GridRule | learned.LearnedRule


class TrainingData(NamedTuple):
    """What a rule is fitted to, and judged on."""

    predictors: Array  # (n, m): the signals if a grid integrates the noise out, or else simulated readings
    targets: Array  # (n, alternatives + constraints): savings against the fallback, then `Sample.breaches`


@dataclass(frozen=True, eq=False)
class Policy:
    """A decision rule d(y) for the measurement `name`.

    The rule takes the sample's fallback action unless the reading favours one of the alternatives.
    """

    name: str
    channels: Sequence[Channel]
    seed: int | None  # of the simulated readings; None if a grid integrates the noise out
    actions: Array  # the fallback, then the alternatives
    rule: Rule

    def constraints(self, sample: Sample) -> dict[int, int]:
        """The requirements that concern an alternative, as {index of requirement: index of alternative}."""
        alternatives = self.actions[1:].tolist()
        return {
            index: alternatives.index(requirement.action)
            for index, requirement in enumerate(sample.requirements)
            if requirement.action in alternatives
        }

    def training_data(self, sample: Sample) -> TrainingData:
        """What the rule sees of each state, and what is at stake there."""
        predictors = sample.signals[self.name]
        if self.seed is not None:
            predictors = simulate(self.channels, predictors, self.seed)
        targets = sample.losses[:, self.actions[:1]] - sample.losses[:, self.actions[1:]]
        requirement_indices = list(self.constraints(sample))
        if requirement_indices:
            targets = np.hstack([targets, sample.breaches[:, requirement_indices]])
        return TrainingData(predictors, targets)

    def savings(self, sample: Sample) -> Array:
        """(n,) savings S_i of the rule in each state, against the sample's prior action."""
        return self.rule.savings(*self.training_data(sample)) + sample.savings[:, self.actions[0]]

    def chances(self, sample: Sample) -> dict[int, Array]:
        """For each action a, the (n,) probabilities P(d(y) = a | state i)."""
        predictors, targets = self.training_data(sample)
        # If one alternative saves 1 and the rest save nothing, the rule's saving is the chance of taking it.
        indicators = np.eye(targets.shape[1])[: len(self.actions) - 1]
        of_alternatives = [
            self.rule.savings(predictors, np.broadcast_to(indicator, targets.shape))
            for indicator in indicators
        ]
        of_fallback = np.maximum(1 - sum(of_alternatives), 0)
        return dict(zip(self.actions.tolist(), [of_fallback, *of_alternatives], strict=True))

    def refitted_voi_and_change(self, sample: Sample) -> tuple[float, float]:
        """The VoI and the probability of leaving the fallback, with the rule refitted to a similar sample."""
        predictors, targets = self.training_data(sample)
        rule = self.rule.refit(predictors, targets, sample.weights)
        savings, switching_chances = rule.savings(predictors, np.stack([targets, np.ones_like(targets)]))
        worth = sample.worth(savings + sample.savings[:, self.actions[0]])
        return max(sample.floor, worth.value), float(sample.weights @ switching_chances)

    def decide(self, summaries: Array) -> Array:
        """(n,) actions d(y) for (n, statistics) summaries of readings (eq. 9)."""
        return self.actions[self.rule.decide(summaries)]


def voi(sample: Sample, name: str, channels: Sequence[Channel], seed: int) -> tuple[Estimate, Policy]:
    """The VoI of a measurement with its 95% interval, and the policy that earns it.

    The measurement's signals are `sample.signals[name]`, and `channels` are their noise.

    The estimate is cross-fitted: each state is judged by a rule fitted without it, so overfitting cannot
    create value. That is biased low, and judging a rule on the states that it was fitted to is biased high.
    The interval reaches from one to the other.
    """
    # Steps 1 to 3: the savings of each action, the rule, and what the rule saves in each state.
    policy, reading_grid, data = _prepare(sample, name, channels, seed, coarse=False)
    rule, held_out_savings = _cross_fit(sample, policy, reading_grid, data)
    policy = replace(policy, rule=rule)

    # Step 4. A rule counts its savings from the fallback, and the VoI counts them from the prior action.
    fallback_savings = sample.savings[:, sample.fallback]
    held_out = sample.worth_against_best(fallback_savings + held_out_savings)
    in_sample = sample.worth_against_best(fallback_savings + rule.savings(*data))

    grid_error = _discretisation_error(sample, policy, data) if sample.steepness else 0.0
    in_sample = in_sample.widened(grid_error, grid_error)
    if sample.requirements:
        return _constrained_estimate(sample, rule, data, held_out, in_sample), policy
    return _unconstrained_estimate(sample, rule, data, held_out, in_sample), policy


def quick_policy(sample: Sample, name: str, channels: Sequence[Channel], seed: int) -> Policy:
    """A coarse policy without cross-fitting, for comparing many similar samples."""
    policy, reading_grid, (predictors, targets) = _prepare(sample, name, channels, seed, coarse=True)
    constrained = tuple(policy.constraints(sample).values())
    rule: Rule
    if reading_grid is None:
        rule = learned.learn(predictors, targets, sample.weights, constrained=constrained)
    else:
        rule = reading_grid.fit(predictors, targets, sample.weights, _QUICK_BANDWIDTH, constrained)
    return replace(policy, rule=rule)


def _prepare(
    sample: Sample, name: str, channels: Sequence[Channel], seed: int, coarse: bool
) -> tuple[Policy, grid.Grid | None, TrainingData]:
    """A policy that still ignores the readings, the grid to fit it on if one will do, and its data."""
    actions = np.array([sample.fallback, *_alternatives(sample)])

    def if_it_fits(candidate: grid.Grid | None) -> grid.Grid | None:
        if candidate is None or math.prod(candidate.shape) * len(actions) > _MOST_TABLE_VALUES:
            return None
        return candidate

    signals = sample.signals[name]
    signal_grid = if_it_fits(grid.of_signals(channels, signals, sample.weights, sample.steepness, coarse))
    simulation_seed = seed if signal_grid is None else None
    policy = Policy(name, channels, simulation_seed, actions, learned.LearnedRule(boundaries=()))
    data = policy.training_data(sample)
    return policy, signal_grid or if_it_fits(grid.of_readings(data.predictors, coarse)), data


def _alternatives(sample: Sample) -> list[int]:
    """The actions that beat the fallback in some state, from the least expected cost up."""
    others = [action for action in np.argsort(sample.expected, kind="stable") if action != sample.fallback]
    fallback_losses = sample.losses[:, sample.fallback]
    useful = [action for action in others if (sample.losses[:, action] < fallback_losses).any()]
    return useful or others[:1]  # a rule needs at least one alternative


def _cross_fit(
    sample: Sample, policy: Policy, reading_grid: grid.Grid | None, data: TrainingData
) -> tuple[Rule, Array]:
    """The rule fitted to all states, and the (n,) savings of each under a rule fitted without its fold."""
    predictors, targets = data
    count = len(predictors)
    constrained = tuple(policy.constraints(sample).values())
    if reading_grid is not None:
        folds = _consecutive_folds(count, _FOLDS)
        return grid.cross_fit(reading_grid, predictors, targets, sample.weights, folds, constrained)
    folds = _consecutive_folds(count, 2 if count > _LARGE_SAMPLE else _FOLDS)
    margins = np.empty((count, 0)) if sample.margins is None else sample.margins
    return learned.cross_fit(predictors, targets, sample.weights, margins, folds, constrained)


def _consecutive_folds(row_count: int, fold_count: int) -> list[slice]:
    """Folds of consecutive rows, because each stretch of a Sobol' sequence is itself evenly spread."""
    fold_size = (row_count + fold_count - 1) // fold_count
    return list(blocks(row_count, fold_size))


def _unconstrained_estimate(
    sample: Sample, rule: Rule, data: TrainingData, held_out: Estimate, in_sample: Estimate
) -> Estimate:
    """The held-out VoI, with an interval that reaches up to the in-sample one, within 0 <= VoI <= VoPI."""
    perfect = vopi(sample)
    # The rule of three: a rule that never switches shows no sampling error, but three states may be missing.
    possibly_missed = 3 * float(np.max(sample.weights * sample.regret))
    if in_sample.value <= possibly_missed and perfect.value > 0:
        # So could savings that are larger by the relative error of the VoPI.
        predictors, savings = data
        inflation = 1 + perfect.half_width / perfect.value
        optimistic_savings = np.where(savings > 0, savings * inflation, savings)
        optimistic_rule = rule.refit(predictors, optimistic_savings, sample.weights)
        optimistic = sample.worth_against_best(optimistic_rule.savings(predictors, savings))
        possibly_missed = max(possibly_missed, optimistic.high)
    value = min(held_out.value, perfect.value)
    high = min(max(held_out.high, in_sample.high, possibly_missed), perfect.high)
    return Estimate(value, min(held_out.low, value), max(high, value)).clipped(0)


def _constrained_estimate(
    sample: Sample, rule: Rule, data: TrainingData, held_out: Estimate, in_sample: Estimate
) -> Estimate:
    """The held-out VoI under requirements, with an interval that covers both estimates and the rule's error.

    A rule that a requirement binds is not at an optimum, so an error in its boundary counts in full.
    """
    error = _fitting_error(sample, rule, data) if rule.constrained else 0.0
    low = min(held_out.low, in_sample.low)
    high = max(held_out.high, in_sample.high)
    return Estimate(held_out.value, low, high).widened(error, error)


def _fitting_error(sample: Sample, rule: Rule, data: TrainingData) -> float:
    """The batch-means half-width t sd(V_k) / sqrt(K), where V_k is the VoI of the rule fitted to batch k."""
    batch_vois = []
    for rows in _consecutive_folds(len(data.predictors), _BATCHES):
        batch_rule = rule.refit(data.predictors[rows], data.targets[rows], sample.weights[rows])
        batch_vois.append(_value_of_rule(sample, batch_rule, data))
    return _STUDENT_T * float(np.std(batch_vois, ddof=1)) / len(batch_vois) ** 0.5


def _discretisation_error(sample: Sample, policy: Policy, data: TrainingData) -> float:
    """What the cells and the smoothing of a grid may cost the rule of a steep decision.

    It is the change in VoI with half as many cells along each axis. If the rule is smoothed, or its
    readings are simulated, it is twice the change with half the bandwidth.
    """
    rule = policy.rule
    if not isinstance(rule, grid.GridRule):
        return 0.0
    if rule.bandwidth or policy.seed is not None:
        other_grid = rule.grid
        factor = 2.0
    else:
        signals = data.predictors
        coarse_grid = grid.of_signals(policy.channels, signals, sample.weights, sample.steepness, coarse=True)
        other_grid = coarse_grid or rule.grid
        factor = 1.0
    other_rule = other_grid.fit(*data, sample.weights, rule.bandwidth / 2, rule.constrained)
    return factor * abs(_value_of_rule(sample, rule, data) - _value_of_rule(sample, other_rule, data))


def _value_of_rule(sample: Sample, rule: Rule, data: TrainingData) -> float:
    """What following this rule is worth on the whole sample, against the prior action."""
    return sample.worth(sample.savings[:, sample.fallback] + rule.savings(*data)).value
