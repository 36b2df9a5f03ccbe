"""Studies with choices, against closed forms and against the same designs listed as actions."""

import itertools
import json
import math

import numpy as np
import openturns as ot
import pytest
from scipy import optimize, stats

import otvoi
from otvoi.errors import StudyError

SIZED = """
[inputs]
loss = 400
demand = { distribution = "Normal", mean = 10, sd = 2 }
[choices]
capacity = { from = 5, to = 25 }
[events]
failure = "demand > capacity"
[actions]
build = "5 * capacity + loss * failure"
[measurements.survey]
observe = ["demand"]
noise_sd = 1
cost = 1
"""
MEMBERS = """
[inputs]
strength = { distribution = "Normal", mean = [10, 9, 13], sd = 2, size = 3 }
[choices]
repair = { values = [0, 1], size = 3 }
[events]
failure = "any(strength + 10 * repair < 6)"
[actions]
maintain = "6 * sum(repair) + 100 * failure"
"""
POSTERIOR_SD = math.sqrt(0.8)


@pytest.fixture
def load(tmp_path):
    def loaded(text):
        (tmp_path / "study.toml").write_text(text)
        return otvoi.load(tmp_path / "study.toml")

    return loaded


def sized(sd, loss=400):
    """The best margin over the demand's mean, and the cost with a mean of 10."""
    index = math.sqrt(2 * math.log(loss / (5 * sd * math.sqrt(2 * math.pi))))
    return index * sd, 5 * (10 + index * sd) + loss * stats.norm.sf(index)


def codes(answer):
    return [notice.code for notice in answer.notices]


@pytest.mark.parametrize("method", ["adaptive", "mcs"])
def test_a_continuous_choice_has_the_closed_form(load, method):
    result = otvoi.analyze(load(SIZED), method=method, samples=300_000 if method == "mcs" else None)
    (margin, now), (later_margin, later) = sized(2), sized(POSTERIOR_SD)
    assert result.converged and not result.notices
    assert result.choices["capacity"] == pytest.approx(10 + margin, rel=0.015)
    assert result.expected["build"].value == pytest.approx(now, rel=0.005)
    assert result.vopi.value == pytest.approx(now - 50, rel=0.02)
    assert result.measurements["survey"].voi.value == pytest.approx(now - later, rel=0.03)
    rule = result.measurements["survey"].rule.simple
    for knot in rule.curve[2:-2]:
        assert knot.choices["capacity"] == pytest.approx(2 + 0.8 * knot.reading + later_margin, abs=0.25)
    assert json.loads(result.to_json())["choices"] == result.choices
    assert "capacity = " in otvoi.summary(result)


def test_update_gives_the_best_choice_for_a_reading(load):
    update = otvoi.update(load(SIZED), "survey", 13)
    assert update.choices["capacity"] == pytest.approx(12.4 + sized(POSTERIOR_SD)[0], rel=0.01)
    assert update.posterior["demand"].mean == pytest.approx(12.4, abs=0.05)


@pytest.mark.slow
def test_what_is_given_moves_the_choice(load):
    result = otvoi.analyze(load(SIZED + "[given]\nsurvey = 13\n"))
    assert result.choices["capacity"] == pytest.approx(12.4 + sized(POSTERIOR_SD)[0], rel=0.01)
    voi = sized(POSTERIOR_SD)[1] - sized(2 / 3)[1]
    assert result.measurements["survey"].voi.value == pytest.approx(voi, rel=0.06)


@pytest.mark.slow
def test_a_benefit_is_maximised(load):
    text = 'goal = "maximize"\n' + SIZED.replace('"5 * capacity + ', '"100 - 5 * capacity - ')
    result = otvoi.analyze(load(text))
    assert result.expected["build"].value == pytest.approx(100 - sized(2)[1], rel=0.01)
    assert result.vopi.value == pytest.approx(sized(2)[1] - 50, rel=0.02)


@pytest.mark.slow
def test_risk_aversion_builds_more(load):
    def equivalent(margin, sd):
        return 5 * margin + 200 * math.log1p(math.expm1(2) * stats.norm.sf(margin / sd))

    now, later = (optimize.minimize_scalar(equivalent, bounds=(0, 9), args=(sd,)) for sd in (2, POSTERIOR_SD))
    result = otvoi.analyze(load("risk_tolerance = 200\n" + SIZED))
    assert result.choices["capacity"] == pytest.approx(10 + now.x, rel=0.015)
    voi = now.fun - later.fun - 25 * 3.2 / 400  # the price of building varies with the reading
    assert result.measurements["survey"].voi.value == pytest.approx(voi, rel=0.03)
    assert result.vopi.value == pytest.approx(now.fun - 100 / 400, rel=0.02)


