"""Exponential utility with the risk tolerance R. An infinite R is risk neutrality.

A cost c weighs as the loss L = R (exp((c - origin) / R) - 1). Losses are in the study's currency and tend
to c - origin as R grows, so whatever minimises an expected cost can minimise an expected loss instead.

The certain equivalent of a random cost is CE = R log E[exp(c / R)] = origin + R log(1 + E[L] / R).
Costs, losses and weights below are (n,) arrays, and the weights sum to one.
"""

import math

import numpy as np

from otvoi.arrays import Array
from otvoi.decision.estimate import Estimate, delta_interval, mean

LARGEST_EXPONENT = (
    200.0  # the cap on the exponent (c - origin) / R, at which the square of a loss is still finite
)
RESOLVABLE_GAP = (
    25.0  # in risk tolerances: if two certain equivalents differ by more, rounding hides the lower
)


def losses(costs: Array, origin: float, tolerance: float) -> Array:
    """The losses R (exp((c - origin) / R) - 1) of costs of any shape. Under neutrality they are the costs."""
    if math.isinf(tolerance):
        return costs
    return tolerance * np.expm1(np.minimum((costs - origin) / tolerance, LARGEST_EXPONENT))


def certain_equivalent_with_influence(costs: Array, weights: Array, tolerance: float) -> tuple[float, Array]:
    """The certain equivalent R log E[exp(c / R)], and its (n,) influence function.

    The influence of state i is R (exp(c_i / R) / E[exp(c / R)] - 1).
    """
    if math.isinf(tolerance):
        return certain_equivalent_of_losses(costs, weights, tolerance)
    origin = float(costs[weights > 0].max())  # so that no exponential overflows
    exponents = np.minimum(costs - origin, 0) / tolerance
    if exponents.min() > -1:  # exp would round small differences away, and expm1 keeps them
        above_origin, influence = certain_equivalent_of_losses(
            tolerance * np.expm1(exponents), weights, tolerance
        )
        return origin + above_origin, influence
    exponentials = np.exp(exponents)
    mean_exponential = float(weights @ exponentials)
    influence = tolerance * (exponentials / mean_exponential - 1)
    return origin + tolerance * math.log(mean_exponential), influence


def certain_equivalent_of_losses(
    state_losses: Array, weights: Array, tolerance: float
) -> tuple[float, Array]:
    """CE - origin = R log(1 + E[L] / R), and its (n,) influence function (L_i - E[L]) / (1 + E[L] / R)."""
    mean_loss = float(weights @ state_losses)
    if math.isinf(tolerance):
        return mean_loss, state_losses - mean_loss
    relative_loss = max(mean_loss / tolerance, -1 + 1e-14)
    return tolerance * math.log1p(relative_loss), (state_losses - mean_loss) / (1 + relative_loss)


def certain_equivalent(costs: Array, weights: Array, tolerance: float) -> Estimate:
    """R log E[exp(c / R)], or E[c] under neutrality, with its delta-method interval."""
    if math.isinf(tolerance):
        return mean(costs, weights)
    value, influence = certain_equivalent_with_influence(costs, weights, tolerance)
    return delta_interval(value, influence, weights)


def worth(prior_losses: Array, savings: Array, weights: Array, tolerance: float) -> Estimate:
    """The indifference price of reducing the losses L by the savings s.

    It is CE(L) - CE(L - s), which is E[s] under neutrality.
    """
    if math.isinf(tolerance):
        return mean(savings, weights)
    before, influence_before = certain_equivalent_of_losses(prior_losses, weights, tolerance)
    after, influence_after = certain_equivalent_of_losses(prior_losses - savings, weights, tolerance)
    return delta_interval(before - after, influence_before - influence_after, weights)
