import numpy as np
from support import X

import otvoi


def test_failures_that_depend_on_an_input_bias_monte_carlo():
    y = otvoi.Model(lambda x: np.where(x[:, 0] < 1.5, np.exp(x[:, 0]), np.nan), vectorized=True)(X)
    result = otvoi.analyze(otvoi.Study({"keep": y, "fix": 1.5}), "mcs", samples=4096)
    assert not result.converged
    assert "depend on a," in result.warnings[1]
