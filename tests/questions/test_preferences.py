"""Evidence, risk aversion, requirements, aleatory inputs and random prices, against quadrature."""

import json
from dataclasses import replace

import numpy as np
import openturns as ot
import pytest
from scipy import stats
from support import PLANE, ROOT, cli, holds, plane, study, write

import otvoi

FREE = PLANE.replace('"y >= 3"', '"a + b >= 3"')  # with no costly model
A = np.linspace(-7, 7, 1401)
Y = np.linspace(-9, 9, 3601)
FAILS = stats.norm.sf(3 - A)


def by_quadrature(likelihood=1.0, tolerance=None, limit=1.0, price=0.0, noise=0.5):
    """The equivalents of accepting, of acting now, and of acting after the gauge."""
    prior = stats.norm.pdf(A) * likelihood
    prior /= prior.sum()
    weigh = (lambda c: np.exp(c / tolerance)) if tolerance else (lambda c: c + 0 * A)
    back = (lambda v: tolerance * np.log(v)) if tolerance else float

    def best(joint, paid):
        accept = joint @ (FAILS * weigh(1000 + paid) + (1 - FAILS) * weigh(paid))
        allowed = joint @ (FAILS - limit) <= 0
        return np.minimum(np.where(allowed, accept, np.inf), joint @ weigh(40 + paid)).sum()

    joint = stats.norm.pdf(Y[:, None], A, noise) * (Y[1] - Y[0]) * prior
    accept = prior @ (FAILS * weigh(1000) + (1 - FAILS) * weigh(0))
    return back(accept), back(best(prior[None], 0 * A)), back(best(joint, price + 0 * A))


def near(estimate, truth, share=0.05):
    return holds(estimate, truth) and estimate.value == pytest.approx(truth, rel=share)


@pytest.mark.parametrize("method", ["adaptive", "mcs"])
def test_every_figure_is_conditional_on_what_is_given(method):
    text = PLANE.replace("[events]", '[events]\nheld = "a < 2"') + "[given]\nheld = true\ngauge = [1.0]"
    accept, now, after = by_quadrature((A < 2) * stats.norm.pdf(1.0, A, 0.5))
    result = otvoi.analyze(study(text), method, samples=2**17)
    assert near(result.expected["accept"], accept) and near(
        result.measurements["gauge"].voi, now - after, 0.1
    )
    assert result.events["held"].value == 1 and "held is true and gauge = 1" in otvoi.summary(result)


@pytest.mark.parametrize("seed", range(2))
def test_given_agrees_with_update(seed):
    first, second = np.random.default_rng(seed).uniform(1, 2.5, 2).tolist()
    options = {"seed": seed, "samples": 2**15}
    given = study(FREE + f"[given]\ngauge = [{first}]")
    run, update = otvoi.analyze(given, **options), otvoi.update(study(FREE), "gauge", first, **options)
    assert near(run.expected["accept"], update.expected["accept"].value, 0.02)
    again = otvoi.update(given, "gauge", second, **options)
    assert near(
        again.expected["accept"], by_quadrature(stats.norm.pdf([[first], [second]], A, 0.5).prod(0))[0]
    )
    assert again.prior_action == run.prior_action == update.action


def test_the_party_problem():
    result = otvoi.analyze(otvoi.load(ROOT / "studies/problems/party.toml"), samples=2**17)
    assert result.prior_action == "indoors" and near(result.expected["indoors"], 45.832, 0.001)
    assert near(result.vopi, 20.264, 0.002) and near(result.measurements["forecast"].voi, 8.8176, 0.02)


def test_a_random_price_counts_by_its_mean_or_with_its_risk():
    text = FREE.replace("cost = 2", 'cost = "1 + 300 * (a > 2)"')
    price = 1 + 300 * np.clip((A - 2) / 0.01 + 0.5, 0, 1)
    offer = otvoi.analyze(study(text), samples=2**16).measurements["gauge"]
    assert offer.cost == pytest.approx(1 + 300 * stats.norm.sf(2), rel=0.01)
    assert holds(offer.net, np.subtract(*by_quadrature(price=price)[1:]))
    offer = otvoi.analyze(study("risk_tolerance = 300\n" + text), samples=2**17).measurements["gauge"]
    assert near(offer.voi, np.subtract(*by_quadrature(tolerance=300)[1:]))
    assert near(offer.net, np.subtract(*by_quadrature(tolerance=300, price=price)[1:]), 0.1)
    assert offer.net.high < offer.voi.value - offer.cost


@pytest.mark.parametrize("tolerance", [1e9, 1e30])
def test_a_huge_risk_tolerance_is_neutrality(tolerance):
    neutral = study(FREE)
    plain, averse = (
        otvoi.analyze(s, "mcs", samples=2**14) for s in (neutral, replace(neutral, risk_tolerance=tolerance))
    )
    for pick in (lambda r: r.vopi, lambda r: r.expected["accept"], lambda r: r.measurements["gauge"].voi):
        assert vars(pick(averse)) == pytest.approx(vars(pick(plain)), rel=1e-4)


def test_risk_aversion_finds_the_tail_that_matters_or_says_that_it_cannot():
    x = otvoi.Inputs({"a": ot.Normal()})
    result = otvoi.analyze(otvoi.Study({"go": 50 * x.a, "stay": 200}, risk_tolerance=10), samples=2**15)
    assert near(result.expected["go"], 50**2 / 20, 0.01)  # its weight lies five sd out
    unbounded = otvoi.Study({"go": np.exp(x.a), "stay": 200}, risk_tolerance=10)
    for method in ("adaptive", "mcs"):
        result = otvoi.analyze(unbounded, method, samples=2**15)
        assert not result.converged and "risk_in_tail" in [n.code for n in result.notices]


