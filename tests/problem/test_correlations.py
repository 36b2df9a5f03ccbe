import numpy as np
import openturns as ot
import pytest
from scipy import stats
from support import load_study

import otvoi
from otvoi import Correlation
from otvoi.engine.input_summaries import sobol_sample

MARGINALS = [ot.LogNormal(0, 0.6), ot.Gumbel(1, 2), ot.Uniform(0, 1), ot.Bernoulli(0.3), ot.Poisson(2)]


@pytest.mark.parametrize(("kind", "measure"), [("pearson", stats.pearsonr), ("spearman", stats.spearmanr)])
@pytest.mark.parametrize("second", range(len(MARGINALS)))
def test_a_sample_has_the_correlation_that_was_stated(kind, measure, second):
    for first, value in ((1, 0.55), (3, -0.3)):
        correlation = Correlation(["a", "b"], **{kind: value})
        x = otvoi.Inputs({"a": MARGINALS[first], "b": MARGINALS[second]}, correlations=[correlation])
        assert measure(*sobol_sample(x).T).statistic == pytest.approx(value, abs=0.004)


LOGNORMALS = """
[inputs]
spread = 0.5
a = { distribution = "LogNormal", mean = 1, cov = "spread" }
b = { distribution = "LogNormal", mean = 2, cov = 1 }
[[correlations]]
between = ["a", "b"]
pearson = 0.6
[actions]
one = "a * b"
other = 2
"""


@pytest.mark.parametrize("spread", [0.5, 1.2])
def test_lognormals_have_the_closed_form_also_after_a_sweep(spread):
    inputs = load_study(LOGNORMALS).with_constant("spread", spread).inputs
    exact = np.log1p(0.6 * spread) / np.sqrt(np.log1p(spread**2) * np.log(2))
    assert inputs.distribution.getCopula().getParameter()[0] == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "0.6",
            "-0.8",
            "a and b: their distributions cannot reach pearson = -0.8; it must lie between -0.65 and 0.9",
        ),
        ("pearson = 0.6", "pearson = 0.6\nnormal = 0.5", "entry 1: give one of .* not normal and pearson"),
        ("mean = 2,", 'mean = "a",', "a and b: pearson cannot be used for an input that depends on others"),
        (
            '"LogNormal", mean = 2, cov = 1',
            '"Student", parameters = [2, 0, 1]',
            "no finite, positive variance",
        ),
    ],
)
def test_a_correlation_that_cannot_be_had_is_refused(old, new, message):
    with pytest.raises(otvoi.StudyError, match=message):
        load_study(LOGNORMALS.replace(old, new))
