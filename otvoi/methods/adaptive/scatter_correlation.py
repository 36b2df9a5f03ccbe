"""How far scenarios and outputs share their scatter, learned from the residuals of paired runs.

A test and the service load on one mesh or specimen have the same scatter, so the test reveals it. Taking
it as independent can halve the VoI. Each correlation is estimated by Pearson's r, with Fisher's interval,
and the analysis is redone at both ends of that interval.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from otvoi import tuning
from otvoi.arrays import Array
from otvoi.decision.estimate import Estimate
from otvoi.methods.adaptive.output_map import Key, OutputMap
from otvoi.methods.adaptive.paired_design import PairedDesign
from otvoi.methods.adaptive.scenario_factors import ScenarioFactors
from otvoi.methods.adaptive.whole_fields import field_modes
from otvoi.notices import Notice
from otvoi.problem.model import Model
from otvoi.surrogates.ensemble import Ensemble
from otvoi.surrogates.scatter import Scatter

_LARGEST_RESIDUAL = 3.0  # so that one run on the wrong side of a jump does not decide a correlation


class Unknown(NamedTuple):
    """A model's correlation across one factor of its scenarios or, with no factor, between its outputs."""

    model: Model
    factor: int | None


class ScatterCorrelation:
    def __init__(self, outputs: OutputMap, designs: Mapping[Model, PairedDesign]) -> None:
        self.outputs, self.designs = outputs, designs
        self.scenarios: dict[Model, ScenarioFactors] = {}
        self._fits: dict[Key, Ensemble] = {}  # of the responses that scatter
        self._across_scenarios: dict[Key, list[Estimate]] = {}  # for each factor
        self._across_outputs: dict[tuple[Key, Key], Estimate] = {}

    def _source(self, key: Key) -> int:
        return list(self.designs).index(key[0]) * 2**20 + key[1]

    def scatters(self, model: Model) -> bool:
        return any(key[0] == model for key in self._fits)

    def update(self, fits: Mapping[Key, Ensemble]) -> None:
        """Estimate the correlations under new fits."""
        self._fits = {key: fit for key, fit in fits.items() if fit.has_scatter()}
        self._across_scenarios, self._across_outputs = {}, {}
        for key in self._fits:
            scenarios = self.scenarios[key[0]]
            if scenarios.factors:
                self.designs[key[0]].common_columns = scenarios.common_columns
            self._across_scenarios[key] = [self._of_factor(key, j) for j in range(len(scenarios.factors))]
        for model in self.designs:
            if len(keys := self._scalar_keys(model)) < 2:
                continue
            residuals = {
                key: self._standardised(key, self._fits[key].best.leave_one_out(), self._fits[key].runs.y)
                for key in keys
            }
            for index, first in enumerate(keys):
                for second in keys[:index]:
                    estimate = correlation(residuals[first], residuals[second], self._reliability(model))
                    self._across_outputs[first, second] = estimate

    def unknowns(self) -> Iterator[Unknown]:
        for model, scenarios in self.scenarios.items():
            if self.scatters(model):
                yield from (Unknown(model, factor) for factor in range(len(scenarios.factors)))
            if len(self._scalar_keys(model)) > 1:
                yield Unknown(model, None)

    def noises(self, unknown: Unknown | None = None, end: str = "value") -> dict[Key, Scatter]:
        """Of the responses that scatter, with one correlation at its `end`: "low" or "high"."""

        def level(estimate: Estimate, about: Unknown) -> float:
            return float(getattr(estimate, end if about == unknown else "value"))

        noises = {}
        for model, scenarios in self.scenarios.items():
            scalars = self._scalar_keys(model)
            matrix = np.eye(len(scalars))
            for (first, second), estimate in self._across_outputs.items():
                if first[0] == model:
                    i, j = scalars.index(first), scalars.index(second)
                    matrix[i, j] = matrix[j, i] = level(estimate, Unknown(model, None))
            loadings = dict(zip(scalars, correlation_root(matrix), strict=True))
            for key in (key for key in self._fits if key[0] == model):
                estimates = enumerate(self._across_scenarios[key])
                terms = scenarios.terms([level(estimate, Unknown(model, j)) for j, estimate in estimates])
                mix = zip(scalars, loadings[key], strict=True) if key in loadings else [(key, 1.0)]
                weights = {self._source(other): float(loading) for other, loading in mix if loading}
                noises[key] = Scatter(terms, weights)
        return noises

    def pair_count(self, model: Model, factor: int) -> int:
        return len(self._telling_twins(model, factor)[0])

    def notices(self) -> list[Notice]:
        """Where the correlation is not learned: between two models, or a vector and another output."""
        families: dict[object, Key] = {}
        for key in self._fits:
            if key not in self.outputs.extremes:
                families.setdefault(key if key in self.outputs.groups else key[0], key)
        if len(families) < 2:
            return []
        names = " and of ".join(map(self.outputs.name, families.values()))
        text = (
            f"the scatter of {names} is taken as independent. If it comes from one mesh or specimen, a "
            "measurement may be worth more than stated; return both as single outputs of one model"
        )
        return [Notice("independent_scatter", text)]

    def can_learn(self, model: Model) -> bool:
        return any(self._has_nugget(key) for key in self._fits if key[0] == model)

    def _has_nugget(self, key: Key) -> bool:
        """Without one, a fit passes through its runs, whose residuals then tell nothing."""
        return not {"scatter", "components"}.isdisjoint(self._fits[key].best.traits())

    def _scalar_keys(self, model: Model) -> list[Key]:
        return [key for key in self._fits if key[0] == model and key not in self.outputs.groups]

    def _reliability(self, model: Model) -> float:
        """The least share of a residual's variance that is scatter. The rest is the error of the fit, which
        has at least the degrees of freedom of a linear trend."""
        runs, arguments = len(self.designs[model]), len(model.modal_inputs)
        arguments -= len(np.setdiff1d(*field_modes(model)))
        return runs / (runs + arguments + 2)

    def _residuals(self, key: Key, points: Array, outputs: Array) -> Array:
        return self._standardised(
            key, self._fits[key].best.predict(points), self.outputs.responses(key, outputs)
        )

    def _standardised(self, key: Key, prediction: tuple[Array, Array], y: Array) -> Array:
        """(runs, responses) standardised residuals. NaN where the response rests on a plateau."""
        (mean, sd), observed = prediction, y.T
        is_resting = np.isin(observed, self._fits[key].runs.likelihood.limits)
        residuals = np.clip((observed - mean) / (sd + 1e-300), -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
        return np.atleast_2d(np.where(is_resting, np.nan, residuals)).T

    def _telling_twins(self, model: Model, factor: int) -> tuple[Array, Array, int]:
        """The twins that best isolate a factor, their partners' rows, and in how many factors they differ."""
        design, scenarios = self.designs[model], self.scenarios[model]
        partners = design.partners()
        changed = scenarios.changed(design.twin_points, design.points[partners])
        _, fewest = scenarios.contrasts(factor)
        twins = np.flatnonzero(changed[:, factor] & (changed.sum(axis=1) <= fewest))
        return twins, partners[twins], fewest

    def _of_factor(self, key: Key, factor: int) -> Estimate:
        design = self.designs[key[0]]
        twins, partners, factor_count = self._telling_twins(key[0], factor)
        if len(twins) < tuning.FEWEST_PAIRS or not self._has_nugget(key):
            return Estimate(0.5, 0.0, 1.0)
        first = self._residuals(key, design.points[partners], design.outputs[partners])
        second = self._residuals(key, design.twin_points[twins], design.twin_outputs[twins])
        # The twin is in either scenario, and the fit's error in the scenario's effect changes sign with that.
        column = self.scenarios[key[0]].factors[factor][0]
        is_swapped = (design.twin_points[twins, column] < design.points[partners, column])[:, None]
        first, second = np.where(is_swapped, second, first), np.where(is_swapped, first, second)
        joint = correlation(first, second, self._reliability(key[0])).clipped(0, 1)
        return Estimate(*(end ** (1 / factor_count) for end in (joint.value, joint.low, joint.high)))


def correlation(first: Array, second: Array, reliability: float) -> Estimate:
    """Pearson's r between two (pairs, responses) arrays, pooled over the responses, with a 95% interval:

        tanh(atanh(r) +- 1.96 / sqrt(pairs - 3)).

    Errors that the two do not share attenuate r, so an end that points away from zero is divided by
    `reliability` (Spearman's correction). Pairs with a NaN are left out.
    """
    is_whole = np.isfinite(first + second).all(axis=1)
    if (count := int(is_whole.sum())) < tuning.FEWEST_PAIRS:
        return Estimate(0.0, -1.0, 1.0)
    first, second = (side[is_whole] - side[is_whole].mean(axis=0) for side in (first, second))
    r = float(np.vdot(first, second) / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-300))
    centre, half_width = math.atanh(np.clip(r, -0.9999, 0.9999)), 1.96 / math.sqrt(count - 3)
    low, high = math.tanh(centre - half_width), math.tanh(centre + half_width)
    return Estimate(r, min(low, low / reliability, r), max(high, high / reliability, r)).clipped(-1, 1)


def correlation_root(matrix: Array) -> Array:
    """A square root with rows of unit length, of the nearest matrix that has one."""
    eigenvalues, vectors = np.linalg.eigh(matrix)
    root = (vectors * np.sqrt(np.maximum(eigenvalues, 0))) @ vectors.T
    return root / np.linalg.norm(root, axis=1, keepdims=True)
