"""What an analysis is asked for. Every method, and the loop that serves it, takes one of these.

Objective
├── Probability            of some events
├── LifetimePlan           when to inspect and repair
└── Decision               among a study's actions, on one sample of its states
    ├── ValueOfInformation   of each measurement alone
    ├── Screening            the same sample, only to choose among many measurements
    ├── PurchasePlan         which measurement to buy first, and what then
    └── PosteriorAnalysis    the best action after a reading
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

from otvoi.decision.assessment import VOPI, Assessment, Estimand, allowed_cost_errors, allowed_error, assess
from otvoi.decision.posterior import Observation
from otvoi.decision.sample import Sample
from otvoi.methods.protocol import Options
from otvoi.planning.sequential import preposterior
from otvoi.planning.sequential.loss_table import MeasurementOption
from otvoi.planning.sequential.preposterior import SequentialPlans
from otvoi.planning.steps import BEST, FIXED, RISK, WITHOUT
from otvoi.problem.expression import Expression
from otvoi.problem.graph import Graph
from otvoi.problem.history import Service
from otvoi.problem.measurement import Measurement
from otvoi.problem.relevance import settled_by
from otvoi.problem.study import Study

Estimates = Mapping[Estimand, float]
# A VoI can look steady only because the costs behind it are still unknown, so the VoPI must be
# roughly known as well: within this many tolerances.
_VOPI_TOLERANCES = 4
# Both can stay steady while the cost of an action that is never taken is all but unknown. So that action
# must be dearer than the best by this many half-widths, or else be known as well as the VoPI.
_HALF_WIDTHS_TO_A_TIE = 3
# Of the probability of a required event where a rule allows the action. A printed rule gives that much away.
_BREACH_ERROR = 0.3
_PLAN_SHARE = 0.8  # of the tolerance: plans are compared by their costs, so those must be known better


class Objective(Protocol):
    @property
    def graph(self) -> Graph:
        """The inputs, model calls and limit states that the answer depends on."""


@dataclass(frozen=True, eq=False)
class Probability:
    """The probability of each named event."""

    events: Mapping[str, Expression]
    graph: Graph
    needs_crossings: ClassVar[bool] = True

    def allowed_widths(self, values: Estimates, options: Options) -> dict[Estimand, float]:
        """The tolerance is a share of the rarer of an event and its complement."""
        return {event: options.tolerance * max(0.0, min(p, 1 - p)) for event, p in values.items()}


@dataclass(frozen=True, eq=False)
class StudyObjective:
    """An objective that a study states. `observation` holds the readings that the study gives."""

    study: Study
    observation: Observation | None = None
    # Whether a limit state that no sample crosses is a reason to search on.
    needs_crossings: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.observation is None and (given := self.study.given.values()):
            channels = tuple(channel for evidence in given for channel in evidence.measurement.channels)
            readings = tuple(rows for evidence in given for rows in evidence.readings)
            object.__setattr__(self, "observation", Observation(channels, readings))

    @property
    def graph(self) -> Graph:
        return self.study.graph

    def allowed_widths(self, values: Estimates, options: Options) -> dict[Estimand, float]:
        """The half-width at which each estimate that the answer rests on is precise enough."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class LifetimePlan(StudyObjective):
    """`services` are the histories of the components so far, the present one last."""

    services: Sequence[Service] = ()

    def allowed_widths(self, values: Estimates, options: Options) -> dict[Estimand, float]:
        least_cost = 1e-3 * max(abs(values[plan]) for plan in (WITHOUT, FIXED, BEST))
        if math.isnan(least_cost):
            return {}
        share = _PLAN_SHARE * options.tolerance
        allowed = {plan: share * max(abs(values[plan]), least_cost) for plan in (WITHOUT, FIXED, BEST)}
        if RISK in values and self.study.lifetime and (cap := self.study.lifetime.max_yearly_failure):
            allowed[RISK] = 2 * options.tolerance * max(values[RISK], cap)
        return allowed


