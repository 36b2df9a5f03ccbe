"""The answer of `plan`."""

from dataclasses import dataclass, field
from typing import ClassVar

from otvoi.decision.estimate import UNKNOWN, Estimate
from otvoi.planning.steps import AfterFailure, FixedPlan, PlanStep, PricedFixedPlan
from otvoi.results.answers import Answer
from otvoi.results.record import DataFrame, frame


@dataclass(frozen=True, kw_only=True)
class Plan(Answer):
    """The best order of purchases, or of inspections and repairs over a lifetime, as `plan` returns it.

    The costs are expected totals, with the prices of the measurements included.

    Attributes
    ----------
    without : Estimate
        The cost of buying nothing or, over a lifetime, of never inspecting or repairing.
    best_fixed : Estimate
        The cost of the best set that is bought at once, or of the best periodic plan.
    best : Estimate
        The cost of the best plan, in which each step depends on the readings before it.
    saving : Estimate
        What `best` saves against `without`.
    fixed : FixedPlan
        The `measurements` of `best_fixed`. A periodic plan buys them `every` so many years, and makes the
        `repair` for a `reading` between `low` and `high`.
    steps : list of PlanStep
        The best plan, which starts at ``steps[0]``. A step has a `measurement` (or None), its `reading`,
        its `year` and its `branches`. A branch takes the readings above `low` and up to `high`, and has a
        `chance` from the start, an `action`, and the index of the step to go to `then`.
    so_far : list of str
        The history that the plan goes on from.
    years : int or None
        The length of the lifetime, if there is one.
    year : int
        The year of the lifetime that has just ended.
    failure_probability : dict of str to list of float
        Over a lifetime, the probability of failing in each year under "without", "best_fixed" and "best".
    bound : Estimate
        Over a lifetime, a cost that no plan can beat: that with each part's inputs known for free.
    simple_plans : dict of str to PricedFixedPlan
        The `plan` and the `cost` of the best "replacement_at_age", "one_inspection", "periodic_inspection"
        and "inspection_at_risk".
    spending : dict of str to Estimate
        What the best plan pays for each measurement over the life.
    after_failure : list of AfterFailure
        With `on_failure`, the step to go to `then` after a failure in a `year` that leaves the part of some
        `age`. After any other failure, nothing more is done.
    max_yearly_failure : float or None
        The lifetime's cap.
    cap_broken_in : dict of str to int
        For "without" and "best_fixed", the first year in which that plan breaks the cap, if it does.

    Notes
    -----
    It also has the attributes that `Result` lists as common to every analysis, such as `converged`,
    `warnings` and `model_calls`.

    Examples
    --------
    >>> import otvoi
    >>> plan = otvoi.plan(otvoi.load("two_tests"), method="mcs", samples=8192)
    >>> plan.best.value < plan.without.value
    True
    >>> list(plan.costs)
    ['without', 'best_fixed', 'best']
    """

    kind: ClassVar[str] = "plan"
    without: Estimate
    best_fixed: Estimate
    best: Estimate
    saving: Estimate = UNKNOWN
    fixed: FixedPlan = FixedPlan()
    steps: list[PlanStep] = field(default_factory=list, repr=False)
    so_far: list[str] = field(default_factory=list)
    years: int | None = None
    year: int = 0
    failure_probability: dict[str, list[float]] = field(default_factory=dict, repr=False)
    bound: Estimate = field(default=UNKNOWN, repr=False)
    simple_plans: dict[str, PricedFixedPlan] = field(default_factory=dict, repr=False)
    spending: dict[str, Estimate] = field(default_factory=dict, repr=False)
    after_failure: list[AfterFailure] = field(default_factory=list, repr=False)
    max_yearly_failure: float | None = None
    cap_broken_in: dict[str, int] = field(default_factory=dict, repr=False)

    @property
    def costs(self) -> dict[str, Estimate]:
        """The expected total costs of the three plans, by name."""
        return {"without": self.without, "best_fixed": self.best_fixed, "best": self.best}

    def to_dataframe(self) -> DataFrame:
        """A row for each branch of the best plan."""
        rows = []
        for index, step in enumerate(self.steps):
            cells = {
                "step": index,
                "year": step.year,
                "measurement": step.measurement,
                "reading": step.reading,
            }
            rows += [cells | vars(branch) for branch in step.branches]
        return frame(rows)
