"""A plan in the form that is printed and saved, and the estimands of the three plans that are compared."""

from dataclasses import dataclass, field

from otvoi.decision.assessment import Estimand
from otvoi.decision.estimate import Estimate

WITHOUT = Estimand("plan", "without")  # the cost if nothing is measured
FIXED = Estimand("plan", "best_fixed")  # the cost of the best plan whose measurements are fixed in advance
BEST = Estimand("plan", "best")  # the cost of the best plan that adapts to all earlier readings
BOUND = Estimand("plan", "bound")  # over a lifetime, a cost that no plan can beat
RISK = Estimand("event", "failure")  # over a lifetime, the best plan's discounted number of failures


@dataclass(frozen=True)
class Branch:
    """What a plan does when a reading falls in one range.

    Attributes
    ----------
    low, high : float
        The range holds the readings above `low` and up to `high`. If the two are equal, it holds that value.
    chance : float
        The probability, from the start of the plan, of taking this branch.
    action : str or None
        The action to take or the repair to make, if any.
    then : int or None
        The index of the step to go to next, or None if the plan ends here.
    """

    low: float
    high: float
    chance: float
    action: str | None = None
    then: int | None = None


@dataclass(frozen=True)
class PlanStep:
    """One step of a plan: buy a measurement, if there is one, and follow the branch that holds the reading.

    Attributes
    ----------
    measurement : str or None
        The measurement to buy. It is None if nothing is read, or if the step looks at a further reading of
        the measurement that was just bought.
    reading : str
        The label of the reading, or of the weighted sum of readings, that the branches divide.
    branches : list of Branch
        The branches, in rising order of the reading.
    year : int or None
        In a lifetime plan, the year at whose end the step is taken.
    outcomes : list of str
        The names of the reading's outcomes, if it has any. The branches' ranges count them from 0.
    """

    measurement: str | None
    reading: str
    branches: list[Branch]
    year: int | None = None
    outcomes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class AfterFailure:
    """After a failure in `year`, and a repair that leaves the part of this `age`, go to the step `then`."""

    year: int
    age: int
    then: int


@dataclass(frozen=True)
class FixedPlan:
    """A plan whose measurements are fixed in advance: all bought at once, or one at regular intervals.

    Attributes
    ----------
    measurements : list of str
        The measurements to buy. The list is empty if none is worth its price.
    every : int or None
        In a lifetime plan, the years between inspections or, without a measurement, between repairs.
    repair : str or None
        In a lifetime plan, the repair that an indication calls for.
    reading : str
        The label of the reading that gives the indication.
    low, high : float
        The range of readings that count as an indication, as in `Branch`.
    outcomes : list of str
        As in `PlanStep`.
    years, ages : list of int
        In a lifetime plan that is not periodic, the years in which it acts, or the part's ages at which.
    """

    measurements: list[str] = field(default_factory=list)
    every: int | None = None
    repair: str | None = None
    reading: str = ""
    low: float = -float("inf")
    high: float = float("inf")
    outcomes: list[str] = field(default_factory=list)
    years: list[int] = field(default_factory=list)
    ages: list[int] = field(default_factory=list)


@dataclass(frozen=True)
class PricedFixedPlan:
    plan: FixedPlan
    cost: Estimate
