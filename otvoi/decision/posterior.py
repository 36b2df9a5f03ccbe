"""Bayesian updating on an actual reading y (eq. 7-9 and 39-41).

The posterior is the same sample with new weights, proportional to w_i p(y | state i).
"""

from dataclasses import dataclass, replace

import numpy as np

from otvoi.arrays import Array
from otvoi.decision.axes import levels
from otvoi.decision.sample import Sample, normalise
from otvoi.problem.noise import Channel, NormalNoise, columns, log_likelihood

_BANDWIDTH = 0.02  # the noise given to an exact continuous reading, in standard deviations of its signal
_PREDICTIVE_DRAWS = 200
LEAST_EFFECTIVE_SIZE = 50  # below this effective sample size, a reweighted sample is not trusted


@dataclass(frozen=True, eq=False)
class Observation:
    """Readings of a sample's `observed` signals, or of the first few of them."""

    channels: tuple[Channel, ...]
    readings: tuple[Array, ...]  # for each channel: (repeats, signals), or one row for all repeats
    blurred: tuple[int, ...] = ()  # the exact channels to which `smoothed` gave artificial noise

    def log_likelihood(self, signals: Array) -> Array:
        """(n,) values of log p(readings | signals), for (n, signals) signals."""
        return log_likelihood(self.channels, self.readings, signals)

    def first(self, count: int) -> "Observation":
        """The observation of only the first `count` channels."""
        blurred = tuple(index for index in self.blurred if index < count)
        return Observation(self.channels[:count], self.readings[:count], blurred)

    def smoothed(self, signals: Array, weights: Array) -> "Observation":
        """The observation with slight noise on its exact continuous readings, which no state would match."""
        channels = list(self.channels)
        blurred = []
        for index, (channel, span) in enumerate(columns(self.channels)):
            if not channel.is_exact:
                continue
            signal = signals[:, span][:, 0]
            if levels(signal) is None:
                noise_sd = _BANDWIDTH * _robust_sd(signal, weights)
                channels[index] = NormalNoise(channel.labels, 1, np.array([noise_sd]))
                blurred.append(index)
        return replace(self, channels=tuple(channels), blurred=tuple(blurred))

    def sharpened(self) -> "Observation":
        """The observation with a third of its artificial noise."""
        channels = list(self.channels)
        for index in self.blurred:
            channel = channels[index]
            channels[index] = NormalNoise(channel.labels, 1, np.array(channel.normal_sd) / 3)
        return replace(self, channels=tuple(channels))

    def condition(self, sample: Sample) -> Sample | None:
        """The sample reweighted by the likelihood, or None if no state can give the readings."""
        with np.errstate(divide="ignore"):
            log_weights = np.log(sample.weights) + self.log_likelihood(sample.observed)
        if not np.isfinite(log_weights.max()):
            return None
        return replace(sample, weights=normalise(log_weights))

    def is_explained_by(self, posterior: Sample, distance: float) -> bool:
        """A posterior predictive check: could these states give readings that fit as badly as the real ones?

        For each channel, the mean log-likelihood of the real readings is compared with that of replicates.
        The states' `distance` from the prior's centre, in standard deviations, counts against the real
        readings by distance^2 / 2.
        """
        rng = np.random.default_rng(0)
        drawn = rng.choice(len(posterior.weights), _PREDICTIVE_DRAWS, p=posterior.weights)
        all_signals = posterior.observed[drawn]
        for (channel, span), readings in zip(columns(self.channels), self.readings, strict=True):
            signals = all_signals[:, span]
            replicates = channel.scatter(signals, rng)
            replicate_fits = [
                channel.log_likelihood(replicate, signal[None])[0]
                for replicate, signal in zip(replicates, signals, strict=True)
            ]
            actual_fit = np.mean(channel.log_likelihood(readings, signals)) - distance**2 / 2
            # The margin is about six sd for one normal reading, and grows with the number of readings.
            if actual_fit < np.mean(replicate_fits) - 12 - 6 * np.std(replicate_fits):
                return False
        return True


def _robust_sd(signal: Array, weights: Array) -> float:
    """Half the range between the 16% and 84% quantiles of an (n,) signal, or its plain sd if that is zero."""
    low, high = np.quantile(signal, [0.16, 0.84], weights=weights, method="inverted_cdf")
    return float((high - low) / 2 or signal.std())
