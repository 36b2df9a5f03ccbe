"""Updating on an actual reading (eq. 7-9 and 39-41)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from otvoi.arrays import Array
from otvoi.decision.grid import levels
from otvoi.decision.sample import Sample, normalise
from otvoi.errors import StudyError, number
from otvoi.problem.noise import Channel, NormalNoise, columns

_BANDWIDTH = 0.02  # of an exact continuous reading, in standard deviations of its signal
LEAST_EFFECTIVE_SIZE = 50


@dataclass(frozen=True, eq=False)
class Observation:
    name: str
    channels: tuple[Channel, ...]
    readings: tuple[Array, ...]  # per channel: (repeats, width), or one row for all repeats
    blurred: tuple[int, ...] = ()  # the channels whose noise is ours

    def log_likelihood(self, signals: Array) -> Array:
        parts = zip(columns(self.channels), self.readings, strict=True)
        return np.sum(
            [channel.log_likelihood(rows, signals[:, span]) for (channel, span), rows in parts], axis=0
        )

    def smoothed(self, signals: Array, weights: Array) -> "Observation":
        """With slight noise on exact continuous readings, which no sample would otherwise match."""
        channels: list[Channel] = []
        blurred = []
        for channel, span in columns(self.channels):
            exact = channel.normal_sd is not None and not channel.normal_sd.any()
            if exact and levels(column := signals[:, span][:, 0]) is None:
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
            log_weights = np.log(sample.weights) + self.log_likelihood(sample.signals[self.name])
        return replace(sample, weights=normalise(log_weights)) if np.isfinite(log_weights.max()) else None

    def is_explained_by(self, posterior: Sample, distance: float) -> bool:
        """Whether the likeliest states could have given readings that fit as badly as the real ones.

        The states' own `distance` from the prior's centre, in sd, counts against them.
        """
        rng = np.random.default_rng(0)
        signals = posterior.signals[self.name][rng.choice(len(posterior.weights), 200, p=posterior.weights)]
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


def observation(name: str, channels: Sequence[Channel], values: Sequence[float]) -> Observation:
    """`values` has one number per signal (the mean of its repeats, or an inspection's count of
    indications), or every reading, repeat after repeat."""
    width, repeats = sum(len(c.labels) for c in channels), {c.repeats for c in channels}
    counts = sorted({width, width * max(repeats)} if len(repeats) == 1 else {width})
    if len(values) not in counts:
        labels = ", ".join(label for channel in channels for label in channel.labels)
        raise StudyError(
            f"{name} needs {' or '.join(map(str, counts))} value(s), for {labels}, but got {len(values)}"
        )
    readings = [number(float(v) if isinstance(v, bool) else v, "a reading") for v in values]
    rows = np.reshape(readings, (-1, width))
    result = Observation(name, tuple(channels), tuple(rows[:, span] for _, span in columns(channels)))
    result.log_likelihood(np.full((1, width), 0.5))  # a reading of the wrong kind is refused before any run
    return result
