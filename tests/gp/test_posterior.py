"""Against the literal formulas, with a run that says nothing and runs that have sites."""

import numpy as np
import pytest
from scipy import stats

from otvoi.gp.covariance import Covariance, Data
from otvoi.gp.kernels import KERNELS
from otvoi.gp.posterior import Posterior

RNG = np.random.default_rng(0)
Z, ASKED = RNG.standard_normal((9, 2)), RNG.standard_normal((40, 2))
T, SITES = np.sin(Z).sum(axis=1), np.array([0, 0.1, 0, np.inf, 0, 0.5, 0, np.inf, 0])
COVARIANCE = Covariance.vague(KERNELS["matern52"], 2, is_noisy=True)
POSTERIOR = Posterior(COVARIANCE, Data(Z, T, SITES))


def literal(rows, z):
    """The mean and the covariance at z, without the nugget."""
    rows = [row for row in rows if np.isfinite(SITES[row])]
    gains = COVARIANCE(z, Z[rows]) @ np.linalg.inv(
        COVARIANCE(Z[rows], Z[rows]) + np.diag(SITES[rows] + POSTERIOR.nugget)
    )
    return gains @ T[rows], COVARIANCE(z, z) - gains @ COVARIANCE(Z[rows], z)


def test_predictions():
    mean, covariance = literal(range(9), ASKED)
    assert POSTERIOR.mean(ASKED) == pytest.approx(mean)
    assert POSTERIOR.predict(ASKED)[1] ** 2 == pytest.approx(covariance.diagonal() + POSTERIOR.nugget)
    assert POSTERIOR.error_covariance(ASKED) == pytest.approx(covariance, abs=1e-9)


@pytest.mark.parametrize("run", range(1, 9))
def test_each_run_from_the_others_and_from_the_earlier_ones(run):
    others = [*range(run), *range(run + 1, 9)]
    for rows, (means, sds) in ((others, POSTERIOR.leave_one_out), (range(run), POSTERIOR.one_step_ahead)):
        mean, covariance = literal(rows, Z[[run]])
        assert (means[run], sds[run] ** 2) == pytest.approx((mean[0], covariance[0, 0] + POSTERIOR.nugget))


def test_one_step_ahead_densities_multiply_to_the_marginal_likelihood():
    posterior = Posterior(COVARIANCE, Data.exact(Z, T))
    joint = stats.multivariate_normal(cov=COVARIANCE(Z, Z) + posterior.nugget * np.eye(9))
    assert stats.norm.logpdf(T, *posterior.one_step_ahead).sum() == pytest.approx(joint.logpdf(T))


def test_sample_paths_have_the_posterior_covariance():
    _, errors = POSTERIOR.sample_errors(ASKED, ASKED[:0], 20_000, np.random.default_rng(1))
    covariance = literal(range(9), ASKED)[1] + POSTERIOR.nugget * np.eye(
        40
    )  # so few rows do not average it out
    sds = np.sqrt(covariance.diagonal())
    np.testing.assert_allclose((np.cov(errors.T) - covariance) / np.outer(sds, sds), 0, atol=0.05)
