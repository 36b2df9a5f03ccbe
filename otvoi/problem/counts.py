"""Readings that are drawn with stated probabilities: indications, successes and named outcomes.

The signals of these channels are those probabilities. Each draw inverts a CDF at a uniform number, so that
a small change in one state's probabilities changes few readings, and none of another state.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import bdtr, bdtrc, ndtri, xlogy

from otvoi.arrays import Array
from otvoi.errors import StudyError, unknown
from otvoi.problem.noise import Channel, as_word, normal_scores
from otvoi.problem.parser import canonical

_NEARLY_NORMAL = 100  # the variance of a count from which on its expansion is within 1e-4 of its CDF


def binomial_quantile(u: Array, trials: Any, p: Array) -> Array:
    """(n,) counts that are exceeded with the probabilities u. Its time does not grow with the trials."""
    p, trials = np.clip(np.nan_to_num(p), 0, 1), np.broadcast_to(trials, len(u))
    is_mirrored = p > 0.5
    rarer, level = np.where(is_mirrored, 1 - p, p), np.where(is_mirrored, u, 1 - u)
    variance = trials * rarer * (1 - rarer)
    counts = np.zeros(len(u))

    large = np.flatnonzero(variance > _NEARLY_NORMAL)
    counts[large] = _cornish_fisher(level[large], trials[large] * rarer[large], rarer[large], variance[large])

    # The others sum their probabilities from zero, until each has reached its level.
    rows = np.flatnonzero(variance <= _NEARLY_NORMAL)
    n, odds = trials[rows], rarer[rows] / (1 - rarer[rows])
    mass = np.exp(n * np.log1p(-rarer[rows]))
    left, k = level[rows] - mass, 0
    while (goes_on := (left > 0) & (mass > 0)).any():
        rows, n, odds, mass, left = (values[goes_on] for values in (rows, n, odds, mass, left))
        mass *= odds * (n - k) / (k + 1)
        left -= mass
        k += 1
        counts[rows] = k
    counts = np.clip(counts, 0, trials)
    return np.where(is_mirrored, trials - counts, counts)


def _cornish_fisher(level: Array, mean: Array, p: Array, variance: Array) -> Array:
    """Binomial quantiles to second order, with Sheppard's correction for the rounding."""
    z = ndtri(np.clip(level, 1e-16, 1 - 1e-16))
    skewness, excess = (1 - 2 * p) / np.sqrt(variance), (1 - 6 * p * (1 - p)) / variance
    score = (
        z + skewness * (z**2 - 1) / 6 + excess * (z**3 - 3 * z) / 24 - skewness**2 * (2 * z**3 - 5 * z) / 36
    )
    return np.round(mean + np.sqrt(variance - 1 / 12) * score)


@dataclass(frozen=True, eq=False)
class Detection(Channel):
    """An inspection or a trial. The signal is the probability of an indication or a success, and the reading
    is their count, which has a binomial distribution with `repeats` trials."""

    def simulate(self, signals: Array, rng: np.random.Generator) -> Array:
        u = rng.random(len(signals))
        if self.repeats == 1:
            return (u[:, None] < signals).astype(float)
        return binomial_quantile(u, self.repeats, signals[:, 0])[:, None]

    def scatter(self, signals: Array, rng: np.random.Generator) -> Array:
        """One row stands for all repeats."""
        return self.simulate(signals, rng)[:, None]

    def scores(self, edges: Array, signals: Array) -> Array | None:
        counts = np.clip(np.floor(edges), -1, self.repeats).astype(int)
        probabilities = np.clip(signals, 0, 1)[:, None]
        below = np.where(counts < 0, 0.0, bdtr(counts.clip(0), self.repeats, probabilities))
        return normal_scores(below, bdtrc(counts, self.repeats, probabilities))

    def log_likelihood(self, readings: Array, signals: Array) -> Array:
        count = readings.sum()
        if count != round(count) or not 0 <= count <= self.repeats:
            raise StudyError(f"{self.labels[0]} reads a count of indications from 0 to {self.repeats}")
        return stats.binom.logpmf(count, self.repeats, np.clip(signals[:, 0], 0, 1))


