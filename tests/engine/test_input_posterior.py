import numpy as np
import openturns as ot
import pytest
from scipy import stats
from support import X, load_study

import otvoi

METHODS = pytest.mark.parametrize("method", ["adaptive", "mcs"])


@METHODS
def test_the_posterior_and_the_design_point_are_those_of_a_normal_model(method):
    update = otvoi.update(load_study(), "gauge", 1.25, method=method)
    mean, sd = 1.0, 0.2**0.5
    a, b = update.posterior["a"], update.posterior["b"]
    assert (a.mean, a.sd, b.sd, a.prior_sd) == pytest.approx((mean, sd, 1, 1), rel=0.02)
    assert a.quantiles["0.95"] == pytest.approx(stats.norm.ppf(0.95, mean, sd), rel=0.02)
    assert a.density == pytest.approx(stats.norm.pdf(a.values, mean, sd), abs=0.05)
    design = update.design_points["failure"]
    assert design.point == pytest.approx({"a": 1 + 2 / 6, "b": 2 * 5 / 6}, rel=0.02)
    assert design.importance == pytest.approx({"a": 1 / 6, "b": 5 / 6}, abs=0.015)

    frame, distribution = update.posterior_sample.to_dataframe(), update.posterior_sample.distribution
    assert frame.weight @ frame.a == pytest.approx(a.mean)
    assert [distribution.getMean()[0], distribution.getStandardDeviation()[0]] == pytest.approx(
        [mean, sd], rel=0.02
    )
    assert otvoi.Inputs(distribution).names == ("a", "b")
    assert otvoi.Update.from_dict(update.to_dict()) == update
    assert "Posterior mean" in otvoi.summary(update) and len(otvoi.plots.posterior(update).axes) == 2


def test_what_is_given_has_a_posterior_in_the_result_and_its_report():
    study = otvoi.Study({"keep": X.a, "fix": 0}, events={"held": X.a > 0}, given={"held": True})
    result = otvoi.analyze(study, out="runs")
    assert result.posterior["a"].mean == pytest.approx((2 / np.pi) ** 0.5, rel=0.02)
    assert "The inputs, given what is known" in otvoi.write_report("runs").read_text("utf-8")


def test_correlated_lognormals_have_the_design_point_of_form():
    marginals = {"r": ot.LogNormalMuSigma(10, 1.5), "s": ot.LogNormalMuSigma(4, 1), "idle": ot.Normal()}
    x = otvoi.Inputs(marginals, correlations=[otvoi.Correlation(["r", "s"], normal=0.4)])
    result = otvoi.analyze(otvoi.Study({"keep": 1e5 * (x.s > x.r), "fix": 5}, events={"failure": x.s > x.r}))
    sigmas = np.sqrt(np.log1p(np.array([0.15, 0.25]) ** 2))
    mus, slopes = np.log([10, 4]) - sigmas**2 / 2, sigmas * [-1, 1]
    towards = np.array([[1, 0.4], [0.4, 1]]) @ slopes
    exact = np.exp(mus + sigmas * towards * (mus[0] - mus[1]) / (slopes @ towards))
    design = result.design_points["failure"]
    assert design.point == pytest.approx(dict(zip("rs", exact, strict=True)), rel=0.02)
    assert design.importance["r"] == pytest.approx(slopes[0] ** 2 / (slopes @ slopes), abs=0.02)


def test_of_two_modes_the_likelier_is_given_with_its_share():
    failure = (X.a > 3) | (X.b < -3.2)
    result = otvoi.analyze(otvoi.Study({"keep": 1e3 * failure, "fix": 5}, events={"failure": failure}))
    design, chances = result.design_points["failure"], stats.norm.sf([3, 3.2])
    assert design.point == pytest.approx({"a": 3, "b": 0}, abs=0.1)
    assert design.share == pytest.approx(chances[0] / chances.sum(), abs=0.02)
