import itertools

import numpy as np
import openturns as ot
import pandas as pd
import pytest
from scipy import stats
from support import cli, load_study, strict_json, write

import otvoi
from otvoi.problem.counts import binomial_quantile

METHODS = pytest.mark.parametrize("method", ["adaptive", "mcs"])


@pytest.mark.parametrize("trials", [2, 30, 450, 10_000, 10**6])
@pytest.mark.parametrize("p", [0, 1e-5, 0.011, 0.4, 0.97, 1])
def test_counts_have_the_binomial_distribution(trials, p):
    u = (np.arange(100_000) + 0.5) / 100_000
    counts, frequencies = np.unique(binomial_quantile(u, trials, np.full(len(u), p)), return_counts=True)
    assert np.cumsum(frequencies) / len(u) == pytest.approx(stats.binom.cdf(counts, trials, p), abs=1e-4)


LOT = """
[inputs]
p = { distribution = "Beta", parameters = [2, 38, 0, 1] }
[actions]
accept = "1000 * p"
reject = 60
[measurements.sample]
observe = [{ probability = "p" }]
repeats = TRIALS
"""


def lot_voi(trials):
    counts = np.arange(trials + 1)
    return stats.betabinom.pmf(counts, trials, 2, 38) @ np.maximum(
        1000 * (2 + counts) / (40 + trials) - 60, 0
    )


@pytest.mark.parametrize(("method", "trials"), [("adaptive", 20), ("mcs", 100), ("adaptive", 10**6)])
def test_the_value_of_trials_is_the_beta_binomials(method, trials):
    result = otvoi.analyze(load_study(LOT.replace("TRIALS", str(trials))), method, tolerance=0.02)
    assert result.converged and result.measurements["sample"].voi.value == pytest.approx(
        lot_voi(trials), rel=0.02
    )


def test_a_count_gives_the_conjugate_posterior():
    update = otvoi.update(load_study(LOT.replace("TRIALS", "1e6")), "sample", 71_000)
    exact = stats.beta(2 + 71_000, 38 + 929_000)
    assert (update.converged, update.action) == (True, "reject")
    assert (update.posterior["p"].mean, update.posterior["p"].sd) == pytest.approx(
        (exact.mean(), exact.std()), rel=0.02
    )


def test_a_table_values_trials_too():
    p = stats.beta.ppf((np.arange(100_000) + 0.5) / 100_000, 2, 38)
    inputs, costs = pd.DataFrame({"p": p}), pd.DataFrame({"accept": 1000 * p, "reject": 60})
    result = otvoi.analyze_table(inputs, costs=costs, learn=["p=100 trials", {"p": "trials"}], repeats=10**5)
    values = [valuation.voi.value for valuation in result.measurements.values()]
    assert values == pytest.approx([lot_voi(100), lot_voi(10**5)], rel=0.02) and not result.warnings
    with pytest.raises(otvoi.StudyError, match="p is a trial's chance, so it must lie between 0 and 1"):
        otvoi.analyze_table(10 * inputs, costs=costs, learn=["p=5 trials"])


WILDCATTER = """
goal = "maximize"
[inputs]
state = { values = [0, 1, 2], probabilities = [0.5, 0.3, 0.2] }
[events]
dry = "state == 0"
wet = "state == 1"
soaking = "state == 2"
[actions]
walk_away = 0
drill = { dry = -70, wet = 50, soaking = 200 }
[measurements.seismic]
cost = 10
observe = [{ outcomes = ["diffuse", "open", "closed"], probabilities = [
    "0.6*dry + 0.3*wet + 0.1*soaking", "0.3*dry + 0.4*wet + 0.4*soaking",
    "0.1*dry + 0.3*wet + 0.5*soaking"] }]
"""
LIKELIHOODS = np.array([[0.6, 0.3, 0.1], [0.3, 0.4, 0.4], [0.1, 0.3, 0.5]])
PAYOFFS = np.array([0.5 * -70, 0.3 * 50, 0.2 * 200])


