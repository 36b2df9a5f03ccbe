"""A policy as it is reported: which readings lead to which action, and how likely each is."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from otvoi.arrays import Array
from otvoi.decision.axes import levels
from otvoi.decision.estimate import Estimate, probability
from otvoi.decision.safe_rule import SafeRule, ThresholdRule
from otvoi.decision.sample import Sample
from otvoi.decision.simple_rule import SimpleRule, decision_tree, features_of
from otvoi.decision.voi import Policy
from otvoi.problem.noise import Channel, simulate

_MOST_ROWS = 2**20
_FEW_READINGS, _ROWS_FOR_MANY_READINGS = 8, 2**16  # of more, only a rough box is printed
_MOST_LISTED_OUTCOMES = 32
_SIGNIFICANT = 2.0  # standard errors by which a rare interval must beat its neighbour's action


@dataclass(frozen=True)
class Region:
    """A box of readings that lead to one action.

    Attributes
    ----------
    action : str
        The action to take.
    low, high : tuple of float
        The bounds of the box, one for each reading. They are equal for a discrete outcome.
    probability : Estimate
        The probability of the readings that the region stands for.
    outcome : str
        The name of the outcome, if the region is one that has a name.
    """

    action: str
    low: tuple[float, ...]
    high: tuple[float, ...]
    probability: Estimate
    outcome: str = ""


@dataclass(frozen=True)
class DecisionRule:
    """What to do after each possible reading of a measurement.

    Attributes
    ----------
    readings : tuple of str
        The labels of the readings.
    exhaustive : bool
        Whether `regions` are the rule itself, as they are for one reading or a few discrete ones.
        Otherwise no boxes describe the rule, and each region only spans the central 90% of the readings
        that lead to its action. `update` then gives the action for a particular reading.
    regions : tuple of Region
        The readings that lead to each action.
    actions : dict of str to Estimate
        The probability of ending up with each action.
    chance_of_change : Estimate
        The probability that the reading leads to another action than the prior one.
    distribution : tuple of (float, float)
        Quantiles of a single continuous reading, as (value, cumulative probability), for plots.
    units : tuple of str
        The units of the readings, if any has one.
    outcomes : tuple of tuple of str
        For each reading, the names of its outcomes, if any has them. The bounds count those from 0.
    simple : SimpleRule or None
        A rule to follow by hand, where the regions are not the rule or the study has choices.
    """

    readings: tuple[str, ...]
    exhaustive: bool
    regions: tuple[Region, ...]
    actions: dict[str, Estimate]
    chance_of_change: Estimate
    distribution: tuple[tuple[float, float], ...] = ()
    units: tuple[str, ...] = ()
    outcomes: tuple[tuple[str, ...], ...] = ()
    simple: SimpleRule | None = None


@dataclass(frozen=True, eq=False)
class _SimulatedDecisions:
    """One simulated reading for each of n states, and the action that it leads to."""

    readings: Array  # (n, m)
    weights: Array  # (n,)
    actions_taken: Array  # (n,)
    is_changed: Array  # (n,): whether that differs from the prior action
    action_names: Sequence[str]
    change_error: float  # the surrogate's error in the probability of a change

    def probability_of(self, rows: Array) -> Estimate:
        """The probability of the flagged rows, with a proportional share of the surrogate's error."""
        estimate = probability(rows, self.weights)
        change_probability = float(self.weights[self.is_changed].sum()) or 1.0
        error = self.change_error * min(1.0, estimate.value / change_probability)
        return estimate.widened(error, error).clipped(0, 1)

    def discrete_regions(self) -> tuple[Region, ...]:
        """A region for each distinct outcome."""
        outcomes, first_rows, outcome_of_row = np.unique(
            self.readings, axis=0, return_index=True, return_inverse=True
        )
        return tuple(
            self._region(self.actions_taken[first_rows[k]], outcome, outcome, outcome_of_row.ravel() == k)
            for k, outcome in enumerate(outcomes)
        )

    def interval_regions(self, rule: ThresholdRule) -> tuple[Region, ...]:
        """A region for each interval of a single reading."""
        y = self.readings[:, 0]
        lows = [-math.inf, *rule.thresholds]
        highs = [*rule.thresholds, math.inf]
        return tuple(
            self._region(action, [low], [high], (y > low) & (y <= high))
            for action, low, high in zip(rule.actions, lows, highs, strict=True)
        )

    def typical_regions(self) -> tuple[Region, ...]:
        """For each action, the box between the 5% and 95% quantiles of the readings that lead to it."""
        regions = []
        for action in np.unique(self.actions_taken):
            rows = self.actions_taken == action
            low, high = np.quantile(
                self.readings[rows], [0.05, 0.95], axis=0, weights=self.weights[rows], method="inverted_cdf"
            )
            regions.append(self._region(action, low, high, rows))
        return tuple(regions)

    def _region(self, action: int, low: Iterable[float], high: Iterable[float], rows: Array) -> Region:
        name = self.action_names[action]
        return Region(name, tuple(map(float, low)), tuple(map(float, high)), self.probability_of(rows))


