"""What has happened so far: the readings and repairs from which a plan goes on."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from otvoi.errors import StudyError, brief, located, unknown, whole
from otvoi.problem.evidence import Evidence
from otvoi.problem.parser import canonical
from otvoi.problem.study import Study

_TEXT = re.compile(r"\s*(?:(\d+)\s*:)?([^=]+?)\s*(?:=(.*))?", re.DOTALL)
_FLAGS = {"true": 1, "yes": 1, "false": 0, "no": 0}


class Entry(NamedTuple):
    year: int | None
    name: str
    reading: Evidence | None  # None for a repair

    def __str__(self) -> str:
        return f"{self.reading or self.name}" + ("" if self.year is None else f" in year {self.year}")


@dataclass(eq=False)
class Service:
    """One part's time in service, without failure."""

    born: int = 0
    age: int = 0  # that it reached
    readings: list[tuple[int, str, Evidence]] = field(default_factory=list)  # each with the age and name
    repair: str | None = None  # that ended it


def entries(study: Study, history: Sequence[Any]) -> list[Entry]:
    """From texts such as "8:scan=0" and "14:replace", or tuples such as (8, "scan", 0) and (14, "replace").
    Without a lifetime there are no years."""
    found = []
    for item in [history] if isinstance(history, str) else history:
        with located(f"history {brief(item)}"):
            found.append(_entry(study, _split(item) if isinstance(item, str) else item))
    return found


def _split(text: str) -> list[Any]:
    if not (match := _TEXT.fullmatch(text)):
        raise StudyError("write it as YEAR:NAME=READING, or without a lifetime as NAME=READING")
    words = [word.strip().casefold() for word in (match[3] or "").split(",")]
    try:
        values = [[float(_FLAGS.get(word, word)) for word in words]] if match[3] is not None else []
    except ValueError:
        raise StudyError(f"{brief(match[3])} is not a list of numbers") from None
    return [*([int(match[1])] if match[1] else []), canonical(match[2].strip()), *values]


def _entry(study: Study, item: Any) -> Entry:
    life = study.lifetime
    parts = list(item) if isinstance(item, list | tuple) else []
    year = parts.pop(0) if parts and not isinstance(parts[0], str) else None
    if not 1 <= len(parts) <= 2 or not isinstance(name := parts[0], str):
        raise StudyError(
            "expected (year, measurement, reading) or (year, repair)"
            if life
            else "expected (measurement, reading)"
        )
    if (year is None) != (life is None):
        raise StudyError("give its year" if life else "a year needs a [lifetime]")
    year = year if life is None else whole(year, "the year", maximum=life.years - 1)
    if len(parts) == 2:
        return Entry(year, name, Evidence.of(f"history, {name}", name, study.measurement(name)[1], parts[1]))
    if name in study.measurements or life is None:
        raise StudyError(f"give the reading of {name}")
    if name not in life.repairs:
        raise unknown("repair", name, life.repairs)
    return Entry(year, name, None)


def services(found: Sequence[Entry], year: int) -> list[Service]:
    """Each part up to the end of `year`. Within a year, readings come before the repair."""
    parts = [Service()]
    for entry in sorted(found, key=lambda own: (own.year, own.reading is None)):
        part, when = parts[-1], entry.year or 0
        if when > year:
            raise StudyError(f"history: {entry} is later than the present year, {year}")
        if entry.reading is not None:
            part.readings.append((when - part.born, entry.name, entry.reading))
        elif when == part.born:
            raise StudyError(f"history: year {when} has two repairs")
        else:
            part.age, part.repair = when - part.born, entry.name
            parts.append(Service(when))
    parts[-1].age = year - parts[-1].born
    return parts