@METHODS
def test_raiffas_wildcatter_needs_no_helper_input(method):
    result = otvoi.analyze(load_study(WILDCATTER), method, tolerance=0.02)
    seismic = result.measurements["seismic"]
    assert (seismic.voi.value, result.vopi.value) == pytest.approx((12.5, 35), rel=0.02)
    actions = {region.outcome: region.action for region in seismic.rule.regions}
    assert actions == {"diffuse": "walk_away", "open": "drill", "closed": "drill"}
    assert "\ndiffuse " in otvoi.summary(result) and list(result.problem.inputs) == ["state"]


def test_outcomes_have_their_names_in_the_tree_an_update_and_a_history():
    file = write(WILDCATTER)
    assert "open or closed" in cli("study", "plan", file, "--samples", "2e4").stdout
    update = strict_json(cli("study", "update", file, "--observed", "Closed", "--json").stdout)
    assert (update["observed"], update["observed_text"]) == ([2], "closed")
    assert update["expected"]["drill"]["value"] == pytest.approx(87.5, rel=0.02)
    assert otvoi.plan(otvoi.load(file), ["seismic=diffuse"]).steps[0].branches[0].action == "walk_away"
    assert "did you mean 'closed'" in cli("study", "update", file, "--observed", "close").stderr


def test_repeated_outcomes_are_counted():
    study = load_study(WILDCATTER + "repeats = 3")
    sequences = itertools.product(range(3), repeat=3)
    exact = sum(max(0, LIKELIHOODS[list(read)].prod(axis=0) @ PAYOFFS) for read in sequences) - 20
    assert otvoi.analyze(study, "mcs").measurements["seismic"].voi.value == pytest.approx(exact, rel=0.02)
    listed, counted = (otvoi.update(study, None, read) for read in (["open", "closed", "open"], [0, 2, 1]))
    given = otvoi.analyze(load_study(WILDCATTER + '[given]\nseismic = ["open", "closed", "open"]'))
    exact = (
        LIKELIHOODS[[1, 2, 1]].prod(axis=0)
        @ PAYOFFS
        / (LIKELIHOODS[[1, 2, 1]].prod(axis=0) @ [0.5, 0.3, 0.2])
    )
    assert [answer.expected["drill"].value for answer in (listed, counted, given)] == pytest.approx(
        [exact] * 3, rel=0.02
    )


def test_outcomes_combine_with_other_readings_in_a_plan_and_a_lifetime():
    x = otvoi.Inputs({"rate": ot.LogNormal(-1.5, 0.5)})

    def grades(loss):
        high = 1 - np.exp(-((loss / 4) ** 3))
        return otvoi.Outcomes(["sound", "worn"], [1 - high, high])

    both = otvoi.Measurement([grades(20 * x.rate), x.rate], [0, 0.1], cost=1)
    study = otvoi.Study({"keep": 1000 * (x.rate > 0.5), "fix": 60}, {"both": both})
    voi = otvoi.analyze(study, "mcs", samples=2**16).measurements["both"].voi.value
    assert otvoi.plan(study, method="mcs", samples=2**16).saving.value == pytest.approx(voi - 1, rel=0.05)
    loss = x.rate * otvoi.age
    lifetime = otvoi.Lifetime(12, loss > 6, 1000, {"replace": otvoi.Repair(50, [x.rate])})
    plans = [
        otvoi.plan(
            otvoi.Study({}, {"look": otvoi.Measurement(read, cost=1)}, lifetime=lifetime),
            method="mcs",
            samples=20_000,
        )
        for read in (grades(loss), otvoi.Trial(grades(loss).probabilities[1]))
    ]
    assert plans[0].best.value == pytest.approx(plans[1].best.value, rel=0.1) and "worn" in otvoi.summary(
        plans[0]
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "0.6*dry",
            "0.5*dry",
            "measurements.seismic: the chances .* sum to 1, but are 0.5, 0.3, 0.1 at state=0",
        ),
        ('"diffuse", ', "", "measurements.seismic: there are 2 outcomes but 3 probabilities"),
        ('"diffuse"', '"Open"', "distinct names"),
        ("cost = 10", "noise_sd = 1", "two kinds of error"),
    ],
)
def test_a_wrong_table_is_refused_before_any_run(old, new, message):
    with pytest.raises(otvoi.StudyError, match=message):
        otvoi.check(load_study(WILDCATTER.replace(old, new)))
