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

_SETTLED = -2.0  # in sd: a run predicted this far beyond the plateau's edge teaches nothing more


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


def fit_censored(kernel: str, z: Array, t: Array, start: Array | None) -> tuple[process.Process, Array]:
    """The process for responses `t` that are cut off below zero, and the rows that it holds.

    The runs at zero join one by one, the most contradicted first, at their expected uncut value.
    """
    free = np.flatnonzero(t > 0)
    theta = process.fit(kernel, z[free], t[free], start).theta
    for _ in range(2):
        rows, values, waiting = list(free), list(t[free]), np.flatnonzero(t <= 0)
        while len(waiting):
            mean, sd = process.Process(kernel, theta, z[rows], np.array(values), 0.0).predict(z[waiting])
            k = int(np.argmax(mean / sd))
            u = mean[k] / sd[k]
            if u < _SETTLED:
                break
            mills = np.exp(-0.5 * u**2 - log_ndtr(-u)) / np.sqrt(2 * np.pi)
            rows.append(waiting[k])
            values.append(min(0.0, mean[k] - sd[k] * mills))
            waiting = np.delete(waiting, k)
        fitted = process.fit(kernel, z[rows], np.array(values), theta)
        theta = fitted.theta
    return fitted, np.array(rows)
