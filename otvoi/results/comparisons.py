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
    """One estimate's statistics over the repeats. Errors are shares of `reference`, and NaN without one."""

    mean: float
    sd: float
    standard_error: float
    reference: float
    error: float  # of the mean
    rms_error: float

    @classmethod
    def of(cls, values: Sequence[float], reference: float = math.nan) -> "Scatter":
        """The statistics of n values, with r as the reference. Those that need more values are NaN.

        standard_error = sd / sqrt(n), error = (mean - r) / |r|, and rms_error = sqrt(mean((x - r)^2)) / |r|.
        """
        mean = sd = rms = math.nan
        if values:
            mean = statistics.fmean(values)
            rms = math.sqrt(statistics.fmean((x - reference) ** 2 for x in values))
        if len(values) > 1:
            sd = statistics.stdev(values)
        scale = abs(reference) or math.nan
        return cls(
            mean=mean,
            sd=sd,
            standard_error=sd / math.sqrt(len(values) or 1),
            reference=reference,
            error=(mean - reference) / scale,
            rms_error=rms / scale,
        )


@dataclass(frozen=True, kw_only=True)
class Effort:
    """Model calls over the repeats that finished."""

    mean_calls: float
    calls_standard_error: float
    min_calls: int | None
    max_calls: int | None
    converged: int  # how many of the repeats did
    mean_seconds: float
    failures: list[str]  # why the other repeats did not finish

    def columns(self) -> dict[str, Any]:
        """Its cells in a row of a DataFrame, without the fields of any subclass."""
        row = {name: getattr(self, name) for name in Effort.__annotations__}
        return row | {"failures": "; ".join(dict.fromkeys(self.failures))}


@dataclass(frozen=True, kw_only=True)
class MethodRuns(Effort):
    """One method's repeats, and the statistics of their VoPI and of each measurement's VoI."""

    runs: list[Result] = field(repr=False)
    vopi: Scatter
    voi: dict[str, Scatter]


@dataclass(frozen=True, kw_only=True)
class Comparison(Record):
    """Several methods side by side over repeated analyses, as `compare` returns them.

    Attributes
    ----------
    methods : dict of str to MethodRuns
        Each method's `mean_calls`, `calls_standard_error`, `min_calls`, `max_calls`, `mean_seconds`, number
        `converged`, `failures` and `runs`. Its `vopi` and each `voi` have the `mean`, `sd`,
        `standard_error` and `reference`, and the `error` and `rms_error` as shares of the reference.
    seed : int
        The seed of the first repeat. Repeat k of every method has ``seed + k``.
    repeats : int
        The number of analyses by each method.
    reference : str
        Where the reference values come from: "given", "the mean of mcs", or "" if there are none.
    warnings : list of str
        Which methods failed or did not converge in some repeats.
    notices : list of Notice
        The same warnings, each with its `code` and `text`.
    title, currency, goal, given, risk_tolerance, requirements, study, problem, labels
        The study, as in `Result`.

    Examples
    --------
    >>> import otvoi
    >>> comparison = otvoi.compare(otvoi.load("normal"), ["mcs"], repeats=2, samples=2000)
    >>> len(comparison.methods["mcs"].runs)
    2
    >>> round(comparison.methods["mcs"].voi["know_p2"].mean, 1)
    0.4
    """

    kind: ClassVar[str] = "comparison"
    seed: int
    repeats: int
    reference: str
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
        """A row for each method and measurement or, if there are no measurements, for each method's VoPI."""
        rows = []
        for method, runs in self.methods.items():
            statistics_by_name = runs.voi or {"(perfect information)": runs.vopi}
            for name, voi_statistics in statistics_by_name.items():
                rows.append({"method": method, "measurement": name, **vars(voi_statistics), **runs.columns()})
        return frame(rows)


@dataclass(frozen=True, kw_only=True)
class Scheme(Effort):
    """One way of sharing runs: the calls of each repeat, and the statistics of each probability."""

    calls: list[int]
    probabilities: dict[str, Scatter]


@dataclass(frozen=True, kw_only=True)
class Sharing(Record):
    """The calls that each way of sharing runs between limit states needs, as `compare_sharing` returns them.

    Attributes
    ----------
    schemes : dict of str to Scheme
        Each scheme's `mean_calls`, `calls_standard_error`, `min_calls`, `max_calls`, `mean_seconds`, number
        `converged` and `failures`, the `calls` of each repeat, and the statistics of its `probabilities`.
    events : list of str
        The limit states that the surrogates were trained for.
    seed : int
        The seed of the first repeat. Repeat k of every scheme has ``seed + k``.
    repeats : int
        The number of analyses with each scheme.
    warnings : list of str
        Which schemes failed or did not converge in some repeats.
    notices : list of Notice
        The same warnings, each with its `code` and `text`.

    Examples
    --------
    >>> import otvoi
    >>> sharing = otvoi.compare_sharing(otvoi.load("truss"), repeats=1, max_calls=14, samples=1000)
    >>> len(sharing.schemes)
    4
    """

    kind: ClassVar[str] = "sharing"
    seed: int
    repeats: int
    events: list[str]
    schemes: dict[str, Scheme]

    def to_dataframe(self) -> DataFrame:
        """A row for each scheme, with its calls and the mean of each probability."""
        rows = []
        for name, scheme in self.schemes.items():
            means = {f"P({event})": probability.mean for event, probability in scheme.probabilities.items()}
            rows.append({"scheme": name, **scheme.columns(), **means})
        return frame(rows)
