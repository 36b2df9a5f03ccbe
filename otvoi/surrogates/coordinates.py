"""Coordinates for a surrogate: standardised inputs, some in logarithms."""

from dataclasses import dataclass

import numpy as np

from otvoi.arrays import Array


@dataclass(frozen=True, eq=False)
class Coordinates:
    """Zero mean and unit variance under the inputs' distribution; fixed inputs are left out.

    Points may have further columns, which are ignored.
    """

    varying: Array  # column indices
    floor: Array  # per varying column: positive where logarithms are taken
    centre: Array
    scale: Array
    fixed: Array  # per column: its one value, or NaN if it varies

    def covers(self, points: Array) -> Array:
        """Which rows agree with every fixed input. Others would be mistaken for runs that do."""
        return np.all((points[:, : len(self.fixed)] == self.fixed) | np.isnan(self.fixed), axis=1)

    def without(self, columns: Array) -> "Coordinates":
        kept = ~np.isin(self.varying, columns)
        return Coordinates(
            self.varying[kept], self.floor[kept], self.centre[kept], self.scale[kept], self.fixed
        )

    def joined(self, columns: Array, typical: Array) -> "Coordinates":
        """With more columns, standardised over the rows of `typical`."""
        return Coordinates(
            np.append(self.varying, columns),
            np.append(self.floor, np.zeros(len(columns))),
            np.append(self.centre, typical[:, columns].mean(axis=0)),
            np.append(self.scale, typical[:, columns].std(axis=0)),
            self.fixed,
        )

    def __call__(self, points: Array) -> Array:
        return (_warp(points[:, self.varying], self.floor) - self.centre) / self.scale


def _warp(points: Array, floor: Array) -> Array:
    for j in np.flatnonzero(floor):
        # Below the floor the logarithm goes on as its tangent, for scenarios that leave the support.
        above = np.maximum(points[:, j], floor[j])
        points[:, j] = np.log(above) + (points[:, j] - above) / floor[j]
    return points


def coordinates(
    typical: Array, extreme: Array | None = None, logarithmic: bool = False, poles: bool = False
) -> Coordinates:
    """From a sample of a model's arguments, and another that reaches far into their tails.

    With `poles`, arguments that come close to zero get logarithms too, since a model may divide by them.
    """
    both = typical if extreme is None else np.vstack([typical, extreme])
    varying = np.flatnonzero(np.ptp(both, axis=0) > 0)
    varying = varying if len(varying) else np.array([0])
    fixed = both[0].copy()
    fixed[varying] = np.nan
    typical, both = typical[:, varying], both[:, varying]
    floor = np.zeros(len(varying))
    if logarithmic:
        low, high = both.min(axis=0), both.max(axis=0)
        centred = typical - typical.mean(axis=0)
        skewed = np.mean(centred**3, axis=0) > 0.2 * centred.std(axis=0) ** 3
        floor = np.where((low > 0) & (poles | skewed | (high < 20 * low)), low / 2, 0.0)
    typical, both = _warp(typical.copy(), floor), _warp(both.copy(), floor)
    scale = np.maximum(typical.std(axis=0), both.std(axis=0) / 10)
    return Coordinates(
        varying, floor, typical.mean(axis=0), np.where(np.ptp(both, axis=0) > 0, scale, 1.0), fixed
    )
