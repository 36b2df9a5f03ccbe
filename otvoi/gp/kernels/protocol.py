"""What a Gaussian process asks of a kernel."""

from typing import Protocol

from otvoi.arrays import Array


class Kernel(Protocol):
    """A correlation R as a function of the squared distance."""

    def correlation(self, squared: Array) -> Array:
        """May overwrite `squared`."""

    def slope(self, squared: Array) -> Array:
        """-2 dR / d(squared)."""
