"""What `adaptive` asks of a surrogate. Points and responses are in the model's own units.

A kind of surrogate is a function from a training set to the forms that are worth fitting to it. All
forms of all kinds in registry.py compete on their evidence.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from otvoi.arrays import Array
from otvoi.surrogate.coordinates import Coordinates


class Kernel(Protocol):
    """A correlation R as a function of the squared distance."""

    def correlation(self, squared: Array) -> Array:
        """May overwrite `squared`."""

    def slope(self, squared: Array) -> Array:
        """-2 dR / d(squared)."""


class TrainingSet(NamedTuple):
    points: Array  # all runs so far, the earlier ones first
    y: Array
    coordinates: Sequence[Coordinates]
    kernels: Sequence[Kernel]
    may_log: bool = False  # whether a logarithm of the response leaves every threshold in reach
    levels: Sequence[float] = ()  # at which the response is likely to rest
    inflation: float = 1.0  # by how much predicted errors have proved too small


class Draws(NamedTuple):
    """`response(errors, rows, moved)` is what some rows give under those errors. A model upstream may
    have `moved` their points."""

    errors: Array  # (draws, rows), of unit variance and correlated between rows
    response: Callable[[Array, slice, Array | None], Array]


class Predictor(Protocol):
    def mean(self, points: Array) -> Array:
        return self.predict(points)[0]

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation."""

    def leave_one_out(self) -> tuple[Array, Array]:
        """The same for each run, from the other runs."""


class Surrogate(Predictor, Protocol):
    """A subclass needs `evidence`, `predict`, `leave_one_out`, `draw` and `correlation`."""

    evidence: float  # the log density of the runs
    plateau: tuple[float, float] | None = None  # a level at which it rests, and the signed size of the rest

    def draw(self, points: Array, count: int, rng: np.random.Generator) -> Draws: ...

    def correlation(self, points: Array) -> Array:
        """Of the errors, between all rows."""

    def surprises(self, points: Array, y: Array) -> Array:
        """By how many standard deviations, before any inflation, it missed these new runs."""
        mean, sd = self.predict(points)
        return np.abs(y - mean) / sd

    def uncut(self) -> "Surrogate":
        """Going on past any plateau, which gives a search a slope to follow."""
        return self


class Form(Protocol):
    """One way to fit. Equal forms hash alike, so that each fit can start from the last."""

    ties: int = 0  # runs that it gives a point mass; that outweighs any density, so the most win outright

    def fit(self, runs: TrainingSet, last: "Surrogate | None", thorough: bool) -> Surrogate: ...
