"""Responses that rest at a floor, a ceiling or both, as damage rests at zero.

A smooth process cannot be flat on one side of a kink. So it models a response that goes on past the
plateau, and a run on the plateau only says that this response is somewhere beyond it.
"""

import itertools
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import boxcox, inv_boxcox

from otvoi.arrays import Array, row_keys
from otvoi.gp.covariance import Data, Prior
from otvoi.gp.gp_posterior import Process
from otvoi.gp.kernels.protocol import Kernel
from otvoi.surrogates.censored import Censored
from otvoi.surrogates.coordinates import Coordinates
from otvoi.surrogates.latent import Latent
from otvoi.surrogates.protocol import Form, TrainingSet
from otvoi.surrogates.rounding import find_rounding

_DEPTH = 6.0
_RUNAWAY, _POWERS = 20, (1.0, 0.0, -0.5)


class _Clipped:
    """Linear in a `power` of the response, with 0 for its logarithm."""

    def __init__(self, floor: float, ceiling: float, y: Array, power: float) -> None:
        self.floor, self.ceiling, self.power = floor, ceiling, power
        self.resting = [level for level in (floor, ceiling) if np.isfinite(level)]
        self.scale = float(np.ptp(self._raised(y)))
        self.cuts = tuple(self.forward(np.array(self.resting)))

    def _raised(self, y: Any) -> Array:
        return y if self.power == 1 else boxcox(y, self.power)

    def forward(self, y: Array) -> Array:
        return (self._raised(y) - self._raised(self.resting[0])) / self.scale

    def uncut(self, t: Array) -> Array:
        raised = self._raised(self.resting[0]) + self.scale * t
        if self.power == 1:
            return raised
        below = np.minimum(raised, top := self._raised(self.ceiling))
        # A negative power has no inverse far past the ceiling, so there it goes on as a line.
        result = inv_boxcox(below, self.power) + (raised - below) * self.ceiling / self.scale
        return np.where(raised >= top, np.maximum(result, self.ceiling), result)

    def inverse(self, t: Array) -> Array:
        return np.clip(self.uncut(t), self.floor, self.ceiling)

    def bounds(self, y: Array) -> tuple[Array, Array]:
        t = self.forward(y)
        return np.where(y == self.floor, -np.inf, t), np.where(y == self.ceiling, np.inf, t)


class _Resting(Censored):
    def traits(self) -> dict[str, float]:
        limits = {name: getattr(self.link, name) for name in ("floor", "ceiling")}
        return super().traits() | {name: level for name, level in limits.items() if np.isfinite(level)}


@dataclass(frozen=True)
class _Form(Form):
    coordinates: Coordinates
    kernel: Kernel
    floor: float
    ceiling: float
    power: float
    ties: int = field(default=0, compare=False)

    def fit(self, runs: TrainingSet, last: Latent | None, thorough: bool) -> Latent:
        link = _Clipped(self.floor, self.ceiling, runs.y, self.power)
        prior = Prior.vague(self.kernel, len(self.coordinates.varying))
        result = _Resting.fit(self.coordinates, link, prior, runs.points, runs.y, last)
        result.evidence -= (len(runs.y) - self.ties) * np.log(link.scale)
        if self.power != 1:
            result.evidence += (self.power - 1) * np.log(runs.y[~np.isin(runs.y, link.resting)]).sum()
        result.resting = link.resting
        is_check = np.isin(row_keys(runs.points), [] if runs.checks is None else row_keys(runs.checks))
        result.process = _pinned(result.process, *link.bounds(runs.y), is_check)
        return result


def _pinned(process: Process, low: Array, high: Array, is_check: Array) -> Process:
    """A normal error would lift runs off the plateau on which they were seen to lie. So each is held at its
    expected value, _DEPTH standard deviations inside. The mean stays as it was.

    That narrows the interval. A check that passes has shown nothing new, so it is not held.
    """
    z, t, extra, _ = process.data
    rows, t, extra = (low < high) & ~is_check, t.copy(), np.array(extra)
    if not rows.any():
        return process
    mean, sd = process.predict(z[rows], noisy=False)
    depth = np.maximum(np.minimum(high[rows] - mean, mean - low[rows]), sd / 2)
    added = (_DEPTH / depth) ** 2
    precision = 1 / extra[rows] + added
    t[rows], extra[rows] = (t[rows] / extra[rows] + mean * added) / precision, 1 / precision
    return replace(process, data=Data(z, t, extra))


def plateaus(runs: TrainingSet) -> tuple[float, float]:
    """The floor and the ceiling, or infinities: extremes that runs share exactly, and not by rounding."""
    values, counts = np.unique(runs.y, return_counts=True)
    inner = counts[1:-1]
    if len(values) < 2 or (len(values) == 2 and counts.min() > 1):
        return -np.inf, np.inf
    distinct = len(inner) >= 0.9 * inner.sum()
    if not distinct and not find_rounding(runs.y):
        return -np.inf, np.inf
    least = 3 if distinct else max(4, 3 * inner.max())
    rests = [counts[k] >= least or (distinct and counts[k] > 1 and values[k] in runs.levels) for k in (0, -1)]
    return float(values[0]) if rests[0] else -np.inf, float(values[-1]) if rests[1] else np.inf


def forms(runs: TrainingSet) -> list[Form]:
    levels = plateaus(runs)
    ties = int(np.isin(runs.y, levels).sum())
    # What runs away through orders of magnitude before it stops, as a crack does, is smoother in a power.
    runaway = True in runs.transforms and 0 < _RUNAWAY * runs.y.min() < levels[1] < np.inf
    choices = itertools.product(runs.coordinates, runs.kernels, _POWERS if runaway else _POWERS[:1])
    return [_Form(own, kernel, *levels, power, ties) for own, kernel, power in choices if ties]
