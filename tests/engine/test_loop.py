import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import holds, load_study, plane, plane_voi

import otvoi


@pytest.mark.usefixtures("no_report")
def test_a_continuous_schedule_goes_past_a_slow_run_and_keeps_it():
    points = []

    def model(a, b):
        points.append(a)
        if len(points) == 1:  # wait until runs have started that were not in the first design
            deadline = time.monotonic() + 30
            while len(points) < 18 and time.monotonic() < deadline:
                time.sleep(0.05)
        assert len(points) >= 18 or a != points[0]
        return a + b

    with ThreadPoolExecutor(3) as pool:
        result = otvoi.analyze(plane(model), executor=pool, schedule="continuous", out="out")
    assert (result.converged, result.failed_calls) == (True, 0)
    assert holds(result.measurements["gauge"].voi, plane_voi())
    assert sorted(otvoi.stored_runs("out").a) == sorted(set(points)) == sorted(points)
    with pytest.raises(otvoi.StudyError, match="schedule continuous needs"):
        otvoi.analyze(load_study(), "paper", schedule="continuous")
