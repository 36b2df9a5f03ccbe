"""A figure with its 95% interval, and the intervals of weighted means."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv

from otvoi.arrays import Array

Z = 1.959964


@dataclass(frozen=True)
class Estimate:
    """A value and its 95% interval. An unknown value is NaN, and an unknown bound infinite."""

    value: float
    low: float
    high: float

    @property
    def half_width(self) -> float:
        """The longer side of the interval."""
        return max(self.value - self.low, self.high - self.value)

    def __float__(self) -> float:
        return self.value

    def scaled(self, factor: float, shift: float = 0.0) -> "Estimate":
        low, high = sorted((self.low * factor, self.high * factor))
        return Estimate(self.value * factor + shift, low + shift, high + shift)

    def widened(self, below: float, above: float) -> "Estimate":
        """With an independent error added in quadrature."""
        low = self.value - math.hypot(self.value - self.low, below)
        return Estimate(self.value, low, self.value + math.hypot(self.high - self.value, above))

    def clipped(self, floor: float, ceiling: float = math.inf) -> "Estimate":
        return Estimate(*(float(min(max(x, floor), ceiling)) for x in (self.value, self.low, self.high)))


UNKNOWN = Estimate(math.nan, -math.inf, math.inf)


def mean(values: Array, weights: Array) -> Estimate:
    """The self-normalised mean, with its delta-method interval. Weights sum to one."""
    value = float(values[0] + weights @ (values - values[0]))  # a constant comes out exact
    return around(value, values - value, weights)


def around(value: float, influence: Array, weights: Array) -> Estimate:
    """The delta-method interval of a figure on which each row has this influence."""
    error = Z * float(np.linalg.norm(weights * influence))
    return Estimate(value, value - error, value + error)


def probability(holds: Array, weights: Array) -> Estimate:
    """A probability with the gamma interval of a Poisson count, which is sound down to no hits."""
    value, rest = float(weights[holds].sum()), float(weights[~holds].sum())
    if value > rest:
        return _small(rest, ~holds, weights).scaled(-1, 1)
    return _small(value, holds, weights)


def _small(value: float, holds: Array, weights: Array) -> Estimate:
    variance = float(np.sum((weights * (holds - value)) ** 2))
    if variance == 0:
        return Estimate(value, value, min(1.0, value - math.log(0.025) * float(weights.max())))
    hits, unit = value**2 / variance, variance / value
    low, high = unit * float(gammaincinv(hits, 0.025)), unit * float(gammaincinv(hits + 1, 0.975))
    return Estimate(value, low, min(1.0, high))
