"""Choosing among many candidates, on a sample that will not be used to value them."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from otvoi.engine.aleatory import valuing
from otvoi.engine.assembly import to_result
from otvoi.engine.problem_statement import statement
from otvoi.engine.session import Session
from otvoi.methods.objectives import Screening
from otvoi.methods.protocol import Finding
from otvoi.methods.registry import method_named
from otvoi.planning.placement.sensors import Placement
from otvoi.problem.field_values import place_of
from otvoi.problem.study import Study
from otvoi.results.answers import Candidate, Result

_FEW = 8  # of a family: up to this many are each valued in full
_OTHER_SEED = 2**31
_LOOSE = 4  # tolerances within which the costs must be known, to choose


def large_families(study: Study) -> dict[str, list[str]]:
    return {name: own for name, own in study.families.items() if len(own) > _FEW}


class CandidateScreening:
    """`candidates` are the rough values over the places, by family; the others are under ""."""

    def __init__(self, session: Session, study: Study) -> None:
        self.study, options = study, session.options
        signals = sum(len(own.signals) for own in study.measurements.values())
        rows = min(options.samples or 2**15, 2 ** int(np.clip(math.log2(2**23 / signals), 13, 15)))
        self._learns = method_named(session.method).learns
        budget = options.max_calls and max(1, options.max_calls // (1 if self._learns else 4))
        tolerance = (
            options.tolerance
            if session.method != "adaptive"
            else max(options.tolerance, min(0.5, _LOOSE * options.tolerance))
        )
        own = replace(
            options, seed=options.seed + _OTHER_SEED, samples=rows, tolerance=tolerance, max_calls=budget
        )
        analysis = session.answer(objective := Screening(study), own)
        self._calls = {study.graph.models[model]: own.calls for model, own in analysis.run_tables.items()}
        self._new, found = analysis.new_calls, analysis.value.assessment
        # A method that learns goes on from these runs, and counts them. For others they are spent.
        left = options.max_calls and options.max_calls - (0 if self._learns else sum(self._calls.values()))
        self.options = replace(options, max_calls=left)
        self.placement = found and Placement(found.sample, objective.measurement_options, own.seed)
        self._alone = (
            self.placement.alone() if self.placement else dict.fromkeys(study.measurements, math.nan)
        )

    @property
    def candidates(self) -> dict[str, list[Candidate]]:
        families = {member: name for name, members in self.study.families.items() for member in members}
        found: dict[str, list[Candidate]] = {}
        for name, own in self.study.measurements.items():
            place = own.place or place_of(own.signals) or ()
            found.setdefault(families.get(name, ""), []).append(
                Candidate(name, list(place), self._alone[name])
            )
        return found

    def shortlist(self) -> list[str]:
        """The measurements to value in full: of a large family, only the best."""
        prices = {
            name: 0 if name in self.study.prices else own.cost
            for name, own in self.study.measurements.items()
        }
        left_out: set[str] = set()
        for members in large_families(self.study).values():
            left_out |= set(members) - {max(members, key=lambda name: self._alone[name] - prices[name])}
        return [name for name in self.study.measurements if name not in left_out]

    def effort(self, answer: Any) -> dict[str, Any]:
        """An answer's counts of runs, with those of the choice."""
        own = {} if self._learns else self._calls
        calls = {name: answer.calls_by_model.get(name, 0) + own.get(name, 0) for name in self._calls}
        return {
            "calls_by_model": calls,
            "model_calls": sum(calls.values()),
            "new_calls": answer.new_calls + self._new,
        }


def value_measurements(session: Session, study: Study) -> tuple[Study, Result, Finding]:
    """The analysis of `run`, and the study that it valued: with only the best of each large family."""
    screen = CandidateScreening(session, study) if large_families(study) else None
    valued = (
        study.with_measurements({n: study.measurements[n] for n in screen.shortlist()}) if screen else study
    )
    analysis = session.answer(valuing(valued), screen.options if screen else None)
    result = to_result(session, valued, analysis)
    if screen:
        result = replace(
            result, **screen.effort(result), candidates=screen.candidates, problem=statement(study)
        )
    return valued, result, analysis.value
