"""What passes between a method and the loop that serves it.

A method is a generator. It yields a Request for runs, is sent those that are Completed, and in the end
returns a Finding. It never learns who ran the model, or whether a run came from a store.
"""

import math
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

from otvoi import limits
from otvoi.arrays import Array
from otvoi.decision.assessment import Assessment, Estimand
from otvoi.decision.estimate import Estimate
from otvoi.errors import StudyError, number, unknown, whole
from otvoi.methods.schedules import Continuous, Rounds
from otvoi.notices import Notice
from otvoi.planning.steps import AfterFailure, FixedPlan, PlanStep
from otvoi.problem.evaluation import Values
from otvoi.problem.graph import Graph
from otvoi.problem.model import Model
from otvoi.surrogates.metamodel import Metamodel

T = TypeVar("T")
# A random stream's number is its place here, so add new ones at the end.
_STREAMS = (
    "samples", "design_points", "candidates", "responses", "typical", "start", "spread", "draws", "choices",
    "lives", "failed_runs", "safe_side",
)  # fmt: skip


class Batch(NamedTuple):
    model: Model
    points: Array  # (points, inputs of the model)


class Completed(NamedTuple):
    batch: Batch
    outputs: Array  # (points, outputs), with NaN rows for failed runs


@dataclass(frozen=True, eq=False)
class Request:
    """Batches to run. By default, the reply is each of them with its outputs, in order.

    With `wait_for`, the request is asynchronous. The reply comes once that many runs of such requests have
    ended, and holds whichever of their batches are complete. The others go on running.
    """

    batches: list[Batch]
    wait_for: int | None = None
    cancels_queued: bool = False  # whether asynchronous runs that have not begun are dropped


Steps = Generator[Request, list[Completed], T]


@dataclass(frozen=True)
class Options:
    """The user's options, as far as they concern a method."""

    seed: int
    samples: int | None = None
    tolerance: float = 0.05
    until: str = "precise"
    max_calls: int | None = None
    batch: int = 1  # points worth asking for at once
    settings: Mapping[str, Any] = field(default_factory=dict)
    schedule: str = "rounds"

    @property
    def pacing(self) -> Rounds:
        """The schedule of the runs. With one point at a time, a continuous one is the same as rounds."""
        is_continuous = self.schedule == "continuous" and self.batch > 1
        return Continuous(self.batch) if is_continuous else Rounds(self.batch)

    def __post_init__(self) -> None:
        assign = object.__setattr__  # the dataclass is frozen
        assign(self, "seed", whole(self.seed, "seed", minimum=0))
        assign(self, "batch", whole(self.batch, "batch", maximum=limits.TRAINING_POINTS))
        if self.samples is not None:
            assign(self, "samples", whole(self.samples, "samples", minimum=100, maximum=limits.SAMPLES))
        if self.max_calls is not None:
            assign(self, "max_calls", whole(self.max_calls, "max_calls"))
        if not 0 < number(self.tolerance, "tolerance") < 1:
            raise StudyError(f"tolerance is a share between 0 and 1, such as 0.05, not {self.tolerance}")
        if self.schedule not in ("rounds", "continuous"):
            raise unknown("schedule", self.schedule, ("rounds", "continuous"))
        if self.until not in ("precise", "decided"):
            raise unknown("value of until", self.until, ("precise", "decided"))


@dataclass(frozen=True)
class Forecast:
    """What an unconverged analysis still needs."""

    cause: str
    output: str = ""  # whose error matters most
    more_calls: int | None = None  # None if no practical number would do
    tolerance: float = math.nan  # that twice the runs would reach


@dataclass(frozen=True)
class Step:
    """One entry of the convergence history."""

    calls: int
    stage: str
    errors: dict[str, float] = field(default_factory=dict)  # by the method's own measure
    estimates: dict[str, Estimate] = field(default_factory=dict)  # interim VoI, by measurement
    targets: dict[str, float] = field(default_factory=dict)  # the half-width at which each is settled
    forecast: Forecast | None = None


