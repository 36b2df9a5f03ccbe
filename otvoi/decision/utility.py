"""Exponential utility. An infinite risk tolerance R is neutrality.

A cost c weighs as the loss R (exp((c - origin) / R) - 1). Losses are in the study's currency and tend to
c - origin as R grows, so whatever minimises an expected cost can minimise an expected loss instead.
"""

import math

import numpy as np

from otvoi.arrays import Array
from otvoi.decision.estimate import Estimate, around, mean

STEEPEST = 200.0  # exponent, whose square is still a finite number
RESOLVED = 25.0  # risk tolerances between two equivalents, past which rounding hides the lower


def losses(costs: Array, origin: float, tolerance: float) -> Array:
    if math.isinf(tolerance):
        return costs
    return tolerance * np.expm1(np.minimum((costs - origin) / tolerance, STEEPEST))


def linearised(costs: Array, weights: Array, tolerance: float) -> tuple[float, Array]:
    """The certain equivalent, R log E[exp(c / R)], and each row's influence on it."""
    if math.isinf(tolerance):
        return (value := float(weights @ costs)), costs - value
    top = float(costs[weights > 0].max())
    exponents = np.minimum(costs - top, 0) / tolerance
    if exponents.min() > -1:  # where exp would round the differences away
        value, influence = of_losses(tolerance * np.expm1(exponents), weights, tolerance)
        return top + value, influence
    total = float(weights @ (sizes := np.exp(exponents)))
    return top + tolerance * math.log(total), tolerance * (sizes / total - 1)


def of_losses(own: Array, weights: Array, tolerance: float) -> tuple[float, Array]:
    """The same from losses, counted from their origin."""
    average = float(weights @ own)
    if math.isinf(tolerance):
        return average, own - average
    share = max(average / tolerance, -1 + 1e-14)
    return tolerance * math.log1p(share), (own - average) / (1 + share)


def equivalent(costs: Array, weights: Array, tolerance: float) -> Estimate:
    if math.isinf(tolerance):
        return mean(costs, weights)
    return around(*linearised(costs, weights, tolerance), weights)


def worth(before: Array, savings: Array, weights: Array, tolerance: float) -> Estimate:
    """The price at which it is all one whether the losses `before` fall by `savings`."""
    if math.isinf(tolerance):
        return mean(savings, weights)
    (high, up), (low, down) = (of_losses(own, weights, tolerance) for own in (before, before - savings))
    return around(high - low, up - down, weights)
