"""Every class of law goes through a whole analysis and its report."""

import pickle
from pathlib import Path

import numpy as np
import openturns as ot
import pytest
from distribution_cases import BUILT, COMPOSED, DISCRETE, IN_PYTHON, Ramp, defaults, from_scipy
from scipy import stats
from support import PLANE, holds, study

import otvoi
from otvoi.report import page

QUICK = [*IN_PYTHON[:3], *COMPOSED[:3]]
SLOW = [*defaults(), *BUILT, *COMPOSED[3:], *IN_PYTHON[3:]]


@pytest.mark.parametrize(
    "law",
    [*QUICK, *(pytest.param(law, marks=pytest.mark.slow) for law in SLOW)],
    ids=lambda law: law.getName(),
)
def test_a_law_is_analysed_and_reported(law):
    """The last component decides, and is checked against OpenTURNS's own sampler."""
    law = ot.Distribution(law)
    law.setDescription([f"x{j}" for j in range(law.getDimension())])
    ot.RandomGenerator.SetSeed(0)
    theirs = np.array(law.getSample(2000))[:, -1]
    threshold = float(np.quantile(theirs, 0.7, method="lower"))
    last = list(otvoi.Inputs(law))[-1]
    high = last > threshold + 1e-9 * abs(threshold)
    gauge = otvoi.Measurement(last, float(stats.iqr(theirs)) or 1.0)
    asked = otvoi.Study({"keep": 10 * high, "fix": 3}, {"gauge": gauge}, {"high": high})

    result = otvoi.analyze(asked, samples=2048, out="out")
    assert result.events["high"].value == pytest.approx(np.mean(theirs > threshold), abs=0.05)
    described = result.problem.inputs[law.getDescription()[-1]]
    if described.sd is not None and theirs.std() and stats.kurtosis(theirs) < 10:
        assert described.mean == pytest.approx(theirs.mean(), abs=0.12 * theirs.std() + 1e-12)
        assert described.sd == pytest.approx(theirs.std(), rel=0.15, abs=1e-12)
    assert "Best action now" in Path("out/report.html").read_text()


def test_a_scipy_law_gives_its_quadrature_among_other_inputs():
    load = stats.genextreme(0.1, 200, 50)
    x = otvoi.Inputs({"resistance": ot.Normal(500, 100), "load": from_scipy(load)})
    fails = otvoi.Model(lambda resistance, load: resistance - load)(x) <= 50
    asked = otvoi.Study({"keep": 1e3 * fails, "fix": 50}, events={"fails": fails})
    result = otvoi.analyze(asked)
    assert holds(result.events["fails"], load.expect(lambda s: stats.norm.cdf(s + 50, 500, 100)))
    described = otvoi.check(asked).laws["load"]
    assert (described.mean, described.sd) == pytest.approx((load.mean(), load.std()), rel=1e-5)


@pytest.mark.parametrize(
    ("noise", "twin"),
    [
        (from_scipy(stats.laplace(0, 0.5)), ot.Laplace(0, 2)),
        (Ramp(), ot.Triangular(0, 1, 1)),
    ],
)
def test_noise_of_any_law_is_valued_and_updated_like_its_twin(noise, twin):
    x = otvoi.Inputs({"a": ot.Normal()})
    studies = [
        otvoi.Study({"keep": x.a, "fix": 0}, {"gauge": otvoi.Measurement(x.a, noise=law)})
        for law in (noise, twin)
    ]
    values = [otvoi.analyze(own, samples=2**14).measurements["gauge"].voi.value for own in studies]
    assert values[0] == pytest.approx(values[1], rel=0.03)
    means = [otvoi.update(own, "gauge", 1, method="mcs", samples=2000).expected["keep"] for own in studies]
    assert means[0].value == pytest.approx(means[1].value, abs=0.02)


