import numpy as np
import pytest
from regression_data import Y, Z
from scipy.optimize import approx_fprime

from otvoi.gp.covariance import Data, Prior, negative_log_posterior
from otvoi.surrogates.registry import KERNELS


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
