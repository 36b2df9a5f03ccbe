"""What `check` finds in a study."""

from dataclasses import dataclass, field
from typing import ClassVar

from otvoi.problem.labels import Label
from otvoi.results.record import DataFrame, Record, frame


@dataclass(frozen=True)
class Law:
    distribution: str
    mean: float | None  # None if a heavy tail leaves it undefined
    sd: float | None
    low: float
    high: float


@dataclass(frozen=True)
class FieldSummary:
    distribution: str
    covariance: str
    points: int
    modes: int  # that models see
    variance_kept: float  # the share that those have
    mean: list[float]  # the least and the greatest over its points
    sd: list[float]


@dataclass(frozen=True, kw_only=True)
class Outline(Record):
    kind: ClassVar[str] = "outline"
    title: str
    inputs: list[str]
    models: list[str]
    limit_states: list[str]
    actions: list[str]
    measurements: list[str]
    trials: list[str]  # the outputs at the median inputs, if the models were run
    laws: dict[str, Law] = field(default_factory=dict)
    labels: dict[str, Label] = field(default_factory=dict)
    bindings: list[str] = field(default_factory=list)  # each call of a model, with its arguments
    fields: dict[str, FieldSummary] = field(default_factory=dict)

    def parts(self) -> dict[str, list[str]]:
        names = ("inputs", "models", "limit_states", "actions", "measurements", "trials")
        return {name.replace("_", " "): getattr(self, name) for name in names if getattr(self, name)}

    def to_dataframe(self) -> DataFrame:
        return frame([{"part": part, "name": name} for part, names in self.parts().items() for name in names])
