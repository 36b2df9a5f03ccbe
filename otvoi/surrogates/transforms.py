"""The one monotone transform from a response y to the scale t on which it is a Gaussian process.

    t = spline((sinh(p asinh((y - origin) / knee)) / p - centre) / scale)

This is the sinh-arcsinh transform of Jones and Pewsey (2009). It is linear for p = 1. Far beyond the knee it
is the power p of the distance from the origin, and for p = 0 the logarithm. The spline is optional, and is
fitted with the process (Snelson, Rasmussen and Ghahramani, 2004).
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.optimize import minimize

from otvoi import tuning
from otvoi.arrays import Array

_RUNS_PER_KNOT, _MOST_KNOTS = 6, 14
_BEND = 0.8  # prior sd of the change in the logarithm of the spline's slope, from knot to knot
_TABLE = 128  # points of the spline that are tabulated between two knots


@dataclass(frozen=True, eq=False)
class Transform:
    """For many responses, the fields are (responses, 1) columns. A `scale` of 0 stands for a constant."""

    power: float = 1.0
    origin: Any = 0.0
    knee: Any = 1.0
    centre: Any = 0.0
    scale: Any = 1.0
    spline: tuple[Array, Array] | None = None  # a table of it, which goes on as a line past both ends
    is_from_limit: bool = False

    @classmethod
    def named(cls, name: str, y: Array) -> Self:
        """One that standardises `y`, whose last axis is the runs."""
        if name == "log":  # with a knee so far below every run that the sign cannot change
            unscaled = cls(0.0, 0.0, 1e-12 * np.abs(y).min(axis=-1, keepdims=y.ndim > 1) + 1e-280)
        elif name == "asinh":  # linear among the bulk of the runs, and logarithmic far to either side
            unscaled = cls(0.0, np.median(y), 2 * median_deviation(y))
        else:
            unscaled = cls()
        t = unscaled.forward(y)
        varies, many = np.ptp(y, axis=-1, keepdims=y.ndim > 1) > 0, y.ndim > 1
        centre = np.where(varies, t.mean(axis=-1, keepdims=many), t[:, :1] if many else t[0])
        return replace(unscaled, centre=centre, scale=t.std(axis=-1, keepdims=many) * varies)

    @classmethod
    def from_limit(cls, limit: float, power: float, y: Array) -> Self:
        """A power of the distance from a plateau, which is about 1 for the farthest of `y`."""
        reach = np.abs(y - limit).max(initial=0) or 1.0
        unscaled = cls(power, limit, 1e-15 * reach, is_from_limit=True)
        return replace(unscaled, scale=unscaled.forward(limit + np.array(reach)))

    @property
    def parameters(self) -> int:
        """Those that are fitted with the process: a power, or the spline's slopes."""
        knots = len(self.spline[0]) // _TABLE + 1 if self.spline else 0
        return knots + (self.is_from_limit and self.power != 1)

    def take(self, which: Array | slice) -> Self:
        columns = {name: getattr(self, name) for name in ("knee", "centre", "scale")}
        return replace(
            self, **{name: column[which] for name, column in columns.items() if np.ndim(column) == 2}
        )

    def forward(self, y: Array) -> Array:
        t = y - self.origin
        if self.power != 1:
            t = np.arcsinh(t / self.knee)
            t = np.sinh(self.power * t) / self.power if self.power else t
        t = (t - self.centre) / np.where(self.scale, self.scale, 1.0)
        return t if self.spline is None else _interpolated(t, *self.spline)

    def inverse(self, t: Array) -> Array:
        t = t if self.spline is None else _interpolated(t, *self.spline[::-1])
        return self.unscaled_inverse(self.centre + self.scale * t)

    def unscaled_inverse(self, t: Array) -> Array:
        """Past the centre and the scale. Overwrites `t`."""
        if self.is_from_limit and self.power != 1:  # the same, so far beyond the knee, and much quicker
            t = np.copysign(self.knee / 2 * np.abs(2 * self.power * t) ** (1 / self.power), t)
        elif self.power != 1:
            t = np.arcsinh(self.power * t) / self.power if self.power else t
            np.sinh(np.clip(t, -300, 300, out=t), out=t)
            t *= self.knee
        return t + self.origin if self.origin else t

    def slope(self, y: Array) -> Array:
        """dt / dy."""
        slope = np.ones(np.shape(y)) / np.where(self.scale, self.scale, 1.0)
        if self.power != 1:
            distance = y - self.origin
            slope *= np.cosh(self.power * np.arcsinh(distance / self.knee)) / np.hypot(distance, self.knee)
        if self.spline is not None:
            base, step = replace(self, spline=None).forward(y), 1e-7
            slope *= (_interpolated(base + step, *self.spline) - _interpolated(base - step, *self.spline)) / (
                2 * step
            )
        return slope


