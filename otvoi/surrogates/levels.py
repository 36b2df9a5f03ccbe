"""A flag, or a response of a few levels: a boundary below each level but the lowest."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from otvoi.arrays import Array
from otvoi.surrogates import rounding
from otvoi.surrogates.branches import Branches, Level
from otvoi.surrogates.classifier import Boundary
from otvoi.surrogates.coordinates import Coordinates
from otvoi.surrogates.protocol import Form, Surrogate, TrainingSet

_MOST_LEVELS = 8


class _Steps(Branches):
    def sides(self, points: Array, y: Array) -> Array:
        return y >= self.resting[-1]

    def surprises(self, points: Array, y: Array) -> Array:
        return self.boundary.surprises(points, self.sides(points, y) * 1.0)

    def leave_one_out(self) -> tuple[Array, Array]:
        above, sd = self.boundary.leave_one_out()
        below, below_sd = self.branches[0].leave_one_out()
        return np.where(above == 1, self.resting[-1], below), np.hypot(
            sd * (self.resting[-1] - below), below_sd
        )

    def traits(self) -> dict[str, float]:
        return {"levels": len(self.resting)}


@dataclass(frozen=True)
class _Form(Form):
    coordinates: Coordinates
    levels: tuple[float, ...]
    ties: int = field(default=0, compare=False)

    def fit(self, runs: TrainingSet, last: Any, thorough: bool) -> Surrogate:
        *lower, top = self.levels
        if not lower:
            return Level(top, len(runs.y))
        below = _Form(self.coordinates, tuple(lower)).fit(runs, last and last.branches[0], thorough)
        boundary = Boundary.between(runs, runs.y >= top, self.coordinates, last and last.boundary)
        result = _Steps(
            boundary, (below, Level(top, len(runs.y))), boundary.side, boundary.evidence + below.evidence
        )
        result.resting = self.levels
        return result


def forms(runs: TrainingSet) -> list[Form]:
    """Evenly spaced levels may also be one smooth response, coarsely rounded."""
    values, counts = np.unique(runs.y, return_counts=True)
    if not 2 <= len(values) <= min(_MOST_LEVELS, len(runs.y) / 2.4) or np.sum(counts > 1) < len(values) / 2:
        return []
    if len(values) > 3 and not len(rounding.off_grid(runs)):
        return []
    found: list[Form] = [_Form(own, tuple(values.tolist()), len(runs.y)) for own in runs.coordinates]
    return found + rounding.forms(runs, ties=len(runs.y))