@dataclass(frozen=True, eq=False)
class Decision(StudyObjective):
    @property
    def valued(self) -> Mapping[str, Measurement]:
        """The measurements that each get a VoI."""
        return {}

    @property
    def measurement_options(self) -> dict[str, MeasurementOption]:
        """Every measurement as a purchase. A price that is an expression is in the sample instead."""
        settled = self._settled_readings()
        return {
            name: MeasurementOption(
                measurement.channels,
                0.0 if name in self.study.prices else measurement.cost,
                settled.get(name, set()),
            )
            for name, measurement in self.study.measurements.items()
        }

    def _settled_readings(self) -> Mapping[str, set[str]]:
        return {}

    @property
    def earlier_observation(self) -> Observation | None:
        """What was known before the reading that is being analysed, if there is such a reading."""
        return None

    @property
    def observation_text(self) -> str:
        return " and ".join(map(str, self.study.given.values()))

    def assess(self, sample: Sample, seed: int) -> Assessment:
        """The estimates asked for, from a sample that is already conditioned on the observation."""
        channels = {name: measurement.channels for name, measurement in self.valued.items()}
        return assess(sample, list(self.study.actions), channels, seed)

    def coarse_plans(self, sample: Sample) -> SequentialPlans | None:
        """Plans that are quick to find, on which a surrogate's error can be measured."""
        return None

    def rests_on(self, estimand: Estimand) -> bool:
        """Whether runs should be spent on this estimate."""
        return estimand.kind != "expected"

    def prior_action(self, prior: Sample) -> int:
        """The best action before anything more is read, from a sample of the prior."""
        return _conditioned(prior, self.observation).prior_action

    def reported_prior_action(self, best_action: int, prior: Sample) -> int:
        """The same, where the `best_action` given the observation is known from a better sample."""
        return best_action

    def allowed_widths(self, values: Estimates, options: Options) -> dict[Estimand, float]:
        study, tolerance, vopi = self.study, options.tolerance, values[VOPI]
        allowed = {VOPI: abs(vopi) * tolerance * (_VOPI_TOLERANCES if study.measurements else 1)}
        for estimand, value in values.items():
            if estimand.kind in ("plan", "saving"):
                share = _PLAN_SHARE if estimand.kind == "plan" else 1
                allowed[estimand] = share * tolerance * max(abs(value), abs(vopi) / 4)
        for name, measurement in self.valued.items():
            voi, uncertain_price = Estimand("voi", name), Estimand("price", name)
            allowed[voi] = allowed_error(values[voi], vopi, tolerance)
            price = values.get(uncertain_price, measurement.cost)
            if name in study.prices:
                allowed[uncertain_price] = max(allowed[voi], tolerance * abs(price))
            if options.until == "decided":
                allowed[voi] = max(allowed[voi], abs(values[voi] - price))
                allowed[VOPI] = max(allowed[VOPI], vopi / 2)
        for estimand, value in values.items():
            if estimand.kind == "increment":
                allowed[estimand] = max(allowed[VOPI], value / _HALF_WIDTHS_TO_A_TIE)
        # When one action is all but always best, a share of a vanishing VoPI is not worth chasing.
        best, second = sorted(value for estimand, value in values.items() if estimand.kind == "expected")[:2]
        allowed = {estimand: max(width, 1e-9 * (second - best)) for estimand, width in allowed.items()}
        return allowed | self._requirement_widths(values, tolerance)

    def _requirement_widths(self, values: Estimates, tolerance: float) -> dict[Estimand, float]:
        """A required event must be known well enough to tell on which side of its limit it lies."""
        allowed: dict[Estimand, float] = {}
        for limits in self.study.requirements.values():
            for event, limit in limits.items():
                probability = Estimand("event", event)
                width = max(abs(values[probability] - limit), tolerance * limit / 5)
                allowed[probability] = min(width, allowed.get(probability, 1.0)) or 1.0
        return allowed | {estimand: _BREACH_ERROR for estimand in values if estimand.kind == "breach"}


class ValueOfInformation(Decision):
    @property
    def valued(self) -> Mapping[str, Measurement]:
        return self.study.measurements


class Screening(Decision):
    """Every measurement's signals are sampled, and none is valued."""


class PurchasePlan(Decision):
    def _settled_readings(self) -> Mapping[str, set[str]]:
        return settled_by(self.study)

    def assess(self, sample: Sample, seed: int) -> Assessment:
        without_plans = super().assess(sample, seed)
        return preposterior.assess(without_plans, list(self.study.actions), self.measurement_options, seed)

    def coarse_plans(self, sample: Sample) -> SequentialPlans:
        return preposterior.choose(sample, self.measurement_options, coarse=True)


@dataclass(frozen=True, eq=False)
class PosteriorAnalysis(Decision):
    """The new reading is the last of what the study gives, after `earlier_channels` of the observation."""

    earlier_channels: int = 0
    needs_crossings: ClassVar[bool] = False  # a reading may well rule a limit state out

    @property
    def earlier_observation(self) -> Observation | None:
        if self.observation is None or not self.earlier_channels:
            return None
        return self.observation.first(self.earlier_channels)

    @property
    def observation_text(self) -> str:
        return super().observation_text if self.earlier_channels else "this reading"

    def rests_on(self, estimand: Estimand) -> bool:
        return estimand.kind not in ("vopi", "increment")

    def prior_action(self, prior: Sample) -> int:
        return _conditioned(prior, self.earlier_observation).prior_action

    def reported_prior_action(self, best_action: int, prior: Sample) -> int:
        return self.prior_action(prior)

    def allowed_widths(self, values: Estimates, options: Options) -> dict[Estimand, float]:
        costs = [Estimand("expected", name) for name in self.study.actions]
        widths = allowed_cost_errors([values[cost] for cost in costs], options.tolerance)
        # Actions that tie at no cost would otherwise allow no error at all.
        least = allowed_error(0, values[VOPI], options.tolerance)
        allowed = {cost: max(width, least) for cost, width in zip(costs, widths, strict=True)}
        return allowed | self._requirement_widths(values, options.tolerance)


def _conditioned(prior: Sample, observation: Observation | None) -> Sample:
    """The prior itself, where nothing was observed or no state explains it."""
    return (observation and observation.condition(prior)) or prior
