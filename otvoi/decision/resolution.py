"""Whether the sample holds enough of the rare states on which the rule of a steep decision depends.

A hazard is an event that a requirement limits, or a loss that risk aversion magnifies. A rule takes a risky
action wherever the sample shows no hazard. If the hazards that would forbid it were merely never sampled,
its boundary lies at the edge of the sample and its value is overstated. That shows as a small effective
sample size of the hazards that the rule does let through.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from otvoi.arrays import Array
from otvoi.decision.grid import GridRule
from otvoi.decision.safe_rule import SafeRule
from otvoi.decision.sample import STEEP_COST, Sample
from otvoi.decision.voi import Policy

_LEAST_EFFECTIVE_HAZARDS = 10.0
_HARMLESS_SHARE = 0.05  # of the amount of hazard that would change the decision
_SEARCHED_PROBABILITY = 1e-12  # down to which `adaptive` looks for hazards
_LEAST_BRANCH_PROBABILITY = 1e-4  # a rarer branch of a rule is not worth checking
_MOST_DIVISIONS = 16  # of a reading's range, to check each threshold separately


@dataclass(frozen=True, eq=False)
class Hazards:
    """The hazards of one action in n states: one for each of its requirements, and then its magnified loss.

    The size h of a hazard is the event's indicator, or the loss in excess of the best other action's.
    """

    weights: Array  # (n,)
    weighted_gains: Array  # (n,): w |excess loss|, in the states where that loss is not magnified
    weighted_sizes: Array  # (n, hazards): w h
    is_remote: Array  # (n,), as `Sample.remote`
    limits: Array  # (hazards,), on the mean of each. NaN for the loss, which the gains must outweigh.
    largest_sizes: Array  # (hazards,), in any state
    unseen_probability: float  # of a whole failure mode that the sample may lack

    @classmethod
    def of(cls, sample: Sample, action: int, searched: bool) -> "Hazards":
        """`searched` says that the method looked for rare failure modes, and did not only sample."""
        requirements = [requirement for requirement in sample.requirements if requirement.action == action]
        best_other_loss = np.delete(sample.losses, action, axis=1).min(axis=1)
        excess_loss = sample.losses[:, action] - best_other_loss
        magnified_loss = np.where(excess_loss > sample.tolerance * np.expm1(STEEP_COST), excess_loss, 0.0)
        indicators = [sample.events[requirement.event] for requirement in requirements]
        sizes = np.column_stack([*indicators, magnified_loss])
        return cls(
            weights=sample.weights,
            weighted_gains=sample.weights * np.abs(excess_loss) * (magnified_loss == 0),
            weighted_sizes=sample.weights[:, None] * sizes,
            is_remote=np.zeros(len(excess_loss), dtype=bool) if sample.remote is None else sample.remote,
            limits=np.array([*(requirement.limit for requirement in requirements), np.nan]),
            largest_sizes=sizes.max(axis=0),
            unseen_probability=0.0 if searched else 3 * float(sample.weights.max()),
        )

    def sums(self, rows: slice, chances: Array) -> Array:
        """(5, hazards) sums for `are_resolved`, which add up over blocks of rows.

        `chances` are the probabilities c of taking the action in each of the rows. The sums are of w c, of
        the gains times c, of w h c, of (w h c)^2, and of w h c in the remote states alone.
        """
        incurred = self.weighted_sizes[rows] * chances[:, None]
        hazard_count = incurred.shape[1]
        return np.vstack(
            [
                np.full(hazard_count, self.weights[rows] @ chances),
                np.full(hazard_count, self.weighted_gains[rows] @ chances),
                incurred.sum(axis=0),
                np.sum(incurred**2, axis=0),
                self.is_remote[rows] @ incurred,
            ]
        )

    def are_resolved(self, sums: Array, searched: bool) -> bool:
        """Whether every hazard is known well enough on the branch of a rule that has these `sums`.

        `searched` says that hazards were sought along the readings, and no noise is left to simulation.
        The effective sample size of a hazard is total^2 / squares.
        """
        branch_probability, gain, total, squares, remote_total = sums
        # The total of each hazard at which the decision would change.
        decisive = np.where(np.isnan(self.limits), gain, self.limits * branch_probability)
        harmless = _HARMLESS_SHARE * decisive
        search_goes_far_enough = _SEARCHED_PROBABILITY * self.largest_sizes <= harmless

        # Either no single state matters: chance may have left out three more like the heaviest.
        is_insensitive = 3 * self.weighted_sizes.max(axis=0) <= harmless

        # Or the hazard is well sampled, and not mostly at the edge of the sample.
        is_well_sampled = total**2 > _LEAST_EFFECTIVE_HAZARDS * squares
        is_well_sampled &= search_goes_far_enough | (remote_total <= 0.1 * total)
        # An unseen failure mode must not matter either, since no reading need reveal it.
        is_well_sampled &= self.unseen_probability * self.largest_sizes * branch_probability <= 0.5 * decisive

        # Or a search found too little. A few hazards will do if even a generous bound decides nothing.
        is_slight = (total**2 > 3 * squares) & (total + 4 * np.sqrt(squares) <= 0.6 * decisive)
        is_ruled_out = searched & search_goes_far_enough & (is_slight | (total <= harmless))

        is_rare_branch = branch_probability[0] < _LEAST_BRANCH_PROBABILITY
        return bool(is_rare_branch or np.all(is_insensitive | is_well_sampled | is_ruled_out))


def unresolved_actions(policy: Policy, sample: Sample, searched: bool) -> list[int]:
    """The actions that the policy takes somewhere on too little evidence."""
    hazards_by_action = {action: Hazards.of(sample, action, searched) for action in policy.actions.tolist()}
    is_noise_integrated = policy.seed is None
    unresolved = set()
    for action, chances in _branches(policy, sample):
        hazards = hazards_by_action[action]
        if not hazards.are_resolved(hazards.sums(slice(None), chances), searched and is_noise_integrated):
            unresolved.add(action)
    return sorted(unresolved)


def _branches(policy: Policy, sample: Sample) -> Iterator[tuple[int, Array]]:
    """The branches of a rule, each as an action and the (n,) probabilities that the states lead to it.

    Each action is one branch. But if a single reading has several thresholds, the readings of each
    alternative are divided halfway between them, so that a well-sampled threshold cannot hide another.
    """
    safe_rule = SafeRule.of(policy, sample)
    thresholds = safe_rule.threshold_rule().thresholds if safe_rule and safe_rule.has_thresholds else []
    for choice, (action, chances) in enumerate(policy.chances(sample).items()):
        if choice == 0 or len(thresholds) < 2:
            yield action, chances
        else:
            for chances_near_threshold in _chances_by_threshold(policy, sample, choice, thresholds):
                yield action, chances_near_threshold


def _chances_by_threshold(
    policy: Policy, sample: Sample, choice: int, thresholds: list[float]
) -> Iterator[Array]:
    """For each threshold, the (n,) probabilities of a reading that is nearest to it and leads to `choice`."""
    assert isinstance(policy.rule, GridRule)
    grid = policy.rule.grid
    midpoints = (np.array(thresholds[1:]) + thresholds[:-1])[:_MOST_DIVISIONS, None] / 2
    dividing_cells, _ = next(grid.corners(midpoints, are_readings=True))
    nearest_threshold = np.searchsorted(dividing_cells, np.arange(grid.shape[0]))
    is_chosen = policy.rule.choice_by_cell() == choice
    regions = np.array(
        [is_chosen & (nearest_threshold == k) for k in range(len(dividing_cells) + 1)], dtype=float
    )
    predictors = policy.training_data(sample).predictors
    for chance_by_signal in grid.convolve(regions[regions.any(axis=1)], transposed=True):
        yield grid.interpolate(chance_by_signal[None], predictors, are_readings=False)[0]
