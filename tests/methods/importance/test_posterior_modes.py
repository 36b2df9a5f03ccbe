"""Readings whose posterior has a second mode."""

import numpy as np
import openturns as ot
import pytest
from scipy import stats
from support import X

import otvoi


@pytest.mark.parametrize(("chance", "shift", "reading"), [(0.01, 5, 4), (1e-6, 7, 5.5)])
def test_a_reading_that_a_rare_flaw_explains_too(chance, shift, reading):
    x = otvoi.Inputs({"a": ot.Normal(), "flaw": ot.Bernoulli(chance)})
    signal = otvoi.Model(lambda a, flaw: a + shift * flaw)(x)
    study = otvoi.Study({"keep": 1000 * x.flaw, "fix": 100}, {"m": otvoi.Measurement(signal, 0.1)})
    odds = np.array([1 - chance, chance]) * stats.norm.pdf(reading, [0, shift], 1.01**0.5)
    after = otvoi.update(study, "m", reading)
    assert after.converged
    assert after.expected["keep"].value == pytest.approx(1000 * odds[1] / odds.sum(), rel=0.04)


def test_the_less_likely_of_two_mirrored_explanations():
    signal = (X.a - 1.5) ** 2
    study = otvoi.Study({"keep": 1e6 * (X.a > 1.5), "fix": 100}, {"m": otvoi.Measurement(signal, 0.05)})
    assert otvoi.update(study, "m", 9).expected["keep"].value == pytest.approx(
        1e6 / (1 + np.exp(9)), rel=0.04
    )
