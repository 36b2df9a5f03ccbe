"""How far the work in a folder has come."""

from dataclasses import dataclass, field
from typing import ClassVar

from otvoi.methods.protocol import Step
from otvoi.results.record import DataFrame, Record, frame


@dataclass(frozen=True)
class Runs:
    """Of one model's latest revision. Times are unknown for told runs, and for very quick ones."""

    done: int
    failed: int
    checks: int  # runs made again, to see that the model is unchanged
    median_seconds: float
    longest_seconds: float
    total_seconds: float
    last_ended: str  # in ISO 8601
    causes: dict[str, int]


@dataclass(frozen=True, kw_only=True)
class Status(Record):
    kind: ClassVar[str] = "status"
    state: str  # "running", "stopped", "finished", or "unknown" if the analysis is on another machine
    running: int = 0
    models: dict[str, Runs] = field(default_factory=dict)
    latest: Step | None = None

    def to_dataframe(self) -> DataFrame:
        return frame(
            {"model": name, **vars(own), "causes": "; ".join(own.causes)} for name, own in self.models.items()
        )
