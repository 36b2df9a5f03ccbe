import itertools

import numpy as np
import openturns as ot
import pytest
from support import PLANE, load_study, plane_voi

import otvoi


def test_a_tree_ignores_no_reading_that_it_buys():
    side = otvoi.Inputs({"side": ot.Bernoulli(0.5)}).side == 1
    listen = otvoi.Measurement(otvoi.Inspection(side, 0.85, 0.15), cost=1)
    doors = {"left": 110 * side - 100, "right": 10 - 110 * side}
    plan = otvoi.plan(otvoi.Study(doors, dict.fromkeys("abcdef", listen), goal="maximize"), samples=2**12)
    assert min(len(step.branches) for step in plan.steps) == 2
    assert plan.best.value == pytest.approx(3.5927, abs=2e-3)  # by exact recursion over the counts


def discrete(seed, tolerance=None, limit=1.0):
    """A random study with three tests, and its three costs by literal recursion."""
    rng = np.random.default_rng(seed)
    prior, costs = rng.dirichlet(np.full(4, 3.0)), rng.uniform(0, 100, (3, 4)).round()
    chances, prices = rng.uniform(0, 1, (3, 4)).round(1), rng.uniform(0, 3, 3).round(1)
    weigh = (lambda cost: np.exp(cost / tolerance)) if tolerance else (lambda cost: cost)

    def value(belief, paid, left, forced=False):
        allowed = costs if belief[0] <= limit * belief.sum() else costs[1:]
        options = [] if forced and left else [(weigh(allowed + paid) @ belief).min()]
        for j in left:
            after = (belief * chances[j], belief * (1 - chances[j]))
            options.append(sum(value(b, paid + prices[j], left - {j}, forced) for b in after))
        return min(options)

    sets = [set(subset) for size in range(4) for subset in itertools.combinations(range(3), size)]
    truths = [
        value(prior, 0, set()),
        min(value(prior, 0, subset, True) for subset in sets),
        value(prior, 0, sets[-1]),
    ]
    k = otvoi.Inputs({"k": ot.UserDefined([[0], [1], [2], [3]], prior)}).k

    def by_state(values):
        return sum(float(level) * (k == state) for state, level in enumerate(values))

    tests = {
        f"t{j}": otvoi.Measurement(otvoi.Inspection(k >= 0, by_state(chances[j])), cost=prices[j])
        for j in range(3)
    }
    actions = {f"a{j}": by_state(row) for j, row in enumerate(costs)}
    study = otvoi.Study(
        actions, tests, {"first": k == 0}, risk_tolerance=tolerance, requirements={"a0": {"first": limit}}
    )
    return study, tolerance * np.log(truths) if tolerance else truths


@pytest.mark.parametrize(
    ("seed", "tolerance", "limit"), [(0, None, 1), (1, None, 1), (2, 30, 1), (3, None, 0.2), (4, 50, 0.3)]
)
def test_plans_match_a_literal_recursion(seed, tolerance, limit):
    study, truths = discrete(seed, tolerance, limit)
    plan = otvoi.plan(study, method="mcs", samples=2**14, seed=seed)
    assert [cost.value for cost in plan.costs.values()] == pytest.approx(truths, rel=2e-3)
    assert plan.best.low <= plan.best_fixed.high and plan.best_fixed.low <= plan.without.high
    assert sum(b.chance for step in plan.steps for b in step.branches if b.action) == pytest.approx(1)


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
    plan = otvoi.plan(load_study(text), samples=2**16)
    assert plan.saving.value == pytest.approx(plane_voi() - 2, rel=0.1) and "protect" in otvoi.summary(plan)


def test_a_plan_is_not_flattered_by_the_rows_that_chose_it():
    x = otvoi.Inputs({name: ot.Normal() for name in "abc"})
    idle = {name: otvoi.Measurement(x[name]) for name in "bc"}
    study = otvoi.Study({"one": x.a, "other": 0}, idle)
    costs = [otvoi.plan(study, method="mcs", samples=2000, seed=seed).best for seed in range(4)]
    assert np.mean([cost.value for cost in costs]) > -0.15  # on its own rows, it would seem to gain 0.3
