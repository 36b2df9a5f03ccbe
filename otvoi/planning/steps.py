"""A plan as people follow it."""

from dataclasses import dataclass, field

from otvoi.decision.assessment import Estimand

WITHOUT, FIXED, BEST = (Estimand("plan", name) for name in ("without", "best_fixed", "best"))


@dataclass(frozen=True)
class Branch:
    """For a reading above `low` and up to `high`, or equal to both: take `action`, and go to `then`."""

    low: float
    high: float
    chance: float  # of coming this way, from the start of the plan
    action: str | None = None
    then: int | None = None


@dataclass(frozen=True)
class PlanStep:
    """Buy `measurement`, if there is one, and follow the branch that holds its `reading`."""

    measurement: str | None
    reading: str
    branches: list[Branch]
    year: int | None = None


@dataclass(frozen=True)
class FixedPlan:
    """What to buy at once or `every` so many years, and the readings that then call for `repair`."""

    measurements: list[str] = field(default_factory=list)
    every: int | None = None
    repair: str | None = None
    reading: str = ""
    low: float = -float("inf")
    high: float = float("inf")
