"""What every answer can do: become JSON and come back, and show as a table."""

import html
import json
import math
import types
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self, get_args, get_origin, get_type_hints

from otvoi.decision.estimate import Estimate
from otvoi.errors import StudyError
from otvoi.notices import Notice

if TYPE_CHECKING:
    from pandas import DataFrame
else:
    DataFrame = Any  # pandas is imported only when a frame is asked for

FORMAT = 1


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        tags = {"format": FORMAT, "kind": value.kind} if isinstance(value, Record) else {}
        return tags | {f.name: _plain(getattr(value, f.name)) for f in fields(value) if f.compare}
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
        unbounded = {"low": -math.inf, "high": math.inf, "errors": math.inf}
        return unbounded.get(name, math.nan) if value is None else float(value)
    if kind is not Any and not isinstance(value, kind):
        raise TypeError(f"{name} is not of type {kind.__name__}")
    return value


def frame(rows: Iterable[dict[str, Any]]) -> DataFrame:
    """Rows as a DataFrame; an Estimate becomes three columns."""
    import pandas as pd

    flat: list[dict[str, Any]] = []
    for row in rows:
        flat.append({})
        for key, item in row.items():
            if isinstance(item, Estimate):
                prefix = "" if key == "value" else f"{key}_"
                flat[-1] |= {key: item.value, f"{prefix}low": item.low, f"{prefix}high": item.high}
            else:
                flat[-1][key] = item
    return pd.DataFrame(flat)


@dataclass(frozen=True, kw_only=True)
class Record(ABC):
    """Anything that otvoi answers with: it converts to JSON and to a DataFrame, and shows as a table."""

    kind: ClassVar[str]
    warnings: list[str] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list, repr=False)  # the same, each with its code

    def __post_init__(self) -> None:
        codes = {notice.text: notice.code for notice in self.notices}
        texts = self.warnings or list(codes)
        object.__setattr__(self, "warnings", texts)
        object.__setattr__(self, "notices", [Notice(codes.get(text, "uncoded"), text) for text in texts])

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON types: an unknown or unbounded number is None."""
        return _plain(self)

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

    @abstractmethod
    def to_dataframe(self) -> DataFrame: ...

    def _repr_html_(self) -> str:
        notes = "".join(f"<p><b>Warning:</b> {html.escape(text)}</p>" for text in self.warnings)
        return notes + self.to_dataframe().to_html(index=False, na_rep="")
