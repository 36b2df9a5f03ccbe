"""A response that is printed with few digits. A run tells the range that rounds to it."""

import itertools
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from otvoi.arrays import Array
from otvoi.gp.covariance import EXACT, NOISY, Prior
from otvoi.gp.kernels.protocol import Kernel
from otvoi.surrogates.censored import Censored
from otvoi.surrogates.coordinates import Coordinates, Response
from otvoi.surrogates.latent import Latent
from otvoi.surrogates.protocol import Form, TrainingSet

_FINEST = 0.004  # a step under this share of the runs' sd is left to the noise
_KNOWN = 10.0  # in logarithms: the other forms do not explain why every run is a round number


class Rounding(NamedTuple):
    """To multiples of `step`, or to `digits` significant ones."""

    step: float = 0.0
    digits: int = 0

    def unit(self, y: Array) -> Array:
        if self.step:
            return np.full(np.shape(y), self.step)
        return 10.0 ** (np.floor(np.log10(np.abs(y) + 1e-290) + 1e-12) + 1 - self.digits)

    def __call__(self, y: Array) -> Array:
        """Divided, where that can be, so that 0.3 comes out as the very number that a threshold has."""
        unit = self.unit(y)
        per_one = np.round(1 / unit)
        whole = np.abs(per_one * unit - 1) < 1e-9
        return np.where(whole, np.round(y / unit) / np.maximum(per_one, 1), np.round(y / unit) * unit)


def find_rounding(y: Array) -> Rounding | None:
    """The coarsest that leaves every run as it is, if chance would hardly have done so."""
    values = np.unique(y)
    if len(values) < 4:
        return None
    gap = float(f"{np.diff(values).min():.6g}")
    steps = [
        m * 10.0**k
        for k in (int(np.floor(np.log10(gap))) + np.arange(-2, 1)).tolist()
        for m in (1, 2, 2.5, 5)
    ]
    options = [Rounding(float(f"{s:.6g}")) for s in (*steps, gap)] + [Rounding(0, n) for n in range(1, 6)]
    fitting = [r for r in options if np.all(np.abs(r(values) - values) <= 1e-4 * r.unit(values))]
    nonzero = values[values != 0]
    # A step such as 2 fits k whole numbers by chance once in 2^k, so it needs a good few of them.
    fitting = [r for r in fitting if len(values) >= 8 or not r.step or f"{r.step:e}".startswith("1.000")]
    best = max(fitting, key=lambda r: round(float(np.log(r.unit(nonzero)).sum()), 6), default=None)
    return best if best and np.median(best.unit(nonzero)) > _FINEST * y.std() else None


def off_grid(runs: TrainingSet) -> Array:
    """The results at inputs that are not round numbers. On a grid, exact results are round and repeat."""
    return runs.y[
        (np.abs(Rounding(0, 4)(runs.points) - runs.points) > 1e-9 * np.abs(runs.points)).any(axis=1)
    ]


class _Rounded(NamedTuple):
    response: Response
    rounding: Rounding
    cuts: tuple[float, ...] = ()

    def forward(self, y: Array) -> Array:
        return self.response.forward(y)

    def uncut(self, t: Array) -> Array:
        return self.response.inverse(t)

    def inverse(self, t: Array) -> Array:
        return self.rounding(self.uncut(t))

    def bounds(self, y: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):  # a logarithm has no lower bound at zero
            ends = [
                self.forward(y + side * self.rounding.unit(y + side * 1e-9 * np.abs(y)) / 2)
                for side in (-1, 1)
            ]
        low, high = np.sort(np.nan_to_num(ends, nan=-np.inf, neginf=-np.inf), axis=0)
        return low, high


class _Printed(Censored):
    link: _Rounded

    def traits(self) -> dict[str, float]:
        unrounded = Latent(self.coordinates, self.link.response, self.process, 0.0)
        step = self.link.rounding.unit(self.link.uncut(np.median(self.process.data.t, keepdims=True)))
        return unrounded.traits() | {"rounding": float(step[0])}


@dataclass(frozen=True)
class _RoundedForm(Form):
    coordinates: Coordinates
    logarithmic: bool
    kernel: Kernel
    noisy: bool
    rounding: Rounding
    ties: int = field(default=0, compare=False)

    def fit(self, runs: TrainingSet, last: Latent | None, thorough: bool) -> Latent:
        link = _Rounded(Response.of(runs.y, self.logarithmic), self.rounding)
        prior = Prior.vague(self.kernel, len(self.coordinates.varying), NOISY if self.noisy else EXACT)
        result = _Printed.fit(self.coordinates, link, prior, runs.points, runs.y, None if thorough else last)
        units = self.rounding.unit(np.where(runs.y == 0, np.abs(runs.y).max(), runs.y))
        result.evidence -= 2 * self.noisy
        if not self.ties:  # as a density, like the evidence of the forms that take no notice of the rounding
            result.evidence += _KNOWN - np.log(units).sum()
        result.resting = np.unique(runs.y).tolist()
        return result


def forms(runs: TrainingSet, ties: int = 0) -> list[Form]:
    if len(np.unique(off_grid(runs))) >= 4 and (rounding := find_rounding(runs.y)):
        kinds = itertools.product(runs.coordinates, runs.transforms, runs.kernels[:2], (False, True))
        return [_RoundedForm(*own, rounding, ties) for own in kinds]
    return []
