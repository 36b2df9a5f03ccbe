"""Is the measurement worth its price, and what do we do with its reading?"""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from otvoi.decision.estimate import UNKNOWN, Estimate
from otvoi.engine.assembly import by_name, estimates, run_fields, save_result, study_fields
from otvoi.engine.options import AnalyzeOptions, RunOptions, with_documented_options
from otvoi.engine.screening import large_families, value_measurements
from otvoi.engine.session import Session, require_study
from otvoi.errors import StudyError
from otvoi.methods.objectives import PosteriorAnalysis
from otvoi.notices import Notice
from otvoi.problem.evidence import Evidence
from otvoi.problem.goal import cost_sign
from otvoi.problem.study import Study
from otvoi.results.answers import Result, Update


@with_documented_options
def analyze(study: Study, method: str = "adaptive", **options: Unpack[AnalyzeOptions]) -> Result:
    """The best action now, and the value of each measurement, with 95% intervals.

    `method` is "adaptive", "paper", "mcs", "is" or "ak-mcs". With `out`, the result and its report
    are written there too.
    """
    study = require_study(study)
    remember = bool(large_families(study))
    with Session(study.graph, {"method": method, **options}, study, remember) as session:
        valued, result, finding = value_measurements(session, study)
    save_result(session, valued, result, finding)
    return result


@with_documented_options
def update(
    study: Study,
    measurement: str | Sequence[str] | None,
    observed: float | Sequence[Any],
    **options: Unpack[RunOptions],
) -> Update:
    """Probabilities, expected costs and the best action, given an actual reading (eq. 7-10).

    `observed` has one value for each of the measurement's readings (the mean of its repeats), or all
    of them, repeat after repeat. With a list of measurements, it has an entry for each: a number or a list.
    """
    objective, name, values = _question(study := require_study(study), measurement, observed)
    with Session(objective.study.graph, options, study) as session:
        analysis = session.answer(objective)
    finding = analysis.value
    common = run_fields(session, objective.study.graph, analysis, finding) | study_fields(study)
    figures, actions = estimates(objective.study, finding), list(study.actions)
    expected = by_name(figures, "expected")
    action, saving, size = None, UNKNOWN, 0.0
    if finding.assessment is not None:
        posterior = finding.assessment.sample
        size = posterior.effective_size
        if finding.trusted:
            action = actions[posterior.prior_action]
            before, after = expected[actions[finding.prior_action]], expected[action]
            # The two errors are added outright, which holds however they are correlated.
            gap = (before.value - after.value) * cost_sign(study.goal)
            error = (before.half_width + after.half_width) * (before is not after)
            saving = Estimate(gap, gap - error, gap + error).clipped(posterior.floor)
            allowed = itertools.compress(
                expected.items(), posterior.allowed(posterior.weights @ posterior.breaches > 0)
            )
            close = [a for a, e in allowed if e.low < after.high and after.low < e.high]
            if rivals := [name for name in close if name != action]:
                text = f"{action} and {', '.join(rivals)} are too close to tell apart at this precision"
                finding.notices.append(Notice("close_actions", text))
    result = Update(
        **common,
        measurement=name,
        observed=[float(value) for value in values],
        action=action,
        prior_action=actions[finding.prior_action],
        expected=expected,
        events=by_name(figures, "event"),
        conditional_voi=saving,
        effective_sample_size=size,
    )
    session.keep(result, "update")
    return result


def _question(
    study: Study, measurement: str | Sequence[str] | None, observed: Any
) -> tuple[PosteriorAnalysis, str, list[Any]]:
    """The readings join what is given. Also gives their names joined, and their values in one list."""
    listed = [measurement] if isinstance(measurement, str) else list(measurement or ())
    names: list[str | None] = [*listed] or [None]
    chosen = dict(study.measurement(name) for name in names)
    if len(chosen) < len(listed):
        raise StudyError("a measurement is listed twice; raise its repeats to give more readings")
    if len(chosen) == 1:
        entries = [observed]
    elif len(entries := list(observed) if np.iterable(observed) else [observed]) != len(chosen):
        # One flat list, with a value for each reading.
        ends = np.cumsum([len(own.signals) for own in chosen.values()]).tolist()
        if len(entries) != ends[-1]:
            raise StudyError(
                f"{' and '.join(chosen)} need {ends[-1]} values, or a list for each, but got {len(entries)}"
            )
        entries = [entries[start:end] for start, end in itertools.pairwise([0, *ends])]
    pairs = zip(chosen.items(), entries, strict=True)
    read = [Evidence.of(f"measurements.{name}", name, own, entry) for (name, own), entry in pairs]
    after = replace(study, given={**study.given, **{own.place: own for own in read}}).with_measurements({})
    earlier = sum(len(own.measurement.channels) for own in study.given.values())
    return (
        PosteriorAnalysis(after, earlier_channels=earlier),
        " + ".join(chosen),
        [value for own in read for value in own.values],
    )
