"""Where a risk tolerance or a requirement turns on a tail that was not sampled, the answer says so."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from steep_rule_cases import M, X, asked, failure_given
from support import holds

import otvoi


def codes(answer):
    return {notice.code for notice in answer.notices}


@pytest.mark.parametrize(
    ("preferences", "method", "code"),
    [
        ({"risk_tolerance": 200}, "adaptive", "risk_in_tail"),
        ({"risk_tolerance": 500}, "is", "risk_in_tail"),
        ({"risk_tolerance": 500}, "mcs", "risk_in_tail"),
        ({"requirements": {"keep": {"failure": 1e-8}}}, "mcs", "requirement_in_tail"),
    ],
)
def test_where_they_are_not_sampled_every_question_says_so(preferences, method, code):
    failure = X.m + X.e <= 2
    study = otvoi.Study(
        {"keep": 1e4 * failure, "fix": 100},
        {"a": otvoi.Measurement(X.m, 0.2)},
        {"failure": failure},
        **preferences,
    )
    options = {"method": method, "samples": 2**16}
    answers = [otvoi.analyze(study, **options), otvoi.rank(study, inputs=False, **options)]
    answers.append(otvoi.sweep(study, noise=[0.2], **options))
    if method != "is":  # which cannot plan
        answers.append(otvoi.plan(study, **options))
    assert [(answer.converged, code in codes(answer)) for answer in answers] == [(False, True)] * len(answers)
    assert answers[0].measurements["a"].rule is None and answers[0].measurements["a"].voi.low <= 0
    assert method == "is" or "No plan can be recommended" in otvoi.summary(answers[-1])


def test_a_reassuring_reading_does_not_hide_the_tail_from_update():
    study = asked({"a": otvoi.Measurement(X.m, 0.2)}, risk_tolerance=150)
    assert "risk_in_tail" in codes(otvoi.update(study, "a", 5.0))  # keeping costs 1e-19 * e^67
    milder = otvoi.update(replace(study, risk_tolerance=600), "a", 3.0)
    truth = 600 * np.log1p(failure_given(stats.norm.pdf(3.0, M, 0.2)) * np.expm1(1e4 / 600))
    assert milder.converged and holds(milder.expected["keep"], truth)


@pytest.mark.parametrize(
    "preferences", [{"requirements": {"keep": {"failure": 1e-7}}}, {"risk_tolerance": 400}]
)
def test_plain_sampling_does_not_rule_out_a_rare_failure_that_the_reading_cannot_see(preferences):
    failure = (X.m <= 2) | (X.e <= -2.5)  # the second has a probability of 3e-7, so keeping is never right
    reading = {"a": otvoi.Measurement(X.m, 0.5)}
    study = otvoi.Study({"keep": 1e4 * failure, "fix": 100}, reading, {"failure": failure}, **preferences)
    result = otvoi.analyze(study, "mcs", samples=2**17)
    assert not result.converged and result.measurements["a"].rule is None
    assert result.measurements["a"].voi.low <= 0 <= result.measurements["a"].voi.high
    assert not otvoi.plan(study, method="mcs", samples=2**17).converged


@pytest.mark.parametrize(("tolerance", "doubted"), [(100, True), (1000, False)])
def test_a_limit_state_out_of_reach_may_still_decide_under_a_small_tolerance(tolerance, doubted):
    """Its probability is 1e-19, and exp(1e4 / 100) is 1e43."""
    study = otvoi.Study({"keep": 1e4 * (X.m <= -4), "fix": 100}, risk_tolerance=tolerance)
    assert ("risk_in_tail" in codes(otvoi.analyze(study))) == doubted
