"""What an analysis returns, and its JSON form."""

import json
import math
import types
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self, get_args, get_origin, get_type_hints

from otvoi.decision.description import DecisionRule
from otvoi.decision.estimate import UNKNOWN, Estimate
from otvoi.errors import StudyError
from otvoi.methods.protocol import Step
from otvoi.surrogate.handback import Surrogate

if TYPE_CHECKING:
    from pandas import DataFrame
else:
    DataFrame = Any  # pandas is imported only when a frame is asked for

FORMAT = 1


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        return {f.name: _plain(getattr(value, f.name)) for f in fields(value) if f.compare}
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return float(value) + 0.0 if math.isfinite(value) else None
    return value


def _typed(value: Any, kind: Any, name: str = "") -> Any:
    """The inverse of `_plain`. Keys from later releases are ignored."""
    origin, args = get_origin(kind), get_args(kind)
    if origin is types.UnionType:
        return None if value is None else _typed(value, args[0], name)
    if isinstance(kind, type) and is_dataclass(kind):
        hints = get_type_hints(kind)
        return kind(
            **{f.name: _typed(value[f.name], hints[f.name], f.name) for f in fields(kind) if f.name in value}
        )
    if origin is dict:
        return {key: _typed(item, args[1], name) for key, item in value.items()}
    if origin in (list, tuple):
        return origin(_typed(item, args[0], name) for item in value)
    if kind is float:
        return (
            {"low": -math.inf, "high": math.inf, "errors": math.inf}.get(name, math.nan)
            if value is None
            else float(value)
        )
    if kind is not Any and not isinstance(value, kind):
        raise TypeError(f"{name} is not of type {kind.__name__}")
    return value


def frame(rows: list[dict[str, Any]], columns: list[str] | None = None) -> DataFrame:
    """Rows as a DataFrame; an Estimate becomes three columns."""
    import pandas as pd

    flat = []
    for row in rows:
        flat.append({})  # type: ignore[var-annotated]
        for key, item in row.items():
            if isinstance(item, Estimate):
                prefix = "" if key == "value" else f"{key}_"
                flat[-1] |= {key: item.value, f"{prefix}low": item.low, f"{prefix}high": item.high}
            else:
                flat[-1][key] = item
    return pd.DataFrame(flat, columns=columns)


@dataclass(frozen=True, kw_only=True)
class Record:
    """Anything that otvoi answers with: it converts to JSON and to a DataFrame, and shows as a table."""

    kind: ClassVar[str]

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON types: an unknown or unbounded number is None."""
        return {"format": FORMAT, "kind": self.kind, **_plain(self)}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=1, allow_nan=False)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        try:
            if data["format"] > FORMAT:
                raise StudyError(f"it has format {data['format']}, from a newer otvoi; upgrade to open it")
            return _typed(data, cls)
        except (KeyError, TypeError, AttributeError) as error:
            raise StudyError(f"it is not a whole otvoi result ({error})") from None

    def to_dataframe(self) -> DataFrame:
        raise NotImplementedError

    def _repr_html_(self) -> str:
        import html

        notes = "".join(
            f"<p><b>Warning:</b> {html.escape(text)}</p>" for text in getattr(self, "warnings", ())
        )
        return notes + self.to_dataframe().to_html(index=False, na_rep="")


@dataclass(frozen=True)
class Valuation:
    """What one measurement is worth."""

    voi: Estimate
    cost: float
    verdict: str
    net: Estimate
    rule: DecisionRule | None = None

    @classmethod
    def of(cls, voi: Estimate, cost: float, rule: DecisionRule | None = None) -> "Valuation":
        verdict = (
            "worthwhile" if voi.low > cost else "not worthwhile" if voi.high <= cost else "too close to call"
        )
        return cls(voi, cost, verdict, voi.scaled(1, -cost), rule)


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
    warnings: list[str] = field(default_factory=list)
    title: str = ""
    currency: str = ""
    goal: str = "minimize"
    samples: int = 0
    failed_calls: int = 0
    failures: list[Failure] = field(default_factory=list, repr=False)  # the first hundred of each model
    history: list[Step] = field(default_factory=list, repr=False)
    validation: list[Validation] = field(default_factory=list, repr=False)
    options: dict[str, Any] = field(default_factory=dict, repr=False)
    versions: dict[str, str] = field(default_factory=dict, repr=False)
    study: str = field(default="", repr=False)  # the study file's text
    surrogates: dict[str, Surrogate] = field(default_factory=dict, repr=False, compare=False)  # not saved

    def shared(self) -> dict[str, Any]:
        """These fields, for building another kind of answer from the same analysis."""
        return {f.name: getattr(self, f.name) for f in fields(Answer)}


@dataclass(frozen=True, kw_only=True)
class Result(Answer):
    kind: ClassVar[str] = "result"
    prior_action: str
    expected: dict[str, Estimate]
    events: dict[str, Estimate]
    vopi: Estimate
    measurements: dict[str, Valuation]
    conditional_vopi: dict[str, Estimate] = field(default_factory=dict)  # by event; sampling error only

    def to_dataframe(self) -> DataFrame:
        rows = [
            *(
                {"quantity": "voi", "name": n, "value": m.voi, "cost": m.cost, "verdict": m.verdict}
                for n, m in self.measurements.items()
            ),
            {"quantity": "vopi", "name": "", "value": self.vopi},
            *_rows(self.expected, self.events),
        ]
        return frame(rows)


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
        return frame(_rows(self.expected, self.events))


def _rows(expected: dict[str, Estimate], events: dict[str, Estimate]) -> list[dict[str, Any]]:
    groups = (("expected", expected), ("probability", events))
    return [
        {"quantity": quantity, "name": name, "value": e}
        for quantity, group in groups
        for name, e in group.items()
    ]