def median_deviation(y: Array) -> float:
    return float(np.median(np.abs(y - np.median(y))))


def likeliest_power(distances: Array, root: Array) -> float:
    """Of the runs' distances from a plateau, for a process with the inverse Cholesky factor `root` at them.

    It maximises the likelihood, with the process's amplitude at its best for each power (Box and Cox, 1964).
    """
    powers, log_distances = 1 / np.array(tuning.EXPONENTS), np.log(distances / distances.max() + 1e-300)
    whitened = root @ np.exp(np.outer(log_distances, powers))
    log_jacobians = len(distances) * np.log(powers) + (powers - 1) * log_distances.sum()
    log_likelihoods = log_jacobians - len(distances) / 2 * np.log(np.sum(whitened**2, axis=0))
    return float(powers[np.argmax(log_likelihoods - (powers != 1))])


def _interpolated(x: Array, xs: Array, ys: Array) -> Array:
    first, last = ((ys[j] - ys[k]) / (xs[j] - xs[k]) for j, k in ((0, _TABLE // 8), (-1, -1 - _TABLE // 8)))
    return np.interp(x, xs, ys) + first * np.minimum(x - xs[0], 0) + last * np.maximum(x - xs[-1], 0)


def spline_knots(s: Array) -> Array | None:
    """Partly where the transformed runs `s` are, and partly evenly. None if they are too few or too alike."""
    count, ordered = min(_MOST_KNOTS, len(s) // _RUNS_PER_KNOT), np.sort(s)
    if count < 3 or not np.ptp(s):
        return None
    places = np.linspace(0, 1, len(s)) + (ordered - ordered[0]) / np.ptp(s)
    knots = np.interp(np.linspace(0, 2, count), places, ordered)
    return knots if np.diff(knots).min() > 1e-6 else None


def fit_spline(s: Array, knots: Array, root: Array) -> tuple[Array, Array]:
    """The table of the likeliest spline, for a process with the inverse Cholesky factor `root` at the runs.

    Its slope is linear between the knots. It minimises |root t|^2 / 2 - sum(log dt/ds), and a prior on its
    bends.
    """
    hats, integrals = _basis(s, knots)
    centre = integrals.mean(axis=0)
    whitened = root @ (integrals - centre)
    gram = whitened.T @ whitened

    def objective(log_slopes: Array) -> tuple[float, Array]:
        slopes, bends = np.exp(log_slopes), np.diff(log_slopes) / _BEND
        value = 0.5 * (slopes @ gram @ slopes + bends @ bends) - np.log(hats @ slopes).sum()
        by_slope = gram @ slopes - hats.T @ (1 / (hats @ slopes))
        return value, slopes * by_slope - np.diff(bends, prepend=0, append=0) / _BEND

    bounds = [(-12.0, 12.0)] * len(knots)
    slopes = np.exp(
        minimize(objective, 0 * knots, (), "L-BFGS-B", True, bounds=bounds, options={"maxfun": 80}).x
    )
    table = np.interp(np.arange(_TABLE * (len(knots) - 1) + 1) / _TABLE, np.arange(len(knots)), knots)
    return table, (_basis(table, knots)[1] - centre) @ slopes / np.std(integrals @ slopes)


def _basis(s: Array, knots: Array) -> tuple[Array, Array]:
    """(rows, knots) hat functions, which make up the slope, and their integrals."""
    widths = np.diff(knots)
    passed = np.clip((s[:, None] - knots[:-1]) / widths, 0, 1)
    integrals = np.zeros((len(s), len(knots)))
    integrals[:, :-1] += widths * (passed - passed**2 / 2)
    integrals[:, 1:] += widths * passed**2 / 2
    return -np.diff(passed, prepend=1, append=0), integrals
