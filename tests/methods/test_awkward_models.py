"""Models on which a surrogate could be confidently wrong."""

import numpy as np
import openturns as ot
import pytest
from scipy import stats
from support import PLANE, holds, plane, plane_voi, study

import otvoi

X = otvoi.Inputs({"a": ot.Normal(), "b": ot.Normal()})
SHIFTED = (
    PLANE.replace("loss = 1000", "loss = 1000\nshift = 0")
    .replace('"b"]', '"b", "shift"]')
    .replace("a + b", "a + b + shift")
)


@pytest.mark.parametrize("method", ["adaptive", "paper"])
def test_runs_at_another_value_of_a_fixed_input_are_not_learned_from(method):
    options = {"method": method, "samples": 2**16, "tolerance": 0.1}
    sweep = otvoi.sweep(study(SHIFTED), constant=("shift", [0, 1]), **options)
    alone = otvoi.analyze(study(SHIFTED.replace("shift = 0", "shift = 1")), **options)
    assert (sweep.points[1].voi, sweep.points[1].prior_action) == (alone.measurements["gauge"].voi, "protect")
    assert sweep.model_calls == sweep.new_calls > alone.model_calls


@pytest.mark.parametrize("seed", [2, 8])
def test_damage_that_is_zero_nearly_everywhere(seed):
    damage = otvoi.Model(lambda a, b: max(0, a + b - 4.2))(X)
    result = otvoi.analyze(otvoi.Study({"keep": 1e6 * damage, "fix": 500}), seed=seed)
    z = 4.2 / 2**0.5
    assert (result.converged, result.prior_action, result.model_calls < 100) == (True, "fix", True)
    assert holds(result.expected["keep"], 1e6 * 2**0.5 * (stats.norm.pdf(z) - z * stats.norm.sf(z)))


def test_a_response_that_rests_at_its_threshold():
    capped = plane(lambda a, b: min(a + b, 3))
    result = otvoi.analyze(capped)
    assert result.converged
    assert holds(result.measurements["gauge"].voi, plane_voi())


def test_a_flag_on_its_threshold_gets_no_confident_answer_from_kriging():
    result = otvoi.analyze(plane(lambda a, b: 3.0 * (a + b > 1)), "paper", max_calls=30, samples=2**14)
    assert "exactly on the limit state failure" in " ".join(result.warnings)
    assert result.vopi.high == np.inf


@pytest.mark.parametrize("method", ["adaptive", "paper"])
def test_a_response_that_never_moves_is_no_confident_zero(method):
    result = otvoi.analyze(
        otvoi.Study({"keep": otvoi.Model(lambda a, b: 0.02)(X), "fix": 5}), method, samples=2**14
    )
    assert (result.converged, result.vopi.high) == (False, np.inf)


def test_the_starting_design_comes_from_a_scenario_that_varies():
    model = otvoi.Model(lambda a, b: a + b)
    result = otvoi.analyze(
        otvoi.Study({"fixed": model(X, a=0, b=0), "free": model(X)}), "paper", samples=2**16
    )
    assert holds(result.vopi, 2**0.5 * stats.norm.pdf(0))


def test_a_rare_level_of_a_discrete_input_is_not_overlooked():
    x = otvoi.Inputs({"a": ot.Normal(), "flaw": ot.Bernoulli(1e-4)})
    failure = otvoi.Model(lambda a, flaw: a + 10 * flaw)(x) > 3.2
    result = otvoi.analyze(
        otvoi.Study({"keep": 1e5 * failure, "fix": 100}, events={"f": failure}), "paper", seed=1
    )
    assert result.events["f"].value == pytest.approx(stats.norm.sf(3.2) + 1e-4, rel=0.04)


def test_failures_that_depend_on_an_input_bias_monte_carlo():
    y = otvoi.Model(lambda x: np.where(x[:, 0] < 1.5, np.exp(x[:, 0]), np.nan), vectorized=True)(X)
    result = otvoi.analyze(otvoi.Study({"keep": y, "fix": 1.5}), "mcs", samples=4096)
    assert not result.converged
    assert "depend on a," in result.warnings[1]


def test_a_limit_state_with_nothing_random_is_not_searched_for():
    model = otvoi.Model(lambda a, b: a + b)
    own = otvoi.Study({"keep": 100 * (model(X) > 2), "fix": 10 + 100 * (model(X, a=0, b=0) > 2)})
    assert otvoi.analyze(own).converged


@pytest.mark.parametrize(
    "function",
    [lambda b, a: a + 0 * b, ot.SymbolicFunction(["b", "a"], ["a"])],
    ids=["callable", "ot.Function"],
)
def test_the_same_names_in_another_order_are_bound_by_name(function):
    y = otvoi.Model(function, ["a", "b"])(X, a=7)
    assert otvoi.analyze(otvoi.Study({"y": y, "z": 0}), "mcs", samples=100).expected["y"].value == 7


def test_outputs_in_another_order_are_bound_by_name():
    function = ot.SymbolicFunction(["a", "b"], ["5", "7"])
    function.setOutputDescription(["h", "g"])
    y = otvoi.Model(function, outputs=["g", "h"])(X).g
    assert otvoi.analyze(otvoi.Study({"y": y, "z": 0}), "mcs", samples=100).expected["y"].value == 7


def test_a_limit_state_too_rare_for_the_pool_keeps_its_interval():
    result = otvoi.analyze(otvoi.load("beam"), "paper")
    assert (result.converged, result.measurements["coupon_test"].verdict) == (False, "worthwhile")