@pytest.mark.parametrize(("limit", "noise", "prior"), [(0.02, 2.0, "accept"), (0.01, 0.5, "protect")])
def test_a_requirement_binds_before_and_after_a_reading(limit, noise, prior):
    text = FREE.replace("[0.5]", f"[{noise}]") + f"[requirements]\naccept = {{ failure = {limit} }}"
    result, truth = (
        otvoi.analyze(study(text), samples=2**18),
        np.subtract(*by_quadrature(limit=limit, noise=noise)[1:]),
    )
    assert (truth < 0) == (prior == "accept")
    assert result.prior_action == prior and near(result.measurements["gauge"].voi, truth, 0.1)
    assert ("rules it out now" in otvoi.summary(result)) == (prior == "protect")


def test_a_requirement_binds_a_learned_rule_and_an_update():
    text = FREE + "[requirements]\naccept = { failure = 0.02 }"
    several = text.replace('["a"]', '["a", "a", "a"]').replace("[0.5]", str([0.5 * 3**0.5] * 3))
    voi = otvoi.analyze(study(several), samples=2**16).measurements["gauge"].voi
    assert near(voi, np.subtract(*by_quadrature(limit=0.02)[1:]), 0.1)
    update = otvoi.update(study(text), "gauge", 1.2, samples=2**14)
    assert update.action == "protect" and update.expected["accept"].high < 40
    assert update.conditional_voi.high < 0 and "rules out accept" in otvoi.summary(update)


def test_the_reducible_vopi_leaves_out_the_aleatory_inputs():
    own, prior = study('aleatory = ["b"]\n' + FREE), stats.norm.pdf(A) / stats.norm.pdf(A).sum()
    truth = prior @ np.maximum(1000 * FAILS - 40, 0)
    result, ranking = otvoi.analyze(own, samples=2**16), otvoi.rank(own, samples=2**16)
    assert near(result.reducible_vopi, truth) and near(ranking.reducible_vopi, truth)
    assert list(ranking.inputs) == ["a"] and list(result.measurements) == ["gauge"]
    assert [n.code for n in otvoi.check(replace(own, aleatory=["a"])).notices] == ["reads_aleatory"]


def test_all_of_it_reaches_sweep_rank_the_json_and_the_report():
    text = 'risk_tolerance = 500\naleatory = ["b"]\n' + FREE.replace("cost = 2", 'cost = "2 + (a > 0)"')
    write(text + "[given]\ngauge = [0.5]\n[requirements]\naccept = { failure = 0.03 }")
    fit, common = stats.norm.pdf(0.5, A, 0.5), ("study.toml", "--samples", 2**16, "--out", "out", "--json")
    done = cli("study", "sweep", *common, "--constant", "risk_tolerance=500,5000")
    for point in json.loads(done.stdout)["points"]:
        truth = np.subtract(*by_quadrature(fit, point["value"], 0.03)[1:])
        assert point["voi"]["low"] < truth < point["voi"]["high"]
    result = json.loads(cli("study", "run", *common).stdout)
    assert result["given"] == ["gauge = 0.5"] and result["reducible_vopi"]["value"] > 0
    assert otvoi.load_result("out").to_dict() == result
    with open("out/report.html", encoding="utf-8") as page:
        assert "allowed only while the probability of failure is at most 0.03" in page.read()


@pytest.mark.parametrize(
    ("top", "end", "message"),
    [
        ("", "[given]\nlow = true\nhigh = true", "given.low, given.high: no plausible state"),
        ("", "[given]\nfailure = true\nsound = true", "given.failure, given.sound: no plausible state"),
        ("", "[given]\nnever = true\nlow = false", "given.never: no plausible state"),
        ("", "[given]\ngauge = [40]", "given.gauge: no plausible state gives that gauge = 40"),
        ("", "[given]\ngauge = [[1, 2], [3]]", "given.gauge: gauge needs 1 value"),
        ("", "[given]\ngauge = [-3, 6]", "given.gauge: no plausible state gives that gauge = -3 and"),
        ("", "[given]\nfailure = 0.5", "given.failure: an event is given as true or false"),
        ("", "[given]\ngage = [1]", "did you mean 'gauge'"),
        ("", "[requirements]\naccept = { failure = 0.1 }\nprotect = { failure = 1e-9 }", "allow no action"),
        ("", "[requirements]\naccept = { fails = 0.1 }", "requirements.accept: unknown event"),
        ("", "[requirements]\naccept = { failure = 3 }", "must be at most 1"),
        ("risk_tolerance = 0", "", "risk_tolerance must be positive"),
        ('aleatory = ["c"]', "", "aleatory: unknown input 'c'"),
        ("", '[measurements.other]\nobserve = ["a"]\ncost = "a"', "other: cost must not be negative"),
    ],
)
def test_refusals_come_before_any_run(top, end, message):
    events = '[events]\nlow = "a < 0"\nhigh = "a > 1"\nsound = "y < 2"\nnever = "a^2 < 0 * b"'
    with pytest.raises(otvoi.StudyError, match=message):
        otvoi.analyze(study(f"{top}\n{PLANE.replace('[events]', events)}{end}"), progress=pytest.fail)


def test_evidence_that_only_runs_can_rule_out_gives_no_figures():
    own = plane(lambda a, b: np.tanh(a + b))
    result = otvoi.analyze(replace(own, given={"failure": True}), "mcs", samples=1000)
    assert not result.converged and np.isnan(result.vopi.value) and result.model_calls == 1000
    assert "cannot explain failure is true" in " ".join(result.warnings) and otvoi.summary(result)
