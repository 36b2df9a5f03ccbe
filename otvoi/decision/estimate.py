"""An estimate with its 95% interval, and the intervals of weighted means and probabilities.

Values and weights below are (n,) arrays, and the weights w sum to one.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv

from otvoi.arrays import Array

_Z_95 = 1.959964  # the 97.5% point of the standard normal distribution


@dataclass(frozen=True)
class Estimate:
    """A value and its 95% interval, which need not be symmetric.

    Every estimated number in an answer is one of these. `float(estimate)` gives its value.

    Attributes
    ----------
    value : float
        The point estimate. It is NaN if it is unknown.
    low, high : float
        The bounds of the interval. An unknown bound is infinite.
    half_width : float
        The longer side of the interval.

    Examples
    --------
    >>> from otvoi import Estimate
    >>> voi = Estimate(10.0, low=8.0, high=13.0)
    >>> float(voi), voi.half_width
    (10.0, 3.0)
    >>> voi.scaled(1, shift=-9)  # net of a price of 9
    Estimate(value=1.0, low=-1.0, high=4.0)
    """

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
        """The estimate of factor * x + shift. A negative factor swaps the bounds."""
        low, high = sorted((self.low * factor, self.high * factor))
        return Estimate(self.value * factor + shift, low + shift, high + shift)

    def widened(self, below: float, above: float) -> "Estimate":
        """The estimate with an independent error added in quadrature to each side of its interval."""
        low = self.value - math.hypot(self.value - self.low, below)
        high = self.value + math.hypot(self.high - self.value, above)
        return Estimate(self.value, low, high)

    def clipped(self, floor: float, ceiling: float = math.inf) -> "Estimate":
        """The estimate with its value and both bounds kept between `floor` and `ceiling`."""

        def clip(x: float) -> float:
            return float(min(max(x, floor), ceiling))

        return Estimate(clip(self.value), clip(self.low), clip(self.high))


UNKNOWN = Estimate(math.nan, -math.inf, math.inf)


def mean(values: Array, weights: Array) -> Estimate:
    """The self-normalised mean sum_i w_i x_i, with its delta-method interval."""
    value = float(values[0] + weights @ (values - values[0]))  # so that a constant comes out exact
    return delta_interval(value, values - value, weights)


def delta_interval(value: float, influence: Array, weights: Array) -> Estimate:
    """The delta-method interval, value +- 1.96 sqrt(sum_i (w_i influence_i)^2)."""
    half_width = _Z_95 * float(np.linalg.norm(weights * influence))
    return Estimate(value, value - half_width, value + half_width)


def probability(holds: Array, weights: Array) -> Estimate:
    """The probability of the event that `holds` flags, with an interval that is sound even with no hits."""
    of_event = float(weights[holds].sum())
    of_complement = float(weights[~holds].sum())
    if of_event > of_complement:
        return _gamma_interval(of_complement, ~holds, weights).scaled(-1, shift=1)
    return _gamma_interval(of_event, holds, weights)


def _gamma_interval(p: float, holds: Array, weights: Array) -> Estimate:
    """The interval of a probability p <= 1/2, taken as a scaled Poisson count of the same mean and variance.

    With the variance v, that count is k = p^2 / v hits of weight v / p each. The bounds are that weight
    times the 2.5% point of Gamma(k) and the 97.5% point of Gamma(k + 1). With no hits, the largest weight
    stands in for the weight of a hit.
    """
    variance = float(np.sum((weights * (holds - p)) ** 2))
    if variance == 0:
        return Estimate(p, p, min(1.0, p - math.log(0.025) * float(weights.max())))
    effective_hits = p**2 / variance
    weight_per_hit = variance / p
    low = weight_per_hit * float(gammaincinv(effective_hits, 0.025))
    high = weight_per_hit * float(gammaincinv(effective_hits + 1, 0.975))
    return Estimate(p, low, min(1.0, high))
