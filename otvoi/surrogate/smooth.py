"""A smooth response: one Gaussian process, in the coordinates and the transform that suit it best."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from otvoi.arrays import Array
from otvoi.surrogate import process
from otvoi.surrogate.coordinates import Coordinates, Response
from otvoi.surrogate.protocol import Draws, Form, Kernel, Surrogate, TrainingSet

_ANCHORS = 64


@dataclass(eq=False)
class Smooth(Surrogate):
    """The process works in transformed units, and these methods in the model's."""

    coordinates: Coordinates
    response: Response
    process: process.Process
    evidence: float
    inflation: float

    def mean(self, points: Array) -> Array:
        return self.response.inverse(self.process.mean(self.coordinates(points)))

    def predict(self, points: Array) -> tuple[Array, Array]:
        return self._in_model_units(*self.process.predict(self.coordinates(points)))

    def leave_one_out(self) -> tuple[Array, Array]:
        return self._in_model_units(*self.process.leave_one_out())

    def correlation(self, points: Array) -> Array:
        return self.process.correlation(self.coordinates(points))

    def draw(self, points: Array, count: int, rng: np.random.Generator) -> Draws:
        z = np.nan_to_num(self.coordinates(points))
        anchors = z[rng.choice(len(z), _ANCHORS, replace=False)]
        mean, sd, errors = self.process.errors(z, anchors, rng.standard_normal((count, _ANCHORS)))

        def response(error: Array, rows: slice, moved: Array | None) -> Array:
            centre = mean[rows] if moved is None else self.process.mean(self.coordinates(moved))
            return self.response.inverse(centre + self.inflation * sd[rows] * error)

        return Draws(errors, response)

    def surprises(self, points: Array, y: Array) -> Array:
        mean, sd = self.process.predict(self.coordinates(points))
        return np.abs(self.response.forward(y) - mean) / sd

    def _in_model_units(self, mean: Array, sd: Array) -> tuple[Array, Array]:
        low, middle, high = (self.response.inverse(mean + k * self.inflation * sd) for k in (-1, 0, 1))
        return middle, np.abs(high - low) / 2


@dataclass(frozen=True)
class _Form(Form):
    coordinates: Coordinates
    logarithmic: bool
    kernel: Kernel

    def fit(self, runs: TrainingSet, last: Any, thorough: bool) -> Smooth:
        response = Response.of(runs.y, self.logarithmic)
        z, t = self.coordinates(runs.points), response.forward(runs.y)
        # A fresh start now and then escapes an early local optimum.
        starts = [last.process.theta, None][: 1 + thorough] if last else [None]
        best = max((process.fit(self.kernel, z, t, start) for start in starts), key=lambda p: p.evidence)
        evidence = best.evidence + response.log_jacobian(runs.y)
        return Smooth(self.coordinates, response, best, evidence, runs.inflation)


def forms(runs: TrainingSet) -> list[Form]:
    transforms = (False, True) if runs.may_log and ((runs.y > 0).all() or (runs.y < 0).all()) else (False,)
    return [_Form(*parts) for parts in itertools.product(runs.coordinates, transforms, runs.kernels)]
