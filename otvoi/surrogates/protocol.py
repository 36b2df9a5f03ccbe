"""What `adaptive` asks of a surrogate. Points and responses are in the model's own units.

A kind of surrogate is a function from a training set to the forms that are worth fitting to it. All
forms of all kinds in registry.py compete on their evidence.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from otvoi.arrays import Array
from otvoi.gp.kernels.protocol import Kernel
from otvoi.surrogates.coordinates import Coordinates
from otvoi.surrogates.scatter import Scatter


class TrainingSet(NamedTuple):
    points: Array  # all runs so far, the earlier ones first
    y: Array
    coordinates: Sequence[Coordinates]
    kernels: Sequence[Kernel]
    may_log: bool = False  # whether a logarithm of the response leaves every threshold in reach
    levels: Sequence[float] = ()  # at which the response is likely to rest
    rough: bool = False  # whether the plainest fit leaves enough unexplained to try dearer ones
    bar: float = -np.inf  # the best evidence so far, so that a form far behind can give up early
    leading: bool = False  # whether the form in hand was the best at the last fit
    checks: Array | None = None  # the points that were run only to test a prediction on the safe side

    @property
    def transforms(self) -> tuple[bool, ...]:
        """Without a logarithm of the response and, if that can be, with one."""
        return (False, True) if self.may_log and ((self.y > 0).all() or (self.y < 0).all()) else (False,)


class Predictor(Protocol):
    def mean(self, points: Array) -> Array:
        return self.predict(points)[0]

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation."""

    def leave_one_out(self) -> tuple[Array, Array]:
        """The same for each run, from the other runs."""

    def traits(self) -> dict[str, float]:
        """What the runs have shown of the response, under the names of docs/results.md."""
        return {}


class Surrogate(Predictor, Protocol):
    """A subclass needs `evidence`, `predict`, `leave_one_out`, `draw` and `correlation`.

    `focus` is some points at which the error has proved to matter.
    """

    evidence: float  # the log density of the runs
    inflation: float = 1.0  # by how much its errors have proved too small
    resting: Sequence[float] = ()  # values that it gives exactly, over whole regions
    scatter: Scatter | None = None  # its noise, unless that is independent of all else

    def draw(self, points: Array, focus: Array, pairs: int, rng: np.random.Generator) -> Array:
        """(pairs, 2, rows) plausible responses. The errors within a pair are opposite."""

    def correlation(self, points: Array) -> Array:
        """Of the errors, between all rows. The diagonal exceeds one by what a run there leaves unsaid."""

    def calibrate(self, inflation: float) -> None:
        self.inflation = inflation

    def scatters(self) -> bool:
        return "scatter" in self.traits()

    def share_scatter(self, scatter: Scatter) -> None:
        self.scatter = scatter

    def typical(self, focus: Array) -> Callable[[Array], Array]:
        """The mean, with as much scatter about it as the model has."""
        return self.mean

    def surprises(self, points: Array, y: Array) -> Array:
        """By how many standard deviations, before inflation, it missed these new runs."""
        mean, sd = self.predict(points)
        return np.abs(y - mean) / sd

    def slope(self, points: Array) -> Array:
        """The mean, but going on past where it rests, which gives a search something to follow."""
        return self.mean(points)

    def edges(self, points: Array) -> Array:
        """(rows, edges) smooth quantities at whose zeros the response jumps or comes to rest."""
        return np.empty((len(points), 0))

    def rare_runs(self, fewest: int) -> Array:
        """The indices of the runs on any branch that has fewer than `fewest`."""
        return np.empty(0, dtype=int)


class Form(Protocol):
    """One way to fit. Equal forms hash alike, so that each fit can start from the last."""

    ties: int = 0  # runs that it gives a point mass; that outweighs any density, so the most win outright

    def fit(self, runs: TrainingSet, last: Any, thorough: bool) -> Surrogate | None:
        """None if it finds nothing of its kind. When `thorough`, also search afresh."""
