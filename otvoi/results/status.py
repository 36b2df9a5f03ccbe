"""How far the work in a folder has come."""

from dataclasses import dataclass, field
from typing import ClassVar

from otvoi.methods.protocol import Step
from otvoi.results.record import DataFrame, Record, frame


@dataclass(frozen=True)
class Runs:
    """The runs of one model's latest revision. Those from `tell`, and very quick ones, have no times."""

    done: int
    failed: int
    checks: int  # runs made again, to see that the model is unchanged
    median_seconds: float
    longest_seconds: float
    total_seconds: float
    last_ended: str  # in ISO 8601
    causes: dict[str, int]  # the number of failed runs, by cause


@dataclass(frozen=True, kw_only=True)
class Status(Record):
    """How far the work in a folder has come, as `status` returns it.

    Attributes
    ----------
    state : str
        "running", "stopped", "finished", or "unknown" if the analysis is on another machine.
    running : int
        The number of runs under way.
    models : dict of str to Runs
        Each model's runs that are `done` and `failed`, the `causes` of failure, the `checks` that it is
        unchanged, when a run `last_ended`, and the `median_seconds`, `longest_seconds` and `total_seconds`.
    latest : Step or None
        The latest step of the analysis, with its `calls`, interim `estimates` and `forecast`.

    Examples
    --------
    >>> import otvoi
    >>> outline = otvoi.check(otvoi.load("two_tests"), run=True, out="runs")
    >>> status = otvoi.status("runs")
    >>> status.running, status.models["member"].done
    (0, 1)
    """

    kind: ClassVar[str] = "status"
    state: str
    running: int = 0
    models: dict[str, Runs] = field(default_factory=dict)
    latest: Step | None = None

    def to_dataframe(self) -> DataFrame:
        """A row for each model."""
        return frame(
            {"model": name, **vars(runs), "causes": "; ".join(runs.causes)}
            for name, runs in self.models.items()
        )
