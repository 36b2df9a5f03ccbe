"""The forecast of an analysis that does not converge."""

import zlib

import numpy as np
import pytest
from scipy import stats
from support import X, holds

import otvoi
from otvoi.methods.adaptive import forecast


def jitter(a, b):
    return stats.norm.ppf((zlib.crc32(np.array([a, b])) + 0.5) / 2**32)


@pytest.mark.slow
def test_the_answer_includes_the_scatter_and_says_what_limits_it(tmp_path):
    y = otvoi.Model(lambda a, b: a + b + 0.7 * jitter(a, b))(X)
    study = otvoi.Study({"keep": 1000 * (y > 3), "fix": 40})
    result = otvoi.analyze(study, seed=1, max_calls=50, tolerance=0.002, out="out")
    assert holds(result.expected["keep"], 1000 * stats.norm.sf(3 / 2.49**0.5))
    assert result.validation[0].traits["scatter"] == pytest.approx(0.7, rel=0.3)
    assert (result.converged, result.forecast.cause, result.forecast.more_calls) == (False, "scatter", None)
    assert otvoi.load_result("out").forecast == result.forecast
    assert "no practical number of runs" in otvoi.write_report("out").read_text("utf-8")


@pytest.mark.parametrize("power", [1.0, 2.0, 3.0])
def test_the_forecast_follows_a_power_law(power):
    history = [(runs, (200 / runs) ** power) for runs in range(20, 101, 5)]
    assert 100 < forecast.more_runs(history, power) <= 140


@pytest.mark.slow
def test_a_spent_budget_says_what_to_change_and_when_the_verdict_is_clear():
    def scattered(a, b):
        return a + b + 0.3 * np.random.default_rng(zlib.crc32(np.array([a, b]).tobytes())).normal()

    actions = {"keep": 100 * (otvoi.Model(scattered)(X) > 1.5), "repair": 15}
    study = otvoi.Study(actions, {"gauge": otvoi.Measurement(X.a, 0.2, cost=0.1)})
    (warning,) = otvoi.analyze(study, max_calls=60, samples=2**15).warnings
    assert "Tighten the solver's tolerances" in warning
    assert "--until decided" in warning
