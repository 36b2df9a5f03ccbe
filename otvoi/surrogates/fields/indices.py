"""Choosing an index by cross-validation, which also says how well it is known."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from otvoi import tuning
from otvoi.arrays import Array
from otvoi.surrogates.fields.link import Link
from otvoi.surrogates.fields.realisations import Realisations
from otvoi.surrogates.fields.weakest_link import WeakestLink, fit_weakest_link
from otvoi.surrogates.fields.weighted_average import WeightedAverage

_BACKFITS = 3


class Index(Protocol):
    def __call__(self, sample: Realisations) -> Array:
        """(responses, n)."""

    def refitted(self, runs: Realisations, t: Array) -> "Index":
        """To other runs or (responses, runs) values."""


@dataclass(frozen=True, eq=False)
class _Fold:
    """An index that was fitted without some runs. It is scaled to the whole fit, as the link would."""

    index: Index
    slope: Array
    offset: Array

    def __call__(self, sample: Realisations) -> Array:
        return self.slope * self.index(sample) + self.offset


@dataclass(frozen=True, eq=False)
class ValidatedIndex:
    index: Index
    folds: list[_Fold]
    held_out: Array  # (responses, runs): each run's index by the fit that left it out
    link: Link  # of those
    residuals: Array  # (responses, runs), of that link
    jackknife_factor: float

    @classmethod
    def of(cls, index: Index, runs: Realisations, t: Array) -> Self:
        """The index and the link are first fitted in turn, each to what the other leaves (backfitting)."""
        linear_part = t
        for _ in range(_BACKFITS):
            values = index(runs)
            linear_part = t - Link.fit(values, runs.z, t)(values, runs.z, only_nonlinear=True)
            index = index.refitted(runs, linear_part)
        values, folds = index(runs), []
        held_out, fold_of = np.empty(t.shape), np.arange(len(runs)) % tuning.FOLDS
        for k in range(min(tuning.FOLDS, len(runs))):
            without = index.refitted(runs.take(fold_of != k), linear_part[:, fold_of != k])
            folds.append(_scaled_like(values, without, runs))
            held_out[:, fold_of == k] = folds[-1](runs)[:, fold_of == k]
        link = Link.fit(held_out, runs.z, t)
        residuals = t - link(held_out, runs.z)
        # The jackknife overstates the error of a choice among terms, which cannot exceed the whole error.
        variance = np.mean([(fold(runs) - values) ** 2 for fold in folds])
        factor = np.sqrt(min(len(folds) - 1, np.mean(residuals**2) / (variance + 1e-300)))
        return cls(index, folds, held_out, link, residuals, float(factor))

    @property
    def error(self) -> float:
        """The rms residual, on the scale of the runs' sd."""
        return float(np.sqrt(np.mean(self.residuals**2)))

    def scaled(self, unit: float) -> Self:
        """With its residuals in the units of a response of which it was fitted to this share."""
        return replace(self, residuals=self.residuals * unit)

    def plausible_errors(self, sample: Realisations, values: Array) -> Iterator[Array]:
        """One for each fold, of the index that has these (responses, n) values."""
        return (self.jackknife_factor * (fold(sample) - values) for fold in self.folds)


def _scaled_like(values: Array, index: Index, runs: Realisations) -> _Fold:
    unscaled = index(runs)
    slope = values.std(axis=1, keepdims=True) / (unscaled.std(axis=1, keepdims=True) + 1e-12)
    slope = np.where(unscaled.std(axis=1, keepdims=True) > 1e-9, slope, 0.0)
    return _Fold(index, slope, np.mean(values - slope * unscaled, axis=1, keepdims=True))


def best_average(runs: Realisations, t: Array) -> WeightedAverage:
    fits = (WeightedAverage.fit(runs, t, power) for power in runs.inputs.powers)
    return min(fits, key=lambda fit: fit.criterion)


def best_index(runs: Realisations, t: Array, earlier: Index | None = None) -> ValidatedIndex:
    """Of one response, given as (1, runs) values of unit variance."""
    average = ValidatedIndex.of(best_average(runs, t), runs, t)
    if average.error < tuning.RESOLUTION or len(runs) < tuning.starting_runs(runs.z.shape[1] + 4):
        return average
    start = earlier if isinstance(earlier, WeakestLink) else None
    weakest = ValidatedIndex.of(fit_weakest_link(runs, t, start), runs, t)
    return min(average, weakest, key=lambda validated: validated.error)
