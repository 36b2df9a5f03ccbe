"""Whether the sample holds the rare states on which a steep rule turns.

A rule takes a risky action wherever the sample shows no hazard: no required event, and no loss that risk
aversion magnifies. If the hazards that would forbid it were merely never sampled, its boundary lies at the
edge of the sample and its value is overstated. That shows as a small effective sample size of the hazards
that the rule does let through.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from otvoi.arrays import Array
from otvoi.decision.grid import GridRule
from otvoi.decision.safe_rule import SafeRule
from otvoi.decision.sample import STEEP, Sample
from otvoi.decision.voi import Policy

_ENOUGH = 10.0  # effective hazards
_HARMLESS = 0.05  # of the hazard that would change the decision
_SEARCHED = 1e-12  # the probability down to which `adaptive` looks for hazards
_LEAST_CHANCE = 1e-4  # of a branch that is worth checking


@dataclass(frozen=True, eq=False)
class Hazards:
    """Of one action. Each column of `sizes` is a hazard in each state, times the state's weight."""

    weights: Array
    gains: Array  # what the action saves against the next best, times the weight
    sizes: Array  # (n, hazards)
    remote: Array
    limits: Array  # of each hazard's mean; NaN for the loss, which the gains must outweigh
    largest: Array  # of each hazard, in any state
    unseen: float  # the probability of a whole way to fail that the sample may lack

    @classmethod
    def of(cls, sample: Sample, action: int, searched: bool) -> "Hazards":
        """`searched` if the method looked for rare ways to fail, and did not only sample."""
        required = [own for own in sample.requirements if own.action == action]
        excess = sample.losses[:, action] - np.delete(sample.losses, action, axis=1).min(axis=1)
        magnified = np.where(excess > sample.tolerance * np.expm1(STEEP), excess, 0.0)
        sizes = np.column_stack([*(sample.events[own.event] for own in required), magnified])
        limits = np.array([*(own.limit for own in required), np.nan])
        remote = np.zeros(len(excess), dtype=bool) if sample.remote is None else sample.remote
        gains = sample.weights * np.abs(excess) * (magnified == 0)
        unseen = 0.0 if searched else 3 * float(sample.weights.max())
        weighted = sample.weights[:, None] * sizes
        return cls(sample.weights, gains, weighted, remote, limits, sizes.max(axis=0), unseen)

    def sums(self, rows: slice, chances: Array) -> Array:
        """(5, hazards), which add up over blocks of rows. `chances` are of taking the action in each."""
        taken = self.sizes[rows] * chances[:, None]
        totals = np.array([self.weights[rows] @ chances, self.gains[rows] @ chances])
        moments = taken.sum(axis=0), np.sum(taken**2, axis=0), self.remote[rows] @ taken
        return np.vstack([np.repeat(totals[:, None], taken.shape[1], axis=1), *moments])

    def are_resolved(self, sums: Array, searched: bool) -> bool:
        """`searched` if the states were sought along the readings, and no noise is left to simulation."""
        chance, gain, total, squares, remote = sums
        decisive = np.where(np.isnan(self.limits), gain, self.limits * chance)
        # Three more states like the heaviest are what chance may have left out.
        plain = 3 * self.sizes.max(axis=0) <= _HARMLESS * decisive
        within_reach = _SEARCHED * self.largest <= _HARMLESS * decisive
        sampled = (total**2 > _ENOUGH * squares) & (within_reach | (remote <= 0.1 * total))
        sampled &= self.unseen * self.largest * chance <= 0.5 * decisive  # which no reading need reveal
        # A few hazards will do where even a generous bound on them is far from deciding anything.
        slight = (total**2 > 3 * squares) & (total + 4 * np.sqrt(squares) <= 0.6 * decisive)
        absent = searched & within_reach & (slight | (total <= _HARMLESS * decisive))
        return bool(chance[0] < _LEAST_CHANCE or np.all(plain | sampled | absent))


def unresolved_actions(policy: Policy, sample: Sample, searched: bool) -> list[int]:
    """Those that the rule takes somewhere on too little evidence."""
    hazards = {action: Hazards.of(sample, action, searched) for action in policy.actions.tolist()}
    searched &= policy.seed is None
    found = (
        action
        for action, chances in _branches(policy, sample)
        if not hazards[action].are_resolved(hazards[action].sums(slice(None), chances), searched)
    )
    return sorted(set(found))


def _branches(policy: Policy, sample: Sample) -> Iterator[tuple[int, Array]]:
    """Each action with each state's chance of leading to it: of a single reading, for each boundary apart."""
    safe = SafeRule.of(policy, sample)
    for option, (action, chances) in enumerate(policy.chances(sample).items()):
        if safe is None or not safe.has_stretches or not option or len(cuts := safe.stretches()[0]) < 2:
            yield action, chances
            continue
        assert isinstance(policy.rule, GridRule)
        middles = (np.array(cuts[1:]) + cuts[:-1])[:16, None] / 2
        cells = next(safe.grid.corners(middles, True))[0]
        nearest_cut = np.searchsorted(cells, np.arange(safe.grid.shape[0]))
        chosen = policy.rule.chosen() == option
        pieces = np.array([chosen & (nearest_cut == k) for k in range(len(cells) + 1)], dtype=float)
        for piece in safe.grid.convolve(pieces[pieces.any(axis=1)], back=True):
            yield action, safe.grid.at(piece[None], policy.view(sample)[0], False)[0]
