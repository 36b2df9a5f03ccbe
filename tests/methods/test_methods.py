"""What every method must do, also with models on which a surrogate could be confidently wrong."""

import math

import numpy as np
import openturns as ot
import pytest
from method_checks import METHODS, quickly
from support import PLANE, X, holds, load_study, plane, plane_voi

import otvoi


@pytest.mark.parametrize("method", METHODS)
def test_a_seed_fixes_the_result_and_no_point_is_run_twice(method):
    seen = []
    study = plane(lambda x: seen.extend(map(tuple, x)) or x.sum(axis=1), vectorized=True)
    ot.RandomGenerator.SetSeed(7)
    expected = ot.RandomGenerator.Generate()
    ot.RandomGenerator.SetSeed(7)
    result = otvoi.analyze(study, seed=3, **quickly(method))
    assert ot.RandomGenerator.Generate() == expected
    assert len(seen) == len(set(seen)) == result.model_calls
    assert result.measurements["gauge"].voi.value == pytest.approx(plane_voi(), rel=0.04)
    assert otvoi.analyze(study, seed=3, **quickly(method)) == result
    assert otvoi.analyze(study, seed=4, **quickly(method)).vopi != result.vopi


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_a_limit_state_never_crossed_is_no_confident_zero(method):
    never = load_study(PLANE.replace('["a + b"]', '["tanh(a + b)"]'))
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


@pytest.mark.parametrize("method", ["is", "ak-mcs"])
def test_a_method_that_does_not_apply_names_one_that_does(method):
    with pytest.raises(otvoi.StudyError, match="has none; use --method adaptive"):
        otvoi.analyze(otvoi.load("normal"), method)


@pytest.mark.parametrize("method", ["adaptive", "paper"])
def test_unrelated_responses_get_their_own_surrogates_as_openturns_objects(method):
    x = otvoi.Inputs({"a": ot.Normal(), "b": ot.Normal(), "c": ot.Normal()})
    first = otvoi.Model(lambda a, b: a + b, name="first")(x)
    second = otvoi.Model(ot.SymbolicFunction(["c"], ["c^3 + c"]), name="second")(x)
    study = otvoi.Study({"accept": 100 * ((first >= 3) | (second >= 10)), "protect": 10})
    result = otvoi.analyze(study, **quickly(method))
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
    result = otvoi.analyze(
        load_study(PLANE.replace('observe = ["a"]\nnoise_sd = [0.5]', inspection)), **quickly(method)
    )
    p = 0.016947
    assert holds(result.measurements["gauge"].voi, p * 0.8 * 960 - (1 - p) * 0.1 * 40)
    assert result.measurements["gauge"].rule.chance_of_change.value == pytest.approx(
        0.8 * p + 0.1 * (1 - p), rel=0.1
    )


SHIFTED = (
    PLANE.replace("loss = 1000", "loss = 1000\nshift = 0")
    .replace('"b"]', '"b", "shift"]')
    .replace("a + b", "a + b + shift")
)


@pytest.mark.parametrize("method", ["adaptive", "paper"])
def test_runs_at_another_value_of_a_fixed_input_are_not_learned_from(method):
    options = {"method": method, "samples": 2**16, "tolerance": 0.1}
    sweep = otvoi.sweep(load_study(SHIFTED), constant=("shift", [0, 1]), **options)
    alone = otvoi.analyze(load_study(SHIFTED.replace("shift = 0", "shift = 1")), **options)
    assert (sweep.points[1].voi, sweep.points[1].prior_action) == (alone.measurements["gauge"].voi, "protect")
    assert sweep.model_calls == sweep.new_calls > alone.model_calls


@pytest.mark.parametrize("method", ["adaptive", "paper"])
def test_a_response_that_never_moves_is_no_confident_zero(method):
    result = otvoi.analyze(
        otvoi.Study({"keep": otvoi.Model(lambda a, b: 0.02)(X), "fix": 5}), method, samples=2**14
    )
    assert (result.converged, result.vopi.high) == (False, np.inf)
