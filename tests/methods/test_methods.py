"""What every method must do, and each one against the reference answers."""

import math

import numpy as np
import openturns as ot
import pytest
from support import EXPECTED, PLANE, holds, plane, plane_voi, study

import otvoi

METHODS = ["adaptive", "paper", "mcs", "is", "ak-mcs"]


def quickly(method):
    return {"method": method, "samples": None if method == "is" else 2**16}


def assert_agrees(result, case, tolerance):
    known = EXPECTED[case]
    assert (result.converged, result.prior_action) == (True, known["prior_action"])
    assert result.vopi.value == pytest.approx(known["vopi"]["value"], rel=tolerance)
    for name, figure in known["voi"].items():
        assert result.measurements[name].voi.value == pytest.approx(figure["value"], rel=tolerance)
    for name, figure in known["expected"].items():
        assert result.expected[name].value == pytest.approx(figure["value"], rel=tolerance)


@pytest.mark.parametrize(
    "case", ["truss", "four_branch", "wildcatter", "normal", "resistance_load", "treatments"]
)
def test_monte_carlo_agrees_with_the_references(case):
    samples = 2**17 if case == "treatments" else None
    assert_agrees(otvoi.analyze(otvoi.load(case), "mcs", seed=1, samples=samples), case, 0.03)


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


@pytest.mark.parametrize("case", ["truss", "four_branch", "rare"])
def test_importance_sampling_agrees_with_the_references(case):
    result = otvoi.analyze(otvoi.load(case), "is", seed=1)
    assert_agrees(result, case, 0.08)
    assert result.model_calls <= 30_000


@pytest.mark.parametrize("method", METHODS)
def test_a_seed_fixes_the_result_and_no_point_is_run_twice(method):
    seen = []
    own = plane(lambda x: seen.extend(map(tuple, x)) or x.sum(axis=1), vectorized=True)
    ot.RandomGenerator.SetSeed(7)
    expected = ot.RandomGenerator.Generate()
    ot.RandomGenerator.SetSeed(7)
    result = otvoi.analyze(own, seed=3, **quickly(method))
    assert ot.RandomGenerator.Generate() == expected
    assert len(seen) == len(set(seen)) == result.model_calls
    assert result.measurements["gauge"].voi.value == pytest.approx(plane_voi(), rel=0.04)
    assert otvoi.analyze(own, seed=3, **quickly(method)) == result
    assert otvoi.analyze(own, seed=4, **quickly(method)).vopi != result.vopi


@pytest.mark.parametrize("method", METHODS)
def test_a_limit_state_never_crossed_is_no_confident_zero(method):
    never = study(PLANE.replace('["a + b"]', '["tanh(a + b)"]'))
    result = otvoi.analyze(
        never, settings={"max_pool": 100_000} if method == "paper" else {}, **quickly(method)
    )
    assert not result.converged
    assert "never crossed" in " ".join(result.warnings)
    assert result.measurements["gauge"].verdict == "too close to call"
    assert result.to_dict()["measurements"]["gauge"]["voi"]["high"] is None


@pytest.mark.parametrize("method", METHODS)
def test_a_budget_is_kept_and_reported(method):
    result = otvoi.analyze(otvoi.load("four_branch"), max_calls=16, **quickly(method))
    assert (result.model_calls <= 16, result.converged) == (True, False)
    assert "budget ran out" in " ".join(result.warnings)
    assert math.isinf(result.vopi.high)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("failure = 1000, low = 0", "gap: none of failure, low holds"),
        ("failure = 1, any = 0", "failure and any hold"),
    ],
)
def test_a_true_gap_or_overlap_is_bad_input(method, rows, message):
    text = PLANE.replace('"loss * failure"', f"{{ {rows} }}").replace(
        "[events]", '[events]\nlow = "y < 2"\nany = "y < 3.5"'
    )
    with pytest.raises(otvoi.StudyError, match=f"actions.accept: .*{message}.* at a="):
        otvoi.analyze(study(text), **quickly(method))


def test_a_gap_that_only_the_surrogate_predicts_is_bounded():
    result = otvoi.analyze(
        otvoi.load("truss"), "ak-mcs", max_calls=160, samples=2**16, settings={"learning": "esc"}
    )
    assert "bounded by the extreme costs" in " ".join(result.warnings)


