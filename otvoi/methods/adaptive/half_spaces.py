"""A search for a way to fail that no run has shown yet.

To first order, any way to fail is a half-space. A safe run rules out all those that contain it, so one that
lies far out rules out many. Random half-spaces stand for what may be there, and each run goes where it would
test most of those that are left: a greedy set cover.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from otvoi import tuning
from otvoi.arrays import Array

_HALF_SPACES, _CANDIDATES, _ROWS = 512, 1024, 4096


class HalfSpaces(NamedTuple):
    normals: Array  # (inputs, half-spaces)
    offsets: Array
    masses: Array  # the probability that each would add

    @classmethod
    def draw(cls, z: Array, safe_masses: Array, known_masses: Array, rng: np.random.Generator) -> Self:
        """From a sample with its weights on the safe side, and in the ways to fail that are known.

        Ways to fail tend to share their loads, so the normals lean towards the known ones by any amount.
        """
        rows = rng.permutation(np.flatnonzero(safe_masses))[:_ROWS]
        weights = safe_masses[rows] * safe_masses.sum() / safe_masses[rows].sum()
        towards_known = known_masses @ (z - weights @ z[rows] / weights.sum())
        towards_known /= np.linalg.norm(towards_known) or 1
        normals = rng.standard_normal((z.shape[1], _HALF_SPACES)) / np.sqrt(z.shape[1])
        normals += np.outer(towards_known, rng.uniform(0, 1.5, _HALF_SPACES))
        masses = known_masses.sum() * np.geomspace(*tuning.SOUGHT_MODES, _HALF_SPACES)
        heights = normals.T @ z[rows].T
        highest_first = np.argsort(-heights, axis=1)
        counts = np.sum(np.cumsum(weights[highest_first], axis=1) < masses[:, None], axis=1)
        each = np.arange(_HALF_SPACES)
        return cls(normals, heights[each, highest_first[each, np.minimum(counts, len(rows) - 1)]], masses)

    def tested(self, z: Array, safe_runs: Array) -> Array:
        """(rows, half-spaces): the mass of each that holds the row, and none of the safe runs."""
        is_left = ~(safe_runs @ self.normals > self.offsets).any(axis=0)
        return (z @ self.normals > self.offsets) * (self.masses * is_left)


def far_candidates(width: int, used: list[int], probability: float, rng: np.random.Generator) -> Array:
    """Rows of standard normal space that reach past a half-space of this probability in many directions."""
    u = rng.standard_normal((_CANDIDATES, width))
    index = -ndtri(np.clip(probability, 1e-12, 0.5))
    radius = np.sqrt(index**2 + tuning.FAR_CHECK_SD**2 * len(used))
    u[:, used] *= radius / np.linalg.norm(u[:, used], axis=1, keepdims=True)
    # Not clipped to one value, since equal inputs may give equal results, which would pass for a plateau.
    reach = max(index + 1, 2 * tuning.FAR_CHECK_SD) - rng.uniform(0, 0.2, u.shape)
    return u.clip(-reach, reach)
