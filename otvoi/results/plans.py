"""The answer of `plan`."""

from dataclasses import dataclass, field
from typing import ClassVar

from otvoi.decision.estimate import UNKNOWN, Estimate
from otvoi.planning.steps import FixedPlan, PlanStep
from otvoi.results.answers import Answer
from otvoi.results.record import DataFrame, frame


@dataclass(frozen=True, kw_only=True)
class Plan(Answer):
    """Expected total costs, prices included, and the best plan. It starts at `steps[0]`."""

    kind: ClassVar[str] = "plan"
    without: Estimate
    best_fixed: Estimate
    best: Estimate
    saving: Estimate = UNKNOWN  # of the best plan against none
    fixed: FixedPlan = FixedPlan()
    steps: list[PlanStep] = field(default_factory=list, repr=False)
    so_far: list[str] = field(default_factory=list)  # the history that it goes on from
    # Of a lifetime: its length, the year that has just ended, and by plan the chance of failing in each year.
    years: int | None = None
    year: int = 0
    failure_probability: dict[str, list[float]] = field(default_factory=dict, repr=False)

    @property
    def costs(self) -> dict[str, Estimate]:
        return {"without": self.without, "best_fixed": self.best_fixed, "best": self.best}

    def to_dataframe(self) -> DataFrame:
        """Every branch of the best plan."""
        return frame(
            {
                "step": k,
                "year": step.year,
                "measurement": step.measurement,
                "reading": step.reading,
                **vars(own),
            }
            for k, step in enumerate(self.steps)
            for own in step.branches
        )
