"""How readings scatter around their signals, the true values that they observe.

A channel covers one or more signals. Repeated readings are condensed into a few summaries, which are
what a decision rule sees; `log_likelihood` takes the readings themselves, (repeats, width), or one
row that stands for all repeats.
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

_LAST_SCORE = 40.0  # whose tail is zero in floating point


@dataclass(frozen=True, eq=False)
class Channel(ABC):
    labels: tuple[str, ...]
    repeats: int

    @property
    def normal_sd(self) -> Array | None:
        """The sd of each summary, if the noise is additive, normal and independent (0 if exact)."""
        return None

    @property
    def is_exact(self) -> bool:
        return self.normal_sd is not None and not self.normal_sd.any()

    @abstractmethod
    def scatter(self, signals: Array, rng: np.random.Generator) -> Array:
        """(n, repeats, width) readings."""

    @abstractmethod
    def log_likelihood(self, readings: Array, signals: Array) -> Array:
        """(n,) log-likelihoods (eq. 8), up to a constant of the readings."""

    def summarize(self, readings: Array) -> Array:
        """(n, summaries) from (n, repeats, width); the means come first."""
        mean = readings.mean(axis=1)
        if self.repeats == 1:
            return mean
        return np.column_stack([mean, *np.quantile(readings, [0, 0.5, 1], axis=1)])

    def simulate(self, signals: Array, rng: np.random.Generator) -> Array:
        size = max(1, 2**20 // (self.repeats * len(self.labels)))
        return np.concatenate(
            [self.summarize(self.scatter(signals[b], rng)) for b in blocks(len(signals), size)]
        )

    def scores(self, edges: Array, signals: Array) -> Array | None:
        """(signals, edges) normal scores of P(reading <= edge | signal), which keep both tails' digits.

        None unless the channel has one reading, and its mean over the repeats has a known law.
        """
        return None

    def require_every_repeat(self, readings: Array) -> None:
        if len(readings) != self.repeats:
            raise StudyError(f"with this noise the mean is not enough: give all {self.repeats} repeats")


@dataclass(frozen=True, eq=False)
class NormalNoise(Channel):
    """Additive normal noise, or none. The mean of the repeats says all that they can."""

    sd: Array
    factor: Array | None = None  # Cholesky factor of the correlation

    @property
    def normal_sd(self) -> Array | None:
        return self.sd / np.sqrt(self.repeats) if self.factor is None else None

    def errors(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        z = rng.standard_normal(shape)
        return z if self.factor is None else z @ self.factor.T

    def misfit(self, scaled: Array) -> Array:
        whitened = scaled if self.factor is None else np.linalg.solve(self.factor, scaled.T).T
        return 0.5 * np.sum(whitened**2, axis=1)

    def scatter(self, signals: Array, rng: np.random.Generator) -> Array:
        return signals[:, None] + self.sd * self.errors((len(signals), self.repeats, len(self.labels)), rng)

    def summarize(self, readings: Array) -> Array:
        return readings.mean(axis=1)

    def simulate(self, signals: Array, rng: np.random.Generator) -> Array:
        return signals + self.sd / np.sqrt(self.repeats) * self.errors(signals.shape, rng)

    def log_likelihood(self, readings: Array, signals: Array) -> Array:
        gap = readings.mean(axis=0) - signals
        if not self.sd.any():
            return np.where((np.abs(gap) <= 1e-9 * np.abs(signals)).all(axis=1), 0.0, -np.inf)
        return -self.misfit(gap / self.sd) * self.repeats


@dataclass(frozen=True, eq=False, kw_only=True)
class RelativeNoise(NormalNoise):
    """Normal noise of variance sd^2 + (relative * signal)^2, whose spread is informative too."""

    relative: Array
    normal_sd = None
    simulate = Channel.simulate

    def spread(self, signals: Array) -> Array:
        return np.maximum(np.hypot(self.sd, self.relative * signals), 1e-150)

    def scatter(self, signals: Array, rng: np.random.Generator) -> Array:
        errors = self.errors((len(signals), self.repeats, len(self.labels)), rng)
        return signals[:, None] + self.spread(signals)[:, None] * errors

    def scores(self, edges: Array, signals: Array) -> Array | None:
        if len(self.labels) > 1:
            return None
        return (edges - signals[:, None]) / self.spread(signals[:, None]) * self.repeats**0.5

    def summarize(self, readings: Array) -> Array:
        mean = readings.mean(axis=1)
        return mean if self.repeats == 1 else np.column_stack([mean, readings.std(axis=1)])

    def log_likelihood(self, readings: Array, signals: Array) -> Array:
        self.require_every_repeat(readings)
        sd = self.spread(signals)
        with np.errstate(over="ignore"):
            misfits = [self.misfit((row - signals) / sd) for row in readings]
        return -np.sum(misfits, axis=0) - len(readings) * np.log(sd).sum(axis=1)


@dataclass(frozen=True, eq=False)
class AdditiveNoise(Channel):
    """Additive noise of any OpenTURNS distribution."""

    errors: Inputs

    def scatter(self, signals: Array, rng: np.random.Generator) -> Array:
        u = rng.standard_normal((len(signals) * self.repeats, normal_width(self.errors)))
        return signals[:, None] + from_normal(self.errors, u).reshape(len(signals), self.repeats, -1)

    def scores(self, edges: Array, signals: Array) -> Array | None:
        if len(self.labels) > 1 or self.repeats > 1 or not self.errors.distribution.isContinuous():
            return None
        return np.interp(edges - signals[:, None], *self._score_table)

    @cached_property
    def quartile_range(self) -> float:
        return float(np.ptp(self.errors.distribution.computeQuantile([0.25, 0.75])))

    @cached_property
    def _score_table(self) -> tuple[Array, Array]:
        """Errors, and their normal scores. Far beyond the quantiles that are sampled, the CDF still tells."""
        law = self.errors.distribution
        inner = quantile(law)(GRID[::8])
        beyond = self.quartile_range * np.geomspace(1e-6, 1e4, 300)
        errors = np.unique([*inner, *(inner[0] - beyond), *(inner[-1] + beyond)])
        below, above = (
            np.array(cdf(errors[:, None]))[:, 0] for cdf in (law.computeCDF, law.computeComplementaryCDF)
        )
        scores = np.where(below < 0.5, ndtri(below.clip(0, 1)), -ndtri(above.clip(0, 1)))
        return errors, np.maximum.accumulate(scores.clip(-_LAST_SCORE, _LAST_SCORE))

    def log_likelihood(self, readings: Array, signals: Array) -> Array:
        self.require_every_repeat(readings)
        density = self.errors.distribution.computeLogPDF
        total = np.zeros(len(signals))
        for row in readings:
            try:
                values = np.array(density(np.ascontiguousarray(row - signals)))[:, 0]
            except (TypeError, RuntimeError) as error:
                text = f"the noise of {self.labels[0]} has no density to weigh a reading by"
                raise StudyError(f"{text}: {last_line(error)}") from None
            total += np.where(values < -1e300, -np.inf, values)  # OpenTURNS's lowest number is its log(0)
        return total


@dataclass(frozen=True, eq=False)
class Detection(Channel):
    """An inspection. The signal is the chance of an indication; the summary is their count."""

    def scatter(self, signals: Array, rng: np.random.Generator) -> Array:
        return (rng.random((len(signals), self.repeats, 1)) < signals[:, None]).astype(float)

    def summarize(self, readings: Array) -> Array:
        return readings.sum(axis=1)

    def scores(self, edges: Array, signals: Array) -> Array | None:
        counts, chances = np.floor(edges).astype(int), np.clip(signals, 0, 1)[:, None]
        below, above = bdtr(counts, self.repeats, chances), bdtrc(counts, self.repeats, chances)
        return np.where(below < 0.5, ndtri(below), -ndtri(above))

    def log_likelihood(self, readings: Array, signals: Array) -> Array:
        count = readings.sum()
        if count != round(count) or not 0 <= count <= self.repeats:
            raise StudyError(f"{self.labels[0]} reads a count of indications from 0 to {self.repeats}")
        return stats.binom.logpmf(count, self.repeats, np.clip(signals[:, 0], 0, 1))


def between_scores(scores: Array) -> Array:
    """(n, edges + 1) chances of the ranges that (n, edges) rising normal scores part, each from its nearer
    tail."""
    ends = np.pad(scores, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
    tails = ndtr(-np.abs(ends))
    straddles = (ends[:, :-1] < 0) & (ends[:, 1:] >= 0)
    return np.where(straddles, 1 - tails[:, :-1] - tails[:, 1:], np.abs(np.diff(tails)))


def columns(channels: Sequence[Channel]) -> Iterator[tuple[Channel, slice]]:
    """Each channel with the signal columns that it covers."""
    start = 0
    for channel in channels:
        yield channel, slice(start, start + len(channel.labels))
        start += len(channel.labels)


def simulate(channels: Sequence[Channel], signals: Array, seed: int) -> Array:
    """One set of summaries per row of signals: each signal's mean, in order, and then any others."""
    rng = np.random.default_rng([seed, 0x5EED])
    parts = [
        (channel.simulate(signals[:, span], rng), len(channel.labels)) for channel, span in columns(channels)
    ]
    return np.column_stack([*(p[:, :width] for p, width in parts), *(p[:, width:] for p, width in parts)])


def arrange(name: str, channels: Sequence[Channel], values: Sequence[float]) -> tuple[Array, ...]:
    """Each channel's readings. `values` has one number per signal (the mean of its repeats, or an
    inspection's count of indications), or every reading, repeat after repeat."""
    width, repeats = sum(len(c.labels) for c in channels), {c.repeats for c in channels}
    counts = sorted({width, width * max(repeats)} if len(repeats) == 1 else {width})
    if len(values) not in counts:
        labels = ", ".join(label for channel in channels for label in channel.labels)
        raise StudyError(
            f"{name} needs {' or '.join(map(str, counts))} value(s), for {labels}, but got {len(values)}"
        )
    numbers = [number(float(v) if isinstance(v, bool) else v, "a reading") for v in values]
    readings = tuple(np.reshape(numbers, (-1, width))[:, span] for _, span in columns(channels))
    log_likelihood(channels, readings, np.full((1, width), 0.5))  # refuses a reading of the wrong kind
    return readings


def log_likelihood(channels: Sequence[Channel], readings: Sequence[Array], signals: Array) -> Array:
    parts = zip(columns(channels), readings, strict=True)
    return np.sum([channel.log_likelihood(rows, signals[:, span]) for (channel, span), rows in parts], axis=0)
