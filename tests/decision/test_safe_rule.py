"""Printed rules that turn on a far tail, against quadrature."""

import itertools

import numpy as np
import pytest
from scipy import optimize, stats
from steep_rule_cases import NOISES, PRIOR, M, X, asked, failure_given
from support import holds

import otvoi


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
            if branch.then is not None:
                yield from ranges_to_keep(branch.then, ranges)
            elif branch.action == "keep":
                yield ranges

    chances = [
        failure_given(*(stats.norm.pdf(y, M, sds[name]) for name, y in zip(ranges, corner, strict=True)))
        for ranges in ranges_to_keep(0, {})
        for corner in itertools.product(*ranges.values())
    ]
    assert plan.converged and len(chances) > 8 and 0.3e-7 < max(chances) <= 1e-7


@pytest.mark.parametrize("read", [X.m, X.m <= 3, X.m > 3.5])
def test_a_test_that_reveals_the_failure_needs_no_tail(read):
    study = otvoi.Study(
        {"keep": 1e4 * (X.m <= 3), "fix": 100}, {"a": otvoi.Measurement(read)}, risk_tolerance=125
    )
    result = otvoi.analyze(study, samples=2**17)
    kept = stats.norm.sf(3.5 if "3.5" in str(read) else 3, 5)
    assert result.converged and holds(
        result.measurements["a"].voi, -125 * np.log(1 - kept + kept * np.exp(-0.8))
    )
    if read is X.m:
        assert 3 < result.measurements["a"].rule.regions[1].low[0] < 3.05
