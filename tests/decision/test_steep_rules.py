"""Rules that turn on a far tail, by risk aversion or a requirement, against quadrature."""

import itertools
from dataclasses import replace

import numpy as np
import openturns as ot
import pytest
from scipy import optimize, stats
from support import holds

import otvoi

X = otvoi.Inputs({"m": ot.Normal(5, 1), "e": ot.Normal(0, 0.5)})
FAILURE = X.m + X.e <= 0
M = np.linspace(-6, 16, 4401)
PRIOR, FAILS = stats.norm.pdf(M, 5) * (M[1] - M[0]), stats.norm.cdf(-M / 0.5)
NOISES = {  # each with its likelihood
    "normal": ({"noise_sd": 0.8}, lambda y: stats.norm.pdf(y, M, 0.8)),
    "relative": (
        {"noise_sd": 0.3, "relative_sd": 0.1},
        lambda y: stats.norm.pdf(y, M, np.hypot(0.3, 0.1 * M)),
    ),
    "laplace": ({"noise": ot.Laplace(0, 4)}, lambda y: stats.laplace.pdf(y, M, 0.25)),
    "uniform": ({"noise": ot.Uniform(-1, 1)}, lambda y: stats.uniform.pdf(y, M - 1, 2)),
}


def asked(measurements, **preferences):
    return otvoi.Study(
        {"keep": 1e4 * FAILURE, "replace": 100}, measurements, {"failure": FAILURE}, **preferences
    )


def failure_given(*likelihoods):
    weights = PRIOR * np.prod(likelihoods, axis=0)
    return weights @ FAILS / weights.sum()


def codes(answer):
    return {notice.code for notice in answer.notices}


@pytest.mark.parametrize("noise", NOISES)
def test_a_printed_rule_keeps_a_small_cap_at_its_end_and_gives_little_away(noise):
    options, likelihood = NOISES[noise]
    result = otvoi.analyze(
        asked({"a": otvoi.Measurement(X.m, **options)}, requirements={"keep": {"failure": 1e-8}})
    )
    replaced, kept = result.measurements["a"].rule.regions
    assert (result.converged, replaced.action, kept.action) == (True, "replace", "keep")
    assert 0.6e-8 < failure_given(likelihood(kept.low[0])) <= 1e-8
    assert f"m above {kept.low[0]:g} " in otvoi.summary(result)
    cut = optimize.brentq(lambda y: np.log(failure_given(likelihood(y)) / 1e-8), 1, 8)
    share_kept = np.trapezoid([PRIOR @ likelihood(y) for y in np.linspace(cut, 13, 800)], dx=(13 - cut) / 799)
    assert holds(result.measurements["a"].voi, 100 * share_kept)


def test_a_tree_keeps_its_cap_at_every_corner():
    sds = {"a": 1.0, "b": 0.4}
    offers = {name: otvoi.Measurement(X.m, sd, cost=1 / sd**2) for name, sd in sds.items()}
    plan = otvoi.plan(asked(offers, requirements={"keep": {"failure": 1e-7}}))

    def ranges_to_keep(step, so_far):
        for branch in plan.steps[step].branches:
            ranges = so_far | {plan.steps[step].measurement: np.clip([branch.low, branch.high], -1, 11)}
            yield from (
                [ranges] * (branch.action == "keep")
                if branch.then is None
                else ranges_to_keep(branch.then, ranges)
            )

    chances = [
        failure_given(*(stats.norm.pdf(y, M, sds[name]) for name, y in zip(ranges, corner, strict=True)))
        for ranges in ranges_to_keep(0, {})
        for corner in itertools.product(*ranges.values())
    ]
    assert plan.converged and len(chances) > 8 and 0.3e-7 < max(chances) <= 1e-7


def averse_voi(tolerance, failing, likelihood):
    """The best action at each reading, by its expected disutility."""
    readings, step = np.linspace(-6, 18, 2400, retstep=True)
    joint = np.array([likelihood(y) for y in readings]) * PRIOR * step
    keep, fix = joint @ (1 + failing * np.expm1(1e4 / tolerance)), joint.sum(axis=1) * np.exp(100 / tolerance)
    return tolerance * np.log(min(keep.sum(), fix.sum()) / np.minimum(keep, fix).sum())


@pytest.mark.parametrize(("method", "noise"), [("adaptive", "normal"), ("adaptive", "relative")])
def test_the_failures_that_look_safe_are_sampled(method, noise):
    options, likelihood = NOISES[noise]
    result = otvoi.analyze(asked({"a": otvoi.Measurement(X.m, **options)}, risk_tolerance=600), method)
    assert result.converged and holds(result.measurements["a"].voi, averse_voi(600, FAILS, likelihood))


