"""What is known already: events that held or did not, and readings that were taken."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from otvoi import limits
from otvoi.arrays import Array
from otvoi.errors import StudyError, brief, located, unknown
from otvoi.problem.expression import Expression
from otvoi.problem.measurement import Measurement
from otvoi.problem.noise import arrange


@dataclass(frozen=True, eq=False)
class Evidence:
    """The readings of a measurement. An event is an exact reading of 1 or 0."""

    place: str
    name: str
    measurement: Measurement
    values: tuple[Any, ...]
    readings: tuple[Array, ...] = field(init=False, repr=False)  # by channel

    def __post_init__(self) -> None:
        object.__setattr__(self, "readings", arrange(self.name, self.measurement.channels, self.values))

    @classmethod
    def of(cls, place: str, name: str, measurement: Measurement, values: Any) -> "Evidence":
        return cls(place, name, measurement, tuple(np.ravel(np.array(values, dtype=object)).tolist()))

    @property
    def facts(self) -> list[Expression]:
        """The events that it shows to hold."""
        channels, signals = self.measurement.channels, iter(self.measurement.signals)
        found = []
        for channel, rows in zip(channels, self.readings, strict=True):
            for value, node in zip(rows[0], signals, strict=False):
                found += [node if value else ~node] if channel.is_exact and node.is_event else []
        return found

    def __str__(self) -> str:
        if len(self.values) == 1 and isinstance(self.values[0], bool):
            return f"{self.name} is {str(self.values[0]).lower()}"
        return f"{self.name} = {', '.join(f'{value:g}' for value in self.values)}"


def _occasions(place: str, name: str, measurement: Measurement, given: Any) -> list[Evidence]:
    """The evidence of each time that it was read. Values that fit a single time are that."""
    try:
        return [Evidence.of(place, name, measurement, given)]
    except StudyError as error:
        items, width = list(given) if np.ndim(np.array(given, dtype=object)) else [], len(measurement.signals)
        if not any(map(np.iterable, items)):
            if len(items) <= width or len(items) % width:
                raise
            if any(channel.repeats > 1 for channel in measurement.channels):  # means, or single readings?
                raise StudyError(f"{error}; if it was read several times, give a list for each") from None
            items = [items[start : start + width] for start in range(0, len(items), width)]
        if len(items) > limits.GIVEN_READINGS:
            raise StudyError(f"it is read more than the limit of {limits.GIVEN_READINGS:,} times") from None
        return [Evidence.of(place, name, measurement, item) for item in items]


def evidence(
    given: Mapping[str, Any], events: Mapping[str, Expression], measurements: Mapping[str, Measurement]
) -> dict[str, Evidence]:
    found = {}
    for name, value in given.items():
        with located(place := f"given.{name}"):
            is_flag = isinstance(value, bool | np.bool_)
            if isinstance(value, Evidence):
                found[name] = value
            elif name in events and is_flag:
                found[name] = Evidence(place, name, Measurement(events[name], labels=[name]), (bool(value),))
            elif name in measurements:
                first, *later = _occasions(place, name, measurements[name], value)
                found[name] = first
                found |= {f"{name}, reading {count}": own for count, own in enumerate(later, 2)}
            elif name in events:
                raise StudyError(f"an event is given as true or false, not as {brief(value)}")
            else:
                raise unknown("event or measurement", name, [*events, *measurements])
    return found
