import openturns as ot
import pytest
from scipy import stats

import otvoi


def test_ranking_under_a_budget():
    x = otvoi.Inputs({"big": ot.Normal(0, 4), "small": ot.Normal(0, 3), "idle": ot.Normal()})
    prices = {"big": 1.0, "small": 0.2, "idle": 0.0001}
    own = otvoi.Study(
        {"keep": 0, "switch": x.big + x.small},
        {n: otvoi.Measurement(x[n], cost=c) for n, c in prices.items()},
    )
    ranking = otvoi.rank(own, [["big", "small"]], budget=1.1, samples=2**14, tolerance=0.2)
    assert list(ranking.inputs) == ["big,small", "big", "small", "idle"]
    assert [e.value / stats.norm.pdf(0) for e in ranking.inputs.values()] == pytest.approx(
        [5, 4, 3, 0], rel=0.01
    )
    assert set(ranking.measurements) == {*prices, "big + idle", "small + idle"}
    assert ranking.best == "small"