def test_the_noise_is_followed_into_its_far_tail():
    """A loss of 60 risk tolerances: a reading that allows keeping is ten sd of noise from a failure."""
    failure = X.m <= 2.0025
    own = otvoi.Study(
        {"keep": 1e4 * failure, "fix": 100}, {"a": otvoi.Measurement(X.m, 0.3)}, risk_tolerance=166
    )
    truth = averse_voi(166, M < 2.0025, lambda y: stats.norm.pdf(y, M, 0.3))
    for method in ("adaptive", "mcs"):
        result = otvoi.analyze(own, method, samples=2**18)
        # Plain sampling cannot rule out another way to fail that is rare, and yet decides at this loss.
        assert result.converged == (method == "adaptive") and holds(result.measurements["a"].voi, truth)
    assert holds(otvoi.plan(own).saving, 0.995 * truth)  # its ranges cost a little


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
    own = otvoi.Study(
        {"keep": 1e4 * failure, "fix": 100},
        {"a": otvoi.Measurement(X.m, 0.2)},
        {"failure": failure},
        **preferences,
    )
    options = {"method": method, "samples": 2**16}
    answers = [otvoi.analyze(own, **options), otvoi.rank(own, inputs=False, **options)]
    answers += [
        otvoi.sweep(own, noise=[0.2], **options),
        *[otvoi.plan(own, **options) for _ in range(method != "is")],
    ]
    assert [(answer.converged, code in codes(answer)) for answer in answers] == [(False, True)] * len(answers)
    assert answers[0].measurements["a"].rule is None and answers[0].measurements["a"].voi.low <= 0
    assert method == "is" or "No plan can be recommended" in otvoi.summary(answers[-1])


@pytest.mark.parametrize("read", [X.m, X.m <= 3, X.m > 3.5])
def test_a_test_that_reveals_the_failure_needs_no_tail(read):
    own = otvoi.Study(
        {"keep": 1e4 * (X.m <= 3), "fix": 100}, {"a": otvoi.Measurement(read)}, risk_tolerance=125
    )
    result = otvoi.analyze(own, samples=2**17)
    kept = stats.norm.sf(3.5 if "3.5" in str(read) else 3, 5)
    assert result.converged and holds(
        result.measurements["a"].voi, -125 * np.log(1 - kept + kept * np.exp(-0.8))
    )
    if read is X.m:
        assert 3 < result.measurements["a"].rule.regions[1].low[0] < 3.05


def test_a_reassuring_reading_does_not_hide_the_tail_from_update():
    own = asked({"a": otvoi.Measurement(X.m, 0.2)}, risk_tolerance=150)
    assert "risk_in_tail" in codes(otvoi.update(own, "a", 5.0))  # keeping costs 1e-19 * e^67
    milder = otvoi.update(replace(own, risk_tolerance=600), "a", 3.0)
    truth = 600 * np.log1p(failure_given(stats.norm.pdf(3.0, M, 0.2)) * np.expm1(1e4 / 600))
    assert milder.converged and holds(milder.expected["keep"], truth)


@pytest.mark.parametrize(
    "preferences", [{"requirements": {"keep": {"failure": 1e-7}}}, {"risk_tolerance": 400}]
)
def test_plain_sampling_does_not_rule_out_a_rare_failure_that_the_reading_cannot_see(preferences):
    failure = (X.m <= 2) | (X.e <= -2.5)  # the second has a probability of 3e-7, so keeping is never right
    reading = {"a": otvoi.Measurement(X.m, 0.5)}
    own = otvoi.Study({"keep": 1e4 * failure, "fix": 100}, reading, {"failure": failure}, **preferences)
    result = otvoi.analyze(own, "mcs", samples=2**17)
    assert not result.converged and result.measurements["a"].rule is None
    assert holds(result.measurements["a"].voi, 0)
    assert not otvoi.plan(own, method="mcs", samples=2**17).converged


@pytest.mark.parametrize(("tolerance", "doubted"), [(100, True), (1000, False)])
def test_a_limit_state_out_of_reach_may_still_decide_under_a_small_tolerance(tolerance, doubted):
    """Its probability is 1e-19, and exp(1e4 / 100) is 1e43."""
    own = otvoi.Study({"keep": 1e4 * (X.m <= -4), "fix": 100}, risk_tolerance=tolerance)
    assert ("risk_in_tail" in codes(otvoi.analyze(own))) == doubted
