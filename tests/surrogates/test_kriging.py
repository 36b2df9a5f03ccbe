import numpy as np
import openturns as ot
from regression_data import Y, Z

from otvoi.surrogates.kriging import Kriging, covariance_model, fit_scales


def test_the_fast_predictor_equals_openturns():
    kriging = Kriging(Z, Y, np.array([1.0, 1.5, 3.0]))
    model = covariance_model(kriging.scales, kriging.nugget, kriging.variance**0.5)
    fitter = ot.GaussianProcessFitter(Z, Y[:, None], model, ot.ConstantBasisFactory(3).build())
    fitter.setOptimizeParameters(False)
    fitter.run()
    regression = ot.GaussianProcessRegression(fitter.getResult())
    regression.run()
    result, x = regression.getResult(), np.random.default_rng(1).standard_normal((1500, 3))
    mean, sd = kriging.predict(x)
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
