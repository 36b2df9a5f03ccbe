"""Studies whose answer lies in a second mode, a rare state or a far tail."""

import numpy as np
import openturns as ot
import pytest
from scipy import stats
from support import PLANE, cli, holds, study, write

import otvoi

X = otvoi.Inputs({"a": ot.Normal(), "b": ot.Normal()})
DISCRETE = getattr(ot, "FiniteDiscreteDistribution", None) or ot.UserDefined


@pytest.mark.parametrize(("chance", "shift", "reading"), [(0.01, 5, 4), (1e-6, 7, 5.5)])
def test_a_reading_that_a_rare_flaw_explains_too(chance, shift, reading):
    x = otvoi.Inputs({"a": ot.Normal(), "flaw": ot.Bernoulli(chance)})
    signal = otvoi.Model(lambda a, flaw: a + shift * flaw)(x)
    own = otvoi.Study({"keep": 1000 * x.flaw, "fix": 100}, {"m": otvoi.Measurement(signal, 0.1)})
    odds = np.array([1 - chance, chance]) * stats.norm.pdf(reading, [0, shift], 1.01**0.5)
    after = otvoi.update(own, "m", reading)
    assert after.converged
    assert after.expected["keep"].value == pytest.approx(1000 * odds[1] / odds.sum(), rel=0.04)


def test_the_less_likely_of_two_mirrored_explanations():
    signal = (X.a - 1.5) ** 2
    own = otvoi.Study({"keep": 1e6 * (X.a > 1.5), "fix": 100}, {"m": otvoi.Measurement(signal, 0.05)})
    assert otvoi.update(own, "m", 9).expected["keep"].value == pytest.approx(1e6 / (1 + np.exp(9)), rel=0.04)


def test_several_measurements_at_once():
    text = PLANE + '[measurements.other]\nobserve = ["b"]\nnoise_sd = [1]\nrepeats = 2\n'
    after = otvoi.update(study(text), ["gauge", "other"], [1.5, [0.5, 1.5]])
    assert holds(after.events["failure"], stats.norm.sf(3, 1.2 + 2 / 3, (0.2 + 1 / 3) ** 0.5))
    flags = ["--measurement", "gauge,other", "--observed", "1.5,1", "--method", "mcs", "--samples", 20000]
    assert "after gauge + other = 1.5, 1: protect" in cli("study", "update", "study.toml", *flags).stdout


@pytest.mark.parametrize(
    ("danger", "cuts"), [(X.a < -3.2, [-3.03, 0.94]), (abs(X.a + 2.5) < 0.01, [-2.63, -2.37, 0.94])]
)
def test_the_rule_shows_a_rare_range(danger, cuts):
    own = otvoi.Study(
        {"keep": 1000 * (X.a > 1) + 1e5 * danger, "fix": 100}, {"m": otvoi.Measurement(X.a, 0.05)}
    )
    regions = otvoi.analyze(own).measurements["m"].rule.regions
    assert [region.high[0] for region in regions[:-1]] == pytest.approx(cuts, abs=0.04)


def test_an_exact_reading_of_two_grades():
    grade, demand = otvoi.Model(lambda a, b: (1 + (a > 0), a + b), outputs=["grade", "demand"])(X)
    result = otvoi.analyze(
        otvoi.Study({"keep": 1000 * (demand > 1.8), "fix": 100}, {"m": otvoi.Measurement(grade)})
    )
    assert result.converged
    assert result.measurements["m"].voi.value == pytest.approx(44.84, rel=0.04)
    assert "grade: 2" in otvoi.summary(result)


def unseen():
    x = otvoi.Inputs({"k": DISCRETE([[0], [1], [2]], [0.5, 1e-7, 0.4999999]), "n": ot.Poisson(1.0)})
    yield "a state", 1e9 * (x.k == 1), 100
    yield "a state, through a model", 1e9 * (otvoi.Model(lambda k, n: k * (2 - k))(x) > 0.5), 100
    yield "a count", 1e9 * (x.n >= 10), 1e9 * stats.poisson.sf(9, 1)
    yield "two events", 1e9 * (X.a > 3.3) * (X.b > 3.3), 1e9 * stats.norm.sf(3.3) ** 2
    yield "a kink", 1e9 * np.maximum(0, X.a - 5), 1e9 * (stats.norm.pdf(5) - 5 * stats.norm.sf(5))


@pytest.mark.parametrize(("cost", "truth"), [own[1:] for own in unseen()], ids=[own[0] for own in unseen()])
def test_what_no_sample_holds_is_found_or_admitted(cost, truth):
    own = otvoi.Study({"keep": cost, "fix": 1000})
    rough = otvoi.analyze(own, "mcs", samples=2**15)
    assert holds(rough.expected["keep"], truth)
    assert holds(rough.vopi, truth)
    assert otvoi.analyze(own).expected["keep"].value == pytest.approx(truth, rel=0.1)


@pytest.mark.parametrize(("chance", "most_runs"), [("100 * normal_cdf(a)", 0), ("100 * normal_cdf(y)", 11)])
def test_a_chance_above_one_is_refused_early(chance, most_runs):
    text = PLANE.replace('["a"]\nnoise_sd = [0.5]', f'[{{ flaw = "y > 0", detection = "{chance}" }}]')
    done = cli("study", "run", write(text), "--out", "out")
    assert done.exit_code == 2
    assert "measurements.gauge: the chance of an indication must lie between 0 and 1, but is" in done.stderr
    assert " at a=" in done.stderr
    assert not most_runs or len(otvoi.stored_runs("out")) <= most_runs


def test_a_nan_beside_a_model_is_refused_before_any_run():
    with pytest.raises(otvoi.StudyError, match=r"actions.accept: sqrt\(a \+ 4\) is NaN at a=-4"):
        otvoi.check(study(PLANE.replace("loss * failure", "loss * failure * sqrt(a + 4)")))
