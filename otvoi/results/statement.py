"""The problem that an answer is for, and how far it could change before the verdict does."""

from dataclasses import dataclass, field
from typing import ClassVar

from otvoi.results.outline import FieldSummary, Law
from otvoi.results.record import DataFrame, Record, frame


@dataclass(frozen=True)
class Reading:
    """One of the things that a measurement reads."""

    measurement: str
    observes: str
    noise: str
    repeats: int
    price: float  # of the whole measurement
    price_formula: str = ""  # shown in place of the price, if that is an expression


@dataclass(frozen=True)
class FieldProfile:
    """A field's mean and sd at its points, or at an even choice of them if they are many."""

    places: list[list[float]]
    mean: list[float]
    sd: list[float]
    # The same after the earlier readings at places in the field. They are empty if there are none.
    updated_mean: list[float]
    updated_sd: list[float]
    reading_places: list[list[float]]


@dataclass(frozen=True)
class Problem:
    """The study as the report states it, with each definition as text."""

    inputs: dict[str, Law]
    dependence: list[str]
    constants: dict[str, float]
    models: dict[str, str]
    outputs: dict[str, str]  # with the call that gives each, in each scenario
    quantities: dict[str, str]
    events: dict[str, str]
    actions: dict[str, str]
    readings: list[Reading]
    aleatory: list[str] = field(default_factory=list)
    lifetime: dict[str, str] = field(default_factory=dict)
    fields: dict[str, FieldSummary] = field(default_factory=dict)
    choices: dict[str, str] = field(default_factory=dict)
    profiles: dict[str, FieldProfile] = field(default_factory=dict)


@dataclass(frozen=True)
class Margin:
    """With all else as it is, `verdict` holds while `cost` lies between `low` and `high`."""

    verdict: str
    cost: str
    value: float
    low: float  # infinite if it holds down to a tenth of the value
    high: float  # infinite if it holds up to ten times the value


@dataclass(frozen=True, kw_only=True)
class Margins(Record):
    """How far the numbers in the actions' costs could move, one at a time, before a verdict changes."""

    kind: ClassVar[str] = "margins"
    vopi: float  # of the result that they belong to, which shows whether they are out of date
    rows: list[Margin] = field(default_factory=list)

    def to_dataframe(self) -> DataFrame:
        """A row for each margin."""
        return frame(map(vars, self.rows))
