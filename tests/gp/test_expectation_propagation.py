"""Censored runs, against rejection sampling from the prior."""

import numpy as np
import pytest
from scipy import stats

from otvoi.gp.covariance import Covariance, Data
from otvoi.gp.expectation_propagation import propagate, truncated_moments
from otvoi.gp.kernels import KERNELS
from otvoi.gp.posterior import Posterior
from otvoi.gp.truncation import draw_within_bounds
from otvoi.surrogates.systems import Envelope

Z, ASKED = np.array([[-2.0], [-0.5], [1.0], [2.5]]), np.array([[-1.0], [0.3], [3.0]])
COVARIANCE = Covariance.vague(KERNELS["matern52"], 1)


@pytest.mark.parametrize("bounds", [(-np.inf, 0.3), (1, 2), (-9, -8.5), (5, np.inf), (0.5, 0.501)])
def test_truncated_moments_equal_scipys(bounds):
    mean, variance = truncated_moments(*np.array(bounds, dtype=float)[:, None])
    truth = stats.truncnorm(*bounds)
    assert (mean[0], variance[0]) == pytest.approx((truth.mean(), truth.var()), rel=1e-3)


def fit_and_truth(low, high):
    start = Posterior(COVARIANCE, Data(Z, np.zeros(4), np.ones(4)))
    (fit,) = propagate([start], Envelope(low[None], high[None], np.ones((1, 4)), np.zeros(1, bool)).tilted)
    both = np.vstack([Z, ASKED])
    draws = np.random.default_rng(3).multivariate_normal(np.zeros(7), COVARIANCE(both, both), 400_000)
    return fit, draws[((draws[:, :4] > low) & (draws[:, :4] < high)).all(axis=1), 4:]


def test_the_moments_of_a_process_between_bounds():
    fit, truth = fit_and_truth(np.array([-np.inf, -0.5, 0.2, 0]), np.array([0, 0.5, np.inf, 2]))
    mean, sd = fit.predict(ASKED)
    np.testing.assert_allclose((mean - truth.mean(axis=0)) / sd, 0, atol=0.1)
    np.testing.assert_allclose(sd, truth.std(axis=0), rtol=0.1)


def test_sample_paths_honour_the_bounds_and_have_the_true_quantiles():
    low, high, rng = (
        np.array([-np.inf, -np.inf, 0, 0]),
        np.array([0, 0, np.inf, np.inf]),
        np.random.default_rng(0),
    )
    fit, truth = fit_and_truth(low, high)
    means, errors = draw_within_bounds(fit, low, high, 1.0, 4000, rng).sample_errors(
        np.vstack([Z, ASKED]), Z[:0], 4000, rng
    )
    paths, levels = means + errors, [0.02, 0.5, 0.98]
    assert ((paths[:, :4] > low - 0.01) & (paths[:, :4] < high + 0.01)).all()
    gaps = np.quantile(paths[:, 4:], levels, axis=0) - np.quantile(truth, levels, axis=0)
    np.testing.assert_allclose(gaps / truth.std(axis=0), 0, atol=0.25)
