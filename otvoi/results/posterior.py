"""What an answer says of the inputs themselves: their posterior, and each event's design point."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import openturns as ot

from otvoi.arrays import Array
from otvoi.decision.axes import levels
from otvoi.decision.design_point import NormalScores
from otvoi.results.record import DataFrame
from otvoi.sampling.marginals import finite_distribution

_HISTOGRAM_SCORES = np.linspace(-6, 6, 121)


@dataclass(frozen=True)
class InputPosterior:
    """One input given the readings, beside its prior."""

    mean: float
    sd: float
    quantiles: dict[str, float]  # by probability, such as "0.05"
    mean_half_width: float  # of the mean's 95% interval, from sampling alone
    prior_mean: float
    prior_sd: float
    # For the plot: densities at these values or, if the input is discrete, their probabilities.
    values: list[float] = field(default_factory=list, repr=False)
    density: list[float] = field(default_factory=list, repr=False)
    prior_density: list[float] = field(default_factory=list, repr=False)
    is_discrete: bool = False


@dataclass(frozen=True)
class DesignPoint:
    """The most likely point at which an event begins, and the inputs' importance factors there."""

    point: dict[str, float]  # of the scalar inputs that the event depends on
    importance: dict[str, float]  # the greatest first, with one for each field. They sum to one.
    share: float  # of the event's probability that lies around this point, and not in other modes


@dataclass(frozen=True, eq=False)
class WeightedSample:
    """States of the inputs given the readings."""

    names: Sequence[str]
    values: Array = field(repr=False)  # (n, inputs)
    weights: Array = field(repr=False)  # (n,), summing to one

    def to_dataframe(self) -> DataFrame:
        """A column for each input, and a last one for the weights."""
        import pandas as pd

        weight = "weight" + "_" * ("weight" in self.names)
        return pd.DataFrame(np.column_stack([self.values, self.weights]), columns=[*self.names, weight])

    @property
    def distribution(self) -> ot.Distribution:
        """A fit to the sample: histograms joined by a normal copula. The sample itself assumes neither."""
        columns = [NormalScores.of(column, self.weights) for column in self.values.T]
        scores = np.column_stack([column.scores for column in columns])
        scores -= self.weights @ scores
        covariance = scores.T @ (scores * self.weights[:, None]) + 1e-9 * np.eye(len(columns))
        correlation = covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
        copula = ot.NormalCopula(ot.CorrelationMatrix(((correlation + correlation.T) / 2).clip(-1, 1)))
        joint = ot.JointDistribution(list(map(self._marginal, self.values.T, columns)), copula)
        joint.setDescription(list(self.names))
        return ot.Distribution(joint)

    def _marginal(self, values: Array, scores: NormalScores) -> ot.Distribution:
        if levels(values) is not None:
            masses = np.bincount(np.searchsorted(scores.levels, values), self.weights)
            return finite_distribution(scores.levels.tolist(), masses.tolist())
        edges = np.unique(np.interp(_HISTOGRAM_SCORES, scores.level_scores, scores.levels))
        masses, _ = np.histogram(values, edges, weights=self.weights)
        return ot.Distribution(ot.Histogram(edges[0], np.diff(edges), masses / np.diff(edges)))
