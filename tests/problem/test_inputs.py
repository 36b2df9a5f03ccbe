import pickle

import openturns as ot
import pytest
from distribution_cases import from_scipy
from scipy import stats
from support import load_study

import otvoi


def test_inputs_written_in_python_can_go_to_workers():
    x = pickle.loads(pickle.dumps(otvoi.Inputs({"a": from_scipy(stats.gamma(3))})))
    assert otvoi.check(otvoi.Study({"keep": x.a, "fix": 3})).laws["a"].mean == pytest.approx(3, rel=1e-5)


@pytest.mark.parametrize("scale", [1e-300, 1e-18, 1, 1e18])
@pytest.mark.parametrize("form", ["file", "cut", "correlated", "mixture"])
def test_discrete_values_stay_distinct_at_any_scale(scale, form):
    values, chances = [0, scale, 100 * scale, 5000 * scale], [0.2, 0.4, 0.3, 0.1]
    if form == "mixture":
        x = otvoi.Inputs({"k": ot.Mixture(list(map(ot.Dirac, values)), chances)})
        events = {"leak": x.k > 1000 * scale, "dry": x.k == 0}
        asked = otvoi.Study({"keep": 1000 * events["leak"], "fix": 50}, events=events)
    else:
        asked = load_study(f"""
            [inputs]
            k = {{ values = {values}, probabilities = {chances}{", lower = 0" * (form == "cut")} }}
            b = {{ distribution = "Normal", mean = 0, sd = 1 }}
            [[correlations]]
            between = ["k", "b"]
            normal = {0.5 * (form == "correlated")}
            [events]
            leak = "k > {1000 * scale}"
            dry = "k == 0"
            [actions]
            keep = "1000 * leak"
            fix = 50
        """)
    result = otvoi.analyze(asked, "mcs", samples=4096)
    assert [probability.value for probability in result.events.values()] == pytest.approx(
        [0.1, 0.2], abs=0.002
    )
    assert result.warnings == []
