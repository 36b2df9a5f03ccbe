"""Checks on the safe side, against two planes whose union has a closed form."""

import openturns as ot
import pytest
from scipy import stats
from support import PLANE, holds, load_study

import otvoi
from otvoi.methods.adaptive.safe_side import SafeSide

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


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_a_slight_second_mode_is_learned(seed):
    result = otvoi.analyze(asked(overflow), seed=seed, max_calls=120)
    assert result.converged and holds(result.events["failure"], EITHER) and not result.notices
    assert result.events["failure"].half_width < 0.05 * EITHER


@pytest.mark.slow
def test_a_second_mode_that_no_model_learns_stays_in_the_interval():
    def speckled(a, b, c):
        """A third of the states short of the edge overflow slightly, with no pattern."""
        return one_way(a, b, c) + 1e-6 * (1 < (a + c) / 2**0.5 < 1.8) * max(0, 1e4 * b % 1 - 2 / 3)

    exact = stats.norm.sf(2) + (stats.norm.sf(1) - stats.norm.sf(1.8)) / 3
    result = otvoi.analyze(asked(speckled), seed=1, max_calls=60)
    text = next(notice.text for notice in result.notices if notice.code == "missed_mode")
    assert "volume" in text and "smooth margin of each way" in text
    assert not result.converged and holds(result.events["failure"], exact)
    assert result.events["failure"].high < 6 * exact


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
    assert holds(result.events["failure"], EITHER)
    assert len(checks) >= 18 and all(check.observed is not None for check in checks)


@pytest.mark.parametrize(
    ("response", "word"),
    [
        (lambda a, b, c: max(a + 0.3 * c, b) - 2.2, "greatest"),
        (lambda a, b, c: a + 0.3 * c + b - 3, None),
    ],
    ids=["two modes", "one"],
)
def test_a_response_of_modes_that_gets_no_checks_says_that_one_may_be_masked(response, word):
    result = otvoi.analyze(asked(response), seed=0, max_calls=40, samples=2**14)
    texts = [notice.text for notice in result.notices if notice.code == "masked_mode"]
    assert [f"volume looks like the {word} of" in text for text in texts] == [True] * bool(word)
