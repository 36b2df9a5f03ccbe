from dataclasses import replace

import numpy as np
import pytest
from regression_data import Y, Z
from scipy.optimize import approx_fprime

from otvoi.gp.covariance import Covariance, Data, negative_log_posterior
from otvoi.gp.kernels import KERNELS


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("extras", [False, True], ids=["plain", "with every option"])
def test_the_posteriors_gradient_matches_differences(kernel, extras):
    covariance, data = Covariance.vague(KERNELS[kernel], 3), Data.exact(Z, Y)
    theta = np.array([0.2, 0.5, 1.0, -0.5, -1.0, -2.0, -6.0, 0.3, 0.4])
    if extras:
        covariance = replace(covariance.directed(np.zeros(3)), has_relevances=True, has_amplitude=True)
        theta, data = np.append(theta, [0.4, -0.2, 0.1]), Data(Z, Y, np.linspace(0, 0.1, len(Y)), Z[:, 2] > 0)
    numeric = approx_fprime(theta, lambda t: negative_log_posterior(t, covariance, data)[0], 1e-6)
    analytic = negative_log_posterior(theta, covariance, data)[1]
    is_free = (np.arange(len(theta)) != 8) | extras
    np.testing.assert_allclose(analytic[is_free], numeric[is_free], rtol=2e-3, atol=2e-3)
