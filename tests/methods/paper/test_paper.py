import numpy as np
import openturns as ot
import pytest
from method_checks import assert_agrees, quickly
from scipy import stats
from support import EXPECTED, PLANE, X, holds, load_study, plane

import otvoi


@pytest.mark.slow
def test_the_papers_method_on_the_truss():
    result = otvoi.analyze(otvoi.load("truss"), "paper", seed=1, samples=2**19)
    assert_agrees(result, "truss", 0.05)
    assert 100 < result.model_calls <= 321
    assert not result.includes_surrogate_error
    assert list(result.history[0].errors) in (["str_up", "ser_up"], ["ser_up", "str_up"])  # rarest first
    for name in ("ser", "str", "ser_up", "str_up"):
        assert result.events[name].value == pytest.approx(
            EXPECTED["truss"]["events"][name]["value"], rel=0.05
        )
    empty = result.events["failed_to_sound"]
    assert empty.value < 1e-5
    assert empty.high > 0


def test_given_groups_set_the_training_order():
    text = 'groups = [["mild"], ["failure"]]\n' + PLANE.replace("[events]", '[events]\nmild = "y >= 1"')
    assert list(otvoi.analyze(load_study(text), **quickly("paper")).history[0].errors) == ["mild"]


def test_a_flag_on_its_threshold_gets_no_confident_answer_from_kriging():
    result = otvoi.analyze(plane(lambda a, b: 3.0 * (a + b > 1)), "paper", max_calls=30, samples=2**14)
    assert "exactly on the limit state failure" in " ".join(result.warnings)
    assert result.vopi.high == np.inf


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


def test_a_limit_state_too_rare_for_the_pool_keeps_its_interval():
    result = otvoi.analyze(otvoi.load("beam"), "paper")
    assert (result.converged, result.measurements["coupon_test"].verdict) == (False, "worthwhile")
