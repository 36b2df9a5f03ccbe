"""Updating on an actual reading (eq. 7-9 and 39-41)."""

from dataclasses import dataclass, replace

import numpy as np

from otvoi.arrays import Array
from otvoi.decision.axes import levels
from otvoi.decision.sample import Sample, normalise
from otvoi.problem.noise import Channel, NormalNoise, columns, log_likelihood

_BANDWIDTH = 0.02  # of an exact continuous reading, in standard deviations of its signal
LEAST_EFFECTIVE_SIZE = 50


@dataclass(frozen=True, eq=False)
class Observation:
    """Readings of a sample's `observed` signals, or of the first of them."""

    channels: tuple[Channel, ...]
    readings: tuple[Array, ...]  # per channel: (repeats, width), or one row for all repeats
    blurred: tuple[int, ...] = ()  # the channels whose noise is ours

    def log_likelihood(self, signals: Array) -> Array:
        return log_likelihood(self.channels, self.readings, signals)

    def first(self, count: int) -> "Observation":
        blurred = tuple(k for k in self.blurred if k < count)
        return Observation(self.channels[:count], self.readings[:count], blurred)

    def smoothed(self, signals: Array, weights: Array) -> "Observation":
        """With slight noise on exact continuous readings, which no sample would otherwise match."""
        channels: list[Channel] = []
        blurred = []
        for channel, span in columns(self.channels):
            if channel.is_exact and levels(column := signals[:, span][:, 0]) is None:
                low, high = np.quantile(column, [0.16, 0.84], weights=weights, method="inverted_cdf")
                channel = NormalNoise(
                    channel.labels, 1, np.array([_BANDWIDTH * ((high - low) / 2 or column.std())])
                )
                blurred.append(len(channels))
            channels.append(channel)
        return replace(self, channels=tuple(channels), blurred=tuple(blurred))

    def sharpened(self) -> "Observation":
        """With a third of the blur."""
        channels = list(self.channels)
        for k in self.blurred:
            channels[k] = NormalNoise(channels[k].labels, 1, np.array(channels[k].normal_sd) / 3)
        return replace(self, channels=tuple(channels))

    def condition(self, sample: Sample) -> Sample | None:
        """The sample reweighted by the likelihood, or None if no state can give the readings."""
        with np.errstate(divide="ignore"):
            log_weights = np.log(sample.weights) + self.log_likelihood(sample.observed)
        return replace(sample, weights=normalise(log_weights)) if np.isfinite(log_weights.max()) else None

    def is_explained_by(self, posterior: Sample, distance: float) -> bool:
        """Whether the likeliest states could have given readings that fit as badly as the real ones.

        The states' own `distance` from the prior's centre, in sd, counts against them.
        """
        rng = np.random.default_rng(0)
        signals = posterior.observed[rng.choice(len(posterior.weights), 200, p=posterior.weights)]
        for (channel, span), rows in zip(columns(self.channels), self.readings, strict=True):
            own = signals[:, span]
            typical = [
                channel.log_likelihood(y, s[None])[0]
                for y, s in zip(channel.scatter(own, rng), own, strict=True)
            ]
            # The margin is about six sd for one normal reading, and grows with the number of readings.
            fit = np.mean(channel.log_likelihood(rows, own)) - distance**2 / 2
            if fit < np.mean(typical) - 12 - 6 * np.std(typical):
                return False
        return True
