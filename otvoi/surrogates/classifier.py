"""The boundary between two kinds of run: a process of which each run tells only the sign.

Its draws are the boundaries that part the runs, so its doubt enters the interval and the choice of runs
like any other error.
"""

from collections.abc import Callable

import numpy as np

from otvoi.arrays import Array
from otvoi.gp.covariance import NEARLY_FLAT, Prior
from otvoi.surrogates.censored import Censored
from otvoi.surrogates.coordinates import Coordinates
from otvoi.surrogates.protocol import TrainingSet

_LEAST_INFLATION = 1.25  # signs tell too little of the curvature for its prior to be tested


class _Sign:
    cuts: tuple[float, ...] = (0.0,)

    def forward(self, y: Array) -> Array:
        return y - 0.5

    def uncut(self, t: Array) -> Array:
        return t + 0.5

    def inverse(self, t: Array) -> Array:
        return (t > 0) * 1.0

    def bounds(self, y: Array) -> tuple[Array, Array]:
        return np.where(y == 1, 0.0, -np.inf), np.where(y == 1, np.inf, 0.0)


class Boundary(Censored):
    """Its response is the side: 0 or 1."""

    side: Array

    @classmethod
    def between(
        cls, runs: TrainingSet, side: Array, coordinates: Coordinates, last: "Boundary | None"
    ) -> "Boundary":
        prior = Prior.vague(runs.kernels[1], len(coordinates.varying), NEARLY_FLAT, sparse=True)
        same = last is not None and np.array_equal(last.side, side[: len(last.side)])
        result = cls.fit(coordinates, _Sign(), prior, runs.points, side * 1.0, last if same else None)
        result.side = side
        return result

    def calibrate(self, inflation: float) -> None:
        """By its own runs: how a branch misses says nothing of the boundary."""
        mean, sd = self.process.leave_one_out()
        missed = self.misses(mean, sd, self.side * 1.0)
        self.inflation = max(_LEAST_INFLATION, float(np.sqrt((missed @ missed + 4) / (len(missed) + 2))))

    def odds(self, points: Array) -> Array:
        """Standard deviations into side 1."""
        height, sd = self.process.predict(self.coordinates(points))
        return height / (self.inflation * sd)

    def draw(self, points: Array, focus: Array, pairs: int, rng: np.random.Generator) -> Array:
        z = np.nan_to_num(self.coordinates(points))
        mean, errors = self.process.errors(z, self.coordinates(focus), pairs, rng)
        # Signs leave the process's size open. Drawing that too would now and then turn it upside down.
        errors = self.inflation * (errors - np.outer(errors @ mean / (mean @ mean), mean))
        return self.link.inverse(np.stack([mean + errors, mean - errors], axis=1))

    def typical(self, focus: Array) -> Callable[[Array], Array]:
        return self.mean
