"""Keeping a response's indices, and its surrogate on them, up to date with the runs."""

from dataclasses import dataclass, field, replace

import numpy as np

from otvoi import tuning
from otvoi.arrays import Array
from otvoi.surrogates.coordinates import Coordinates
from otvoi.surrogates.ensemble import Ensemble
from otvoi.surrogates.fields.models import IndexModel, Trend, TrendModel
from otvoi.surrogates.fields.realisations import FieldInputs
from otvoi.surrogates.fields.reduction import Reduction, scalar_reduction, vector_trend
from otvoi.surrogates.protocol import Surrogate, TrainingSet
from otvoi.surrogates.selection import Selector, tested_on


@dataclass(eq=False)
class FieldSelector:
    """It is called as a `Selector` is, for one response or one vector, with ever more runs."""

    inputs: FieldInputs
    select: Selector
    _inner: Ensemble | None = None
    _trend: Trend | None = None
    _runs_when_fitted: int = 0
    _points: Array = field(default_factory=lambda: np.empty(0))  # of the runs that `_inner` has

    def __call__(self, runs: TrainingSet, earlier: Ensemble | None = None) -> Ensemble:
        if earlier is not None and np.array_equal(earlier.runs.points, runs.points):
            return earlier
        inner, reduced, is_due = self._inner, None, True
        if inner is not None and np.array_equal(runs.points[: len(inner.runs.y)], self._points):
            reduced = self._reduced(runs)
            residuals, is_surprised = tested_on(inner, reduced)
            growth = tuning.SEARCH_GROWTH_IF_SURPRISED if is_surprised else tuning.INDEX_GROWTH
            # A logarithm that a new run has ruled out leaves a remainder that is not finite, or is huge.
            is_void = self._trend is not None and self._trend.choice.transform.power == 0 and not runs.can_log
            if is_due := is_void or len(runs.y) >= growth * self._runs_when_fitted:
                inner = Ensemble(reduced, [], residuals=residuals)
        elif inner is not None:
            inner = Ensemble(inner.runs, [], residuals=inner.residuals)
        if is_due or reduced is None:
            self._fit_indices(runs)
            reduced = self._reduced(runs)
        self._inner, self._points = self.select(reduced, inner), runs.points
        members = [member._replace(fit=self._whole(member.fit, runs)) for member in self._inner.members]
        return replace(self._inner, runs=runs, members=members)

    def _fit_indices(self, runs: TrainingSet) -> None:
        self._reduction: Reduction
        if runs.y.ndim == 1:
            earlier = self._reduction if self._runs_when_fitted and self._reduction.indices else None
            self._reduction = scalar_reduction(self.inputs, runs, earlier)
        else:
            self._trend = Trend(vector_trend(self.inputs, runs))
            self._reduction = Reduction(self.inputs, 0, [], has_modes=True)
        self._coordinates: list[Coordinates] = self._reduction.coordinates()
        self._runs_when_fitted = len(runs.y)
        self._reduced_points = self._reduction.of_runs(runs.points)

    def _reduced(self, runs: TrainingSet) -> TrainingSet:
        """Earlier runs keep their very bits, by which the selector knows that it may go on from its fit."""
        if len(new := runs.points[len(self._reduced_points) :]):
            self._reduced_points = np.vstack([self._reduced_points, self._reduction(new)])
        reduced = runs._replace(points=self._reduced_points, coordinates=self._coordinates)
        if self._trend is None:
            return reduced
        remainder = self._trend.remainder(runs)
        if self._inner and np.allclose(
            known := remainder[: len(self._inner.runs.y)], self._inner.runs.y, 0, 1e-9
        ):
            known[:] = self._inner.runs.y
        return reduced._replace(y=remainder, may_log=False, spread=np.ones(runs.y.shape[1]))

    def _whole(self, fit: Surrogate, runs: TrainingSet) -> Surrogate:
        if self._trend is None:
            return IndexModel(fit, self._reduction, runs.likelihood)
        return TrendModel(fit, self._reduction, self._trend, runs)
