import functools
import itertools
import json
from dataclasses import replace

import numpy as np
import openturns as ot
import pytest
from support import PLANE, cli, holds, plane_voi, study

import otvoi
from otvoi.planning.sequential.tree import grow, least_loss


def discrete(seed, tolerance=None, limit=1.0):
    """A random study with three tests, and its three costs by literal recursion."""
    rng = np.random.default_rng(seed)
    prior, costs = rng.dirichlet(np.full(4, 3.0)), rng.uniform(0, 100, (3, 4)).round()
    chances, prices = rng.uniform(0, 1, (3, 4)).round(1), rng.uniform(0, 3, 3).round(1)
    weigh = (lambda c: np.exp(c / tolerance)) if tolerance else (lambda c: c)

    def value(belief, paid, left, forced=False):
        allowed = costs if belief[0] <= limit * belief.sum() else costs[1:]
        options = [] if forced and left else [(weigh(allowed + paid) @ belief).min()]
        for j in left:
            after = (belief * chances[j], belief * (1 - chances[j]))
            options.append(sum(value(b, paid + prices[j], left - {j}, forced) for b in after))
        return min(options)

    sets = [set(own) for n in range(4) for own in itertools.combinations(range(3), n)]
    truths = [
        value(prior, 0, set()),
        min(value(prior, 0, own, True) for own in sets),
        value(prior, 0, sets[-1]),
    ]
    k = otvoi.Inputs({"k": ot.UserDefined([[0], [1], [2], [3]], prior)}).k

    def by_state(values):
        return sum(float(own) * (k == state) for state, own in enumerate(values))

    tests = {
        f"t{j}": otvoi.Measurement(otvoi.Inspection(k >= 0, by_state(chances[j])), cost=prices[j])
        for j in range(3)
    }
    actions = {f"a{j}": by_state(own) for j, own in enumerate(costs)}
    own = otvoi.Study(
        actions, tests, {"first": k == 0}, risk_tolerance=tolerance, requirements={"a0": {"first": limit}}
    )
    return own, tolerance * np.log(truths) if tolerance else truths


@pytest.mark.parametrize(
    ("seed", "tolerance", "limit"), [(0, None, 1), (1, None, 1), (2, 30, 1), (3, None, 0.2), (4, 50, 0.3)]
)
def test_plans_match_a_literal_recursion(seed, tolerance, limit):
    own, truths = discrete(seed, tolerance, limit)
    plan = otvoi.plan(own, method="mcs", samples=2**14, seed=seed)
    assert [e.value for e in plan.costs.values()] == pytest.approx(truths, rel=2e-3)
    assert plan.best.low <= plan.best_fixed.high and plan.best_fixed.low <= plan.without.high
    assert sum(b.chance for step in plan.steps for b in step.branches if b.action) == pytest.approx(1)


def test_a_tree_with_no_slack_is_the_optimum():
    table = np.random.default_rng(0).uniform(size=(4, 5, 2))
    table[-1] *= 3
    table[:, -1] *= 4

    @functools.cache
    def literal(i, j):
        buy = []
        buy += [sum(literal(k, j) for k in range(3))] if i < 0 else []
        buy += [sum(literal(i, k) for k in range(4))] if j < 0 else []
        return min([table[i, j].min(), *buy])

    assert least_loss(table, 2) == pytest.approx(literal(-1, -1))
    assert grow(table, {0: (3,), 1: (2, 2)}, 0, {})[1] == pytest.approx(literal(-1, -1))


@pytest.mark.slow
def test_a_costly_model_gives_a_tree_from_the_command_line():
    study()
    done = cli("study", "plan", "study.toml", "--out", "out", "--json")
    plan = otvoi.load_result("out/plan.json")
    assert done.exit_code == 0 and json.loads(done.stdout) == plan.to_dict() and plan.model_calls < 40
    assert holds(plan.saving, plane_voi() - 2) and plan.fixed.measurements == ["gauge"]
    low, high = plan.steps[0].branches
    assert (low.action, high.action) == ("accept", "protect") and low.high == pytest.approx(1.35, abs=0.15)
    with open("out/report.html", encoding="utf-8") as page:
        assert "Next: buy gauge." in page.read()


@pytest.mark.parametrize(
    "reading",
    [
        'observe = ["a", "a"]\nnoise_sd = [0.7071, 0.7071]',
        'observe = ["a", "a", "a", "a"]\nnoise_sd = [1, 1, 1, 1]',
        'observe = ["a"]\nnoise = { distribution = "Normal", mean = 0, sd = 1 }\nrepeats = 4',
    ],
)
def test_any_kind_of_reading_is_planned_for(reading):
    text = PLANE.replace('"y >= 3"', '"a + b >= 3"').replace('observe = ["a"]\nnoise_sd = [0.5]', reading)
    plan = otvoi.plan(study(text), samples=2**16)
    assert plan.saving.value == pytest.approx(plane_voi() - 2, rel=0.1) and "protect" in otvoi.summary(plan)


def test_a_plan_is_not_flattered_by_the_rows_that_chose_it():
    x = otvoi.Inputs({name: ot.Normal() for name in "abc"})
    idle = {name: otvoi.Measurement(x[name]) for name in "bc"}
    own = otvoi.Study({"one": x.a, "other": 0}, idle)
    costs = [otvoi.plan(own, method="mcs", samples=2000, seed=seed).best for seed in range(4)]
    assert np.mean([e.value for e in costs]) > -0.03  # on its own rows, it would seem to gain 0.3


def test_the_history_says_what_to_do_next():
    own = study(PLANE.replace('"y >= 3"', '"a + b >= 3"') + '[measurements.dear]\nobserve = ["b"]\ncost = 15')
    after = {y: otvoi.plan(own, [("gauge", y)], samples=2**14) for y in (-1.0, 1.6)}
    assert "Next: accept, and buy nothing more." in otvoi.summary(after[-1.0])
    assert after[1.6].steps[0].measurement == "dear" and after[1.6].so_far == ["gauge = 1.6"]
    for history, message in (
        (["gauge=1", "gauge=2"], "at most once"),
        (["3:gauge=1"], "lifetime"),
        (["gauge=50"], "no plausible"),
    ):
        with pytest.raises(otvoi.StudyError, match=message):
            otvoi.plan(own, history)
    with pytest.raises(otvoi.StudyError, match="7 are more than a plan's limit of 6"):
        otvoi.plan(replace(own, measurements=dict.fromkeys("abcdefg", own.measurements["gauge"])))