@dataclass(eq=False)
class Context:
    """A method's view of the analysis. The loop keeps `calls` and `halted` up to date."""

    graph: Graph
    options: Options
    # Returns the points and outputs of stored runs that pass a filter. They count as calls from then on.
    inherit: Callable[[Model, Callable[[Array], Array]], tuple[Array, Array]]
    on_step: Callable[[Step], None] | None = None
    calls: int = 0
    inherited: int = 0  # of the calls; a method's default budget is for the others
    running: int = 0  # asked for asynchronously, and not yet among the calls
    halted: bool = False  # runs keep failing, so no more should be asked for
    history: list[Step] = field(default_factory=list)

    def remaining(self, default: int, most: int = limits.TRAINING_POINTS) -> int:
        """How many more runs may be asked for.

        The budget is `max_calls`, or else `default` new runs, and never more than `most`.
        """
        budget = min(self.options.max_calls or default + self.inherited, most)
        return 0 if self.halted else max(0, budget - self.calls - self.running)

    def rng(self, stream: str, *substream: int) -> np.random.Generator:
        """A separate random stream for each purpose, so that one use does not shift another."""
        return np.random.default_rng([self.options.seed, 1 + _STREAMS.index(stream), *substream])

    def report(self, stage: str, errors: dict[str, float] | None = None, **interim: Any) -> None:
        """Add a step to the convergence history. `interim` holds further fields of the `Step`."""
        self.history.append(Step(self.calls, stage, errors or {}, **interim))
        if self.on_step:
            self.on_step(self.history[-1])

    def out_of_runs(self) -> Notice:
        """The warning of a method that wanted more runs."""
        if self.halted:
            return Notice(
                "runs_keep_failing", "stopped before converging, because the model's runs kept failing"
            )
        if (self.options.max_calls or 0) > self.calls >= limits.TRAINING_POINTS:
            text = f"stopped before converging, at the limit of {limits.TRAINING_POINTS:,} training points"
            return Notice("training_limit", text)
        text = f"the budget ran out after {self.calls:,} model calls, before converging; raise --max-calls"
        return Notice("budget_spent", text)


@dataclass(frozen=True, eq=False)
class LifetimePolicyResult:
    """The evaluated plans of inspection and repair over a lifetime."""

    estimates: dict[Estimand, Estimate]
    steps: list[PlanStep]
    fixed: FixedPlan
    failures: dict[str, list[float]]  # by plan, the probability of failing in each year from the first
    samples: int
    after_failure: list[AfterFailure] = field(default_factory=list)
    simple: dict[str, FixedPlan] = field(default_factory=dict)  # the best simple plan of each kind
    cap_broken_in: dict[str, int] = field(default_factory=dict)  # by plan, the first such year


@dataclass(eq=False)
class Finding:
    """What a method returns: its estimates, and how far they can be relied on."""

    assessment: Assessment | None  # None if no state could give the observation
    prior_action: int
    converged: bool = True
    trusted: bool = True  # False if the intervals miss an error of unknown size
    includes_surrogate_error: bool = False
    surrogates: dict[Model, Metamodel] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    forecast: Forecast | None = None
    # The inputs and outputs (NaN if the run failed) of some samples, and their log weights.
    states: tuple[Values, Array] | None = None
    failed_regions: dict[Model, Estimate] = field(default_factory=dict)  # the probability of each
    # In words, what whole fields would change for a model of truncated ones. Empty if runs showed nothing.
    truncation_effects: dict[Model, str] = field(default_factory=dict)
    life: LifetimePolicyResult | None = None  # in place of an assessment
    probabilities: dict[str, Estimate] = field(default_factory=dict)  # likewise, for events alone
    probability_samples: int = 0

    def doubt(self, notice: Notice, *, trusted: bool = False) -> None:
        """Mark as unconverged, and say why. With `trusted`, the intervals still cover the error."""
        self.converged = False
        self.trusted &= trusted
        if notice not in self.notices:
            self.notices.append(notice)


def without_runs(steps: Generator[Any, Any, T]) -> T:
    """Drive a generator that is known to ask for no run, and return its result."""
    try:
        next(steps)
    except StopIteration as ended:
        return ended.value
    raise AssertionError("runs were asked for where none can be made")
