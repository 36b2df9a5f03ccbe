"""Checks on the safe side, against two planes whose union has a closed form."""

import numpy as np
import openturns as ot
import pytest
from scipy import stats
from support import PLANE, holds, load_study

import otvoi
from otvoi.gp.kernels.gaussian import Gaussian
from otvoi.methods.adaptive.safe_side import SafeSide
from otvoi.surrogates import levels, plateau
from otvoi.surrogates.coordinates import coordinates
from otvoi.surrogates.protocol import TrainingSet
from otvoi.surrogates.registry import KERNELS

X = otvoi.Inputs({name: ot.Normal() for name in "abc"})
EITHER = 1 - stats.norm.cdf(2) * stats.norm.cdf(2.1)


def overflow(a, b, c):
    """The second way to overflow gives volumes a million times smaller than the first."""
    return 1e3 * max(0, (a + c) / 2**0.5 - 2) + 1e-3 * max(0, b - 2.1) ** 2


def one_way(a, b, c):
    return max(0, (a + c) / 2**0.5 - 2)


def asked(function):
    failure = otvoi.Model(function, ["a", "b", "c"], ["volume"], name="pond")(X) > 0
    gauge = {"gauge": otvoi.Measurement(X.a, 0.5)}
    return otvoi.Study({"keep": 1000 * failure, "enlarge": 40}, gauge, {"failure": failure})


@pytest.fixture
def checks(monkeypatch):
    made, notices = [], SafeSide.notices

    def record(self):
        made[:] = self.checks
        return notices(self)

    monkeypatch.setattr(SafeSide, "notices", record)
    return made


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_a_slight_second_mode_is_found_and_stays_in_the_interval(seed):
    result = otvoi.analyze(asked(overflow), seed=seed, max_calls=90)
    text = next(notice.text for notice in result.notices if notice.code == "missed_mode")
    assert "volume" in text and "smooth margin of each way" in text
    assert not result.converged and holds(result.events["failure"], EITHER)
    assert result.events["failure"].high < 6 * EITHER


@pytest.mark.slow
def test_a_single_mode_converges_after_its_checks_and_resumes_without_runs(checks):
    result = otvoi.analyze(study := asked(one_way), out="out")
    assert result.converged and holds(result.events["failure"], stats.norm.sf(2))
    assert len(checks) >= 36 and all(check.observed is not None for check in checks)
    assert otvoi.analyze(study, out="out").new_calls <= 1  # which confirms the stored runs


def test_a_smooth_response_pays_nothing(checks):
    assert otvoi.analyze(load_study(PLANE)).converged and checks == []


@pytest.mark.slow
def test_a_stream_waits_for_its_checks(checks):
    formula = ot.SymbolicFunction(list("abc"), ["1e3*max(0, (a+c)/sqrt(2) - 2) + 1e-3*max(0, b - 2.1)^2"])
    result = otvoi.analyze(asked(formula), workers=2, schedule="continuous", max_calls=100, out="out")
    assert holds(result.events["failure"], EITHER) and any(check.contradicts for check in checks)


def test_checks_that_pass_on_a_plateau_do_not_narrow_the_fit():
    points = np.random.default_rng(0).normal(size=(16, 2)) + [1, 0]
    checks = np.column_stack([np.full(12, 0.9), np.linspace(-2, 2, 12)])
    points = np.vstack([points, checks])
    y = np.maximum(0, points[:, 0] - 1 + 0.03 * np.sin(2 * points[:, 1]))
    runs = TrainingSet(points, y, [coordinates(points)], [Gaussian()])
    (form,) = plateau.forms(runs)
    as_runs, as_checks = (form.fit(runs._replace(checks=rows), None, True) for rows in (None, checks))
    is_free = np.arange(len(y)) >= 16
    assert (as_checks.process.data.extra[is_free] > as_runs.process.data.extra[is_free]).all()
    assert as_checks.mean(checks).tolist() == [0] * 12


def test_the_runs_of_a_small_branch_are_known_as_rare():
    points = np.vstack([np.random.default_rng(1).normal(size=(20, 2)), [[4, 0], [4, 1]]])
    runs = TrainingSet(points, (points[:, 0] > 3.5) * 1.0, [coordinates(points)], KERNELS)
    fit = levels.forms(runs)[0].fit(runs, None, True)
    assert fit.rare_runs(4).tolist() == [20, 21]
    assert fit.rare_runs(2).tolist() == []
