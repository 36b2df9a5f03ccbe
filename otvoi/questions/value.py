"""Is the measurement worth its price, and what do we do with its reading?"""

from collections.abc import Sequence
from typing import Unpack

import numpy as np

from otvoi.decision.estimate import UNKNOWN, Estimate
from otvoi.decision.posterior import observation
from otvoi.methods.protocol import Question
from otvoi.notices import Notice
from otvoi.problem.study import Study
from otvoi.questions.assembly import by_name, estimates, run_fields, study_fields, to_result
from otvoi.questions.options import AnalyzeOptions, RunOptions, spelled_out
from otvoi.questions.session import Session, require_study
from otvoi.results.answers import Result, Update


@spelled_out
def analyze(study: Study, method: str = "adaptive", **options: Unpack[AnalyzeOptions]) -> Result:
    """The best action now, and the value of each measurement, with 95% intervals.

    `method` is "adaptive", "paper", "mcs", "is" or "ak-mcs". With `out`, the result and its report
    are written there too.
    """
    with Session(require_study(study).graph, {"method": method, **options}, study.path) as session:
        result = to_result(session, study, session.answer(Question(study)))
    session.keep(result, "result")
    return result


@spelled_out
def update(
    study: Study, measurement: str | None, observed: float | Sequence[float], **options: Unpack[RunOptions]
) -> Update:
    """Probabilities, expected costs and the best action, given an actual reading (eq. 7-10).

    `observed` has one value for each of the measurement's readings (the mean of its repeats), or all
    of them, repeat after repeat.
    """
    name, chosen = require_study(study).measurement(measurement)
    values = np.ravel(np.array(observed, dtype=object)).tolist()
    question = Question(study.with_measurements({name: chosen}), observation(name, chosen.channels, values))
    with Session(question.study.graph, options, study.path) as session:
        analysis = session.answer(question)
    finding = analysis.value
    common = run_fields(session, question.study.graph, analysis, finding) | study_fields(study)
    figures, actions = estimates(question.study, finding), list(study.actions)
    expected = by_name(figures, "expected")
    action, saving, size = None, UNKNOWN, 0.0
    if finding.assessment is not None:
        posterior = finding.assessment.sample
        size = posterior.effective_size
        if finding.trusted:
            action = actions[posterior.prior_action]
            before, after = expected[actions[finding.prior_action]], expected[action]
            # The two errors are added outright, which holds however they are correlated.
            gap = abs(before.value - after.value)
            error = (before.half_width + after.half_width) * (before is not after)
            saving = Estimate(gap, gap - error, gap + error).clipped(0)
            close = [a for a, e in expected.items() if e.low < after.high and after.low < e.high]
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
