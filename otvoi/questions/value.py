"""Is the measurement worth its price, and what do we do with its reading?"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from otvoi.decision.estimate import UNKNOWN, Estimate
from otvoi.decision.posterior import observation
from otvoi.methods.protocol import Question
from otvoi.problem.study import Study
from otvoi.questions.answers import by_name, estimates, run_fields, study_fields, to_result
from otvoi.questions.session import Session, Setup, require_study
from otvoi.results.answers import Result, Update


def analyze(study: Study, method: str = "adaptive", **options: Any) -> Result:
    """The best action now, and the value of each measurement, with 95% intervals.

    `method` is "adaptive", "paper", "mcs", "is" or "ak-mcs". The options are `seed`, `samples`,
    `tolerance`, `until`, `max_calls` and `settings`; `out`, `reuse`, `if_changed` and `retry_failed` for
    keeping runs; `workers`, `batch`, `executor` and `scheduler` for making them in parallel; and
    `progress`. With `out`, the result and its report are written there too.
    """
    with Session(require_study(study).graph, Setup.of({"method": method, **options}), study.path) as session:
        result = to_result(session, study, session.answer(Question(study)))
    session.keep(result, "result")
    return result


def update(
    study: Study, measurement: str | None, observed: float | Sequence[float], **options: Any
) -> Update:
    """Probabilities, expected costs and the best action, given an actual reading (eq. 7-10).

    `observed` has one value for each of the measurement's readings (the mean of its repeats), or all
    of them, repeat after repeat. The options are those of `analyze`.
    """
    name, chosen = require_study(study).measurement(measurement)
    values = np.ravel(np.array(observed, dtype=object)).tolist()
    question = Question(study.with_measurements({name: chosen}), observation(name, chosen.channels, values))
    with Session(question.study.graph, Setup.of(options), study.path) as session:
        served = session.answer(question)
    finding = served.value
    common = run_fields(session, question.study.graph, served, finding) | study_fields(study)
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
            gap, error = (
                abs(before.value - after.value),
                (before.half_width + after.half_width) * (before is not after),
            )
            saving = Estimate(gap, gap - error, gap + error).clipped(0)
            rivals = [
                a
                for a, e in expected.items()
                if a != action and e.low < expected[action].high and expected[action].low < e.high
            ]
            if rivals:
                finding.warnings.append(
                    f"{action} and {', '.join(rivals)} are too close to tell apart at this precision"
                )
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
