"""What do we do, now that we have a reading?"""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from otvoi.decision.assessment import Estimand
from otvoi.decision.choices.printing import named_choices
from otvoi.decision.choices.valuation import ChoiceAssessment
from otvoi.decision.estimate import UNKNOWN, Estimate
from otvoi.decision.sample import Sample
from otvoi.engine.assembly import answer_fields, choice_fields, of_kind, reported_estimates, study_fields
from otvoi.engine.input_posterior import input_fields
from otvoi.engine.options import RunOptions, with_documented_options
from otvoi.engine.session import Session, require_study
from otvoi.errors import StudyError
from otvoi.methods.objectives import PosteriorAnalysis
from otvoi.notices import Notice
from otvoi.problem.evidence import Evidence
from otvoi.problem.goal import cost_sign
from otvoi.problem.measurement import Measurement
from otvoi.problem.noise import reading_count
from otvoi.problem.study import Study
from otvoi.results.answers import Update


@with_documented_options
def update(
    study: Study,
    measurement: str | Sequence[str] | None,
    observed: float | str | Sequence[Any],
    **options: Unpack[RunOptions],
) -> Update:
    """Find the best action, the probabilities and the inputs' posterior given an actual reading (eq. 7-10).

    Parameters
    ----------
    study : Study
        The decision and its measurements.
    measurement : str, sequence of str or None
        The measurement or measurements that were made. None stands for the study's only one.
    observed : float, str or sequence
        One value for each of the measurement's readings (the mean of its repeats), or all the values, repeat
        after repeat. An event is 1 or 0, an inspection or a trial is its count, and an outcome is its name.
        With several measurements, it has an entry for each: a value or a list.

    Returns
    -------
    Update
        The posterior analysis. Its `action` is None if the model cannot explain the reading.

    Examples
    --------
    >>> import otvoi
    >>> posterior = otvoi.update(otvoi.load("normal"), "ten_readings", -1.0, samples=16384)
    >>> posterior.prior_action, posterior.action
    ('switch', 'keep')
    """
    study = require_study(study)
    readings = _new_evidence(study, measurement, observed)
    objective = _posterior_objective(study, readings)
    with Session(objective.study.graph, options, study) as session:
        analysis = session.answer(objective)
    finding = analysis.value
    common = answer_fields(session, objective.study.graph, analysis, finding) | study_fields(study)
    estimates = reported_estimates(objective.study, finding)
    expected, actions = of_kind(estimates, "expected"), list(study.actions)
    prior_action = actions[finding.prior_action]
    posterior = finding.assessment.sample if finding.assessment else None
    action, conditional_voi, of_choices = None, UNKNOWN, dict[str, Any]()
    if posterior is not None and finding.trusted:
        action = actions[posterior.prior_action]  # the best action on the posterior sample
        before = expected[prior_action]
        of_choices = choice_fields(finding.assessment, actions)
        if (
            isinstance(assessment := finding.assessment, ChoiceAssessment)
            and assessment.earlier_design is not None
        ):
            of_choices["prior_choices"] = named_choices(assessment.solution.space, assessment.earlier_design)
            if (prior_action, of_choices["prior_choices"]) != (
                action,
                of_choices["choices_by_action"][action],
            ):
                before = estimates[Estimand("unchanged")]
        conditional_voi = _saving(before, expected[action], study.goal).clipped(posterior.floor)
        finding.notices += _close_action_notices(action, expected, posterior)
    result = Update(
        **common,
        measurement=" + ".join(readings),
        observed=[value for evidence in readings.values() for value in evidence.numbers],
        observed_text=", ".join(evidence.text for evidence in readings.values()),
        action=action,
        prior_action=prior_action,
        expected=expected,
        events=of_kind(estimates, "event"),
        conditional_voi=conditional_voi,
        effective_sample_size=0.0 if posterior is None else posterior.effective_size,
        **of_choices,
        **input_fields(objective.study, finding),
    )
    session.save(result, "update")
    return result


def _new_evidence(
    study: Study, measurement: str | Sequence[str] | None, observed: Any
) -> dict[str, Evidence]:
    """What each of the named measurements has read."""
    names = [measurement] if isinstance(measurement, str) else list(measurement or ())
    measurements = dict(map(study.measurement, names)) if names else dict([study.measurement(None)])
    if len(measurements) < len(names):
        raise StudyError("a measurement is listed twice; raise its repeats to give more readings")
    values = _split_by_measurement(observed, measurements)
    return {
        name: Evidence.of(f"measurements.{name}", name, measurements[name], values_read)
        for name, values_read in zip(measurements, values, strict=True)
    }


def _split_by_measurement(observed: Any, measurements: dict[str, Measurement]) -> list[Any]:
    """An entry for each measurement. `observed` has those already, or is one flat list of all readings."""
    if len(measurements) == 1:
        return [observed]
    entries = list(observed) if np.iterable(observed) and not isinstance(observed, str) else [observed]
    if len(entries) == len(measurements):
        return entries
    ends = list(
        itertools.accumulate(reading_count(measurement.channels) for measurement in measurements.values())
    )
    if len(entries) != ends[-1]:
        raise StudyError(
            f"{' and '.join(measurements)} need {ends[-1]} values, or a list for each, but got {len(entries)}"
        )
    return [entries[start:end] for start, end in itertools.pairwise([0, *ends])]


def _posterior_objective(study: Study, readings: dict[str, Evidence]) -> PosteriorAnalysis:
    """The readings join the evidence that the study gives already, and no measurement is valued."""
    given = {**study.given, **{evidence.place: evidence for evidence in readings.values()}}
    earlier_channels = sum(len(evidence.measurement.channels) for evidence in study.given.values())
    return PosteriorAnalysis(
        replace(study, given=given).with_measurements({}), earlier_channels=earlier_channels
    )


def _saving(of_prior_action: Estimate, of_best_action: Estimate, goal: str) -> Estimate:
    """The conditional VoI (eq. 10): E[cost of the prior action | reading] - E[cost of the best | reading]."""
    saving = (of_prior_action.value - of_best_action.value) * cost_sign(goal)
    # The two errors are added outright, which holds however they are correlated. One action's errors cancel.
    is_change = of_prior_action is not of_best_action
    error = (of_prior_action.half_width + of_best_action.half_width) * is_change
    return Estimate(saving, saving - error, saving + error)


def _close_action_notices(action: str, expected: dict[str, Estimate], posterior: Sample) -> list[Notice]:
    """A warning of the allowed actions whose intervals overlap that of the best one, if there are any."""
    best = expected[action]
    broken_requirements = posterior.weights @ posterior.breaches > 0
    allowed = itertools.compress(expected.items(), posterior.allowed(broken_requirements))
    rivals = [
        name for name, cost in allowed if name != action and cost.low < best.high and best.low < cost.high
    ]
    if not rivals:
        return []
    text = f"{action} and {', '.join(rivals)} are too close to tell apart at this precision"
    return [Notice("close_actions", text)]