@pytest.mark.parametrize("method", ["is", "ak-mcs"])
def test_a_method_that_does_not_apply_names_one_that_does(method):
    with pytest.raises(otvoi.StudyError, match="has none; use --method adaptive"):
        otvoi.analyze(otvoi.load("normal"), method)


def test_form_says_when_it_finds_no_design_point():
    result = otvoi.analyze(plane(lambda x: np.floor(x.sum(axis=1)), vectorized=True), "is")
    assert "no design point for failure" in result.warnings[0]


def test_ak_mcs_reports_a_stall_at_zero():
    result = otvoi.analyze(otvoi.load("rare"), "ak-mcs", samples=2**14)
    assert (result.converged, result.events["failure"].value) == (False, 0)


def test_u_stops_though_a_run_lies_on_the_limit_state():
    result = otvoi.analyze(plane(lambda a, b: a + b), seed=4, max_calls=60, **quickly("ak-mcs"))
    assert result.converged


def test_given_groups_set_the_training_order():
    text = 'groups = [["mild"], ["failure"]]\n' + PLANE.replace("[events]", '[events]\nmild = "y >= 1"')
    assert list(otvoi.analyze(study(text), **quickly("paper")).history[0].errors) == ["mild"]


@pytest.mark.parametrize("method", ["adaptive", "paper"])
def test_unrelated_responses_get_their_own_surrogates_as_openturns_objects(method):
    x = otvoi.Inputs({"a": ot.Normal(), "b": ot.Normal(), "c": ot.Normal()})
    first = otvoi.Model(lambda a, b: a + b, name="first")(x)
    second = otvoi.Model(ot.SymbolicFunction(["c"], ["c^3 + c"]), name="second")(x)
    own = otvoi.Study({"accept": 100 * ((first >= 3) | (second >= 10)), "protect": 10})
    result = otvoi.analyze(own, **quickly(method))
    assert result.vopi.value == pytest.approx(90 * (1 - 0.98305 * 0.97725), rel=0.04)
    surrogate = result.surrogates["second"]
    assert isinstance(surrogate.function, ot.Function)
    assert surrogate.function([2.0])[0] == pytest.approx(10, rel=0.03)
    assert (
        surrogate.input_sample.getSize()
        == surrogate.output_sample.getSize()
        == result.calls_by_model["second"]
    )


@pytest.mark.parametrize("method", METHODS)
def test_an_inspection_is_valued_by_every_method(method):
    inspection = 'observe = [{ flaw = "failure", detection = 0.8, false_alarm = 0.1 }]'
    found = otvoi.analyze(
        study(PLANE.replace('observe = ["a"]\nnoise_sd = [0.5]', inspection)), **quickly(method)
    )
    p = 0.016947
    assert holds(found.measurements["gauge"].voi, p * 0.8 * 960 - (1 - p) * 0.1 * 40)
    assert found.measurements["gauge"].rule.chance_of_change.value == pytest.approx(
        0.8 * p + 0.1 * (1 - p), rel=0.1
    )


@pytest.mark.parametrize("method", ["paper", "mcs"])
@pytest.mark.parametrize("shift", [3, 30])
def test_a_repair_that_nearly_never_fails_has_a_bounded_cost(method, shift):
    text = PLANE.replace("protect = 40", 'protect = "40 + loss * (safer.y >= 3)"')
    result = otvoi.analyze(study(f'{text}[scenarios.safer]\nb = "b - {shift}"'), method, samples=2**17)
    assert result.converged and holds(result.measurements["gauge"].voi, plane_voi())
    assert 40 + 1000 * 3 / 2**17 < result.expected["protect"].high < 40.1
    assert "safer.y >= 3" in result.warnings[0] and "only bounded" in result.warnings[0]


def test_a_loss_that_grows_beyond_an_unseen_limit_state_has_no_bound():
    text = PLANE.replace("protect = 40", 'protect = "40 + (y >= 9) * exp(y)"')
    result = otvoi.analyze(study(text), "mcs", samples=2**14)
    assert not result.converged and math.isinf(result.expected["protect"].high)
