"""The answers of one analysis."""

from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

from otvoi.decision.description import DecisionRule
from otvoi.decision.estimate import UNKNOWN, Estimate
from otvoi.methods.protocol import Forecast, Step
from otvoi.problem.labels import Label
from otvoi.results.record import DataFrame, Record, frame
from otvoi.results.statement import Problem
from otvoi.surrogates.metamodel import Metamodel


@dataclass(frozen=True)
class Valuation:
    """What one measurement is worth."""

    voi: Estimate
    cost: float
    verdict: str
    net: Estimate
    rule: DecisionRule | None = None

    @classmethod
    def of(
        cls, voi: Estimate, cost: float, rule: DecisionRule | None = None, net: Estimate | None = None
    ) -> "Valuation":
        """`net` is needed if the price is not certain."""
        net = net or voi.scaled(1, -cost)
        verdict = "worthwhile" if net.low > 0 else "not worthwhile" if net.high <= 0 else "too close to call"
        return cls(voi, cost, verdict, net, rule)

    def columns(self) -> dict[str, Any]:
        return {"voi": self.voi, "cost": self.cost, "net": self.net, "verdict": self.verdict}


@dataclass(frozen=True)
class Candidate:
    """One of many places to measure, and roughly what it is worth alone."""

    name: str
    place: list[float]  # empty if it has none
    value: float


@dataclass(frozen=True)
class Failure:
    model: str
    point: dict[str, float]
    cause: str


@dataclass(frozen=True)
class Validation:
    """One response at each run, as predicted from the other runs."""

    model: str
    output: str
    observed: list[float]
    predicted: list[float]
    sd: list[float]
    traits: dict[str, float] = field(default_factory=dict)  # what the runs have shown of it


@dataclass(frozen=True, kw_only=True)
class Answer(Record):
    """What every analysis reports of how it went."""

    method: str
    seed: int
    converged: bool
    model_calls: int = 0
    calls_by_model: dict[str, int] = field(default_factory=dict)
    new_calls: int = 0
    includes_surrogate_error: bool = False
    title: str = ""
    currency: str = ""
    goal: str = "minimize"
    given: list[str] = field(default_factory=list)  # every figure is conditional on these
    risk_tolerance: float | None = None  # with one, expected costs are certain equivalents
    requirements: dict[str, dict[str, float]] = field(default_factory=dict)
    samples: int = 0
    failed_calls: int = 0
    failures: list[Failure] = field(default_factory=list, repr=False)  # the first hundred of each model
    failed_regions: dict[str, Estimate] = field(default_factory=dict, repr=False)  # probability, by model
    history: list[Step] = field(default_factory=list, repr=False)
    validation: list[Validation] = field(default_factory=list, repr=False)
    options: dict[str, Any] = field(default_factory=dict, repr=False)
    versions: dict[str, str] = field(default_factory=dict, repr=False)
    study: str = field(default="", repr=False)  # the study file's text
    forecast: Forecast | None = None
    problem: Problem | None = field(default=None, repr=False)
    labels: dict[str, Label] = field(default_factory=dict, repr=False)
    surrogates: dict[str, Metamodel] = field(default_factory=dict, repr=False, compare=False)  # not saved

    def shared(self, **changed: Any) -> dict[str, Any]:
        """These fields, for building another kind of answer from the same analysis."""
        return {f.name: getattr(self, f.name) for f in fields(Answer) if f.name != "warnings"} | changed


@dataclass(frozen=True)
class CurvePoint:
    wtp: float
    prior_action: str
    vopi: Estimate
    measurements: dict[str, Valuation]