@pytest.mark.slow
def test_a_requirement_holds_after_every_reading(load):
    text = SIZED.replace(" + loss * failure", " + 0 * loss") + "[requirements]\nbuild = { failure = 1e-4 }\n"
    result, index = otvoi.analyze(load(text)), stats.norm.isf(1e-4)
    assert result.choices["capacity"] == pytest.approx(10 + 2 * index, rel=0.005)
    survey = result.measurements["survey"]
    assert survey.voi.value == pytest.approx(5 * index * (2 - POSTERIOR_SD), rel=0.02)
    for knot in survey.rule.simple.curve:
        assert stats.norm.sf(knot.choices["capacity"], 2 + 0.8 * knot.reading, POSTERIOR_SD) < 1.2e-4


@pytest.mark.slow
def test_a_choice_among_few_values_is_worth_the_same_as_those_actions():
    x = otvoi.Inputs({"demand": ot.Normal(10, 2)})
    survey = {"survey": otvoi.Measurement([x.demand], noise_sd=1)}

    def cost(capacity):
        return 5 * capacity + 400 * (x.demand > capacity)

    chosen = otvoi.analyze(otvoi.Study({"build": cost(otvoi.choice("size", values=[12, 15, 18]))}, survey))
    listed = otvoi.analyze(otvoi.Study({str(size): cost(size) for size in (12, 15, 18)}, survey))
    assert chosen.choices == {"size": float(listed.prior_action)}
    pairs = [(chosen.vopi, listed.vopi), [each.measurements["survey"].voi for each in (chosen, listed)]]
    for one, other in pairs:
        assert abs(one.value - other.value) < one.half_width + other.half_width < 0.05 * other.value


@pytest.mark.slow
def test_an_action_without_choices_competes(load):
    result = otvoi.analyze(load(SIZED.replace("[measurements", 'close = "70"\n[measurements')))
    assert result.prior_action == "close"
    assert result.expected["build"].value == pytest.approx(sized(2)[1], rel=0.005)
    gap, sd = 70 - sized(POSTERIOR_SD)[1], 5 * math.sqrt(3.2)
    voi = gap * stats.norm.cdf(gap / sd) + sd * stats.norm.pdf(gap / sd)
    assert result.measurements["survey"].voi.value == pytest.approx(voi, rel=0.03)


@pytest.mark.slow
def test_sweep_searches_the_choices_again(load):
    table = otvoi.sweep(load(SIZED), constant=("loss", [100, 4000])).to_dataframe()
    right = [sized(2, loss)[1] - sized(POSTERIOR_SD, loss)[1] for loss in (100, 4000)]
    assert list(table.voi) == pytest.approx(right, rel=0.04)


@pytest.mark.parametrize(("system", "fewest"), [("any(%s)", 1), ("sum(%s) >= 3", 3), ("all(%s)", 5)])
@pytest.mark.slow
def test_a_rare_system_failure_is_sampled_well(load, system, fewest):
    level = {1: -5.0, 3: -2.7, 5: -1.7}[fewest]
    text = f"""
        [inputs]
        strength = {{ distribution = "Normal", mean = 0, sd = 1, size = 5 }}
        [choices]
        repair = {{ values = [0, 1], size = 5 }}
        [events]
        failure = "{system % f"strength + repair < {level}"}"
        [actions]
        maintain = "10 * sum(repair) + 1e6 * failure"
    """
    failure = otvoi.analyze(load(text)).events["failure"]
    assert failure.value == pytest.approx(stats.binom.sf(fewest - 1, 5, stats.norm.cdf(level)), rel=0.06)
    assert failure.half_width < 0.08 * failure.value


@pytest.mark.slow
def test_unlike_members_get_their_own_repairs_and_update_follows_the_readings(load):
    study = load(MEMBERS + '[measurements.scan]\nobserve = ["strength"]\nnoise_sd = 0.3\n')
    chances = stats.norm.cdf(6, [10, 9, 13], 2)

    def cost(repairs):
        return 6 * sum(repairs) + 100 * (1 - np.prod(1 - chances * np.logical_not(repairs)))

    result = otvoi.analyze(study)
    assert result.choices["repair"] == list(min(itertools.product((0, 1), repeat=3), key=cost))
    assert result.measurements["scan"].rule.simple.share > 0.97
    assert otvoi.update(study, "scan", [5, 9, 5.5]).choices["repair"] == [1, 0, 1]


