"""How several modes make one response, and what a run then says of each.

A mode is a latent Gaussian process on a scale of its own. Which mode governs a run is never decided: the
tilted moments weigh the possibilities. Means and standard deviations are (modes, runs).
"""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.special import gammaln, ndtr, stdtr

from otvoi import tuning
from otvoi.arrays import Array
from otvoi.gp.expectation_propagation import Tilted, truncated_moments
from otvoi.surrogates.transforms import Transform

_CERTAIN = 0.999  # the chance from which a mode is taken to be the one that gave an exact run
_UNLIKELY = 0.05  # the chance under which a mode is taken not to be on one side of a run
_NU = tuning.DEGREES_OF_FREEDOM
_STUDENT_PEAK = np.exp(gammaln((_NU + 1) / 2) - gammaln(_NU / 2)) / np.sqrt(_NU * np.pi)


def standard_cdf(x: Array, is_student: bool) -> Array:
    """The normal one has a trace of Cauchy's added, so that no run is impossible."""
    return stdtr(_NU, x) if is_student else ndtr(x) + 1e-12 * np.arctan2(1, -x)


def standard_pdf(x: Array, is_student: bool) -> Array:
    squared = np.minimum(np.abs(x), 1e30) ** 2
    if is_student:
        return _STUDENT_PEAK * (1 + squared / _NU) ** (-(_NU + 1) / 2)
    return np.exp(-0.5 * squared) / np.sqrt(2 * np.pi) + 1e-12 / (1 + squared)


class System(Protocol):
    """What some runs say of the modes: each run's response lies between two bounds, which may be equal."""

    def likelihood(self, mean: Array, sd: Array, is_student: bool = False) -> Array:
        """(runs,): the probability of each run's range, or the density of its exact value."""

    def tilted(self, mean: Array, sd: Array) -> Tilted:
        """Each mode's moments, given the run."""


@dataclass(frozen=True, eq=False)
class Envelope(System):
    """y = min(max(modes), caps). One mode alone is a smooth response."""

    low: Array  # (modes, runs), on each mode's scale
    high: Array
    slopes: Array  # of that scale against the response, which make the densities of exact runs comparable
    is_cap: Array  # (modes,), and those come last

    @classmethod
    def of(cls, transforms: Sequence[Transform], is_cap: Array, low: Array, high: Array) -> "Envelope":
        """From (runs,) bounds on the response."""
        lows, highs = (
            np.array([transform.forward(ends) for transform in transforms]) for ends in (low, high)
        )
        slopes = np.array([transform.slope(np.where(low == high, high, 0.0)) for transform in transforms])
        return cls(lows, highs, slopes, is_cap)

    @staticmethod
    def combine(values: Sequence[Array], is_cap: Array) -> Array:
        modes = int(np.count_nonzero(~is_cap))
        return functools.reduce(np.minimum, values[modes:], functools.reduce(np.maximum, values[:modes]))

    @cached_property
    def is_exact(self) -> Array:
        return self.low[0] == self.high[0]

    def _regions(self, mean: Array, sd: Array, is_student: bool) -> Array:
        """(3, modes, runs): the chances of being below, within and above the bounds. For an exact run, the
        second is a density."""
        low, high = (self.low - mean) / sd, (self.high - mean) / sd
        below, not_below, above, not_above = standard_cdf(np.array([low, -low, -high, high]), is_student)
        within = np.where(high > -low, not_below - above, not_above - below)  # from the tail, for its digits
        within = np.where(self.is_exact, standard_pdf(high, is_student) * self.slopes / sd, within)
        return np.array([below, within, above])

    def _within(self, regions: Array) -> Array:
        """The response's chance of being within the bounds, folded from the modes' `regions`."""
        is_range = ~self.is_exact  # two modes cannot both be at one exact value
        joint = regions[:, 0]
        for k in range(1, len(self.is_cap)):
            way = -1 if self.is_cap[k] else 1  # the least is the greatest with below and above exchanged
            (below, within, above), (next_below, next_within, next_above) = joint[::way], regions[::way, k]
            next_not_above = next_below + is_range * next_within
            above = above * (next_not_above + next_above) + (below + is_range * within) * next_above
            within = within * next_not_above + below * next_within
            joint = np.array([below * next_below, within, above])[::way]
        return joint[1]

    def likelihood(self, mean: Array, sd: Array, is_student: bool = False) -> Array:
        return self._within(self._regions(mean, sd, is_student))

    def tilted(self, mean: Array, sd: Array) -> Tilted:
        low, high, count = (self.low - mean) / sd, (self.high - mean) / sd, len(mean)
        if count == 1:
            return Tilted(
                *truncated_moments(low, high),
                np.where(self.is_exact, self.high, np.nan),
                np.ones(low.shape),
                *self._one_sided(np.zeros(low.shape), np.zeros(low.shape)),
            )
        confined = np.tile(self._regions(mean, sd, False)[:, :, None, None], (1, 1, 3, count, 1))
        for k in range(count):  # each mode in turn is confined to each region
            confined[:, k, :, k] *= np.eye(3)[:, :, None]
        weights = self._within(confined)
        weights[1] += 1e-300
        weights /= weights.sum(axis=0)
        infinite = np.full(low.shape, np.inf)
        moments = truncated_moments(np.array([-infinite, low, high]), np.array([low, high, infinite]))
        exact_value = np.where(self.is_exact & (weights[1] > _CERTAIN), self.high, np.nan)
        return Tilted(
            *_mixed(weights, *moments), exact_value, weights[1], *self._one_sided(weights[0], weights[2])
        )

    def _one_sided(self, chance_below: Array, chance_above: Array) -> tuple[Array, Array]:
        low = np.where(chance_below < _UNLIKELY, self.low, -np.inf)
        high = np.where(chance_above < _UNLIKELY, self.high, np.inf)
        is_closed = np.isfinite(high - low) | (self.is_exact & (chance_below + chance_above < 0.5))
        return np.where(is_closed, -np.inf, low), np.where(is_closed, np.inf, high)