@dataclass(frozen=True, eq=False)
class Categorical(Channel):
    """A test with named outcomes, and a signal for the probability of each.

    Read once, its one reading is the index of the outcome. With repeats, it has a count of each outcome.
    """

    names: tuple[str, ...]

    @classmethod
    def of(cls, label: str, repeats: int, names: tuple[str, ...]) -> "Categorical":
        return cls((label,) if repeats == 1 else tuple(f"count of {name}" for name in names), repeats, names)

    @property
    def signal_count(self) -> int:
        return len(self.names)

    @property
    def outcomes(self) -> tuple[str, ...]:
        return self.names if self.repeats == 1 else ()

    def as_numbers(self, values: Sequence[Any]) -> list[float]:
        return [self._index(values[0])] if self.outcomes else super().as_numbers(values)

    def tallied(self, values: Sequence[Any]) -> Sequence[Any]:
        """The outcome of each repeat may be listed by name."""
        if self.repeats == 1 or len(values) != self.repeats or not all(isinstance(v, str) for v in values):
            return values
        return np.bincount([self._index(value) for value in values], minlength=len(self.names)).tolist()

    def _index(self, value: Any) -> int:
        """By its name or, unless some name is a number, by its place from 0."""
        text = canonical(as_word(value)) or (f"{value:g}" if isinstance(value, int | float) else str(value))
        words = [name.casefold() for name in self.names]
        for word in (text, {"true": "yes", "false": "no"}.get(text)):
            if word in words:
                return words.index(str(word))
        places = [str(place) for place in range(len(words))]
        if text in places and not any(word.lstrip("-").replace(".", "").isdigit() for word in words):
            return places.index(text)
        raise unknown("outcome", value, self.names)

    def simulate(self, signals: Array, rng: np.random.Generator) -> Array:
        probabilities = _normalised(signals)
        if self.repeats == 1:
            is_passed = rng.random((len(signals), 1)) > np.cumsum(probabilities[:, :-1], axis=1)
            return is_passed.sum(axis=1, keepdims=True).astype(float)
        counts, left = np.empty(signals.shape), np.full(len(signals), float(self.repeats))
        for k in range(len(self.names)):  # a multinomial is a chain of binomials
            share = probabilities[:, k] / (probabilities[:, k:].sum(axis=1) + 1e-300)
            counts[:, k] = binomial_quantile(rng.random(len(signals)), left, share)
            left = left - counts[:, k]
        return counts

    def scatter(self, signals: Array, rng: np.random.Generator) -> Array:
        """One row stands for all repeats."""
        return self.simulate(signals, rng)[:, None]

    def scores(self, edges: Array, signals: Array) -> Array | None:
        """Here `signals` are (n, outcomes)."""
        if self.repeats > 1:
            return None
        is_below = np.arange(len(self.names))[:, None] <= edges
        probabilities = _normalised(signals)
        return normal_scores((probabilities @ is_below).clip(0, 1), (probabilities @ ~is_below).clip(0, 1))

    def log_likelihood(self, readings: Array, signals: Array) -> Array:
        counts = readings.sum(axis=0)
        if self.repeats == 1:
            counts = np.arange(len(self.names)) == counts[0]
        elif (counts % 1).any() or counts.min() < 0 or counts.sum() != self.repeats:
            raise StudyError(
                f"the counts of {', '.join(self.names)} must be whole, and sum to {self.repeats}"
            )
        return xlogy(counts * 1.0, _normalised(signals)).sum(axis=1)


def _normalised(probabilities: Array) -> Array:
    """A surrogate's may be slightly off, and all zero stands for a state that is never read."""
    clipped = np.clip(probabilities, 0, 1)
    return clipped / (clipped.sum(axis=1, keepdims=True) + 1e-300)
