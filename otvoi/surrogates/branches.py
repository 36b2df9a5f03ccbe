"""A surrogate of two branches and the boundary between them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import log_ndtr, ndtr

from otvoi.arrays import Array
from otvoi.surrogates.classifier import Boundary
from otvoi.surrogates.composite import Composite
from otvoi.surrogates.protocol import Form, Surrogate, TrainingSet


@dataclass(eq=False)
class Branches(Composite):
    boundary: Boundary
    branches: Sequence[Surrogate]
    side: Array  # of each run
    evidence: float
    forms: Sequence[Form] = ()  # of the branches, if each was fitted alone

    def __post_init__(self) -> None:
        self.parts = (self.boundary, *self.branches)

    def join(self, values: Sequence[Array]) -> Array:
        return np.where(values[0] == 1, values[2], values[1])

    def _on_sides(self, side: Array, points: Array, each: Sequence[Callable[[Array], Array]]) -> Array:
        """Like `join`, but a branch is asked only of the rows that need it."""
        result = np.zeros(side.shape)
        for k, respond in enumerate(each):
            if len(rows := np.flatnonzero((side == k).reshape(-1, len(points)).any(axis=0))):
                result[..., rows] = np.where(side[..., rows] == k, respond(points[rows]), result[..., rows])
        return result

    def mean(self, points: Array) -> Array:
        return self._on_sides(self.boundary.mean(points), points, [branch.mean for branch in self.branches])

    def slope(self, points: Array) -> Array:
        return self._on_sides(self.boundary.mean(points), points, [branch.slope for branch in self.branches])

    def typical(self, focus: Array) -> Callable[[Array], Array]:
        side, *each = (part.typical(near) for part, near in self._focused(focus))
        return lambda points: self._on_sides(side(points), points, each)

    def draw(self, points: Array, focus: Array, pairs: int, rng: np.random.Generator) -> Array:
        side, *each = (
            partial(part.draw, focus=near, pairs=pairs, rng=rng) for part, near in self._focused(focus)
        )
        return self._on_sides(side(points), points, each)

    def sources(self, points: Array) -> tuple[Array, Array]:
        return self._weighed(points, [branch.predict(points) for branch in self.branches])

    def _weighed(self, points: Array, each: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
        odds = self.boundary.odds(points)
        first, second = np.sqrt(ndtr(-odds)), np.sqrt(ndtr(odds))
        (low, low_sd), (high, high_sd) = each
        sds = (high - low) * first * second, first * low_sd, second * high_sd
        return np.where(odds > 0, high, low), np.array(sds)

    def leave_one_out(self) -> tuple[Array, Array]:
        """Each run on the branch that it lies on."""
        return self._in_order([np.array(branch.leave_one_out()) for branch in self.branches])

    def _in_order(self, each: Sequence[Array]) -> tuple[Array, Array]:
        result = np.empty((*each[0].shape[:-1], len(self.side)))
        for k, own in enumerate(each):
            result[..., self.side == k] = own[..., self.side == k] if own.shape == result.shape else own
        return result[0], result[1]

    def is_clear(self, points: Array) -> bool:
        """Whether the branches are well apart at the boundary. If they meet there, it is only a kink."""
        height = np.abs(self.boundary.process.mean(self.boundary.coordinates(points)))
        nearest = [np.flatnonzero(rows)[np.argsort(height[rows])[:5]] for rows in (self.side, ~self.side)]
        (low, low_sd), (high, high_sd) = (b.predict(points[np.concatenate(nearest)]) for b in self.branches)
        gaps = (high - low) / (np.hypot(low_sd, high_sd) + 1e-300)
        return np.max(np.mean([gaps > 2, gaps < -2], axis=-1)) > 0.6

    def sides(self, points: Array, y: Array) -> Array:
        """The likelier branch of each new run."""
        odds = np.clip(self.boundary.odds(points), -3, 3)
        odds = log_ndtr(odds) - log_ndtr(-odds)
        for sign, branch in zip((-1, 1), self.branches, strict=True):
            mean, sd = branch.predict(points)
            sd = np.atleast_2d(sd + 1e-9 * (1e-100 + np.abs(mean)))
            miss = np.mean(((y.T - mean) / sd) ** 2, axis=0)
            odds -= sign * (np.log(sd).mean(axis=0) + 2.5 * np.log1p(miss / 4))  # Student's tails
        return odds > 0

    def extended(self, runs: TrainingSet) -> Array:
        """The sides of its own runs, and of those that have come since."""
        points, y = runs.points[len(self.side) :], runs.y[len(self.side) :]
        return np.append(self.side, self.sides(points, y)) if len(y) else self.side

    def surprises(self, points: Array, y: Array) -> Array:
        side = self.sides(points, y)
        own = [b.surprises(points[side == k], y[side == k]) for k, b in enumerate(self.branches) if k in side]
        return np.concatenate(own)

    def rare_runs(self, fewest: int) -> Array:
        rare = [np.empty(0, dtype=int)]
        for k, branch in enumerate(self.branches):
            rows = np.flatnonzero(self.side == k)
            if len(rows) < fewest:
                rare.append(rows)
            elif isinstance(branch, Branches) and len(branch.side) == len(rows):
                rare.append(rows[branch.rare_runs(fewest)])
        return np.concatenate(rare)

    def traits(self) -> dict[str, float]:
        first, second = (branch.traits() for branch in self.branches)
        count = first.get("branches", 1) + second.get("branches", 1)
        return (first | second if self.side.mean() > 0.5 else second | first) | {"branches": count}


@dataclass(eq=False)
class Level(Surrogate):
    """A branch on which the response has one value, as a solver reports a collapse."""

    value: float
    runs: int
    evidence: float = 0.0

    def predict(self, points: Array) -> tuple[Array, Array]:
        return np.full(len(points), self.value), np.zeros(len(points))

    def leave_one_out(self) -> tuple[Array, Array]:
        return self.predict(np.empty(self.runs))

    def draw(self, points: Array, focus: Array, pairs: int, rng: np.random.Generator) -> Array:
        return np.full((pairs, 2, len(points)), self.value)

    def correlation(self, points: Array) -> Array:
        return np.eye(len(points))

    def surprises(self, points: Array, y: Array) -> Array:
        return np.full(np.count_nonzero(y != self.value), np.inf)
