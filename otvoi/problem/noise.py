"""Measurement error: how readings are distributed around their signals, the true values that they observe.

A channel is the noise model of one or more signals. In the shapes below, n counts the states (samples of
the inputs) and m the signals of a channel. Repeated readings are condensed into a few summary statistics,
which are what a decision rule sees. The likelihood takes the readings themselves.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats
from scipy.special import bdtr, bdtrc, ndtr, ndtri

from otvoi.arrays import Array, blocks
from otvoi.errors import StudyError, last_line, number
from otvoi.problem.inputs import Inputs, from_normal, normal_width
from otvoi.sampling.marginals import GRID, quantile

_LARGEST_SCORE = 40.0  # the normal tail beyond this is zero in floating point
_READINGS_PER_BLOCK = 2**20  # simulated at once


@dataclass(frozen=True, eq=False)
class Channel(ABC):
    """The noise of m signals, each of which has a label and is read `repeats` times."""

    labels: tuple[str, ...]
    repeats: int

    @property
    def normal_sd(self) -> Array | None:
        """(m,) sd of each mean reading, if the noise is additive, normal and independent (0 if exact)."""
        return None

    @property
    def is_exact(self) -> bool:
        return self.normal_sd is not None and not self.normal_sd.any()

    @abstractmethod
    def scatter(self, signals: Array, rng: np.random.Generator) -> Array:
        """(n, repeats, m) random readings of (n, m) signals."""

    @abstractmethod
    def log_likelihood(self, readings: Array, signals: Array) -> Array:
        """(n,) log p(readings | signals) (eq. 8), up to a constant that depends only on the readings.

        `signals` is (n, m). `readings` is (repeats, m), or one row that stands for all repeats.
        """

    def summarize(self, readings: Array) -> Array:
        """(n, statistics) from (n, repeats, m) readings: the means, then any minima, medians and maxima."""
        mean = readings.mean(axis=1)
        if self.repeats == 1:
            return mean
        return np.column_stack([mean, *np.quantile(readings, [0, 0.5, 1], axis=1)])

    def simulate(self, signals: Array, rng: np.random.Generator) -> Array:
        """(n, statistics) summaries of random readings of (n, m) signals."""
        block_size = max(1, _READINGS_PER_BLOCK // (self.repeats * len(self.labels)))
        return np.concatenate(
            [self.summarize(self.scatter(signals[rows], rng)) for rows in blocks(len(signals), block_size)]
        )

    def scores(self, edges: Array, signals: Array) -> Array | None:
        """(n, edges) normal scores Phi^-1(P(reading <= edge | signal)) for (n,) signals.

        Scores keep their digits in both tails, which probabilities do not. The result is None unless the
        channel has one signal, and the mean of its repeats has a known distribution.
        """
        return None

    def _require_every_repeat(self, readings: Array) -> None:
        if len(readings) != self.repeats:
            raise StudyError(f"with this noise the mean is not enough: give all {self.repeats} repeats")


@dataclass(frozen=True, eq=False)
class NormalNoise(Channel):
    """Additive normal noise, or none: reading = signal + sd * (L z), with z standard normal.

    The mean of the repeats is a sufficient statistic, so it is the only summary.
    """

    sd: Array  # (m,)
    factor: Array | None = None  # L, the (m, m) Cholesky factor of the correlation; None if independent

    @property
    def normal_sd(self) -> Array | None:
        return self.sd / np.sqrt(self.repeats) if self.factor is None else None

    def scatter(self, signals: Array, rng: np.random.Generator) -> Array:
        errors = self._standard_errors((len(signals), self.repeats, len(self.labels)), rng)
        return signals[:, None] + self.sd * errors

    def summarize(self, readings: Array) -> Array:
        return readings.mean(axis=1)

    def simulate(self, signals: Array, rng: np.random.Generator) -> Array:
        return signals + self.sd / np.sqrt(self.repeats) * self._standard_errors(signals.shape, rng)

    def log_likelihood(self, readings: Array, signals: Array) -> Array:
        """-repeats |L^-1 r|^2 / 2, with r = (mean reading - signal) / sd. An exact reading must match."""
        residuals = readings.mean(axis=0) - signals
        if not self.sd.any():
            matches = (np.abs(residuals) <= 1e-9 * np.abs(signals)).all(axis=1)
            return np.where(matches, 0.0, -np.inf)
        return -self._misfit(residuals / self.sd) * self.repeats

    def _standard_errors(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        """Errors L z of unit variance, correlated along the last axis."""
        z = rng.standard_normal(shape)
        return z if self.factor is None else z @ self.factor.T

    def _misfit(self, standardised: Array) -> Array:
        """(n,) values of |L^-1 r|^2 / 2, for (n, m) standardised residuals r."""
        whitened = standardised if self.factor is None else np.linalg.solve(self.factor, standardised.T).T
        return 0.5 * np.einsum("ij,ij->i", whitened, whitened)


@dataclass(frozen=True, eq=False, kw_only=True)
class RelativeNoise(NormalNoise):
    """Normal noise of variance sd^2 + (relative * signal)^2.

    The spread of the repeats then says something about the signal too, so their sd is a second summary.
    """

    relative: Array  # (m,)
    # The shortcuts for a constant variance do not hold.
    normal_sd = None
    simulate = Channel.simulate

    def scatter(self, signals: Array, rng: np.random.Generator) -> Array:
        errors = self._standard_errors((len(signals), self.repeats, len(self.labels)), rng)
        return signals[:, None] + self._total_sd(signals)[:, None] * errors

    def scores(self, edges: Array, signals: Array) -> Array | None:
        if len(self.labels) > 1:
            return None
        return (edges - signals[:, None]) / self._total_sd(signals[:, None]) * self.repeats**0.5

    def summarize(self, readings: Array) -> Array:
        mean = readings.mean(axis=1)
        return mean if self.repeats == 1 else np.column_stack([mean, readings.std(axis=1)])

    def log_likelihood(self, readings: Array, signals: Array) -> Array:
        """The sum over repeats of -|L^-1 r|^2 / 2 - sum(log s), with r = (reading - signal) / total sd s."""
        self._require_every_repeat(readings)
        sd = self._total_sd(signals)
        with np.errstate(over="ignore"):
            misfits = [self._misfit((row - signals) / sd) for row in readings]
        return -np.sum(misfits, axis=0) - len(readings) * np.log(sd).sum(axis=1)

    def _total_sd(self, signals: Array) -> Array:
        return np.maximum(np.hypot(self.sd, self.relative * signals), 1e-150)


@dataclass(frozen=True, eq=False)
class AdditiveNoise(Channel):
    """Additive noise of any OpenTURNS distribution: reading = signal + error."""

    errors: Inputs

    @cached_property
    def quartile_range(self) -> float:
        """The interquartile range of a scalar error."""
        return float(np.ptp(self.errors.distribution.computeQuantile([0.25, 0.75])))

    def scatter(self, signals: Array, rng: np.random.Generator) -> Array:
        u = rng.standard_normal((len(signals) * self.repeats, normal_width(self.errors)))
        return signals[:, None] + from_normal(self.errors, u).reshape(len(signals), self.repeats, -1)

    def scores(self, edges: Array, signals: Array) -> Array | None:
        if len(self.labels) > 1 or self.repeats > 1 or not self.errors.distribution.isContinuous():
            return None
        return np.interp(edges - signals[:, None], *self._score_table)

    def log_likelihood(self, readings: Array, signals: Array) -> Array:
        """The sum over repeats of log f(reading - signal), where f is the density of the errors."""
        self._require_every_repeat(readings)
        log_pdf = self.errors.distribution.computeLogPDF
        total = np.zeros(len(signals))
        for row in readings:
            try:
                terms = np.array(log_pdf(np.ascontiguousarray(row - signals)))[:, 0]
            except (TypeError, RuntimeError) as error:
                text = f"the noise of {self.labels[0]} has no density to weigh a reading by"
                raise StudyError(f"{text}: {last_line(error)}") from None
            total += np.where(terms < -1e300, -np.inf, terms)  # OpenTURNS's lowest number is its log(0)
        return total

    @cached_property
    def _score_table(self) -> tuple[Array, Array]:
        """Rising errors e, and their normal scores Phi^-1(F(e)).

        The table goes far beyond the quantiles that are sampled, because the CDF F is still accurate there.
        """
        distribution = self.errors.distribution
        sampled = quantile(distribution)(GRID[::8])
        offsets = self.quartile_range * np.geomspace(1e-6, 1e4, 300)
        errors = np.unique([*sampled, *(sampled[0] - offsets), *(sampled[-1] + offsets)])
        below = np.array(distribution.computeCDF(errors[:, None]))[:, 0]
        above = np.array(distribution.computeComplementaryCDF(errors[:, None]))[:, 0]
        scores = _normal_scores(below.clip(0, 1), above.clip(0, 1))
        return errors, np.maximum.accumulate(scores.clip(-_LARGEST_SCORE, _LARGEST_SCORE))


@dataclass(frozen=True, eq=False)
class Detection(Channel):
    """An inspection. The signal is the probability of an indication, and the summary is their count.

    That count has a binomial distribution, with `repeats` trials.
    """

    def scatter(self, signals: Array, rng: np.random.Generator) -> Array:
        return (rng.random((len(signals), self.repeats, 1)) < signals[:, None]).astype(float)

    def summarize(self, readings: Array) -> Array:
        return readings.sum(axis=1)

    def scores(self, edges: Array, signals: Array) -> Array | None:
        counts = np.floor(edges).astype(int)
        probabilities = np.clip(signals, 0, 1)[:, None]
        below = bdtr(counts, self.repeats, probabilities)
        above = bdtrc(counts, self.repeats, probabilities)
        return _normal_scores(below, above)

    def log_likelihood(self, readings: Array, signals: Array) -> Array:
        count = readings.sum()
        if count != round(count) or not 0 <= count <= self.repeats:
            raise StudyError(f"{self.labels[0]} reads a count of indications from 0 to {self.repeats}")
        return stats.binom.logpmf(count, self.repeats, np.clip(signals[:, 0], 0, 1))


def _normal_scores(below: Array, above: Array) -> Array:
    """Phi^-1(below), where above = 1 - below. It is taken from the smaller one, which has more digits."""
    return np.where(below < 0.5, ndtri(below), -ndtri(above))


def between_scores(scores: Array) -> Array:
    """(n, edges + 1) probabilities Phi(s[k]) - Phi(s[k - 1]) of the bins between (n, edges) rising scores s.

    The outer bins are unbounded. Each probability is taken from the nearer tail, to keep its digits.
    """
    ends = np.pad(scores, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
    tails = ndtr(-np.abs(ends))
    straddles_zero = (ends[:, :-1] < 0) & (ends[:, 1:] >= 0)
    return np.where(straddles_zero, 1 - tails[:, :-1] - tails[:, 1:], np.abs(np.diff(tails)))


def columns(channels: Sequence[Channel]) -> Iterator[tuple[Channel, slice]]:
    """Each channel with the signal columns that it covers."""
    start = 0
    for channel in channels:
        yield channel, slice(start, start + len(channel.labels))
        start += len(channel.labels)


def simulate(channels: Sequence[Channel], signals: Array, seed: int) -> Array:
    """(n, statistics) summaries of random readings of the (n, signals) signals of several channels.

    The mean reading of each signal comes first, in order, and then any other statistics.
    """
    rng = np.random.default_rng([seed, 0x5EED])
    means, other_statistics = [], []
    for channel, span in columns(channels):
        summaries = channel.simulate(signals[:, span], rng)
        means.append(summaries[:, : len(channel.labels)])
        other_statistics.append(summaries[:, len(channel.labels) :])
    return np.column_stack([*means, *other_statistics])


def readings_by_channel(name: str, channels: Sequence[Channel], values: Sequence[float]) -> tuple[Array, ...]:
    """The readings of each channel, (repeats, m) or (1, m), from the values that a user lists.

    `values` has one number for each signal (the mean of its repeats, or an inspection's count of
    indications), or else every reading, repeat after repeat.
    """
    labels = [label for channel in channels for label in channel.labels]
    repeats = {channel.repeats for channel in channels}
    allowed_counts = {len(labels)}
    if len(repeats) == 1:
        allowed_counts.add(len(labels) * max(repeats))
    if len(values) not in allowed_counts:
        counts = " or ".join(map(str, sorted(allowed_counts)))
        raise StudyError(f"{name} needs {counts} value(s), for {', '.join(labels)}, but got {len(values)}")
    numbers = [number(float(value) if isinstance(value, bool) else value, "a reading") for value in values]
    readings = tuple(np.reshape(numbers, (-1, len(labels)))[:, span] for _, span in columns(channels))
    log_likelihood(channels, readings, np.full((1, len(labels)), 0.5))  # refuses a reading of the wrong kind
    return readings


def log_likelihood(channels: Sequence[Channel], readings: Sequence[Array], signals: Array) -> Array:
    """(n,) log-likelihoods of (n, signals) signals. Channels are independent, so theirs are summed."""
    terms = [
        channel.log_likelihood(channel_readings, signals[:, span])
        for (channel, span), channel_readings in zip(columns(channels), readings, strict=True)
    ]
    return np.sum(terms, axis=0)
