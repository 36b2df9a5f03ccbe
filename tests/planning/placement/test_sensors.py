import itertools
import json
from pathlib import Path

import numpy as np
import openturns as ot
import pytest
from scipy import stats
from support import cli, holds, load_study

import otvoi
from otvoi.decision.sample import Sample
from otvoi.planning.placement.sensors import Placement
from otvoi.planning.sequential.loss_table import MeasurementOption
from otvoi.problem.noise import NormalNoise
from otvoi.sampling.mixture import Mixture


def worth(slopes, cost, sd=0.3):
    between = slopes @ cost
    spread = np.sqrt(between @ np.linalg.solve(slopes @ slopes.T + sd**2 * np.eye(len(slopes)), between))
    return spread * stats.norm.pdf(1 / spread) - stats.norm.sf(1 / spread)


@pytest.mark.parametrize("seed", range(3))
def test_the_search_nearly_matches_trying_every_set(seed):
    rng = np.random.default_rng(seed)
    slopes, cost, prices = rng.standard_normal((14, 6)), rng.standard_normal(6), rng.integers(1, 4, 14) / 50
    u, _ = next(Mixture.nominal(6).draw(2**12, rng))
    signals = {str(k): (u @ slope)[:, None] for k, slope in enumerate(slopes)}
    sample = Sample(
        np.full(len(u), 1 / len(u)), np.column_stack([u @ cost, np.ones(len(u))]), signals=signals
    )
    offers = {
        name: MeasurementOption([NormalNoise((name,), 1, np.array([0.3]))], price)
        for name, price in zip(signals, prices, strict=True)
    }
    best_sets = Placement(sample, offers, seed).best_sets(0.079)
    assert [len(names) for names in best_sets] == [1, 2, 3]
    for names in best_sets:
        sets = [
            list(subset)
            for subset in itertools.combinations(range(14), len(names))
            if prices[list(subset)].sum() < 0.079
        ]
        nets = [worth(slopes[subset], cost) - prices[subset].sum() for subset in sets]
        assert nets[sets.index(list(map(int, names)))] > max(nets) - 0.02 * worth(slopes, cost)


def test_a_pair_that_is_worthless_apart_is_found_among_those_listed():
    x = otvoi.Inputs({name: ot.Normal() for name in "abc"})
    offers = {f"weak{k}": otvoi.Measurement(x.a + x.c * (1 + k / 10), 2, cost=0.01) for k in range(11)}
    offers |= {
        "mixed": otvoi.Measurement(x.a + 20 * x.b, 0.3, cost=0.01),
        "drift": otvoi.Measurement(20 * x.b, 0.3, cost=0.01),
    }
    ranking = otvoi.rank(
        otvoi.Study({"go": x.a, "stay": 1}, offers), budget=0.02, inputs=False, method="mcs", samples=2**13
    )
    assert ranking.best == "mixed + drift" and ranking.searched and set(offers) < set(ranking.measurements)
    assert holds(
        ranking.measurements[ranking.best].voi, worth(np.array([[1, 20], [0, 20]]), np.array([1, 0]))
    )
    assert "a search is no proof" in ranking.warnings[-1]


PLATE = """
[fields.wear]
points = { from = [0, 0], to = [1, 1], count = [4, 3] }
covariance = { model = "SquaredExponential", scale = 0.4 }

[actions]
keep = "wear[1] + 2 * wear[10]"
fix = 1

[measurements.probe]
observe = ["wear"]
each = true
noise_sd = 0.1
cost = "0.01 + 0.01 * y(wear)"
"""


def test_a_family_is_searched_plotted_and_reported():
    load_study(PLATE)
    options = ("--no-inputs", "--method", "mcs", "--samples", 2**13, "--out", "out", "--json")
    ranking = json.loads(cli("study", "rank", "study.toml", "--budget", 0.03, *options).stdout)
    assert (
        ranking["best_by_count"][1] == ["probe[1]", "probe[10]"] and ranking["best"] == "probe[1] + probe[10]"
    )
    assert ranking["measurements"][ranking["best"]]["cost"] == pytest.approx(0.03)
    assert max(ranking["candidates"]["probe"], key=lambda candidate: candidate["value"])["place"] == [
        2 / 3,
        1,
    ]
    marks = otvoi.plots.places(otvoi.load_result("out/rank.json")).axes[0].collections[1].get_offsets()
    assert marks.tolist() == [[1 / 3, 0], [2 / 3, 1]]
    assert "each place alone" in Path("out/report.html").read_text(encoding="utf-8")


def test_run_values_the_best_of_a_family_and_any_member_can_be_read():
    study = load_study(
        PLATE.replace('["wear"]', '[{ flaw = "wear > 0.5", detection = 0.9 }]').replace("noise_sd = 0.1", "")
    )
    result = otvoi.analyze(study, samples=2**13)
    assert list(result.measurements) == ["probe[10]"] and "probe[10] at (0.6667, 1)" in otvoi.summary(result)
    assert otvoi.update(study, "probe[10]", 1, method="mcs", samples=2**12).action == "fix"


@pytest.mark.slow
def test_the_slope_needs_tens_of_runs():
    result = otvoi.analyze(otvoi.load("soundings"))
    assert result.converged and result.model_calls < 80 and len(result.candidates["vane"]) == 50
