import json
from dataclasses import replace

import numpy as np
import pytest
from support import cli, load_study, write

import otvoi

# Wear grows by site * make a year. A patch draws the make afresh, and a move draws both.
WEAR = """
[inputs]
site = { values = [1, 2], probabilities = [0.7, 0.3] }
make = { values = [1, 2], probabilities = [0.8, 0.2] }

[quantities]
wear = "site * make * age"

[events]
broken = "wear > 7"

[measurements.look]
observe = [{ flaw = "wear > 0", detection = "wear / 8" }]
cost = 0.5

[measurements.probe]
observe = ["wear > 3"]
cost = "1.5 + 0.1 * age"

[lifetime]
years = 5
discount = 0.1
failure = "broken"
failure_cost = 200

[lifetime.repairs.patch]
cost = 15
renews = ["make"]

[lifetime.repairs.move]
cost = 25
renews = ["site", "make"]
"""
MAKE, RATE = np.array([0.8, 0.2]), np.outer([1, 2], [1, 2])
PRIOR = np.outer([0.7, 0.3], MAKE)
RENEW = {15: lambda b: np.outer(b.sum(axis=1), MAKE), 25: lambda b: b.sum() * PRIOR}


def readings(belief, age):
    """Each choice's price, and the beliefs after its outcomes."""
    look, probe = np.minimum(RATE * age / 8, 1), RATE * age > 3
    return [
        (0, [belief]),
        *((p, [belief * (1 - q), belief * q]) for p, q in ((0.5, look), (1.5 + 0.1 * age, probe))),
    ]


def exact(belief=PRIOR, year=0, age=0, rule=None):
    """The cost to come, by literal recursion: the least, or that of the rule (measurement, every, repair).

    `belief` holds the joint probabilities of site, make and all that has happened, so it is not normalised.
    """
    if year == 5 or not belief.any():
        return 0.0
    year, age = year + 1, age + 1
    alive = belief * (RATE * age <= 7)
    choices = readings(alive, age)
    if year == 5:
        choices = choices[:1]
    elif rule is not None:
        measurement, every, _ = rule
        choices = [choices[measurement if year % every == 0 else 0]]
    costs = [
        price * alive.sum()
        + sum(after(outcome, year, age, rule, indicated) for indicated, outcome in enumerate(outcomes))
        for price, outcomes in choices
    ]
    return (200 * (belief - alive).sum() + min(costs)) / 1.1


def after(belief, year, age, rule=None, indicated=False):
    """The cost to come once this year's reading is known. A rule repairs after an indication."""

    def repaired(cost):
        return cost * belief.sum() + exact(RENEW[cost](belief), year, 0, rule)

    if rule is not None:
        return repaired(rule[2]) if indicated else exact(belief, year, age, rule)
    if year == 5:
        return exact(belief, year, age)
    return min(exact(belief, year, age), *map(repaired, RENEW))


@pytest.fixture(scope="module")
def truths():
    periodic = min(exact(rule=(m, k, r)) for m in (1, 2) for k in range(1, 5) for r in RENEW)
    return [exact(rule=(0, 9, 0)), periodic, exact()]


@pytest.mark.parametrize("method", ["adaptive", "mcs"])
def test_the_plans_match_a_literal_recursion(method, truths):
    plan = otvoi.plan(load_study(WEAR), method=method, samples=2**16)
    assert [cost.value for cost in plan.costs.values()] == pytest.approx(truths, rel=0.015) and plan.converged
    assert truths[2] < 0.97 * truths[1] < truths[0]
    assert plan.failure_probability["without"] == pytest.approx([0, 0.06, 0, 0.38, 0], abs=0.002)


def test_a_history_tells_of_what_a_repair_kept():
    write(WEAR)
    history = ("--history", "1:probe=true", "--history", "1:patch", "--history", "2:look=0")
    done = cli("study", "plan", "study.toml", *history, "--samples", 2**16, "--out", "out", "--json")
    belief = RENEW[15](PRIOR * (RATE > 3)) * (1 - RATE / 8)
    plan = json.loads(done.stdout)
    assert plan["best"]["value"] == pytest.approx(after(belief / belief.sum(), 2, 1), rel=0.03)
    assert plan["year"] == 2 and otvoi.load_result("out/plan.json").to_dict() == plan
    with open("out/report.html", encoding="utf-8") as page:
        assert "failure in each year" in page.read()
    worst = (RATE > 3) * 1.0
    cheapest = min(RENEW, key=lambda cost: cost + exact(RENEW[cost](worst), 1, 0))
    assert f"Next: {'patch' if cheapest == 15 else 'move'}, now." in otvoi.summary(
        otvoi.plan(load_study(WEAR), ["1:probe=1"], samples=2**12)
    )


