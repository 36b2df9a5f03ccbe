"""The problem that an answer is for, and how far it could change before the verdict does."""

from dataclasses import dataclass, field
from typing import ClassVar

from otvoi.results.outline import FieldSummary, Law
from otvoi.results.record import DataFrame, Record, frame


@dataclass(frozen=True)
class Reading:
    measurement: str
    observes: str
    noise: str
    repeats: int
    price: float  # of the whole measurement
    price_formula: str = ""  # in its place


@dataclass(frozen=True)
class Problem:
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


@dataclass(frozen=True)
class Margin:
    """With all else as it is, `verdict` holds while `cost` lies between `low` and `high`."""

    verdict: str
    cost: str
    value: float
    low: float  # infinite if it holds down to a tenth of the value
    high: float  # or up to ten times


@dataclass(frozen=True, kw_only=True)
class Margins(Record):
    kind: ClassVar[str] = "margins"
    vopi: float  # of the result that they belong to
    rows: list[Margin] = field(default_factory=list)

    def to_dataframe(self) -> DataFrame:
        return frame(map(vars, self.rows))
