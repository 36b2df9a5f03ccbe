"""Updating, the decision rule, ranking and sweeps."""

import shutil

import openturns as ot
import pytest
from scipy import stats
from support import PLANE, holds, plane_voi, study

import otvoi


@pytest.fixture
def paid(truss_folder):
    shutil.copytree(truss_folder, "out", ignore=shutil.ignore_patterns("*.json"))
    return {"out": "out", "seed": 1}


@pytest.mark.parametrize(
    ("reading", "action", "costs", "ser"),
    [
        (0.10, "do_nothing", [400_000, 185_600, 204_800], 0.622),
        (0.13, "rehabilitate", [400_000, 845_300, 744_400], 0.999),
    ],
)
def test_updating_the_truss(paid, reading, action, costs, ser):
    update = otvoi.update(otvoi.load("truss"), "load_test", reading, **paid)
    assert (update.action, update.converged) == (action, True)
    assert [e.value for e in update.expected.values()] == pytest.approx(costs, rel=0.05)
    assert update.events["ser"].value == pytest.approx(ser, rel=0.05)
    assert update.conditional_voi.value == pytest.approx(costs[1] - min(costs), rel=0.05)
    assert update.new_calls < 10 < 1000 < update.effective_sample_size


@pytest.mark.parametrize("method", ["adaptive", "mcs"])
@pytest.mark.parametrize(
    ("noise", "readings", "mean", "variance"),
    [
        ("noise_sd = [0.5]", [2.0], 1.6, 0.2),
        ("noise_sd = [1]\nrepeats = 3", [1, 2, 3], 1.5, 0.25),
        ("", [1.5], 1.5, 0),
    ],
)
def test_the_posterior_is_the_conjugate_one(method, noise, readings, mean, variance):
    own = study(PLANE.replace("noise_sd = [0.5]", noise))
    update = otvoi.update(own, "gauge", readings, method=method)
    assert update.events["failure"].value == pytest.approx(
        stats.norm.sf(3, mean, (1 + variance) ** 0.5), rel=0.03
    )
    assert (update.prior_action, update.action) == ("accept", "protect")


@pytest.mark.parametrize("method", ["adaptive", "mcs"])
@pytest.mark.parametrize(
    ("case", "name", "reading"), [("four_branch", "gauge", 40), ("wildcatter", "seismic", 7)]
)
def test_an_inexplicable_reading_gets_no_confident_answer(method, case, name, reading):
    update = otvoi.update(otvoi.load(case), name, reading, method=method, samples=2**14)
    assert (update.action, update.converged) == (None, False)
    assert "cannot explain" in " ".join(update.warnings)
    assert "No action can be recommended" in otvoi.summary(update)


def test_a_typing_slip_in_a_reading_is_not_explained_by_a_freak_state():
    assert otvoi.update(otvoi.load("beam"), "coupon_test", 60).action is None


@pytest.mark.parametrize(("reading", "chance"), [(2.95, 0), (3.01, 1)])
def test_an_exact_reading_next_to_a_threshold(reading, chance):
    update = otvoi.update(study(PLANE.replace('["a"]\nnoise_sd = [0.5]', '["y"]')), "gauge", reading)
    assert update.events["failure"].value == pytest.approx(chance, abs=0.01)
    assert update.action == ("protect" if chance else "accept")


@pytest.mark.slow
def test_a_tie_after_the_reading_does_not_use_up_the_budget():
    update = otvoi.update(study(PLANE.replace("loss * failure", "y").replace("= 40", "= 0")), "gauge", 0)
    assert update.model_calls < 40
    assert "too close to tell apart" in " ".join(update.warnings)


def test_the_rule_switches_where_the_posterior_costs_meet():
    cut = (3 - stats.norm.isf(0.04) * 1.2**0.5) / 0.8
    rule = otvoi.analyze(study()).measurements["gauge"].rule
    assert [region.action for region in rule.regions] == ["accept", "protect"]
    assert rule.regions[0].high[0] == pytest.approx(cut, abs=0.01)
    assert rule.chance_of_change.value == pytest.approx(stats.norm.sf(cut / 1.25**0.5), rel=0.015)


def test_ranking_under_a_budget():
    x = otvoi.Inputs({"big": ot.Normal(0, 4), "small": ot.Normal(0, 3), "idle": ot.Normal()})
    prices = {"big": 1.0, "small": 0.2, "idle": 0.0001}
    own = otvoi.Study(
        {"keep": 0, "switch": x.big + x.small},
        {n: otvoi.Measurement(x[n], cost=c) for n, c in prices.items()},
    )
    ranking = otvoi.rank(own, [["big", "small"]], budget=1.1, samples=2**14, tolerance=0.2)
    assert list(ranking.inputs) == ["big,small", "big", "small", "idle"]
    assert [e.value / stats.norm.pdf(0) for e in ranking.inputs.values()] == pytest.approx(
        [5, 4, 3, 0], rel=0.01
    )
    assert set(ranking.measurements) == {*prices, "big + idle", "small + idle"}
    assert ranking.best == "small"


def test_a_sweep_of_the_truss_noise(paid):
    sweep = otvoi.sweep(otvoi.load("truss"), noise=[0.001, 0.005, 0.01, 0.02], **paid)
    assert [point.voi.value for point in sweep.points] == pytest.approx([1985, 1863, 1595, 753], rel=0.05)
    assert sweep.new_calls < 15


def test_the_best_number_of_readings():
    own = study(PLANE.replace("[0.5]", "[2]"))
    sweep = otvoi.sweep(own, readings=[1, 4, 16, 64], fixed_cost=1, unit_cost=0.1)
    assert all(holds(p.net, plane_voi(2 / p.value**0.5) - 1 - 0.1 * p.value) for p in sweep.points)
    assert sweep.best == 16
    assert otvoi.sweep(own, noise_scale=[0.25]).points[0].voi.value == pytest.approx(plane_voi(), rel=0.02)


def test_a_sweep_of_a_constant_shares_its_runs():
    sweep = otvoi.sweep(study(), constant=("loss", [1000, 5000]))
    assert all(holds(point.voi, plane_voi(loss=point.value)) for point in sweep.points)
    assert [point.prior_action for point in sweep.points] == ["accept", "protect"]
    assert sweep.model_calls == sweep.new_calls < 25


@pytest.mark.parametrize("rate", [0, 1e-18, 0.04])
@pytest.mark.parametrize("each", [False, True])
def test_a_population_is_a_discounted_sum(rate, each):
    size = sum(20 / (1 + rate) ** year for year in range(10))
    scaled = otvoi.sweep(
        study(), population=otvoi.Population(20, 10, rate, each), method="mcs", samples=2**16
    ).points[0]
    assert scaled.voi.value == pytest.approx(size * plane_voi(), rel=0.03)
    assert scaled.cost == pytest.approx(2 * size if each else 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [({}, "sweep one of"), ({"noise": [-1]}, "negative"), ({"constant": ("los", [1])}, "did you mean 'loss'"),
     ({"readings": [1.5]}, "whole number"), ({"noise": [1], "unit_cost": 1}, "only apply")],
)  # fmt: skip
def test_bad_sweeps(options, message):
    with pytest.raises(otvoi.StudyError, match=message):
        otvoi.sweep(study(), **options)
