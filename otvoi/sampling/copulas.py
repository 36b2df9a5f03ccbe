"""Copulas for which OpenTURNS's conditional quantiles are slow, missing or undefined in the tails."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr

from otvoi.arrays import Array
from otvoi.sampling.transformation import Transformation


def _normal(law: Any) -> Transformation:
    factor = np.linalg.cholesky(np.array(law.getShapeMatrix()))
    return Transformation(len(factor), len(factor), lambda u: ndtr(u @ factor.T))


def _least(law: Any) -> Transformation:
    size = law.getDimension()
    return Transformation(size, size, lambda u: np.repeat(ndtr(u[:, :1]), size, axis=1))


def _gumbel(law: Any) -> Transformation:
    """With x = -log u and s = log((x^t + y^t)^(1/t) / x), the level p of v given u solves
    x (e^s - 1) + (t - 1) s = -log p. That is convex in s, so Newton's steps descend to it."""
    theta = law.getTheta()

    def apply(u: Array) -> Array:
        x, target = np.maximum(-log_ndtr(u.T), 1e-300)
        s = np.minimum(np.log1p(target / x), target / (x + theta - 1))
        for _ in range(12):
            s -= (x * np.expm1(s) + (theta - 1) * s - target) / (x * np.exp(s) + theta - 1)
        return np.exp(-np.column_stack([x, x * np.exp(s) * (-np.expm1(-theta * s)) ** (1 / theta)]))

    return Transformation(2, 2, apply)


def _marshall_olkin(law: Any) -> Transformation:
    """Each variable is set by its own shock, or by a common one."""
    shares = np.array([law.getAlpha(), law.getBeta()])

    def apply(u: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.exp(np.maximum(log_ndtr(u[:, :2]) / (1 - shares), log_ndtr(u[:, 2:]) / shares))

    return Transformation(2, 3, apply)


def _extreme_value(law: Any) -> Transformation:
    """C = exp(-(x + y) A(y / (x + y))) for x = -log u and y = -log v. The level of v given u is
    C (A - t A') / u, which falls as log(y / x) grows, so that is found by bisection."""
    ratios = np.linspace(-45, 45, 9001)
    t = 1 / (1 + np.exp(-ratios))
    inside = np.clip(t, 1e-12, 1 - 1e-12)
    height = np.array(law.getPickandFunction()(inside[:, None]))[:, 0]
    total = height * (1 + np.exp(ratios))  # -log C, over x
    # Homogeneity gives the slope in x from that in y, except where the difference loses its digits.
    slope = np.minimum.accumulate(
        np.clip(total - np.gradient(total, np.exp(ratios)) * np.exp(ratios), 1e-300, 1)
    )
    slope = np.where(ratios < 14, slope, np.minimum(slope, slope[5900] * np.exp(14 - ratios)))
    excess, penalty = np.maximum.accumulate(np.maximum(total - 1, 0)), -np.log(slope)

    def apply(u: Array) -> Array:
        x, target = np.maximum(-log_ndtr(u.T), 1e-300)
        low, high = np.zeros(len(u), dtype=int), np.full(len(u), len(ratios) - 1)
        for _ in range(14):
            middle = (low + high) // 2
            short = x * excess[middle] + penalty[middle] < target
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        ends = [x * excess[k] + penalty[k] for k in (low, high)]
        share = np.clip((target - ends[0]) / (ends[1] - ends[0] + 1e-300), 0, 1)
        return np.exp(-np.column_stack([x, x * np.exp(ratios[low] + share * (ratios[high] - ratios[low]))]))

    return Transformation(2, 2, apply)


CLOSED_FORMS: dict[str, Callable[[Any], Transformation]] = {
    "IndependentCopula": lambda law: Transformation(law.getDimension(), law.getDimension(), ndtr),
    "NormalCopula": _normal,
    "MinCopula": _least,
    "GumbelCopula": _gumbel,
    "MarshallOlkinCopula": _marshall_olkin,
    "ExtremeValueCopula": _extreme_value,
    "JoeCopula": _extreme_value,
    "GalambosCopula": _extreme_value,
}
