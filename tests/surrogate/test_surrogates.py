import numpy as np
import openturns as ot
import pytest
from scipy import stats
from scipy.optimize import approx_fprime

from otvoi.gp.covariance import Data, Prior, negative_log_posterior
from otvoi.gp.expectation_propagation import fit_between, truncated_moments
from otvoi.surrogates.coordinates import coordinates
from otvoi.surrogates.kriging import Kriging, covariance_model, fit_scales
from otvoi.surrogates.protocol import TrainingSet
from otvoi.surrogates.registry import KERNELS
from otvoi.surrogates.selection import Selector

RNG = np.random.default_rng(0)
Z = RNG.standard_normal((40, 3))
Y = np.sin(1.5 * Z[:, 0]) + Z[:, 1] ** 2


def test_the_fast_predictor_equals_openturns():
    own = Kriging(Z, Y, np.array([1.0, 1.5, 3.0]))
    model = covariance_model(own.scales, own.nugget, own.variance**0.5)
    fitter = ot.GaussianProcessFitter(Z, Y[:, None], model, ot.ConstantBasisFactory(3).build())
    fitter.setOptimizeParameters(False)
    fitter.run()
    regression = ot.GaussianProcessRegression(fitter.getResult())
    regression.run()
    result, x = regression.getResult(), np.random.default_rng(1).standard_normal((1500, 3))
    mean, sd = own.predict(x)
    variance = ot.GaussianProcessConditionalCovariance(result).getConditionalMarginalVariance(x)
    np.testing.assert_allclose(mean, np.ravel(result.getMetaModel()(x)), atol=1e-8)
    np.testing.assert_allclose(sd, np.sqrt(np.ravel(variance)), atol=1e-6)


def test_the_fit_finds_the_idle_input():
    scales = fit_scales(Z, Y)
    assert scales[2] > 10 * scales[0]


def test_leave_one_out_equals_refitting():
    scales = np.array([1.0, 1.5, 3.0])
    slow = [Kriging(np.delete(Z, k, 0), np.delete(Y, k), scales).mean(Z[[k]])[0] for k in range(len(Z))]
    np.testing.assert_allclose(Kriging(Z, Y, scales).leave_one_out()[0], slow, atol=1e-7)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("extras", [False, True], ids=["plain", "sparse, directed and gated"])
def test_the_posteriors_gradient_matches_differences(kernel, extras):
    prior, data = Prior.vague(kernel, 3, sparse=extras), Data(Z, Y)
    theta = np.array([0.2, 0.5, 1.0, -0.5, -1.0, -2.0, -6.0, 0.3])
    if extras:
        prior, theta = prior.directed(np.eye(3), np.zeros(3)), np.append(theta, [0.4, -0.2, 0.1])
        data = Data(Z, Y, np.linspace(0, 0.1, len(Y)), np.eye(2)[(Z[:, 2] > 0) * 1])
    numeric = approx_fprime(theta, lambda t: negative_log_posterior(t, prior, data)[0], 1e-6)
    np.testing.assert_allclose(negative_log_posterior(theta, prior, data)[1], numeric, rtol=2e-3, atol=2e-3)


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


def test_a_power_law_is_learned_in_logarithms_from_a_dozen_runs():
    x = np.exp(0.5 * np.random.default_rng(2).standard_normal((500, 3)))
    y = x[:, 0] ** 2 / (x[:, 1] * x[:, 2])
    fit = Selector().update(
        TrainingSet(x[:12], y[:12], [coordinates(x), coordinates(x, logarithmic=True)], KERNELS, may_log=True)
    )
    assert fit.link.sign == 1
    assert np.median(np.abs(fit.mean(x) / y - 1)) < 0.002
