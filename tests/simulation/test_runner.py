import multiprocessing
import os
import zlib
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from support import FORMULAS, PLANE, holds, plane, plane_voi, study, write

import otvoi


def unlucky(x, one_in=5):
    return zlib.crc32(np.asarray(x).tobytes()) % one_in == 0


@pytest.mark.parametrize("method", ["adaptive", "paper", "mcs"])
def test_random_failures_are_counted_and_survived(method):
    def model(x):
        if unlucky(x, 10):
            raise RuntimeError("mesh is distorted")
        return np.nan if unlucky(x, 11) else x.sum()

    result = otvoi.analyze(plane(model), method, samples=2**15, tolerance=0.1)
    assert result.converged
    assert holds(result.measurements["gauge"].voi, plane_voi())
    assert f"{result.failed_calls:,} of {result.model_calls:,} runs" in result.warnings[0]
    assert all(unlucky(list(f.point.values()), 10 if "mesh" in f.cause else 11) for f in result.failures)


@pytest.mark.parametrize("method", ["adaptive", "paper", "mcs"])
def test_failures_beyond_the_limit_state_are_called_out(method):
    result = otvoi.analyze(
        plane(lambda x: y if (y := x.sum() + np.sin(2 * x[0])) < 3 else np.nan),
        method,
        samples=2**14,
        max_calls=None if method == "mcs" else 80,
    )
    assert not result.converged
    assert "cluster near or beyond the limit state failure" in " ".join(result.warnings)


def test_a_model_that_always_fails_stops_early_with_its_own_message():
    calls = []
    with pytest.raises(otvoi.ModelError, match="ZeroDivisionError"):
        otvoi.analyze(plane(lambda x: calls.append(1) or 1 / 0), "mcs")
    assert len(calls) < 30


def test_failed_runs_are_only_run_again_when_asked():
    own = plane(lambda x: np.nan if unlucky(x) and not Path("mended").exists() else x.sum())
    first = otvoi.analyze(own, "mcs", samples=200, out="out")
    write("", "mended")
    assert otvoi.analyze(own, "mcs", samples=200, out="out").failed_calls == first.failed_calls > 20
    mended = otvoi.analyze(own, "mcs", samples=200, out="out", retry_failed=True)
    assert (mended.failed_calls, mended.new_calls) == (0, first.failed_calls + 1)  # and one check


def test_a_wrong_shape_is_bad_input():
    with pytest.raises(otvoi.StudyError, match=r"returned 2 value\(s\).*need 1"):
        otvoi.analyze(plane(lambda x: x))


def test_every_kind_of_worker_gives_the_serial_result():
    own, options = plane(lambda a, b: a + b), {"batch": 2, "samples": 2**16}
    serial = otvoi.analyze(own, **options)
    assert otvoi.analyze(own, workers=2, **options) == serial
    for pool in (ThreadPoolExecutor(2), ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))):
        with pool:
            assert otvoi.analyze(own, executor=pool, **options) == serial


def test_workers_start_without_the_heavy_libraries():
    def model(x):
        import sys

        assert not {"openturns", "scipy", "pandas"} & set(sys.modules)
        return x.sum()

    assert otvoi.analyze(plane(model), "mcs", samples=100, workers=2).failed_calls == 0


def test_a_crashing_worker_fails_only_its_own_point():
    fatal = (
        otvoi.analyze(plane(lambda a, b: a + b), batch=2, max_calls=4, samples=100)
        .surrogates["plane"]
        .points[2, 0]
    )
    result = otvoi.analyze(plane(lambda a, b: os._exit(1) if a == fatal else a + b), workers=2)
    assert [(f.point["a"], f.cause) for f in result.failures] == [(fatal, "the worker process crashed")]
    assert result.converged


KILLS_ONE_WORKER = """
import os, signal
from helper import add
def run(x):
    try:
        os.rename({armed!r}, {armed!r} + ".fired")
    except FileNotFoundError:
        return add(*x)
    os.kill(os.getpid(), signal.SIGKILL)
"""


def test_dask_needs_no_shared_files_and_survives_a_killed_worker():
    distributed = pytest.importorskip("distributed")
    write(KILLS_ONE_WORKER.format(armed=os.path.abspath("armed")), "model.py")
    write("def add(a, b):\n    return a + b", "helper.py")
    own = study(PLANE.replace(FORMULAS, 'python = "model.py:run"'))
    os.remove("model.py"), os.remove("helper.py")

    def arm_once(step):
        if not os.path.exists("armed.fired"):
            write("", "armed")

    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=50, **loopback) as cluster:
        result = otvoi.analyze(own, scheduler=cluster.scheduler_address, progress=arm_once)
    assert os.path.exists("armed.fired")
    assert (result.converged, result.failed_calls) == (True, 0)
    assert holds(result.measurements["gauge"].voi, plane_voi())