@dataclass(frozen=True, kw_only=True)
class Result(Answer):
    kind: ClassVar[str] = "result"
    prior_action: str
    expected: dict[str, Estimate]
    events: dict[str, Estimate]
    vopi: Estimate
    measurements: dict[str, Valuation]
    conditional_vopi: dict[str, Estimate] = field(default_factory=dict)  # by event; sampling error only
    # Of a table: what was read, the values at each willingness to pay, and the discounted number of assets.
    read: list[str] = field(default_factory=list, repr=False)
    curve: list[CurvePoint] = field(default_factory=list, repr=False)
    population: float = 1.0
    reducible_vopi: Estimate | None = None  # of knowing all but the aleatory inputs
    candidates: dict[str, list[Candidate]] = field(default_factory=dict, repr=False)  # by family

    def to_dataframe(self) -> DataFrame:
        if self.curve:
            each = [
                (p, _rows(voi={n: m.voi for n, m in p.measurements.items()}, vopi={"": p.vopi}))
                for p in self.curve
            ]
            return frame(
                {"wtp": p.wtp, "prior_action": p.prior_action, **row} for p, own in each for row in own
            )
        rows = _rows(voi={name: offer.voi for name, offer in self.measurements.items()})
        for row, offer in zip(rows, self.measurements.values(), strict=True):
            row |= {"cost": offer.cost, "verdict": offer.verdict}
        perfect = _rows(
            vopi={"": self.vopi}, reducible_vopi={"": self.reducible_vopi} if self.reducible_vopi else {}
        )
        return frame(rows + perfect + _rows(expected=self.expected, probability=self.events))


@dataclass(frozen=True, kw_only=True)
class Update(Answer):
    """Everything is given the reading. `action` is None if the model cannot explain it."""

    kind: ClassVar[str] = "update"
    measurement: str
    observed: list[float]
    action: str | None
    prior_action: str
    expected: dict[str, Estimate]
    events: dict[str, Estimate]
    conditional_voi: Estimate = UNKNOWN  # eq. 10
    effective_sample_size: float = 0.0

    def to_dataframe(self) -> DataFrame:
        return frame(_rows(expected=self.expected, probability=self.events))


@dataclass(frozen=True, kw_only=True)
class Reliability(Answer):
    """`on_pool` bounds each event's share of the candidates by ESC; `events` adds their sampling error."""

    kind: ClassVar[str] = "reliability"
    events: dict[str, Estimate]
    on_pool: dict[str, Estimate]

    def to_dataframe(self) -> DataFrame:
        return frame(_rows(probability=self.events))


@dataclass(frozen=True, kw_only=True)
class Ranking(Answer):
    """Both mappings run from the best to the worst."""

    kind: ClassVar[str] = "ranking"
    prior_action: str
    vopi: Estimate
    inputs: dict[str, Estimate]  # the value of knowing each input or group exactly
    measurements: dict[str, Valuation]  # and their combinations, by net value
    best: str | None  # None if nothing within the budget has a positive net value
    budget: float | None = None
    reducible_vopi: Estimate | None = None
    best_by_count: list[list[str]] = field(default_factory=list)  # the best set of one, of two, and so on
    searched: bool = False  # whether those come from a search, and not from trying all
    candidates: dict[str, list[Candidate]] = field(default_factory=dict, repr=False)  # by family

    def to_dataframe(self) -> DataFrame:
        rows: list[dict[str, Any]] = [{"kind": "input", "name": n, "voi": e} for n, e in self.inputs.items()]
        rows += [{"kind": "measurement", "name": n, **m.columns()} for n, m in self.measurements.items()]
        return frame(rows)


@dataclass(frozen=True)
class SweepPoint(Valuation):
    value: float = 0.0
    prior_action: str = ""


@dataclass(frozen=True, kw_only=True)
class Sweep(Answer):
    """With a population, every sum of money is for all of it."""

    kind: ClassVar[str] = "sweep"
    measurement: str
    parameter: str
    points: list[SweepPoint]
    best: float | None  # the value with the largest net value; None if none is positive
    population: float = 1.0  # discounted assets
    measure_each: bool = False
    of_constant: bool = False  # whether `parameter` is a constant of the study, whatever its name

    def to_dataframe(self) -> DataFrame:
        return frame([{"value": p.value, **p.columns(), "prior_action": p.prior_action} for p in self.points])


def _rows(**groups: dict[str, Estimate]) -> list[dict[str, Any]]:
    return [{"quantity": kind, "name": n, "value": e} for kind, own in groups.items() for n, e in own.items()]
