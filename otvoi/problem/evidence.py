"""What is known already: events that held or did not, and readings that were taken."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from otvoi import limits
from otvoi.arrays import Array
from otvoi.errors import StudyError, brief, located, unknown
from otvoi.problem.expression import Expression
from otvoi.problem.frozen import set_fields
from otvoi.problem.measurement import Measurement
from otvoi.problem.noise import columns, reading_count, readings_by_channel


@dataclass(frozen=True, eq=False)
class Evidence:
    """The readings of a measurement on one occasion. An event is an exact reading of 1 or 0."""

    place: str  # where the user stated it, for messages
    name: str
    measurement: Measurement
    values: tuple[Any, ...]  # as the user listed them
    readings: tuple[Array, ...] = field(init=False, repr=False)  # the same values, by channel

    def __post_init__(self) -> None:
        set_fields(self, readings=readings_by_channel(self.name, self.measurement.channels, self.values))

    @classmethod
    def of(cls, place: str, name: str, measurement: Measurement, values: Any) -> "Evidence":
        """Evidence from a single number, or from nested lists of them."""
        return cls(place, name, measurement, tuple(np.ravel(np.array(values, dtype=object)).tolist()))

    @property
    def facts(self) -> list[Expression]:
        """The events that it shows to hold for certain."""
        facts = []
        for (channel, span), rows in zip(columns(self.measurement.channels), self.readings, strict=True):
            if channel.is_exact:
                read = zip(rows[0], self.measurement.signals[span], strict=True)
                facts += [signal if reading else ~signal for reading, signal in read if signal.is_event]
        return facts

    @property
    def numbers(self) -> list[float]:
        """The values, with an outcome as its index and listed outcomes as their counts."""
        return np.hstack(self.readings).ravel().tolist()

    @property
    def text(self) -> str:
        """The values, with each outcome by its name."""
        names = [channel.outcomes for channel in self.measurement.channels for _ in channel.labels]
        read = zip(self.numbers, itertools.cycle(names))
        return ", ".join(outcomes[int(value)] if outcomes else f"{value:g}" for value, outcomes in read)

    def __str__(self) -> str:
        is_named = any(channel.outcomes for channel in self.measurement.channels)
        if len(self.values) == 1 and isinstance(self.values[0], bool) and not is_named:
            return f"{self.name} is {str(self.values[0]).lower()}"
        return f"{self.name} = {self.text}"


def checked_evidence(
    given: Mapping[str, Any], events: Mapping[str, Expression], measurements: Mapping[str, Measurement]
) -> dict[str, Evidence]:
    """A study's `given`, with an entry for each event and for each occasion that a measurement was read."""
    evidence = {}
    for name, value in given.items():
        place = f"given.{name}"
        with located(place):
            if isinstance(value, Evidence):
                evidence[name] = value
            elif name in events and isinstance(value, bool | np.bool_):
                exact_reading = Measurement(events[name], labels=[name])
                evidence[name] = Evidence(place, name, exact_reading, (bool(value),))
            elif name in measurements:
                first, *later = _occasions(place, name, measurements[name], value)
                evidence[name] = first
                for count, occasion in enumerate(later, 2):
                    evidence[f"{name}, reading {count}"] = occasion
            elif name in events:
                raise StudyError(f"an event is given as true or false, not as {brief(value)}")
            else:
                raise unknown("event or measurement", name, [*events, *measurements])
    return evidence


def _occasions(place: str, name: str, measurement: Measurement, values: Any) -> list[Evidence]:
    """The evidence of each occasion on which it was read. Values that fit one occasion are taken as one."""
    try:
        return [Evidence.of(place, name, measurement, values)]
    except StudyError as error:
        by_occasion = _split_by_occasion(measurement, values, error)
    if len(by_occasion) > limits.GIVEN_READINGS:
        raise StudyError(f"it is read more than the limit of {limits.GIVEN_READINGS:,} times")
    return [Evidence.of(place, name, measurement, occasion) for occasion in by_occasion]


def _split_by_occasion(measurement: Measurement, values: Any, error: StudyError) -> list[Any]:
    """The values of each occasion. `error` says why they are not one, and is raised if not several either."""
    is_list = np.ndim(np.array(values, dtype=object)) > 0
    entries = list(values) if is_list else []
    if any(np.iterable(entry) and not isinstance(entry, str) for entry in entries):
        return entries
    count = reading_count(measurement.channels)
    if len(entries) <= count or len(entries) % count:
        raise error
    if any(channel.repeats > 1 for channel in measurement.channels):
        # A flat list could hold either the means of several occasions, or single readings.
        raise StudyError(f"{error}; if it was read several times, give a list for each") from None
    return [entries[start : start + count] for start in range(0, len(entries), count)]
