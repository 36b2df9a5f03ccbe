"""A distribution in a study file means what its author meant."""

import numpy as np
import openturns as ot
import pytest
from support import load_study

import otvoi


def law(entry):
    return otvoi.check(load_study(f'[inputs]\nq = {{ {entry} }}\n[actions]\nx = "q"\ny = 1')).laws["q"]


@pytest.mark.parametrize(
    ("entry", "mean", "low", "high"),
    [
        ('distribution = "Normal", mean = 20, sd = 30, lower = 0, upper = 200', 32.82, 0, 200),
        ('distribution = "Exponential", parameters = [1], lower = 2', 3, 2, np.inf),
        ('distribution = "Poisson", parameters = [1], lower = 1, upper = 2', 4 / 3, 1, 2),
        ('distribution = "Histogram", parameters = [0, 1, 0.5, 2, 0.25]', 1.25, 0, 3),
        ('distribution = "Epanechnikov"', 0, -1, 1),
        ('distribution = "BetaMuSigma", parameters = [3, 1, 0, 10]', 3, 0, 10),
    ],
)
def test_a_law_is_the_one_written(entry, mean, low, high):
    summary = law(entry)
    assert (summary.mean, summary.low, summary.high) == pytest.approx((mean, low, high), abs=0.005)


@pytest.mark.parametrize(
    ("name", "parameters", "hint"),
    [
        ("TruncatedDistribution", [20, 30, 0, 200], "TruncatedNormal"),
        ("UserDefined", [1, 2, 0.3, 0.7], "values = "),
        ("Mixture", [0, 1], "in Python"),
        ("LogUniform", [100, 1000], r"\(aLog, bLog\)"),
        ("Binomial", [2.5, 0.5], "n must be an integer"),
        ("Triangular", [3, 2, 1], "less than b"),
    ],
)
def test_a_law_that_would_be_misread_is_refused(name, parameters, hint):
    with pytest.raises(otvoi.StudyError, match=f"inputs.q: .*{hint}"):
        law(f'distribution = "{name}", parameters = {parameters}')


def test_every_class_is_written_with_its_own_parameters_or_refused_as_a_wrapper():
    from otvoi.problem import named_distributions as distributions

    written = 0
    for name in set(distributions._classes().values()) - set(distributions._ELSEWHERE):
        if not distributions._WRAPPERS.search(name) and hasattr(default := getattr(ot, name)(), "getRange"):
            summary = law(f'distribution = "{name}", parameters = {list(default.getParameter())}')
            assert summary.low <= default.computeQuantile(0.5)[0] <= summary.high, name
            if summary.sd is not None:
                moments = default.getMean()[0], default.getStandardDeviation()[0]
                assert (summary.mean, summary.sd) == pytest.approx(
                    moments, rel=1e-3, abs=1e-6, nan_ok=True
                ), name
            written += 1
    assert written > 45
