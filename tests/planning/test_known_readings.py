"""What is known already is used in full, and never bought again."""

import numpy as np
import openturns as ot
import pytest
from scipy import stats
from support import holds

import otvoi

X = otvoi.Inputs({"x": ot.Normal(), "y": ot.Normal()})
ACTIONS = {"keep": X.x - 1, "fix": 0}


@pytest.mark.parametrize(
    ("options", "given", "readings"),
    [
        ({}, [1, 1.4, 0.3], [1, 1.4, 0.3]),
        ({}, [[1], [1.4]], [1, 1.4]),
        ({"repeats": 2}, [1, 1.4], [1, 1.4]),  # one purchase, as it always was
        ({"repeats": 2}, [[1, 1.4], [0.5]], [1, 1.4, 0.5, 0.5]),
    ],
)
def test_several_past_readings_of_one_instrument(options, given, readings):
    own = otvoi.Study(ACTIONS, {"t": otvoi.Measurement(X.x, 1, **options)}, given={"t": given})
    assert holds(otvoi.analyze(own, samples=2**14).expected["keep"], sum(readings) / (len(readings) + 1) - 1)


def test_values_that_may_be_means_or_single_readings_are_refused():
    with pytest.raises(otvoi.StudyError, match="given.t: .*give a list for each"):
        otvoi.Study(ACTIONS, {"t": otvoi.Measurement(X.x, 1, repeats=3)}, given={"t": [1, 2]})


@pytest.mark.parametrize("again", [X.x + X.y, 2 * X.y + 2 * X.x, np.exp(X.x + X.y), X.x + X.y > 2])
def test_what_follows_from_an_exact_reading_is_worth_nothing_and_not_bought(again):
    offers = {
        "s": otvoi.Measurement(X.x + X.y),
        "u": otvoi.Measurement(again),
        "t": otvoi.Measurement(X.y, 1),
    }
    own = otvoi.Study(ACTIONS, offers, given={"s": 2})
    result, plan = otvoi.analyze(own, samples=2**14), otvoi.plan(own, samples=2**14)
    assert [result.measurements[name].voi.high for name in "su"] == [0, 0]
    assert {step.measurement for step in plan.steps} == {"t"}
    assert holds(plan.saving, stats.norm.pdf(0) / 6**0.5)


def test_a_tree_does_not_read_again_what_it_has_read_exactly():
    offers = {name: otvoi.Measurement(X.x, sd) for name, sd in zip("abcd", (0, 0, 0, 1), strict=True)}
    plan = otvoi.plan(otvoi.Study(ACTIONS, offers), samples=2**14)
    assert all(
        branch.then is None for step in plan.steps if step.measurement != "d" for branch in step.branches
    )


def test_a_tree_ignores_no_reading_that_it_buys():
    side = otvoi.Inputs({"side": ot.Bernoulli(0.5)}).side == 1
    listen = otvoi.Measurement(otvoi.Inspection(side, 0.85, 0.15), cost=1)
    doors = {"left": 110 * side - 100, "right": 10 - 110 * side}
    plan = otvoi.plan(otvoi.Study(doors, dict.fromkeys("abcdef", listen), goal="maximize"), samples=2**12)
    assert min(len(step.branches) for step in plan.steps) == 2
    assert plan.best.value == pytest.approx(3.5927, abs=2e-3)  # by exact recursion over the counts
