"""Copulas for which OpenTURNS's conditional quantiles are slow, missing or undefined in the tails.

Each map takes (n, normal dimension) standard normal values u to (n, dimension) uniform values v. For a
bivariate copula C, x = -log v1 and y = -log v2. The first variable sets v1 = Phi(u1), and the second sets
the conditional probability p = Phi(u2) = dC/dv1, which is then solved for v2.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr

from otvoi.arrays import Array
from otvoi.sampling.transformation import Transformation

_LOG_RATIOS = np.linspace(-45, 45, 9001)  # the values of log(y / x) at which a copula is tabulated
_LAST_ACCURATE = 14  # beyond this log ratio, a slope loses its digits
_LAST_ACCURATE_ROW = 5900  # its index in the table
_BISECTIONS = 14  # enough to find one row among the 9001


def _independent(copula: Any) -> Transformation:
    """v = Phi(u)."""
    return Transformation(copula.getDimension(), copula.getDimension(), ndtr)


def _normal(copula: Any) -> Transformation:
    """v = Phi(L u), where L L' is the correlation matrix."""
    factor = np.linalg.cholesky(np.array(copula.getShapeMatrix()))
    return Transformation(len(factor), len(factor), lambda u: ndtr(u @ factor.T))


def _comonotonic(copula: Any) -> Transformation:
    """Every component is Phi(u1)."""
    dimension = copula.getDimension()
    return Transformation(dimension, dimension, lambda u: np.repeat(ndtr(u[:, :1]), dimension, axis=1))


def _exponentials(u: Array) -> Array:
    """(2, n) values of x and of -log p, from (n, 2) values u."""
    return np.maximum(-log_ndtr(u.T), 1e-300)


def _gumbel(copula: Any) -> Transformation:
    """With s = log((x^theta + y^theta)^(1/theta) / x), it solves x (e^s - 1) + (theta - 1) s = -log p.

    The left side is convex in s, so Newton's steps descend to the root from an upper bound.
    """
    theta = copula.getTheta()

    def apply(u: Array) -> Array:
        x, target = _exponentials(u)
        s = np.minimum(np.log1p(target / x), target / (x + theta - 1))
        for _ in range(12):
            s -= (x * np.expm1(s) + (theta - 1) * s - target) / (x * np.exp(s) + theta - 1)
        y = x * np.exp(s) * (-np.expm1(-theta * s)) ** (1 / theta)
        return np.exp(-np.column_stack([x, y]))

    return Transformation(2, 2, apply)


def _marshall_olkin(copula: Any) -> Transformation:
    """Each variable is set by its own shock, or by a common one that a third variable drives.

    v_j = max(Phi(u_j)^(1 / (1 - a_j)), Phi(u3)^(1 / a_j)), with a = (alpha, beta).
    """
    common_shares = np.array([copula.getAlpha(), copula.getBeta()])

    def apply(u: Array) -> Array:
        with np.errstate(divide="ignore"):
            individual = log_ndtr(u[:, :2]) / (1 - common_shares)
            common = log_ndtr(u[:, 2:]) / common_shares
            return np.exp(np.maximum(individual, common))

    return Transformation(2, 3, apply)


def _extreme_value(copula: Any) -> Transformation:
    """C = exp(-(x + y) A(t)), with t = y / (x + y) and the Pickands function A.

    Then p = C (A - t A') / v1, which falls as log(y / x) grows. That log ratio is found by bisection in a
    table, and then by linear interpolation.
    """
    gradient, intercept = _conditional_table(copula.getPickandFunction())

    def apply(u: Array) -> Array:
        x, target = _exponentials(u)

        def minus_log_p(rows: Array) -> Array:
            return x * gradient[rows] + intercept[rows]

        low = np.zeros(len(u), dtype=int)
        high = np.full(len(u), len(_LOG_RATIOS) - 1)
        for _ in range(_BISECTIONS):
            middle = (low + high) // 2
            falls_short = minus_log_p(middle) < target
            low, high = np.where(falls_short, middle, low), np.where(falls_short, high, middle)
        at_low, at_high = minus_log_p(low), minus_log_p(high)
        share = np.clip((target - at_low) / (at_high - at_low + 1e-300), 0, 1)
        log_ratio = _LOG_RATIOS[low] + share * (_LOG_RATIOS[high] - _LOG_RATIOS[low])
        return np.exp(-np.column_stack([x, x * np.exp(log_ratio)]))

    return Transformation(2, 2, apply)


def _conditional_table(pickands: Any) -> tuple[Array, Array]:
    """At each of `_LOG_RATIOS`, the terms of -log p = gradient * x + intercept.

    With the stable tail dependence function l = -log C, the gradient is l / x - 1, and the intercept is
    -log(dl/dx). Both are made to rise with the ratio, as they would without rounding.
    """
    ratios = np.exp(_LOG_RATIOS)
    t = np.clip(1 / (1 + np.exp(-_LOG_RATIOS)), 1e-12, 1 - 1e-12)
    l_over_x = np.array(pickands(t[:, None]))[:, 0] * (1 + ratios)
    # l is homogeneous, so dl/dx = l / x - (y / x) dl/dy. Far out, that difference is replaced by a bound.
    dl_dx = np.minimum.accumulate(np.clip(l_over_x - np.gradient(l_over_x, ratios) * ratios, 1e-300, 1))
    bound = dl_dx[_LAST_ACCURATE_ROW] * np.exp(_LAST_ACCURATE - _LOG_RATIOS)
    dl_dx = np.where(_LOG_RATIOS < _LAST_ACCURATE, dl_dx, np.minimum(dl_dx, bound))
    return np.maximum.accumulate(np.maximum(l_over_x - 1, 0)), -np.log(dl_dx)


CLOSED_FORMS: dict[str, Callable[[Any], Transformation]] = {
    "IndependentCopula": _independent,
    "NormalCopula": _normal,
    "MinCopula": _comonotonic,
    "GumbelCopula": _gumbel,
    "MarshallOlkinCopula": _marshall_olkin,
    "ExtremeValueCopula": _extreme_value,
    "JoeCopula": _extreme_value,
    "GalambosCopula": _extreme_value,
}