def test_given_is_about_the_first_part():
    text = WEAR.replace("[events]", '[events]\nharsh = "site == 2"') + "[given]\nharsh = true"
    plan = otvoi.plan(load_study(text), samples=2**15)
    assert plan.best.value == pytest.approx(exact(np.outer([0, 1], MAKE)), rel=0.02)


def costly(function):
    x = load_study(WEAR).inputs
    wear = otvoi.Model(function, ["site", "make", "age"], vectorized=True)(x)
    look = otvoi.Measurement(otvoi.Inspection(wear > 0, wear / 8), cost=0.5)
    probe = otvoi.Measurement(wear > 3, cost=1.5 + 0.1 * otvoi.age)
    repairs = {"patch": otvoi.Repair(15, [x.make]), "move": otvoi.Repair(25, ["site", "make"])}
    life = otvoi.Lifetime(5, wear > 7, 200, repairs, discount=0.1)
    return otvoi.Study(measurements={"look": look, "probe": probe}, lifetime=life)


@pytest.mark.slow
def test_one_surrogate_serves_every_year_and_part(truths):
    plan = otvoi.plan(costly(lambda x: x.prod(axis=1)), samples=2**15)
    assert plan.converged and plan.model_calls <= 20 and plan.includes_surrogate_error
    assert [cost.value for cost in plan.costs.values()] == pytest.approx(truths, rel=0.025)


def test_what_cannot_be_known_is_not_claimed():
    for text, history, code in (
        (WEAR, ["1:probe=1", "2:probe=1"], "unexplained_reading"),
        (WEAR.replace("wear > 7", "wear > 70").replace("wear / 8", "0.5"), [], "rarely_crossed"),
    ):
        plan = otvoi.plan(load_study(text), history, samples=2**12)
        assert (
            not plan.converged
            and code in [notice.code for notice in plan.notices]
            and "NOT CONV" in otvoi.summary(plan)
        )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('["make"]', '["maker"]', "lifetime.repairs.patch.renews: unknown input 'maker'"),
        ("years = 5", "years = 101", "lifetime: years must be at most 100"),
        ("discount = 0.1", "discount = 5", "lifetime: discount"),
        ('failure = "broken"', 'failure = "wear"', "lifetime: failure: .* is a number"),
        ("[inputs]", "risk_tolerance = 9\n[inputs]", "risk_tolerance cannot be combined"),
        ("[inputs]", 'aleatory = ["site"]\n[inputs]', "aleatory cannot be combined"),
        ("[inputs]", "[inputs]\nage = 3", "'age' is already defined in inputs.age"),
        ("wear / 8", "wear / 2", "measurements.look: the chance of an indication"),
        ("0.1 * age", "sqrt(2 - age)", "measurements.probe.cost, at age 3: .* is NaN"),
        (
            "[events]",
            '[[correlations]]\nbetween = ["site", "make"]\nnormal = 0.5\n[events]',
            "renew both or neither",
        ),
        (
            WEAR[WEAR.index("[lifetime]") :],
            "[actions]\na = 1\nb = 2",
            r"quantities.wear: age has a meaning only with a \[lifetime\]",
        ),
    ],
)
def test_refusals(old, new, message):
    with pytest.raises(otvoi.StudyError, match=message):
        otvoi.plan(load_study(WEAR.replace(old, new)), samples=2**12)


def test_other_questions_and_methods_are_refused_by_name():
    study = costly(lambda *_: pytest.fail("it was run"))
    assert otvoi.check(study).bindings == ["model(site, make, age)"]
    with pytest.raises(otvoi.StudyError, match="otvoi study plan"):
        otvoi.analyze(study)
    with pytest.raises(otvoi.StudyError, match="adaptive or mcs, not paper"):
        otvoi.plan(study, method="paper")
    with pytest.raises(otvoi.StudyError, match="measurements.look: it uses age"):
        replace(study, lifetime=None, actions={"a": 1, "b": 2})
    for history, message in (
        (["look=0"], "give its year"),
        (["9:look=0"], "at most 4"),
        (["2:mend"], "unknown repair"),
    ):
        with pytest.raises(otvoi.StudyError, match=message):
            otvoi.plan(study, history)
