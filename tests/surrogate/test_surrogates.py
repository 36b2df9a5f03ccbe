import numpy as np
import openturns as ot
import pytest
from scipy.optimize import approx_fprime

from otvoi.surrogate import process
from otvoi.surrogate.coordinates import coordinates
from otvoi.surrogate.kriging import Kriging, covariance_model, fit_scales
from otvoi.surrogate.protocol import TrainingSet
from otvoi.surrogate.registry import KERNELS
from otvoi.surrogate.selection import Selector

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
def test_the_posteriors_gradient_matches_differences(kernel):
    theta = np.array([0.2, 0.5, 1.0, -0.5, -1.0, -2.0, -6.0])
    numeric = approx_fprime(theta, lambda t: process.negative_log_posterior(t, kernel, Z, Y)[0], 1e-6)
    np.testing.assert_allclose(
        process.negative_log_posterior(theta, kernel, Z, Y)[1], numeric, rtol=2e-3, atol=2e-3
    )


def test_a_power_law_is_learned_in_logarithms_from_a_dozen_runs():
    x = np.exp(0.5 * np.random.default_rng(2).standard_normal((500, 3)))
    y = x[:, 0] ** 2 / (x[:, 1] * x[:, 2])
    fit = Selector().update(
        TrainingSet(x[:12], y[:12], [coordinates(x), coordinates(x, logarithmic=True)], KERNELS, may_log=True)
    )
    assert fit.response.sign == 1
    assert np.median(np.abs(fit.mean(x) / y - 1)) < 0.002
