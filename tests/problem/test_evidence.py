"""What is known already is used in full, and never bought again."""

from dataclasses import replace

import numpy as np
import openturns as ot
import pytest
from preference_cases import FREE, A, by_quadrature, near
from scipy import stats
from support import PLANE, holds, load_study, plane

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
    study = otvoi.Study(ACTIONS, {"t": otvoi.Measurement(X.x, 1, **options)}, given={"t": given})
    assert holds(
        otvoi.analyze(study, samples=2**14).expected["keep"], sum(readings) / (len(readings) + 1) - 1
    )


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
    study = otvoi.Study(ACTIONS, offers, given={"s": 2})
    result, plan = otvoi.analyze(study, samples=2**14), otvoi.plan(study, samples=2**14)
    assert [result.measurements[name].voi.high for name in "su"] == [0, 0]
    assert {step.measurement for step in plan.steps} == {"t"}
    assert holds(plan.saving, stats.norm.pdf(0) / 6**0.5)


def test_a_tree_does_not_read_again_what_it_has_read_exactly():
    offers = {name: otvoi.Measurement(X.x, sd) for name, sd in zip("abcd", (0, 0, 0, 1), strict=True)}
    plan = otvoi.plan(otvoi.Study(ACTIONS, offers), samples=2**14)
    exact_steps = [step for step in plan.steps if step.measurement in ("a", "b", "c")]
    assert exact_steps and all(branch.then is None for step in exact_steps for branch in step.branches)


@pytest.mark.parametrize("method", ["adaptive", "mcs"])
def test_every_figure_is_conditional_on_what_is_given(method):
    text = PLANE.replace("[events]", '[events]\nheld = "a < 2"') + "[given]\nheld = true\ngauge = [1.0]"
    accept, now, after = by_quadrature((A < 2) * stats.norm.pdf(1.0, A, 0.5))
    result = otvoi.analyze(load_study(text), method, samples=2**17)
    assert near(result.expected["accept"], accept) and near(
        result.measurements["gauge"].voi, now - after, 0.1
    )
    assert result.events["held"].value == 1 and "held is true and gauge = 1" in otvoi.summary(result)


@pytest.mark.parametrize("seed", range(2))
def test_given_agrees_with_update(seed):
    first, second = np.random.default_rng(seed).uniform(1, 2.5, 2).tolist()
    options = {"seed": seed, "samples": 2**15}
    given = load_study(FREE + f"[given]\ngauge = [{first}]")
    run, update = otvoi.analyze(given, **options), otvoi.update(load_study(FREE), "gauge", first, **options)
    assert near(run.expected["accept"], update.expected["accept"].value, 0.02)
    again = otvoi.update(given, "gauge", second, **options)
    assert near(
        again.expected["accept"], by_quadrature(stats.norm.pdf([[first], [second]], A, 0.5).prod(0))[0]
    )
    assert again.prior_action == run.prior_action == update.action


def test_evidence_that_only_runs_can_rule_out_gives_no_figures():
    study = plane(lambda a, b: np.tanh(a + b))
    result = otvoi.analyze(replace(study, given={"failure": True}), "mcs", samples=1000)
    assert not result.converged and np.isnan(result.vopi.value) and result.model_calls == 1000
    assert "cannot explain failure is true" in " ".join(result.warnings)
    assert "NOT CONVERGED" in otvoi.summary(result)
