"""From a model's points to the few numbers that its surrogate is fitted on.

Reduced points keep the modal inputs where they are, and have a few features in place of the fields' values.
"""

import weakref
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from otvoi import tuning
from otvoi.arrays import Array
from otvoi.surrogates.coordinates import Coordinates
from otvoi.surrogates.fields.indices import ValidatedIndex, best_average, best_index
from otvoi.surrogates.fields.realisations import FieldInputs, Realisations
from otvoi.surrogates.fields.weighted_average import WeightedAverage
from otvoi.surrogates.protocol import TrainingSet
from otvoi.surrogates.smooth import Smooth
from otvoi.surrogates.transforms import Transform

_MOST_AVERAGES = 5  # that are features of their own
_TRIED_RESPONSES = 12  # of a vector, on which its transform is chosen


@dataclass(eq=False)
class LastResult:
    """One sample is asked for several times over, and reducing it is the dear part."""

    _points: Callable[[], Array | None] = lambda: None
    _result: Any = None

    def of(self, points: Array, compute: Callable[[Array], Any]) -> Any:
        if self._points() is not points:
            self._result, self._points = compute(points), weakref.ref(points, self._forget)
        return self._result

    def _forget(self, _: object) -> None:
        self._result = None


class Choice(NamedTuple):
    """The scales on which an index predicts the runs best."""

    transform: Transform
    runs: Realisations
    validated: ValidatedIndex


@dataclass(eq=False)
class Reduction:
    inputs: FieldInputs
    frame: int
    indices: Sequence[ValidatedIndex]
    averages: WeightedAverage | None = None  # whose terms are features too, in case they interact
    has_modes: bool = False  # whether the leading modes are coordinates
    _last: LastResult = field(default_factory=LastResult)

    def __call__(self, points: Array) -> Array:
        return self._last.of(points, self._reduced)

    def _reduced(self, points: Array) -> Array:
        sample = Realisations(self.inputs, points, self.frame)
        features = [validated.index(sample) for validated in self.indices]
        features += [self.averages.averages(sample)] if self.averages else []
        return np.vstack([points.T[: self.inputs.modal_count], *features]).T

    def of_runs(self, points: Array) -> Array:
        """The runs that fitted an index get it from the other runs, so that their scatter is honest."""
        reduced = self._reduced(points)
        for column, validated in enumerate(self.indices, self.inputs.modal_count):
            reduced[: validated.held_out.shape[1], column] = validated.held_out[0]
        return reduced

    def plausible_errors(self, points: Array) -> Iterator[Array]:
        """Of the reduced points, one for each fold."""
        sample, reduced, first = (
            Realisations(self.inputs, points, self.frame),
            self(points),
            self.inputs.modal_count,
        )
        by_index = [
            validated.plausible_errors(sample, reduced[None, :, column])
            for column, validated in enumerate(self.indices, first)
        ]
        for errors in zip(*by_index, strict=True):
            of_all = np.zeros(reduced.shape)
            of_all[:, first : first + len(errors)] = np.vstack(errors).T
            yield of_all

    def coordinates(self) -> list[Coordinates]:
        typical = self._reduced(self.inputs.typical)
        columns = np.arange(self.inputs.modal_count, typical.shape[1])
        columns = columns[np.ptp(typical[:, columns], axis=0) > 0]
        if self.has_modes or not len(columns):
            columns = np.append(columns, self.inputs.leading_modes[: None if self.has_modes else 1])
        return [frame.joined(columns, typical) for frame in self.inputs.scalars]


def scalar_reduction(inputs: FieldInputs, runs: TrainingSet, earlier: Reduction | None) -> Reduction:
    """Indices are added one by one, each fitted to what the others leave. More features may join them."""
    start = earlier.indices[0].index if earlier else None
    _, sample, first = _best_choice(inputs, runs, lambda sample, t: best_index(sample, t, start))
    indices = [first]
    while len(indices) < tuning.MOST_INDICES and (error := indices[-1].error) > tuning.ROUGHNESS:
        further = best_index(sample, indices[-1].residuals / error)
        if further.error > tuning.INDEX_GAIN:
            break
        indices.append(further.scaled(error))
    reductions = [Reduction(inputs, sample.frame, indices)]
    if indices[-1].error > tuning.RESOLUTION:
        reductions.append(Reduction(inputs, sample.frame, indices, has_modes=True))
        if isinstance(first.index, WeightedAverage) and (steady := _steady_averages(first)):
            reductions.append(Reduction(inputs, sample.frame, [], steady))
    return (
        max(reductions, key=lambda reduction: _quick_score(reduction, runs))
        if reductions[1:]
        else reductions[0]
    )


def _steady_averages(validated: Any) -> WeightedAverage | None:
    """Its terms, if they are a few, and no fold doubts any."""
    terms = validated.index.terms
    are_steady = all(np.isin(terms, fold.index.terms).all() for fold in validated.folds)
    return validated.index if are_steady and 1 < len(terms) <= _MOST_AVERAGES else None


def _quick_score(reduction: Reduction, runs: TrainingSet) -> float:
    reduced = TrainingSet(reduction.of_runs(runs.points), runs.y, reduction.coordinates())
    fit = Smooth(reduction.frame, is_noisy=True, has_relevances=True).fit(reduced, None, search=True)
    return float(np.nan_to_num(fit.score, nan=-np.inf)) if fit else -np.inf


def vector_trend(inputs: FieldInputs, runs: TrainingSet) -> Choice:
    """A weighted average and a link for each response."""
    varying = np.flatnonzero(np.ptp(runs.y, axis=0))
    tried = varying[:: 1 + len(varying) // _TRIED_RESPONSES] if len(varying) else [0]
    transform, sample, validated = _best_choice(
        inputs,
        runs._replace(y=runs.y[:, tried]),
        lambda sample, t: ValidatedIndex.of(best_average(sample, t), sample, t),
    )
    transform = Transform.named("log" if transform.power == 0 and runs.can_log else "linear", runs.y.T)
    t = transform.forward(runs.y.T)
    return Choice(transform, sample, ValidatedIndex.of(validated.index.refitted(sample, t), sample, t))


def _best_choice(
    inputs: FieldInputs, runs: TrainingSet, fit: Callable[[Realisations, Array], ValidatedIndex]
) -> Choice:
    """A sum is linear as it stands, and a product in the logarithms of the response and the scalars."""
    y = runs.y.reshape(len(runs.y), -1).T
    options = [("linear", 0)]
    # An index only ranks the fields, so it may use a logarithm that would put a threshold out of reach.
    if runs._replace(may_log=True).can_log:
        options.append(("log", len(inputs.scalars) - 1))
    choices = []
    for name, frame in options:
        transform, sample = Transform.named(name, y), Realisations(inputs, runs.points, frame)
        validated = fit(sample, transform.forward(y))
        errors = np.hypot(np.sqrt(np.mean(validated.residuals**2, axis=1)), tuning.RESOLUTION / 100)
        log_likelihood = np.mean(np.log(transform.slope(y)).mean(axis=1) - np.log(errors))
        choices.append((log_likelihood, Choice(transform, sample, validated)))
    return max(choices, key=lambda choice: choice[0])[1]
