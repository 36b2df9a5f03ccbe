"""Stationary correlation functions R of the squared scaled distance d^2."""

from typing import NamedTuple, Protocol

import numpy as np

from otvoi.arrays import Array


class Kernel(Protocol):
    """Both methods may overwrite `squared`."""

    def correlation(self, squared: Array) -> Array:
        """R."""

    def with_slope(self, squared: Array) -> tuple[Array, Array]:
        """R, and -2 dR / d(d^2)."""


class Gaussian:
    """R = exp(-d^2 / 2), for an infinitely smooth response."""

    def correlation(self, squared: Array) -> Array:
        squared *= -0.5
        return np.exp(squared, out=squared)

    def with_slope(self, squared: Array) -> tuple[Array, Array]:
        correlation = self.correlation(squared)
        return correlation, correlation


class Matern(NamedTuple):
    """R = (1 + r) exp(-r) for 3 halves and (1 + r + r^2 / 3) exp(-r) for 5, with r = sqrt(halves) d."""

    halves: int

    def correlation(self, squared: Array) -> Array:
        squared *= self.halves
        r = np.sqrt(squared)
        polynomial = squared
        polynomial *= (self.halves == 5) / 3
        polynomial += r
        polynomial += 1
        polynomial *= np.exp(np.negative(r, out=r), out=r)
        return polynomial

    def with_slope(self, squared: Array) -> tuple[Array, Array]:
        squared *= self.halves
        r = np.sqrt(squared)
        decay = np.exp(-r)
        first_terms = (1 + r) * decay
        if self.halves == 3:
            return first_terms, 3 * decay
        return first_terms + squared * decay / 3, 5 / 3 * first_terms


KERNELS: dict[str, Kernel] = {"gaussian": Gaussian(), "matern52": Matern(5), "matern32": Matern(3)}
