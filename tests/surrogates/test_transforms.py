from dataclasses import replace

import numpy as np
import pytest

from otvoi.gp.covariance import Covariance, Data
from otvoi.gp.kernels import KERNELS
from otvoi.gp.posterior import Posterior
from otvoi.surrogates.transforms import Transform, fit_spline, likeliest_power, spline_knots

Z = np.random.default_rng(0).uniform(-1, 1, (40, 2))
MARGIN = 1.6 + Z @ [1.0, 0.5]
Y = np.exp(2 * MARGIN)
ROOT = Posterior(Covariance.vague(KERNELS["gaussian"], 2, is_flat=True), Data.exact(Z, MARGIN)).root


def with_spline(base, y):
    s, covariance = base.forward(y), Covariance.vague(KERNELS["gaussian"], 2, is_flat=True, is_noisy=True)
    return replace(base, spline=fit_spline(s, spline_knots(s), Posterior(covariance, Data.exact(Z, s)).root))


TRANSFORMS = {name: Transform.named(name, Y) for name in ("linear", "log", "asinh")} | {
    "root": Transform.from_limit(1.0, 0.5, Y),
    "below a ceiling": Transform.from_limit(600.0, 0.4, Y),
    "spline": with_spline(Transform.named("linear", Y), Y),
}


@pytest.mark.parametrize("name", TRANSFORMS)
def test_it_rises_and_has_its_inverse_and_its_slope(name):
    transform, y = TRANSFORMS[name], np.geomspace(1.1, 550, 50)
    assert (np.diff(transform.forward(y)) > 0).all()
    assert transform.inverse(transform.forward(y)) == pytest.approx(y)
    differences = (transform.forward(y * 1.001) - transform.forward(y * 0.999)) / (0.002 * y)
    assert transform.slope(y) == pytest.approx(differences, rel=0.05)


def test_the_family_holds_the_logarithm_and_the_powers():
    logs = np.log(Y)
    assert TRANSFORMS["log"].forward(Y) == pytest.approx((logs - logs.mean()) / logs.std())
    assert Transform.named("log", -Y).forward(-Y) == pytest.approx((logs.mean() - logs) / logs.std())
    assert TRANSFORMS["root"].forward(Y) == pytest.approx(np.sqrt((Y - 1) / (Y - 1).max()))


@pytest.mark.parametrize("exponent", [0.5, 1, 1.5, 2, 3])
def test_the_exponent_of_a_loss_is_found(exponent):
    assert likeliest_power(7 * MARGIN**exponent, ROOT) == pytest.approx(1 / exponent)


def test_a_spline_straightens_a_response_that_stiffens():
    y = MARGIN + 0.3 * np.sin(2.5 * MARGIN)
    straightened = with_spline(Transform.named("linear", y), y).forward(y)
    assert 1 - np.corrcoef(straightened, MARGIN)[0, 1] < (1 - np.corrcoef(y, MARGIN)[0, 1]) / 5
