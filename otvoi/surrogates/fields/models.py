"""Surrogates that take a model's whole points, and hand reduced ones to a surrogate of any family."""

from dataclasses import dataclass, field, replace

import numpy as np

from otvoi import tuning
from otvoi.arrays import Array
from otvoi.surrogates.fields.realisations import Realisations
from otvoi.surrogates.fields.reduction import Choice, LastResult, Reduction
from otvoi.surrogates.likelihoods import Likelihood
from otvoi.surrogates.protocol import ALL, PathRequest, SamplePaths, Surrogate, TrainingSet, Which
from otvoi.surrogates.scatter import Scatter


@dataclass(eq=False)
class _Reduced(Surrogate):
    inner: Surrogate
    reduction: Reduction

    @property
    def log_scores(self) -> Array:
        return self.inner.log_scores

    @property
    def penalty(self) -> float:
        return self.inner.penalty

    def correlation(self, points: Array) -> tuple[Array, Array]:
        return self.inner.correlation(self.reduction(points))

    def edges(self, points: Array) -> Array:
        return self.inner.edges(self.reduction(points))

    def rare_runs(self, fewest: int) -> Array:
        return self.inner.rare_runs(fewest)

    def traits(self) -> dict[str, float]:
        return self.inner.traits()

    def has_scatter(self) -> bool:
        return self.inner.has_scatter()

    def _inner_paths(self, request: PathRequest) -> SamplePaths:
        focus = self.reduction(request.focus)
        return self.inner.sample_paths(request._replace(points=self.reduction(request.points), focus=focus))


@dataclass(eq=False)
class IndexModel(_Reduced):
    """One response, as a function of its indices and the scalars."""

    likelihood: Likelihood

    def mean(self, points: Array, which: Which = ALL, scatter: Scatter | None = None) -> Array:
        return self.inner.mean(self.reduction(points), which, scatter)

    def predict(self, points: Array, which: Which = ALL) -> tuple[Array, Array]:
        return self.inner.predict(self.reduction(points), which)

    def uncensored(self, points: Array, which: Which = ALL) -> Array:
        return self.inner.uncensored(self.reduction(points), which)

    def leave_one_out(self, which: Which = ALL) -> tuple[Array, Array]:
        return self.inner.leave_one_out(which)

    def residuals(self, points: Array, y: Array) -> Array:
        return self.inner.residuals(self.reduction(points), y)

    def sample_paths(self, request: PathRequest) -> SamplePaths:
        """Each pair also errs in its indices as one fold does. That ties its error to the readings, which
        scatter alone would not."""
        paths, reduced = self._inner_paths(request), self.reduction(request.points)
        if not self.reduction.indices or self.reduction.indices[-1].error < tuning.RESOLUTION / 10:
            return paths
        mean = self.inner.mean(reduced)
        moves = [
            [self.inner.mean(reduced + sign * error) - mean for sign in (1, -1)]
            for error in self.reduction.plausible_errors(request.points)
        ]

        def path(pair: int, side: int, rows: slice, which: Which) -> Array:
            drawn, move = paths(pair, side, rows, which), moves[pair % len(moves)][side][:, rows]
            if self.likelihood.levels:
                return np.where(move != 0, mean[:, rows] + move, drawn)
            return self.likelihood.observe(drawn + move)

        return path


@dataclass(eq=False)
class Trend:
    """For each of many responses, its link of its own index, on the transformed scale."""

    choice: Choice
    _last: LastResult = field(default_factory=LastResult)

    def __call__(self, points: Array) -> Array:
        """(responses, rows)."""
        return self._last.of(points, self._at)

    def _at(self, points: Array) -> Array:
        sample, validated = self._sample(points), self.choice.validated
        return validated.link(validated.index(sample), sample.z)

    def _sample(self, points: Array) -> Realisations:
        return replace(self.choice.runs, points=points, _standardised={})

    def of_runs(self, points: Array) -> Array:
        """Those that fitted the indices get them from the other runs."""
        trend, validated = self._at(points), self.choice.validated
        trend[:, : len(self.choice.runs)] = validated.link(validated.held_out, self.choice.runs.z)
        return trend

    def remainder(self, runs: TrainingSet) -> Array:
        """(runs, responses). What is far below the resolution is rounding, and is not worth a fit."""
        remainder = self.choice.transform.forward(runs.y.T) - self.of_runs(runs.points)
        return (remainder * (np.abs(remainder).max(axis=1, keepdims=True) > tuning.RESOLUTION / 10)).T

    def plausible_errors(self, points: Array) -> list[Array]:
        """(responses, rows), one for each fold, or none if they are too small to matter."""
        sample, validated = self._sample(points), self.choice.validated
        if validated.error < tuning.RESOLUTION / 10:
            return []
        index, trend = validated.index(sample), self(points)
        return [
            (validated.link(index + error, sample.z) - trend).astype(np.float32)
            for error in validated.plausible_errors(sample, index)
        ]


@dataclass(eq=False)
class TrendModel(_Reduced):
    """Many responses: their trend, and a surrogate of what that leaves."""

    trend: Trend
    runs: TrainingSet

    def _response(self, t: Array, which: Which) -> Array:
        return self.trend.choice.transform.take(which).inverse(t)

    def _in_model_units(
        self, trend: Array, remainder: tuple[Array, Array], which: Which
    ) -> tuple[Array, Array]:
        mean, sd = remainder
        low, middle, high = (self._response(trend[which] + mean + k * sd, which) for k in (-1, 0, 1))
        return middle, (high - low) / 2

    def mean(self, points: Array, which: Which = ALL, scatter: Scatter | None = None) -> Array:
        remainder = self.inner.mean(self.reduction(points), which, scatter)
        return self._response(self.trend(points)[which] + remainder, which)

    def predict(self, points: Array, which: Which = ALL) -> tuple[Array, Array]:
        return self._in_model_units(
            self.trend(points), self.inner.predict(self.reduction(points), which), which
        )

    def leave_one_out(self, which: Which = ALL) -> tuple[Array, Array]:
        trend = self._held_out.of(self.runs.points, self.trend.of_runs)
        return self._in_model_units(trend, self.inner.leave_one_out(which), which)

    def __post_init__(self) -> None:
        self._held_out = LastResult()

    def residuals(self, points: Array, y: Array) -> Array:
        remainder = self.trend.choice.transform.forward(y.T) - self.trend(points)
        return self.inner.residuals(self.reduction(points), remainder.T)

    def sample_paths(self, request: PathRequest) -> SamplePaths:
        paths, trend = self._inner_paths(request), self.trend(request.points)
        errors = self.trend.plausible_errors(request.points)

        def path(pair: int, side: int, rows: slice, which: Which) -> Array:
            t = trend[which, rows] + paths(pair, side, rows, which)
            if errors:
                t += (1 - 2 * side) * errors[pair % len(errors)][which, rows]
            return self._response(t, which)

        return path
