import numpy as np
import pytest
from scipy import stats
from support import holds, load_study, plane, plane_voi

import otvoi
from otvoi.methods import thinning
from otvoi.simulation.store import run_table


def test_rare_rows_are_all_kept_and_the_weights_stay_unbiased():
    rng = np.random.default_rng(0)
    fails, cost = rng.random(50_000) < 0.002, rng.lognormal(size=50_000)
    values, totals = np.column_stack([fails, cost]), []
    for seed in range(30):
        rows, log_weights = thinning.thinned(values, np.zeros(50_000), 0.2, np.array([7]), seed)
        assert fails[rows].sum() == fails.sum() and 7 in rows and len(rows) == pytest.approx(10_000, rel=0.05)
        totals.append(np.exp(log_weights) @ np.column_stack([np.ones(len(rows)), cost[rows]]))
    assert np.mean(totals, axis=0) == pytest.approx([50_000, cost.sum()], rel=0.005)


@pytest.mark.parametrize("method", ["mcs", "adaptive"])
def test_a_sample_too_large_for_memory_does_better_than_the_part_that_fits(method, monkeypatch):
    whole = otvoi.analyze(load_study(), method, samples=200_000).measurements["gauge"].voi
    monkeypatch.setattr(thinning, "capacity", lambda study: 40_000)
    result = otvoi.analyze(load_study(), method, samples=200_000)
    voi = result.measurements["gauge"].voi
    assert result.samples == 200_000 and whole.half_width < voi.half_width < 2 * whole.half_width
    assert holds(voi, plane_voi()) and holds(result.events["failure"], stats.norm.sf(3 / 2**0.5))


def test_runs_that_are_shed_from_memory_are_still_counted(monkeypatch):
    study = plane(lambda a, b: np.where(np.sin(1e4 * a) > 0.9999, np.nan, a + b), vectorized=True)
    whole = otvoi.analyze(study, "mcs", samples=150_000)
    monkeypatch.setattr(run_table, "_BYTES_HELD", 1e5)
    shed = otvoi.analyze(study, "mcs", samples=150_000)
    assert shed.failed_calls > 100 and shed.to_dict() == whole.to_dict()