@dataclass(frozen=True, eq=False)
class Sum(System):
    """y = floor + sum(max(0, mode - floor)), as when each way to fail adds to one loss.

    The floor is 0 on every mode's scale. For each set of modes that may be active in a run, their sum is
    linearised about the likeliest shares, as in an iterated extended Kalman filter.
    """

    transforms: Sequence[Transform]
    floor: float
    low: Array  # (runs,), of the response
    high: Array

    @staticmethod
    def combine(values: Sequence[Array], floor: float) -> Array:
        """On the floor it goes on as the greatest mode does."""
        total = floor + sum(np.maximum(value - floor, 0) for value in values)
        return np.where(total > floor, total, functools.reduce(np.maximum, values))

    def _hypotheses(self, mean: Array, sd: Array, is_student: bool) -> tuple[Array, Array, Array, Array]:
        """For the runs above the floor. By set of active modes: which those are, its (sets, runs) weight, and
        the modes' (sets, modes, runs) standardised means and variances if it holds."""
        is_active = np.array(list(itertools.product((False, True), repeat=len(mean))))[1:, :, None]
        above = np.isfinite(self.low)
        low, high, mean, sd = self.low[above], self.high[above], mean[:, above], sd[:, above]
        excess, shifts = (low + high) / 2 - self.floor, np.zeros((len(is_active), *mean.shape))
        for _ in range(3):
            parts = (
                np.maximum(self._each("inverse", mean + sd * shifts) - self.floor, 1e-3 * excess) * is_active
            )
            responses = self.floor + excess * np.where(is_active, parts / parts.sum(axis=1, keepdims=True), 1)
            effects = is_active * sd / self._each("slope", responses)  # of one sd of each mode on the sum
            residual = np.sum(effects * (self._each("forward", responses) - mean) / sd, axis=1, keepdims=True)
            total_sd = np.sqrt(np.sum(effects**2, axis=1, keepdims=True) + (high - low) ** 2 / 12)
            shifts = effects * residual / total_sd**2
        weights = (standard_pdf(residual / total_sd, is_student) / total_sd)[:, 0]
        effects /= total_sd
        covariance = np.eye(len(mean))[:, :, None] - effects[:, None] * effects[:, :, None]
        for k in range(len(mean)):  # each mode in turn is confined to its side of the floor
            side, sd_k = np.where(is_active[:, k], 1, -1), np.sqrt(np.maximum(covariance[:, k, k], 1e-12))
            margin = side * (mean[k] / sd[k] + shifts[:, k]) / sd_k
            move, left = truncated_moments(-margin, np.full(margin.shape, np.inf))
            gains = covariance[:, k] / sd_k[:, None]
            weights = weights * standard_cdf(margin, is_student)
            shifts = shifts + gains * (side * move)[:, None]
            covariance = covariance - gains[:, None] * gains[:, :, None] * (1 - left)[:, None, None]
        return is_active, weights + 1e-300, shifts, np.einsum("skkr->skr", covariance)

    def _each(self, method: str, values: Array) -> Array:
        """Each mode's transform, applied to its part of a (sets, modes, runs) array."""
        by_mode = [getattr(transform, method)(values[:, k]) for k, transform in enumerate(self.transforms)]
        return np.stack(by_mode, axis=1)

    def likelihood(self, mean: Array, sd: Array, is_student: bool = False) -> Array:
        chances, is_above = standard_cdf(-mean / sd, is_student).prod(axis=0), np.isfinite(self.low)
        widths = (self.high - self.low)[is_above]
        chances[is_above] = self._hypotheses(mean, sd, is_student)[1].sum(axis=0) * np.where(
            widths, widths, 1
        )
        return chances

    def tilted(self, mean: Array, sd: Array) -> Tilted:
        shift, variance = truncated_moments(np.full(mean.shape, -np.inf), -mean / sd)  # for runs on the floor
        exact_value, within, above = np.full(mean.shape, np.nan), np.ones(mean.shape), np.isfinite(self.low)
        is_active, weights, shifts, variances = self._hypotheses(mean, sd, False)
        weights = (weights / weights.sum(axis=0))[:, None]
        shift[:, above], variance[:, above] = _mixed(weights, shifts, variances)
        within[:, above] = np.sum(weights * is_active, axis=0)
        is_alone = (
            np.sum(weights * is_active * (is_active.sum(axis=1, keepdims=True) == 1), axis=0) > _CERTAIN
        )
        values = [transform.forward(self.high[above]) for transform in self.transforms]
        exact_value[:, above] = np.where(is_alone & (self.low == self.high)[above], values, np.nan)
        return Tilted(
            shift,
            variance,
            exact_value,
            within,
            np.full(mean.shape, -np.inf),
            np.where(~above | (within < _UNLIKELY), 0.0, np.inf),
        )


def _mixed(weights: Array, means: Array, variances: Array) -> tuple[Array, Array]:
    """The mean and the variance of a mixture, whose parts lie along the first axis."""
    mean = np.sum(weights * means, axis=0)
    return mean, np.maximum(np.sum(weights * (variances + (means - mean) ** 2), axis=0), 1e-12)
