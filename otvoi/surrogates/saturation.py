"""A response that levels off at both ends without coming to rest.

It is taken as a logistic function of a smooth process, give or take a small `band`. Runs within that
band of either end only say that the process is far out. Both ends may share a slight tilt.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from otvoi.arrays import Array
from otvoi.gp.covariance import Prior
from otvoi.gp.kernels.protocol import Kernel
from otvoi.surrogates.censored import Censored
from otvoi.surrogates.coordinates import Coordinates
from otvoi.surrogates.latent import Latent
from otvoi.surrogates.protocol import Form, TrainingSet

_BANDS = (0.0003, 0.002, 0.01, 0.04)  # as shares of the runs' range
_NEAR = 0.08
_GAIN = 3.0  # brings the process to about unit size
_ODDS = 6.0  # against two limits and a band, in logarithms


class _Logistic(NamedTuple):
    middle: float
    reach: float
    band: float
    cuts: tuple[float, ...] = (0.0,)

    def forward(self, y: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.arctanh(np.clip((y - self.middle) / self.reach, -1, 1)) / _GAIN

    def inverse(self, t: Array) -> Array:
        return self.middle + self.reach * np.tanh(_GAIN * t)

    def uncut(self, t: Array) -> Array:
        return self.inverse(t) + self.band * t / 10

    def bounds(self, y: Array) -> tuple[Array, Array]:
        return self.forward(y - self.band), self.forward(y + self.band)


class _Saturating(Censored):
    link: _Logistic
    tilt: Array

    def _offset(self, points: Array) -> Array:
        return np.nan_to_num(self.coordinates(points)) @ self.tilt

    def mean(self, points: Array) -> Array:
        return super().mean(points) + self._offset(points)

    def slope(self, points: Array) -> Array:
        return super().slope(points) + self._offset(points)

    def predict(self, points: Array) -> tuple[Array, Array]:
        mean, sd = super().predict(points)
        return mean + self._offset(points), sd

    def leave_one_out(self) -> tuple[Array, Array]:
        mean, sd = super().leave_one_out()
        return mean + self.process.data.z @ self.tilt, sd

    def draw(self, points: Array, focus: Array, pairs: int, rng: np.random.Generator) -> Array:
        return super().draw(points, focus, pairs, rng) + self._offset(points)

    def typical(self, focus: Array) -> Callable[[Array], Array]:
        level = super().typical(focus)
        return lambda points: level(points) + self._offset(points)

    def surprises(self, points: Array, y: Array) -> Array:
        return super().surprises(points, y - self._offset(points))

    def traits(self) -> dict[str, float]:
        return {"saturation": 2 * self.link.reach}


def _ends(y: Array) -> list[tuple[Array, int]]:
    """The runs near each end of the range, and the way from it to the middle. The crowded end is last."""
    place = (y - y.min()) / (np.ptp(y) or 1)
    return sorted([(place < _NEAR, 1), (place > 1 - _NEAR, -1)], key=lambda end: end[0].sum())


def _tilt(z: Array, y: Array) -> Array:
    """The slopes of the plane that lies closest to the runs of the crowded end without passing any."""
    rows, inward = _ends(y)[1]
    terms, size = np.column_stack([z[rows], np.ones(rows.sum())]), np.ptp(y)
    found = linprog(-terms.sum(axis=0), terms, inward * (y[rows] - y[rows][0]) / size, bounds=(-1, 1))
    return inward * size * found.x[:-1] if found.success else np.zeros(z.shape[1])


@dataclass(frozen=True)
class _Form(Form):
    coordinates: Coordinates
    kernel: Kernel
    share: float
    tilted: bool = False

    def fit(self, runs: TrainingSet, last: Latent | None, thorough: bool) -> Latent:
        z = self.coordinates(runs.points)
        tilt = _tilt(z, runs.y) if self.tilted else np.zeros(z.shape[1])
        y = runs.y - z @ tilt
        size = float(np.ptp(y))
        band = self.share * size
        link = _Logistic(float(y.min()) + size / 2, size / 2 - 0.9 * band, band)
        prior = Prior.vague(self.kernel, z.shape[1])
        result = _Saturating.fit(self.coordinates, link, prior, runs.points, y, last)
        # Each slope puts one more run into the band, which is no evidence.
        unearned = self.tilted * z.shape[1] * np.log(_NEAR / self.share)
        result.tilt, result.evidence = tilt, result.evidence - len(y) * np.log(2 * band) - _ODDS - unearned
        return result


def forms(runs: TrainingSet) -> list[Form]:
    """If many runs crowd one end of the range, and a few the other."""
    few, many = (rows.sum() for rows, _ in _ends(runs.y))
    if not runs.rough or few < 2 or many < max(5, min(12, len(runs.y) / 8)):
        return []
    shapes = [(share, False) for share in _BANDS]
    if many >= len(runs.coordinates[0].varying) + 3:
        shapes += [(share, True) for share in _BANDS[:2]]
    return [_Form(own, runs.kernels[0], *shape) for own in runs.coordinates for shape in shapes]
