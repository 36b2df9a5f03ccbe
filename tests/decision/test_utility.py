"""Risk aversion and random prices, against quadrature."""

from dataclasses import replace

import numpy as np
import openturns as ot
import pytest
from preference_cases import FREE, A, by_quadrature, near
from scipy import stats
from support import ROOT, holds, load_study

import otvoi


def test_the_party_problem():
    result = otvoi.analyze(otvoi.load(ROOT / "studies/problems/party.toml"), samples=2**17)
    assert result.prior_action == "indoors" and near(result.expected["indoors"], 45.832, 0.001)
    assert near(result.vopi, 20.264, 0.002) and near(result.measurements["forecast"].voi, 8.8176, 0.02)


def test_a_random_price_counts_by_its_mean_or_with_its_risk():
    text = FREE.replace("cost = 2", 'cost = "1 + 300 * (a > 2)"')
    price = 1 + 300 * np.clip((A - 2) / 0.01 + 0.5, 0, 1)
    offer = otvoi.analyze(load_study(text), samples=2**16).measurements["gauge"]
    assert offer.cost == pytest.approx(1 + 300 * stats.norm.sf(2), rel=0.01)
    assert holds(offer.net, np.subtract(*by_quadrature(price=price)[1:]))
    offer = otvoi.analyze(load_study("risk_tolerance = 300\n" + text), samples=2**17).measurements["gauge"]
    assert near(offer.voi, np.subtract(*by_quadrature(tolerance=300)[1:]))
    assert near(offer.net, np.subtract(*by_quadrature(tolerance=300, price=price)[1:]), 0.1)
    assert offer.net.high < offer.voi.value - offer.cost


@pytest.mark.parametrize("tolerance", [1e9, 1e30])
def test_a_huge_risk_tolerance_is_neutrality(tolerance):
    neutral = load_study(FREE)
    plain, averse = (
        otvoi.analyze(s, "mcs", samples=2**14) for s in (neutral, replace(neutral, risk_tolerance=tolerance))
    )
    for pick in (lambda r: r.vopi, lambda r: r.expected["accept"], lambda r: r.measurements["gauge"].voi):
        assert vars(pick(averse)) == pytest.approx(vars(pick(plain)), rel=1e-4)


def test_risk_aversion_finds_the_tail_that_matters_or_says_that_it_cannot():
    x = otvoi.Inputs({"a": ot.Normal()})
    result = otvoi.analyze(otvoi.Study({"go": 50 * x.a, "stay": 200}, risk_tolerance=10), samples=2**15)
    assert near(result.expected["go"], 50**2 / 20, 0.01)  # its weight lies five sd out
    unbounded = otvoi.Study({"go": np.exp(x.a), "stay": 200}, risk_tolerance=10)
    for method in ("adaptive", "mcs"):
        result = otvoi.analyze(unbounded, method, samples=2**15)
        assert not result.converged and "risk_in_tail" in [notice.code for notice in result.notices]
