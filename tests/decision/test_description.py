import pytest
from scipy import stats
from support import X, load_study

import otvoi


def test_the_rule_switches_where_the_posterior_costs_meet():
    cut = (3 - stats.norm.isf(0.04) * 1.2**0.5) / 0.8
    rule = otvoi.analyze(load_study()).measurements["gauge"].rule
    assert [region.action for region in rule.regions] == ["accept", "protect"]
    assert rule.regions[0].high[0] == pytest.approx(cut, abs=0.01)
    assert rule.chance_of_change.value == pytest.approx(stats.norm.sf(cut / 1.25**0.5), rel=0.015)


@pytest.mark.parametrize(
    ("danger", "cuts"), [(X.a < -3.2, [-3.03, 0.94]), (abs(X.a + 2.5) < 0.01, [-2.63, -2.37, 0.94])]
)
def test_the_rule_shows_a_rare_range(danger, cuts):
    study = otvoi.Study(
        {"keep": 1000 * (X.a > 1) + 1e5 * danger, "fix": 100}, {"m": otvoi.Measurement(X.a, 0.05)}
    )
    regions = otvoi.analyze(study).measurements["m"].rule.regions
    assert [region.high[0] for region in regions[:-1]] == pytest.approx(cuts, abs=0.04)
