import math

import numpy as np
import pytest
from scipy import integrate, stats

from otvoi.methods.paper.criteria import Eff, Esc, PoolMargins, U, poisson_binomial_quantile


def convolved(p, level):
    mass = np.array([1.0])
    for chance in p:
        mass = np.convolve(mass, [1 - chance, chance])
    return int(np.searchsorted(np.cumsum(mass), level))


@pytest.mark.parametrize("count", [0, 1, 3, 10, 200, 3000])
@pytest.mark.parametrize("power", [1, 8])
def test_poisson_binomial_quantile_matches_convolution(count, power):
    p = 0.5 * np.random.default_rng(count).random(count) ** power
    for level in (0.025, 0.5, 0.975):
        assert abs(poisson_binomial_quantile(p, level) - convolved(p, level)) <= (p.sum() > 100)


@pytest.mark.parametrize("chance", [1e-6, 2e-5, 0.1])
def test_millions_of_equal_terms_are_binomial(chance):
    expected = stats.binom.ppf(0.975, 2_000_000, chance)
    assert abs(poisson_binomial_quantile(np.full(2_000_000, chance), 0.975) - expected) <= (chance > 1e-3)


def test_esc_follows_equation_29():
    margin = np.concatenate([np.full(40, 1.0), np.full(300, -2.0)])
    false, missed = stats.binom.ppf(0.975, [40, 300], stats.norm.cdf([-1, -2]))
    expected = max(abs(100 / (100 - false) - 1), abs(100 / (100 + missed) - 1))
    assert Esc().error(PoolMargins(margin, np.ones(340), 100, 1.0)) == pytest.approx(expected)


def test_with_no_predicted_failure_u_stops_and_esc_goes_on():
    pool = PoolMargins(np.array([-5.0]), np.ones(1), 0, 1.0)
    assert U().error(pool) <= U().threshold
    assert Esc().error(pool) == math.inf


def test_eff_is_its_defining_integral():
    exact = integrate.quad(lambda g: (3 - abs(g)) * stats.norm.pdf(g, 0.7, 1.5), -3, 3, points=[0])[0]
    assert Eff().urgency(PoolMargins(np.array([0.7]), np.array([1.5]), 1, 1.0))[0] == pytest.approx(exact)
