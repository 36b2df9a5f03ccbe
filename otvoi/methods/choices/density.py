"""Where to sample for a policy over choices: around the states that cost most after each reading."""

import numpy as np
from scipy.linalg import block_diag

from otvoi.arrays import Array
from otvoi.decision.choices.curve import CurvePolicy
from otvoi.decision.choices.policies import Solution
from otvoi.decision.choices.space import States
from otvoi.sampling.mixture import Blend, Mixture
from otvoi.sampling.subset import one_or_two_centres

_RESAMPLED = 256
_POLICY_SHARE = 0.6
_MOST_CENTRES = 64
_FEWEST_HITS = 5


def with_policies(base: Blend, solution: Solution, u: Array, rng: np.random.Generator) -> Blend:
    """The `base` density and a step of the cross-entropy method, from the training sample `u` of a solution.

    A design that is too bold for want of failures in the sample gets more of them, and is then corrected.
    """
    centres = _centres(solution.states, solution.prior.design, u, rng)
    for policy in (policies.best for policies in solution.policies.values()):
        for knot in policy.knots if isinstance(policy, CurvePolicy) else ():
            posterior, design = solution.states.take(knot.rows, knot.weights), knot.best.design
            if knot.breach is not None and posterior.outcome(design).hits.sum() < _FEWEST_HITS:
                design = knot.breach
            centres += _centres(posterior, design, u[knot.rows], rng)
    if not centres:
        return base
    points, frame = np.array(centres[:: 1 + len(centres) // _MOST_CENTRES]), base.parts[0].frame
    if frame is not None:
        points = np.linalg.solve(frame[1], (points - frame[0]).T).T
    mixture = Mixture(points, np.full(len(points), 1 / len(points)), np.ones(len(points)), frame)
    return Blend((*base.parts, mixture), np.append((1 - _POLICY_SHARE) * base.shares, _POLICY_SHARE))


def _centres(states: States, design: Array, u: Array, rng: np.random.Generator) -> list[Array]:
    """Of the states in each required event, and of those that cost more than is usual."""
    costs, hits = states.outcome(design)
    usual = np.quantile(costs, 0.5, weights=states.weights, method="inverted_cdf")
    centres: list[Array] = []
    for sizes in (*hits.T, np.maximum(costs - usual, 0)):
        if (masses := states.weights * sizes).sum() > 0:
            centres.extend(one_or_two_centres(u[rng.choice(len(u), _RESAMPLED, p=masses / masses.sum())]))
    return centres


def with_choice_columns(density: Blend, count: int) -> Blend:
    """The same in a space that has so many more variables, for the choices."""

    def widened(mixture: Mixture) -> Mixture:
        frame = mixture.frame and (
            np.pad(mixture.frame[0], (0, count)),
            block_diag(mixture.frame[1], np.eye(count)),
        )
        return Mixture(np.pad(mixture.centres, ((0, 0), (0, count))), mixture.shares, mixture.sds, frame)

    return Blend(tuple(map(widened, density.parts)), density.shares)
