"""Responses that rest at a floor or a ceiling, as damage rests at zero.

A smooth process cannot be flat on one side of a kink. So it models a response that goes on past the
plateau, and a run on the plateau only says that this response is somewhere beyond it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from otvoi.arrays import Array
from otvoi.surrogate import process


class Plateau(NamedTuple):
    level: float
    side: int  # 1 if the other responses lie above it


def find_plateau(y: Array, likely: Sequence[float]) -> Plateau | None:
    """An extreme that a third of the runs share exactly, or that is `likely`, while the rest differ."""
    for plateau in (Plateau(float(y.min()), 1), Plateau(float(y.max()), -1)):
        rest = y[y != plateau.level]
        common = plateau.level in likely or len(y) - len(rest) >= max(3, len(y) / 3)
        if common and len(rest) and len(np.unique(rest)) >= 0.9 * len(rest):
            return plateau
    return None


def fit_censored(kernel: str, z: Array, t: Array, start: Array | None) -> process.Process:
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
