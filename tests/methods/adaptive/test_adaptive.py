import numpy as np
import openturns as ot
import pytest
from accuracy import holds as holds_reference
from common import load, references
from scipy import stats
from support import PLANE, X, holds, load_study, plane, plane_voi

import otvoi


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "calls"),
    [("truss", 50), ("rare", 40), ("wavy", 60), ("settlement", 50), ("normal", 0), ("wildcatter", 0),
     *(pytest.param(*case, marks=pytest.mark.slow) for case in [("four_branch", 100), ("cantilever", 60)])],
)  # fmt: skip
def test_few_runs_give_an_interval_that_holds(case, calls, request):
    known = references()[case]
    if case == "truss":
        result = otvoi.load_result(request.getfixturevalue("truss_folder"))
    else:
        result = otvoi.analyze(load(case), seed=1)
    assert (result.converged, result.includes_surrogate_error) == (True, True)
    assert result.model_calls <= calls
    assert holds_reference(result.vopi, known["vopi"])
    for name, figure in known["voi"].items():
        voi = result.measurements[name].voi
        assert holds(voi, figure["value"])
        assert voi.half_width <= 0.05 * max(voi.value, result.vopi.value / 10)


@pytest.mark.slow
def test_deciding_takes_fewer_runs_than_being_precise(truss_folder):
    result = otvoi.analyze(otvoi.load("truss"), seed=1, until="decided")
    assert result.measurements["load_test"].verdict == "not worthwhile"
    assert result.model_calls < otvoi.load_result(truss_folder).model_calls


@pytest.mark.slow
def test_the_check_before_stopping_does_not_fill_the_workers():
    steps = otvoi.analyze(load("truss"), batch=8).history
    sizes = np.diff([step.calls for step in steps if step.stage == "learning"])
    assert sizes[-1] <= 4 < sizes[-2] == 8


def test_a_probability_of_one_in_ten_million():
    threshold = 2**0.5 * stats.norm.isf(1e-7)
    result = otvoi.analyze(
        load_study(PLANE.replace("y >= 3", f"y >= {threshold}").replace("loss = 1000", "loss = 1e8"))
    )
    assert result.events["failure"].value == pytest.approx(1e-7, rel=0.03)
    assert result.samples <= 2**20


def test_a_scenario_may_leave_the_support():
    x = otvoi.Inputs({"a": ot.LogNormal(0, 0.3), "b": ot.Normal()})
    model = otvoi.Model(lambda a, b: 2 * a + b)
    result = otvoi.analyze(
        otvoi.Study({"now": model(x), "reversed": 4 + model(x, a=-x.a), "fixed": 3 + model(x, a=0)})
    )
    mean = 2 * np.exp(0.045)
    assert [cost.value for cost in result.expected.values()] == pytest.approx([mean, 4 - mean, 3], rel=0.01)


def test_discrete_inputs_need_at_most_each_point_once():
    x = otvoi.Inputs({"a": ot.Binomial(2, 0.5), "b": ot.Bernoulli(0.5)})
    y = otvoi.Model(lambda a, b: a * b)(x)
    result = otvoi.analyze(
        otvoi.Study({"accept": 80 * (y > 1.5), "protect": 20}, {"a": otvoi.Measurement(x.a)})
    )
    assert (result.converged, result.model_calls) == (True, 6)
    assert result.measurements["a"].voi.value == pytest.approx(0.25 * (40 - 20), rel=0.01)


def test_a_constant_response_is_said_to_be_one():
    x = otvoi.Inputs({"a": ot.Normal()})
    result = otvoi.analyze(otvoi.Study({"model": otvoi.Model(lambda p: -2.0)(x) + x.a, "other": -2}))
    assert "taken as constant" in result.warnings[0]
    assert result.vopi.value == pytest.approx(stats.norm.pdf(0), rel=0.01)


def test_one_model_may_feed_another():
    second = '[models.twice]\ninputs = ["y"]\noutputs = ["z"]\nformulas = ["2*y"]\n[events]'
    chained = load_study(PLANE.replace("[events]", second).replace("y >= 3", "z >= 6"))
    assert holds(otvoi.analyze(chained).measurements["gauge"].voi, plane_voi())
    with pytest.raises(otvoi.StudyError, match="use --method adaptive"):
        otvoi.analyze(chained, "paper")


def test_only_an_independent_reading_is_declared_worthless():
    spare = 'c = { distribution = "Normal", mean = 0, sd = 1 }\nloss = 1000'
    text = PLANE.replace("loss = 1000", spare).replace('observe = ["a"]', 'observe = ["c"]')
    assert otvoi.analyze(load_study(text)).measurements["gauge"].voi == otvoi.Estimate(0, 0, 0)
    linked = load_study(text + '[[correlations]]\nbetween = ["a", "c"]\nnormal = 0.8')
    assert holds(otvoi.analyze(linked).measurements["gauge"].voi, plane_voi(noise=(1.25 / 0.64 - 1) ** 0.5))


@pytest.mark.parametrize("seed", [2, 8])
def test_damage_that_is_zero_nearly_everywhere(seed):
    damage = otvoi.Model(lambda a, b: max(0, a + b - 4.2))(X)
    result = otvoi.analyze(otvoi.Study({"keep": 1e6 * damage, "fix": 500}), seed=seed)
    z = 4.2 / 2**0.5
    assert (result.converged, result.prior_action, result.model_calls < 100) == (True, "fix", True)
    assert holds(result.expected["keep"], 1e6 * 2**0.5 * (stats.norm.pdf(z) - z * stats.norm.sf(z)))


@pytest.mark.slow
def test_a_response_that_rests_at_its_threshold():
    capped = plane(lambda a, b: min(a + b, 3))
    result = otvoi.analyze(capped)
    assert result.converged
    assert holds(result.measurements["gauge"].voi, plane_voi())


def test_a_limit_state_with_nothing_random_is_not_searched_for():
    model = otvoi.Model(lambda a, b: a + b)
    study = otvoi.Study({"keep": 100 * (model(X) > 2), "fix": 10 + 100 * (model(X, a=0, b=0) > 2)})
    assert otvoi.analyze(study).converged


@pytest.mark.slow
def test_a_jump_is_found_reported_and_valued():
    result = otvoi.analyze(plane(lambda a, b: 0.2 * a + 5 * (a + b > 3)), seed=1, tolerance=0.1)
    assert (result.converged, result.forecast, result.model_calls < 100) == (True, None, True)
    assert holds(result.measurements["gauge"].voi, plane_voi())
    assert "jumps" in otvoi.summary(result)


def test_a_flag_may_be_compared_for_equality():
    failed = otvoi.Model(lambda a, b: float(a + b > 2))(X) == 1
    result = otvoi.analyze(otvoi.Study({"keep": 100 * failed, "fix": 9}), tolerance=0.1)
    assert result.converged
    assert holds(result.expected["keep"], 100 * stats.norm.sf(2**0.5))


@pytest.mark.parametrize("seed", [0, 1])
def test_a_grade_beyond_all_that_the_runs_show_is_found(seed):
    """No slope leads from the second grade to the third, which the starting design does not reach."""

    def grade(a, b):
        return float(a + b > 0.5) + (a + b > 1.5) + 3 * (a + b > 7.5)

    seen = []
    model = otvoi.Model(lambda a, b: seen.append(grade(a, b)) or seen[-1])
    study = otvoi.Study({"keep": 1e9 * (model(X) >= 5) + 100 * (model(X) >= 2), "fix": 50})
    otvoi.analyze(study, seed=seed, max_calls=24, settings={"confirm": False})
    assert max(seen[:10]) == 2 and max(seen) == 5
