"""The kernels of a response with one or two derivatives."""

from typing import NamedTuple

import numpy as np

from otvoi.arrays import Array


class Matern(NamedTuple):
    """R = (1 + r) exp(-r) for 3 halves and (1 + r + r^2 / 3) exp(-r) for 5, with r = sqrt(halves) d."""

    halves: int

    def correlation(self, squared: Array) -> Array:
        squared *= self.halves
        r = np.sqrt(squared)
        polynomial = 1 + r + squared / 3 if self.halves == 5 else 1 + r
        polynomial *= np.exp(np.negative(r, out=r), out=r)
        return polynomial

    def slope(self, squared: Array) -> Array:
        r = np.sqrt(self.halves * squared)
        return (5 / 3 * (1 + r) if self.halves == 5 else 3) * np.exp(-r)