def describe(policy: Policy, sample: Sample, actions: Sequence[str], seed: int, error: float) -> DecisionRule:
    """Describe a policy by applying it to fresh simulated readings. A steep one is made conservative first.

    `error` is the surrogate's error in the probability that a reading changes the action. The other
    probabilities get a share of it in proportion to their size.
    """
    labels = tuple(label for channel in policy.channels for label in channel.labels)
    rows = slice(_MOST_ROWS if len(labels) <= _FEW_READINGS else _ROWS_FOR_MANY_READINGS)
    weights = sample.weights[rows] / sample.weights[rows].sum()
    summaries = simulate(policy.channels, sample.signals[policy.name][rows], seed + 1)
    readings = summaries[:, : len(labels)]  # the means, without any other statistics of the repeats
    actions_taken, threshold_rule = _apply(policy, sample, summaries)
    is_changed = actions_taken != sample.prior_action
    decisions = _SimulatedDecisions(readings, weights, actions_taken, is_changed, actions, error)
    by_action = {name: decisions.probability_of(actions_taken == k) for k, name in enumerate(actions)}
    chance_of_change = decisions.probability_of(is_changed)

    only_means_matter = summaries.shape == readings.shape
    exhaustive, simple = True, None
    distribution: tuple[tuple[float, float], ...] = ()
    if only_means_matter and _outcome_count(readings) <= _MOST_LISTED_OUTCOMES:
        regions = decisions.discrete_regions()
    elif only_means_matter and len(labels) == 1:
        order = np.argsort(readings[:, 0])
        sorted_readings, sorted_weights = readings[order, 0], weights[order]
        if threshold_rule is None:
            threshold_rule = _empirical_thresholds(
                sorted_readings, actions_taken[order], sorted_weights, sample.losses[order]
            )
        regions = decisions.interval_regions(threshold_rule)
        distribution = _quantile_curve(sorted_readings, sorted_weights)
    else:
        exhaustive = False
        regions = decisions.typical_regions()
        if not sample.steepness:  # a few thresholds could not be trusted to keep a requirement
            simple = decision_tree(features_of(policy.channels, readings), sample, actions_taken, actions)
    rule = DecisionRule(labels, exhaustive, regions, by_action, chance_of_change, distribution, simple=simple)
    return _with_outcomes(rule, policy.channels)


def _with_outcomes(rule: DecisionRule, channels: Sequence[Channel]) -> DecisionRule:
    outcomes = tuple(channel.outcomes for channel in channels for _ in channel.labels)
    if not any(outcomes):
        return rule
    regions = rule.regions
    if len(outcomes) == 1:
        regions = tuple(replace(region, outcome=outcomes[0][int(region.low[0])]) for region in regions)
    return replace(rule, regions=regions, outcomes=outcomes)


def _apply(policy: Policy, sample: Sample, summaries: Array) -> tuple[Array, ThresholdRule | None]:
    """The (n,) actions that the reported rule takes, and its thresholds if it is a safe rule with any."""
    safe_rule = SafeRule.of(policy, sample)
    if safe_rule is None:
        return policy.decide(summaries), None
    if not safe_rule.has_thresholds:
        return safe_rule.decide(summaries), None
    threshold_rule = safe_rule.threshold_rule()
    return threshold_rule.decide(summaries[:, 0]), threshold_rule


def _outcome_count(readings: Array) -> float:
    """The number of combinations of the levels of (n, m) readings. It is infinite if one is continuous."""
    levels_by_column = [levels(column) for column in readings.T]
    return math.prod(math.inf if distinct is None else len(distinct) for distinct in levels_by_column)


def _quantile_curve(sorted_readings: Array, weights: Array) -> tuple[tuple[float, float], ...]:
    """Points (value, cumulative probability) of a reading's distribution, closer together in its tails."""
    cumulative = np.cumsum(weights)
    tail = np.geomspace(1e-4, 0.02, 12)[:-1]
    probabilities = np.concatenate([tail, np.linspace(0.02, 0.98, 25), 1 - tail[::-1]])
    rows = np.minimum(np.searchsorted(cumulative, probabilities), len(sorted_readings) - 1)
    return tuple((float(sorted_readings[row]), float(cumulative[row])) for row in np.unique(rows))


def _empirical_thresholds(
    sorted_readings: Array, actions_taken: Array, weights: Array, losses: Array
) -> ThresholdRule:
    """The thresholds at which the action changes along (n,) sorted readings. `losses` is (n, actions).

    Where few states fall, or two actions tie, the action flickers. Such small intervals join a neighbour.
    But an interval stays, however rare, if its states show that the neighbour's action would cost more.
    """
    starts = np.flatnonzero(np.diff(actions_taken, prepend=-1))
    lengths = np.diff(starts, append=len(actions_taken))
    mass = np.add.reduceat(weights, starts)
    mass_by_action = np.bincount(actions_taken, weights)
    least_mass = 0.02 * np.minimum(mass_by_action[actions_taken[starts]], 1 - mass_by_action.max())
    is_kept = ((mass >= least_mass) & (lengths >= 10)) | (mass == mass.max())

    all_rows = np.arange(len(actions_taken))
    for _ in range(2):  # keeping an interval changes the neighbour of the next
        # An interval would join the last kept one before it, or else the first that is kept.
        neighbour = np.maximum.accumulate(np.where(is_kept, np.arange(len(is_kept)), np.argmax(is_kept)))
        neighbour_action = np.repeat(actions_taken[starts[neighbour]], lengths)
        savings = weights * (losses[all_rows, neighbour_action] - losses[all_rows, actions_taken])
        standard_error = np.sqrt(np.add.reduceat(savings**2, starts))
        is_kept |= np.add.reduceat(savings, starts) > _SIGNIFICANT * standard_error

    starts = starts[is_kept]
    starts = starts[np.diff(actions_taken[starts], prepend=-1) != 0]
    thresholds = [float(sorted_readings[k - 1] + sorted_readings[k]) / 2 for k in starts[1:]]
    return ThresholdRule(thresholds, actions_taken[starts].tolist())
