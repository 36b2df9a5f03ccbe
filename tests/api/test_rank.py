import openturns as ot
import pytest
from scipy import stats

import otvoi


def test_ranking_under_a_budget():
    x = otvoi.Inputs({"big": ot.Normal(0, 4), "small": ot.Normal(0, 3), "idle": ot.Normal()})
    prices = {"big": 1.0, "small": 0.2, "idle": 0.0001}
    study = otvoi.Study(
        {"keep": 0, "switch": x.big + x.small},
        {name: otvoi.Measurement(x[name], cost=price) for name, price in prices.items()},
    )
    ranking = otvoi.rank(study, [["big", "small"]], budget=1.1, samples=2**14, tolerance=0.2)
    assert list(ranking.inputs) == ["big,small", "big", "small", "idle"]
    assert [voi.value / stats.norm.pdf(0) for voi in ranking.inputs.values()] == pytest.approx(
        [5, 4, 3, 0], rel=0.01
    )
    assert set(ranking.measurements) == {*prices, "big + idle", "small + idle"}
    assert ranking.best == "small"
