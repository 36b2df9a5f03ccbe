import math

import numpy as np
import openturns as ot
import pytest
from scipy import stats
from support import PLANE, X, holds, load_study, plane_voi

import otvoi


@pytest.mark.parametrize("method", ["paper", "mcs"])
@pytest.mark.parametrize("shift", [3, 30])
def test_a_repair_that_nearly_never_fails_has_a_bounded_cost(method, shift):
    text = PLANE.replace("protect = 40", 'protect = "40 + loss * (safer.y >= 3)"')
    result = otvoi.analyze(load_study(f'{text}[scenarios.safer]\nb = "b - {shift}"'), method, samples=2**17)
    assert result.converged and holds(result.measurements["gauge"].voi, plane_voi())
    assert 40 + 1000 * 3 / 2**17 < result.expected["protect"].high < 40.1
    assert "safer.y >= 3" in result.warnings[0] and "only bounded" in result.warnings[0]


def test_a_loss_that_grows_beyond_an_unseen_limit_state_has_no_bound():
    text = PLANE.replace("protect = 40", 'protect = "40 + (y >= 9) * exp(y)"')
    result = otvoi.analyze(load_study(text), "mcs", samples=2**14)
    assert not result.converged and math.isinf(result.expected["protect"].high)


DISCRETE = getattr(ot, "FiniteDiscreteDistribution", None) or ot.UserDefined


def unseen():
    x = otvoi.Inputs({"k": DISCRETE([[0], [1], [2]], [0.5, 1e-7, 0.4999999]), "n": ot.Poisson(1.0)})
    yield "a state", 1e9 * (x.k == 1), 100
    yield "a state, through a model", 1e9 * (otvoi.Model(lambda k, n: k * (2 - k))(x) > 0.5), 100
    yield "a count", 1e9 * (x.n >= 10), 1e9 * stats.poisson.sf(9, 1)
    yield "two events", 1e9 * (X.a > 3.3) * (X.b > 3.3), 1e9 * stats.norm.sf(3.3) ** 2
    yield "a kink", 1e9 * np.maximum(0, X.a - 5), 1e9 * (stats.norm.pdf(5) - 5 * stats.norm.sf(5))


@pytest.mark.parametrize(
    ("cost", "truth"), [case[1:] for case in unseen()], ids=[case[0] for case in unseen()]
)
def test_what_no_sample_holds_is_found_or_admitted(cost, truth):
    study = otvoi.Study({"keep": cost, "fix": 1000})
    rough = otvoi.analyze(study, "mcs", samples=2**15)
    for estimate in (rough.expected["keep"], rough.vopi):
        assert holds(estimate, truth) or (estimate.low <= truth < estimate.high and not rough.converged)
    assert otvoi.analyze(study).expected["keep"].value == pytest.approx(truth, rel=0.1)