def test_noise_with_a_point_mass_is_valued_and_its_update_refused_by_name():
    x, noise = otvoi.Inputs({"a": ot.Normal()}), ot.Mixture([ot.Normal(), ot.Dirac(0.1)], [1, 1e-6])
    asked = otvoi.Study({"keep": x.a, "fix": 0}, {"gauge": otvoi.Measurement(x.a, noise=noise)})
    assert holds(otvoi.analyze(asked).measurements["gauge"].voi, stats.norm.pdf(0) / 2**0.5)
    with pytest.raises(otvoi.StudyError, match="noise of a has no density"):
        otvoi.update(asked, "gauge", 1)


def test_inputs_written_in_python_can_go_to_workers():
    x = pickle.loads(pickle.dumps(otvoi.Inputs({"a": from_scipy(stats.gamma(3))})))
    assert otvoi.check(otvoi.Study({"keep": x.a, "fix": 3})).laws["a"].mean == pytest.approx(3, rel=1e-5)


def test_the_moments_of_a_composed_law_are_undefined_where_its_tail_makes_them_so():
    laws = {f"nu{nu}": ot.Mixture([ot.Student(nu, 1, 1), ot.Normal(1, 1)]) for nu in (1, 2, 5)}
    x = otvoi.Inputs(laws)
    found = otvoi.check(otvoi.Study({"keep": 1 * (x.nu1 > 0), "fix": 1})).laws
    assert (found["nu1"].mean, found["nu1"].sd, found["nu2"].sd) == (None, None, None)
    assert (found["nu5"].mean, found["nu5"].sd) == pytest.approx((1, (4 / 3) ** 0.5), rel=1e-4)


@pytest.mark.parametrize("broken", ["otvoi.report.page._image", "otvoi.engine.problem_statement.input_summaries"])
def test_an_answer_survives_its_description_and_its_report(broken, monkeypatch):
    monkeypatch.delenv("OTVOI_DEBUG")
    monkeypatch.setattr(broken, lambda *_: 1 / 0)
    with pytest.warns(UserWarning, match="though the answer stands: division by zero"):
        result = otvoi.analyze(study(PLANE), out="out")
    assert otvoi.load_result("out").vopi == result.vopi
    monkeypatch.setattr(broken, lambda *_: "")
    assert page.write_report("out").exists()


@pytest.mark.parametrize("scale", [1e-300, 1e-18, 1, 1e18])
@pytest.mark.parametrize("form", ["file", "cut", "correlated", "mixture"])
def test_discrete_values_stay_distinct_at_any_scale(scale, form):
    values, chances = [0, scale, 100 * scale, 5000 * scale], [0.2, 0.4, 0.3, 0.1]
    if form == "mixture":
        x = otvoi.Inputs({"k": ot.Mixture(list(map(ot.Dirac, values)), chances)})
        events = {"leak": x.k > 1000 * scale, "dry": x.k == 0}
        asked = otvoi.Study({"keep": 1000 * events["leak"], "fix": 50}, events=events)
    else:
        asked = study(f"""
            [inputs]
            k = {{ values = {values}, probabilities = {chances}{", lower = 0" * (form == "cut")} }}
            b = {{ distribution = "Normal", mean = 0, sd = 1 }}
            [[correlations]]
            between = ["k", "b"]
            normal = {0.5 * (form == "correlated")}
            [events]
            leak = "k > {1000 * scale}"
            dry = "k == 0"
            [actions]
            keep = "1000 * leak"
            fix = 50
        """)
    result = otvoi.analyze(asked, "mcs", samples=4096)
    assert [e.value for e in result.events.values()] == pytest.approx([0.1, 0.2], abs=0.002)
    assert result.warnings == []


@pytest.mark.parametrize(
    ("values", "warned"),
    [([1e-18, 5e-15], True), ([0, 1e-18], True), ([1e-18, 1e-16, 1], True), ([0, 1], False)],
)
def test_values_that_openturns_has_merged_already_get_a_warning(values, warned):
    x = otvoi.Inputs({"k": DISCRETE([[value] for value in values]), "b": ot.Normal()})
    result = otvoi.analyze(otvoi.Study({"keep": x.k + x.b, "fix": 0}), "mcs", samples=200)
    assert ("merged_values" in [notice.code for notice in result.notices]) == warned
