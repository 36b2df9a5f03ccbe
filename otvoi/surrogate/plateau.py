"""Responses that rest at a floor or a ceiling, as damage rests at zero.

A smooth process cannot be flat on one side of a kink. So it models a response that goes on past the
plateau, and a run on the plateau only says that this response is somewhere beyond it.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from otvoi.arrays import Array
from otvoi.surrogate import process
from otvoi.surrogate.coordinates import Coordinates, Response
from otvoi.surrogate.protocol import Form, Kernel, TrainingSet
from otvoi.surrogate.smooth import Smooth


class _Cut(Response):
    def inverse(self, t: Array) -> Array:
        return super().inverse(np.maximum(t, 0))


class Resting(Smooth):
    def surprises(self, points: Array, y: Array) -> Array:
        """A run that rests on the plateau as predicted has tested no sd."""
        level = self.response.centre
        return super().surprises(points, y)[(y != level) | (self.process.mean(self.coordinates(points)) > 0)]

    def uncut(self) -> Smooth:
        return replace(self, response=Response(**vars(self.response)))


@dataclass(frozen=True)
class _Form(Form):
    coordinates: Coordinates
    kernel: Kernel
    level: float
    side: int  # 1 if the other responses lie above it
    ties: int = field(default=0, compare=False)

    def fit(self, runs: TrainingSet, last: Any, thorough: bool) -> Resting:
        response = _Cut(0, self.level, self.side * float(np.abs(runs.y - self.level).max()))
        z, t = self.coordinates(runs.points), response.forward(runs.y)
        fitted = _fit_censored(self.kernel, z, t, last and last.process.theta)
        # Each form fills in the plateau to suit itself, so they are compared on the other runs alone.
        mean, sd = (part[t > 0] for part in fitted.leave_one_out())
        evidence = -float(np.sum(0.5 * ((t[t > 0] - mean) / sd) ** 2 + np.log(sd)))
        result = Resting(self.coordinates, response, fitted, evidence, runs.inflation)
        result.plateau = response.centre, response.scale
        return result


def forms(runs: TrainingSet) -> list[Form]:
    """For an extreme that a third of the runs share exactly, or that is likely, while the rest differ."""
    for level, side in ((float(runs.y.min()), 1), (float(runs.y.max()), -1)):
        rest, ties = runs.y[runs.y != level], int(np.sum(runs.y == level))
        common = level in runs.levels or ties >= max(3, len(runs.y) / 3)
        if common and len(rest) and len(np.unique(rest)) >= 0.9 * len(rest):
            return [
                _Form(own, kernel, level, side, ties) for own in runs.coordinates for kernel in runs.kernels
            ]
    return []


def _fit_censored(kernel: Kernel, z: Array, t: Array, start: Array | None) -> process.Process:
    """The process for responses `t` that are cut off below zero."""
    free, filled = t > 0, t.copy()
    theta = process.fit(kernel, z[free], t[free], start).theta
    for _ in range(2):
        filled[~free] = _uncut(process.Process(kernel, theta, z[free], t[free], 0.0), z[~free])
        fitted = process.fit(kernel, z, filled.copy(), theta)
        theta = fitted.theta
    return fitted


def _uncut(known: process.Process, z: Array) -> Array:
    """Expected values at rows known to be negative, fixed one by one from the most contradicted."""
    mean, sd = known.predict(z)
    covariance = known.correlation(z) * np.outer(sd, sd)
    values, waiting = np.zeros(len(z)), np.ones(len(z), dtype=bool)
    while waiting.any():
        sd = np.sqrt(np.maximum(np.diag(covariance), known.noise + 1e-6 * sd**2))
        k = int(np.argmax(np.where(waiting, mean / sd, -np.inf)))
        u = np.clip(mean[k] / sd[k], -30, 1e4)
        mills = np.exp(-0.5 * u**2 - log_ndtr(-u)) / np.sqrt(2 * np.pi)
        values[k], waiting[k] = min(0.0, mean[k] - sd[k] * mills), False
        gain = covariance[k] / sd[k] ** 2
        mean += gain * (values[k] - mean[k])
        covariance -= np.outer(gain, covariance[k])
    return values
