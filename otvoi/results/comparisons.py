"""The answers of repeated analyses: the paper's Tables III and IV."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from otvoi.problem.labels import Label
from otvoi.results.answers import Result
from otvoi.results.record import DataFrame, Record, frame
from otvoi.results.statement import Problem


@dataclass(frozen=True)
class Scatter:
    """One figure over the repeats. The errors are shares of `reference`, and NaN without one."""

    mean: float
    sd: float
    standard_error: float
    reference: float
    error: float  # of the mean
    rms_error: float

    @classmethod
    def of(cls, values: Sequence[float], reference: float = math.nan) -> "Scatter":
        mean = statistics.fmean(values) if values else math.nan
        sd = statistics.stdev(values) if len(values) > 1 else math.nan
        rms = math.sqrt(statistics.fmean((v - reference) ** 2 for v in values)) if values else math.nan
        scale = abs(reference) or math.nan
        return cls(
            mean, sd, sd / math.sqrt(len(values) or 1), reference, (mean - reference) / scale, rms / scale
        )


@dataclass(frozen=True, kw_only=True)
class Effort:
    """Model calls over the repeats that finished."""

    mean_calls: float
    calls_standard_error: float
    min_calls: int | None
    max_calls: int | None
    converged: int
    mean_seconds: float
    failures: list[str]  # why the other repeats did not finish

    def columns(self) -> dict[str, Any]:
        row = {name: getattr(self, name) for name in Effort.__annotations__}
        return row | {"failures": "; ".join(dict.fromkeys(self.failures))}


@dataclass(frozen=True, kw_only=True)
class MethodRuns(Effort):
    runs: list[Result] = field(repr=False)
    vopi: Scatter
    voi: dict[str, Scatter]


@dataclass(frozen=True, kw_only=True)
class Comparison(Record):
    kind: ClassVar[str] = "comparison"
    seed: int
    repeats: int
    reference: str  # where the reference values come from
    methods: dict[str, MethodRuns]
    title: str = ""
    currency: str = ""
    goal: str = "minimize"
    given: list[str] = field(default_factory=list)
    risk_tolerance: float | None = None
    requirements: dict[str, dict[str, float]] = field(default_factory=dict)
    study: str = field(default="", repr=False)
    problem: Problem | None = field(default=None, repr=False)
    labels: dict[str, Label] = field(default_factory=dict, repr=False)

    def to_dataframe(self) -> DataFrame:
        return frame(
            {"method": method, "measurement": name, **vars(scatter), **own.columns()}
            for method, own in self.methods.items()
            for name, scatter in (own.voi or {"(perfect information)": own.vopi}).items()
        )


@dataclass(frozen=True, kw_only=True)
class Scheme(Effort):
    calls: list[int]
    probabilities: dict[str, Scatter]


@dataclass(frozen=True, kw_only=True)
class Sharing(Record):
    kind: ClassVar[str] = "sharing"
    seed: int
    repeats: int
    events: list[str]
    schemes: dict[str, Scheme]

    def to_dataframe(self) -> DataFrame:
        return frame(
            {"scheme": name, **own.columns(), **{f"P({e})": s.mean for e, s in own.probabilities.items()}}
            for name, own in self.schemes.items()
        )
