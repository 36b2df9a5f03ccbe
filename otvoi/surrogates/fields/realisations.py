"""A model's points, as the scalar inputs and the realisations of fields that an index works on."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from otvoi.arrays import Array
from otvoi.surrogates.coordinates import Coordinates
from otvoi.surrogates.fields.local_averages import LocalAverages

_LEAST_POSITIVE = 2.5  # standard deviations above zero, for a field to be taken in logarithms or reciprocals


@dataclass(frozen=True, eq=False)
class WholeField:
    columns: slice  # of its values among the model's inputs
    points: Array
    mean: Array
    sd: Array
    is_lognormal: bool

    @cached_property
    def averages(self) -> LocalAverages:
        return LocalAverages(self.points)

    @cached_property
    def is_positive(self) -> bool:
        return self.is_lognormal or bool(np.all(self.mean > _LEAST_POSITIVE * self.sd))

    def transformed(self, values: Array, power: int) -> Array:
        """(points, n) values to the power 1 or -1, or their logarithms for 0, always rising.

        These give the arithmetic, harmonic and geometric averages. Near zero they go on as their tangents.
        """
        if power == 1 or not self.is_positive:
            return values
        floor = (self.mean * (1e-6 if self.is_lognormal else 0.02))[:, None].astype(values.dtype)
        above = np.maximum(values, floor)
        result = np.log(above) if power == 0 else -1 / above
        if not self.is_lognormal:
            result += (values - above) * floor ** (power - 1)
        return result

    def profiles(self, power: int) -> tuple[Array, Array]:
        """Roughly the (points,) mean and sd of the transformed values."""
        slope = self.mean ** (power - 1.0) if self.is_positive else 1.0
        return self.transformed(self.mean[:, None], power)[:, 0], self.sd * slope

    def unit(self, power: int) -> float:
        return float(np.sqrt(np.mean(self.profiles(power)[1] ** 2)))

    def standardised(self, values: Array, power: int) -> Array:
        """The transformed values about their mean, in one unit for all points."""
        centred = self.transformed(values, power) - self.profiles(power)[0][:, None]
        centred /= self.unit(power)
        return centred


@dataclass(frozen=True, eq=False)
class FieldInputs:
    """How to read the points of one model."""

    fields: Sequence[WholeField]
    scalars: Sequence[Coordinates]  # the frames to choose from, of the inputs that are no part of those
    leading_modes: Array  # the columns of a few
    typical: Array  # a sample of the points

    @property
    def modal_count(self) -> int:
        """Of the columns before the fields' values."""
        return int(self.fields[0].columns.start)

    @property
    def powers(self) -> tuple[int, ...]:
        return (1, 0, -1) if any(whole.is_positive for whole in self.fields) else (1,)


@dataclass(frozen=True, eq=False)
class Realisations:
    inputs: FieldInputs
    points: Array
    frame: int  # among those of the scalars
    _standardised: dict[tuple[int, int], Array] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def z(self) -> Array:
        """(n, scalars), standardised."""
        return self.inputs.scalars[self.frame](self.points)

    def values(self, member: int, power: int) -> Array:
        """The standardised (points, n) values of one field."""
        if (member, power) not in self._standardised:
            whole = self.inputs.fields[member]
            self._standardised[member, power] = whole.standardised(self.points[:, whole.columns].T, power)
        return self._standardised[member, power]

    def take(self, rows: Array | slice) -> "Realisations":
        return Realisations(self.inputs, self.points[rows], self.frame)