@pytest.mark.slow
def test_rank_says_which_members_to_inspect(load):
    text = MEMBERS + '[measurements.scan]\nobserve = ["strength"]\neach = true\nnoise_sd = 0.3\ncost = 0.5\n'
    ranking = otvoi.rank(load(text), budget=1.2)
    assert ranking.best == "scan[0] + scan[1]"


@pytest.mark.slow
def test_one_surrogate_serves_every_value_and_a_store_resumes(tmp_path):
    result = otvoi.analyze(otvoi.load("plate"), out=tmp_path)
    assert result.converged and result.model_calls <= 40
    assert result.choices["thickness"] == pytest.approx(17.58, rel=0.01)
    assert result.measurements["coupon"].voi.value == pytest.approx(185.2, rel=0.04)
    otvoi.write_report(tmp_path)
    assert "thickness" in (tmp_path / "report.html").read_text()
    update = otvoi.update(otvoi.load("plate"), "coupon", 239, out=tmp_path)
    assert update.choices["thickness"] == pytest.approx(17.47, rel=0.01)


def test_a_best_value_at_the_end_of_its_range_is_warned_of(load):
    result = otvoi.analyze(load(SIZED.replace("to = 25", "to = 13")))
    assert result.choices["capacity"] == 13
    assert "choice_at_end" in codes(result)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SIZED.replace('["demand"]', '["demand - capacity"]'), "survey.*capacity"),
        (MEMBERS.replace("1], size = 3", "1], size = 4"), "3.*4|4.*3"),
        (
            SIZED.replace("to = 25", "to = 12") + "[requirements]\nbuild = { failure = 1e-4 }",
            "no value of capacity",
        ),
        (MEMBERS.replace("1], size = 3", "1], size = 101"), "repair.*100"),
        (SIZED.replace("from = 5", "from = 30"), "capacity.*from must be below"),
        (SIZED.replace("from = 5,", "values = [1, 2], from = 5,"), "capacity.*not both"),
    ],
)
def test_bad_input_is_refused_by_name(load, text, message):
    with pytest.raises(StudyError, match=message):
        otvoi.analyze(load(text))


def test_what_cannot_take_choices_says_so(load):
    study = load(SIZED)
    for refused in (
        lambda: otvoi.plan(study),
        lambda: otvoi.analyze(study, method="paper"),
        lambda: otvoi.reliability(study.events["failure"]),
    ):
        with pytest.raises(StudyError, match="capacity"):
            refused()
    with pytest.raises(StudyError, match="thickness"):
        otvoi.analyze(otvoi.load("plate"), method="mcs")


@pytest.mark.slow
def test_the_curve_reaches_far_enough_for_a_sharp_reading_and_a_great_loss(load):
    result = otvoi.analyze(load(SIZED.replace("= 400", "= 1e5").replace("noise_sd = 1", "noise_sd = 0.3")))
    right = sized(2, 1e5)[1] - sized(0.6 / math.hypot(2, 0.3), 1e5)[1]
    assert result.measurements["survey"].voi.value == pytest.approx(right, rel=0.03)


@pytest.mark.parametrize("loss", [400, 1e5])
@pytest.mark.slow
def test_an_exact_reading_of_all_that_is_uncertain_is_worth_nearly_the_vopi(load, loss):
    study = load(SIZED.replace("= 400", f"= {loss}").replace("noise_sd = 1", "noise_sd = 0"))
    result = otvoi.analyze(study)
    assert result.measurements["survey"].voi.value == pytest.approx(sized(2, loss)[1] - 50, rel=0.04)
    assert "searched_choices" in codes(result)
    assert 13 <= otvoi.update(study, "survey", 13).choices["capacity"] < 13.25  # the reading is smoothed


@pytest.mark.slow
def test_a_generous_range_changes_nothing(load):
    text = SIZED.replace("to = 25", "to = 2000")
    result = otvoi.analyze(load(text))
    assert result.choices["capacity"] == pytest.approx(10 + sized(2)[0], rel=0.015)
    assert result.vopi.value == pytest.approx(sized(2)[1] - 50, rel=0.02)
    assert result.measurements["survey"].voi.value == pytest.approx(
        sized(2)[1] - sized(POSTERIOR_SD)[1], rel=0.03
    )
    text = text.replace(" + loss * failure", " + 0 * loss") + "[requirements]\nbuild = { failure = 1e-4 }\n"
    right = 5 * stats.norm.isf(1e-4) * (2 - POSTERIOR_SD)
    assert otvoi.analyze(load(text)).measurements["survey"].voi.value == pytest.approx(right, rel=0.03)
