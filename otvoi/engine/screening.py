"""Choosing among many candidate measurements, on a sample that will not be used to value them."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from otvoi.decision.choices.valuation import ChoiceAssessment
from otvoi.engine.aleatory import voi_objective
from otvoi.engine.assembly import to_result
from otvoi.engine.problem_statement import describe_problem
from otvoi.engine.session import Session
from otvoi.methods.objectives import Screening
from otvoi.methods.protocol import Finding, Options
from otvoi.methods.registry import method_named
from otvoi.planning.placement.members import ChoicePlacement
from otvoi.planning.placement.sensors import Placement
from otvoi.problem.field_values import place_of
from otvoi.problem.measurement import Measurement
from otvoi.problem.study import Study
from otvoi.results.answers import Candidate, Result

_SMALL_FAMILY = 8  # up to this many members are each valued in full
_SEED_OFFSET = 2**31  # which makes the screening sample independent of the one that values its choice
_TOLERANCE_FACTOR = 4  # choosing needs the costs less precisely than valuing does
_BUDGET_DIVISOR = 4  # of the runs of a method that cannot use them again
_MOST_SIGNAL_VALUES = 2**23  # samples times signals


def large_families(study: Study) -> dict[str, list[str]]:
    """The families of candidate measurements that are too large to value every member."""
    return {name: members for name, members in study.families.items() if len(members) > _SMALL_FAMILY}


def fixed_prices(study: Study) -> dict[str, float]:
    """Each measurement's price. One that is an expression is not known beforehand, and counts as 0."""
    return {
        name: 0 if name in study.prices else measurement.cost
        for name, measurement in study.measurements.items()
    }


class CandidateScreening:
    """A first, rough analysis that values each measurement alone. Building one runs it.

    `remaining_options` are those of the analysis that follows, with what is left of the budget of runs.
    `placement` searches for good sets of measurements. It is None if no state gives the study's evidence.
    """

    def __init__(self, session: Session, study: Study) -> None:
        self.study = study
        method_learns = method_named(session.method).learns
        options = _screening_options(session, study, method_learns)
        objective = Screening(study)
        analysis = session.answer(objective, options)
        self._new_calls = analysis.new_calls
        # A method that learns goes on from these runs, and counts them itself. For others they are spent.
        self._spent_calls = {
            study.graph.models[model]: 0 if method_learns else table.calls
            for model, table in analysis.run_tables.items()
        }
        self.remaining_options = session.options
        if budget := session.options.max_calls:
            self.remaining_options = replace(
                session.options, max_calls=budget - sum(self._spent_calls.values())
            )
        self.placement: Placement | ChoicePlacement | None = None
        self._rough_voi = dict.fromkeys(study.measurements, math.nan)
        assessment, offers = analysis.value.assessment, objective.measurement_options
        if isinstance(assessment, ChoiceAssessment):
            self.placement = ChoicePlacement(assessment.solution, offers, fixed_prices(study))
        elif assessment:
            self.placement = Placement(assessment.sample, offers, options.seed)
        if self.placement:
            self._rough_voi = self.placement.alone()

    @property
    def candidates(self) -> dict[str, list[Candidate]]:
        """Each measurement's place and rough VoI, by family. Those of no family are under ""."""
        family_of = {member: family for family, members in self.study.families.items() for member in members}
        by_family: dict[str, list[Candidate]] = {}
        for name, measurement in self.study.measurements.items():
            place = measurement.place or place_of(measurement.signals) or ()
            candidate = Candidate(name, list(place), self._rough_voi[name])
            by_family.setdefault(family_of.get(name, ""), []).append(candidate)
        return by_family

    def shortlist(self) -> dict[str, Measurement]:
        """The measurements to value in full. Of a large family, that is only the best by net value."""
        prices = fixed_prices(self.study)
        left_out: set[str] = set()
        for members in large_families(self.study).values():
            best = max(members, key=lambda name: self._rough_voi[name] - prices[name])
            left_out |= set(members) - {best}
        return {
            name: measurement for name, measurement in self.study.measurements.items() if name not in left_out
        }

    def completed_fields(self, result: Result) -> dict[str, Any]:
        """Fields for the shortlist's result, so that it counts every run and states every candidate."""
        calls = {
            name: result.calls_by_model.get(name, 0) + spent for name, spent in self._spent_calls.items()
        }
        return {
            "calls_by_model": calls,
            "model_calls": sum(calls.values()),
            "new_calls": result.new_calls + self._new_calls,
            "problem": describe_problem(self.study),
        }


def _screening_options(session: Session, study: Study, method_learns: bool) -> Options:
    """The session's options with another seed, 2^13 to 2^15 samples at most, and less effort."""
    options = session.options
    signal_count = sum(len(measurement.signals) for measurement in study.measurements.values())
    most_samples = 2 ** int(np.clip(math.log2(_MOST_SIGNAL_VALUES / signal_count), 13, 15))
    samples = min(options.samples or most_samples, most_samples)
    budget = options.max_calls
    if budget and not method_learns:
        budget = max(1, budget // _BUDGET_DIVISOR)
    tolerance = options.tolerance
    if session.method == "adaptive":
        tolerance = max(tolerance, min(0.5, _TOLERANCE_FACTOR * tolerance))
    return replace(
        options, seed=options.seed + _SEED_OFFSET, samples=samples, tolerance=tolerance, max_calls=budget
    )


def value_measurements(session: Session, study: Study) -> tuple[Study, Result, Finding]:
    """The analysis of `analyze`: the study that was valued, its result, and the method's finding.

    The study that was valued has only the best member of each large family.
    """
    if not large_families(study):
        analysis = session.answer(voi_objective(study))
        return study, to_result(session, study, analysis), analysis.value
    screening = CandidateScreening(session, study)
    shortlisted = study.with_measurements(screening.shortlist())
    analysis = session.answer(voi_objective(shortlisted), screening.remaining_options)
    result = to_result(session, shortlisted, analysis)
    result = replace(result, **screening.completed_fields(result), candidates=screening.candidates)
    return shortlisted, result, analysis.value
