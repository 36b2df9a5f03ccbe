"""The kernel of an infinitely smooth response."""

import numpy as np

from otvoi.arrays import Array


class Gaussian:
    """R = exp(-d^2 / 2)"""

    def correlation(self, squared: Array) -> Array:
        squared *= -0.5
        return np.exp(squared, out=squared)

    def slope(self, squared: Array) -> Array:
        return np.exp(-0.5 * squared)
