"""What the default method asks of a surrogate. Points and responses are in the model's own units.

A surrogate has one response or many. It predicts (responses, rows), of those at the positions `which`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from otvoi import tuning
from otvoi.arrays import Array
from otvoi.surrogates.coordinates import Coordinates
from otvoi.surrogates.likelihoods import Likelihood
from otvoi.surrogates.scatter import Scatter

Which = Array | slice
ALL = slice(None)
# (responses, rows) of a sample path, by its antithetic pair, its side of that, the rows and the responses.
SamplePaths = Callable[[int, int, slice, Which], Array]


class TrainingSet(NamedTuple):
    points: Array  # (runs, inputs), the earlier runs first
    y: Array  # (runs,), or (runs, responses)
    coordinates: Sequence[Coordinates]  # to choose from
    likelihood: Likelihood = Likelihood()
    may_log: bool = False  # whether a logarithm of the response leaves every threshold in reach
    is_one_unit: bool = True  # of many responses
    spread: Any = None  # of each response over all runs, if these are only some
    branch: Array | None = None  # of each run, if the two of a piecewise response are fitted together
    splits: int = 0  # by which these runs have been parted from the others

    def take(self, runs: Array) -> "TrainingSet":
        return self._replace(points=self.points[runs], y=self.y[runs], spread=self._spread())

    def _spread(self) -> Array:
        if self.spread is not None:
            return self.spread
        return np.median(np.abs(self.y - np.median(self.y, axis=0)), axis=0)

    @property
    def resolution(self) -> Array:
        """For each of `y`, an error too small to move a decision. No model gains in score by doing better."""
        if limits := self.likelihood.limits:
            return tuning.PLATEAU_RESOLUTION * np.min([np.abs(self.y - limit) for limit in limits], axis=0)
        return tuning.RESOLUTION * np.minimum(
            self._spread(), np.abs(self.y) if self.can_log else np.full(self.y.shape, np.inf)
        )

    @property
    def dimension(self) -> int:
        return len(self.coordinates[0].varying)

    @property
    def can_log(self) -> bool:
        varying = self.y.reshape(len(self.y), -1)[:, np.atleast_1d(np.ptp(self.y, axis=0) > 0)]
        return self.may_log and bool(np.all(varying * np.sign(varying[0]) > 0))


class PathRequest(NamedTuple):
    points: Array
    focus: Array  # some points at which the error has proved to matter
    pairs: int
    rng: np.random.Generator
    scatter: Scatter | None = None  # the noise to add, where the model has any


class Surrogate(Protocol):
    inflation: float = 1.0  # by how much its standard deviations have proved too small

    @property
    def log_scores(self) -> Array:
        """(runs,): the log predictive density, or probability, of each run from the earlier ones."""

    @property
    def penalty(self) -> float:
        """For what was fitted to all the runs, and so flatters those scores."""

    @property
    def score(self) -> float:
        """By which all surrogates compete; see selection.py."""
        return float(self.log_scores.sum()) - self.penalty

    def mean(self, points: Array, which: Which = ALL, scatter: Scatter | None = None) -> Array:
        """With `scatter`, as much of that noise is added as the model has."""
        return self.predict(points, which)[0]

    def predict(self, points: Array, which: Which = ALL) -> tuple[Array, Array]:
        """The mean and the standard deviation."""

    def leave_one_out(self, which: Which = ALL) -> tuple[Array, Array]:
        """The same for each run, from the other runs."""

    def leave_one_out_within_branches(self) -> Array:
        """Those means, if each run's side of any jump is given."""
        return self.leave_one_out()[0]

    def sample_paths(self, request: PathRequest) -> SamplePaths:
        """Responses that the runs allow. The next call may overwrite a path."""

    def correlation(self, points: Array) -> tuple[Array, Array]:
        """That of the errors between all rows; and the noise variance of a run at each, over its error's."""

    def residuals(self, points: Array, y: Array) -> Array:
        """The sizes of the standardised residuals of new runs, before inflation. A run that tests nothing
        has none."""

    def uncensored(self, points: Array, which: Which = ALL) -> Array:
        """The mean, but going on past a plateau, which gives a search something to follow."""
        return self.mean(points, which)

    def edges(self, points: Array) -> Array:
        """(rows, edges) smooth quantities at whose zeros the response jumps or comes to rest."""
        return np.empty((len(points), 0))

    def rare_runs(self, fewest: int) -> Array:
        """The indices of the runs on any branch that has fewer than `fewest`."""
        return np.empty(0, dtype=int)

    def traits(self) -> dict[str, float]:
        """What the runs have shown of the response, under the names of docs/results.md."""
        return {}

    def has_scatter(self) -> bool:
        return "scatter" in self.traits()

    def on_branch(self, branch: bool) -> "Surrogate":
        """If its training set had two branches, the surrogate of one."""
        return self


class Predictor(Protocol):
    """One output, as users get it from any method. Its arrays are (rows,)."""

    def mean(self, points: Array) -> Array:
        return self.predict(points)[0]

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation."""

    def leave_one_out(self) -> tuple[Array, Array]:
        """The same for each run, from the other runs."""

    def traits(self) -> dict[str, float]:
        return {}

    @property
    def source(self) -> object:
        """The same for all outputs that share one surrogate."""
        return self


@dataclass(frozen=True, eq=False)
class Output(Predictor):
    """The response at `position` of a surrogate."""

    surrogate: Surrogate
    position: int

    def mean(self, points: Array) -> Array:
        return self.surrogate.mean(points, np.array([self.position]))[0]

    def predict(self, points: Array) -> tuple[Array, Array]:
        mean, sd = self.surrogate.predict(points, np.array([self.position]))
        return mean[0], sd[0]

    def leave_one_out(self) -> tuple[Array, Array]:
        mean, sd = self.surrogate.leave_one_out(np.array([self.position]))
        return mean[0], sd[0]

    def traits(self) -> dict[str, float]:
        return self.surrogate.traits()

    @property
    def source(self) -> object:
        return self.surrogate
