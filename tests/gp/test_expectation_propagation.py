import numpy as np
import pytest
from scipy import stats

from otvoi.gp.covariance import Prior
from otvoi.gp.expectation_propagation import fit_between, truncated_moments
from otvoi.surrogates.registry import KERNELS


@pytest.mark.parametrize("bounds", [(-np.inf, 0.3), (1, 2), (-9, -8.5), (5, np.inf), (0.5, 0.501)])
def test_truncated_moments_equal_scipys(bounds):
    mass, mean, variance = truncated_moments(*np.array(bounds, dtype=float)[:, None])
    law = stats.truncnorm(*bounds)
    assert (mean[0], variance[0]) == pytest.approx((law.mean(), law.var()), rel=1e-3)
    assert mass[0] == pytest.approx(stats.norm.logpdf(law.mean()) - law.logpdf(law.mean()), rel=1e-6)


def test_a_process_between_bounds_equals_rejection_sampling():
    z, asked = np.array([[-2.0], [-0.5], [1.0], [2.5]]), np.array([[-1.0], [0.3], [3.0]])
    low, high = np.array([-np.inf, -0.5, 0.2, 0]), np.array([0, 0.5, np.inf, 2])
    fit = fit_between(Prior.vague(KERNELS[1], 1), z, low, high, None)
    both = np.vstack([z, asked])
    draws = np.random.default_rng(3).multivariate_normal(np.zeros(7), fit.prior(both, both), 400_000)
    kept = draws[((draws[:, :4] > low) & (draws[:, :4] < high)).all(axis=1), 4:]
    mean, sd = fit.predict(asked)
    np.testing.assert_allclose((mean - kept.mean(axis=0)) / sd, 0, atol=0.1)
    np.testing.assert_allclose(sd, kept.std(axis=0), rtol=0.1)
