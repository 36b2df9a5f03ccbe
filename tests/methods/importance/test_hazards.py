import numpy as np
import pytest
from scipy import stats
from steep_rule_cases import FAILS, NOISES, PRIOR, M, X, asked
from support import holds

import otvoi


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
    study = otvoi.Study(
        {"keep": 1e4 * failure, "fix": 100}, {"a": otvoi.Measurement(X.m, 0.3)}, risk_tolerance=166
    )
    truth = averse_voi(166, M < 2.0025, lambda y: stats.norm.pdf(y, M, 0.3))
    for method in ("adaptive", "mcs"):
        result = otvoi.analyze(study, method, samples=2**18)
        # Plain sampling cannot rule out another way to fail that is rare, and yet decides at this loss.
        assert result.converged == (method == "adaptive") and holds(result.measurements["a"].voi, truth)
    assert holds(otvoi.plan(study).saving, 0.995 * truth)  # its ranges cost a little
