"""Steps 7 and 8: when to stop training on a limit state, and where to run next. ESC, U and EFF."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from otvoi.arrays import Array

_SMALL = 0.05
_EXACT_UP_TO = 100.0  # expected count; beyond it the corrected normal quantile is within one


def poisson_binomial_quantile(p: Array, level: float) -> int:
    """The least k with P(sum of independent Bernoulli(p) <= k) >= level, for probabilities up to 1/2."""
    p = p[p > 1e-13]
    mean, variance = float(p.sum()), float(p @ (1 - p))
    if mean > _EXACT_UP_TO:
        z, third = float(ndtri(level)), float((p * (1 - p)) @ (1 - 2 * p))
        return math.ceil(mean + z * math.sqrt(variance) + third / variance * (z * z - 1) / 6 - 0.5)
    # Invert the generating function prod(1 + p w), w = e^(it) - 1. The few large terms are multiplied
    # out; the many small ones enter through the series of its logarithm, which needs only power sums.
    size = 2 ** math.ceil(math.log2(mean + 10 * math.sqrt(variance) + 30))
    w = np.exp(-2j * np.pi * np.arange(size // 2 + 1) / size) - 1
    small = p[p <= _SMALL]
    logarithm, power = np.zeros_like(w), np.ones_like(small)
    for k in range(1, 13):
        power *= -small
        logarithm -= power.sum() * w**k / k
    transform = np.exp(logarithm) * np.prod(1 + np.outer(p[p > _SMALL], w), axis=0)
    return int(np.searchsorted(np.cumsum(np.fft.irfft(transform, size)), level - 1e-12))


class PoolMargins(NamedTuple):
    """A limit state over the pool, turned so that its rarer side, called failure, is positive."""

    margin: Array  # of the candidates still in doubt
    sd: Array
    failures: int  # predicted, in the whole pool
    spread: float  # sd of the margin over the pool

    @property
    def u(self) -> Array:
        """Eq. 31."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.sd > 0, np.abs(self.margin) / self.sd, np.inf)

    def wrong_signs(self, alpha: float) -> tuple[int, int]:
        """Upper bounds on false failures and on missed ones (eq. 24-27)."""
        chance, failed = ndtr(-self.u), self.margin > 0
        false, missed = (poisson_binomial_quantile(chance[side], 1 - alpha / 2) for side in (failed, ~failed))
        return false, missed


class Criterion(Protocol):
    @property
    def threshold(self) -> float:
        """Training may stop once `error` is at most this."""

    def error(self, pool: PoolMargins) -> float: ...

    def urgency(self, pool: PoolMargins) -> Array:
        """The candidate with the highest is run next."""


@dataclass(frozen=True)
class U:
    """Echard, Gayton and Lemaire (2011): stop when every U is at least 2."""

    threshold: float = 0.5

    def error(self, pool: PoolMargins) -> float:
        return 1 / max(float(pool.u.min(initial=np.inf)), 1e-12)

    def urgency(self, pool: PoolMargins) -> Array:
        return -pool.u


@dataclass(frozen=True)
class Esc(U):
    """The largest relative error of the failure probability (eq. 29)."""

    threshold: float = 0.05
    alpha: float = 0.05

    def error(self, pool: PoolMargins) -> float:
        false, missed = pool.wrong_signs(self.alpha)
        count = pool.failures
        if count <= false:  # also with no predicted failure, which keeps ESC going where U stalls
            return math.inf
        return max(count / (count - false) - 1, 1 - count / (count + missed))


@dataclass(frozen=True)
class Eff:
    """Bichon and others (2008). The classic 0.001 is taken in units of the margin's spread."""

    threshold: float = 1e-3

    def error(self, pool: PoolMargins) -> float:
        return float(self.urgency(pool).max(initial=0))

    def urgency(self, pool: PoolMargins) -> Array:
        def shortfall(t: Array) -> Array:  # E[max(Z - t, 0)]
            return np.exp(-0.5 * t**2) / math.sqrt(2 * math.pi) - t * ndtr(-t)

        u = np.minimum(pool.u, 40)
        return pool.sd * (shortfall(u - 2) - 2 * shortfall(u) + shortfall(u + 2)) / (pool.spread or 1)
