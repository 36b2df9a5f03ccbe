"""A model that crashes, keeps the GIL or changes directory harms only its own run."""

import ctypes
import os
import random
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from support import local_cluster, plane

import otvoi
from otvoi.simulation.execution.runner import Runner

POINTS = np.column_stack([np.arange(20.0), np.ones(20)])


@pytest.fixture(scope="module")
def client():
    """Of one worker with two threads, which is given up after three seconds without a heartbeat."""
    import dask
    import distributed

    with (
        dask.config.set({"distributed.scheduler.worker-ttl": "3s"}),
        local_cluster(workers=1, threads=2) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.fixture
def runner(request):
    kind, executor, scheduler = request.param, None, None
    if kind == "scheduler":
        scheduler = request.getfixturevalue("client").scheduler.address
    elif kind == "dask executor":
        executor = request.getfixturevalue("client").get_executor()
    elif kind != "workers":
        executor = {"processes": ProcessPoolExecutor, "threads": ThreadPoolExecutor}[kind](2)
    runner = Runner(2, executor, scheduler, None)
    yield runner
    runner.close()
    if executor:
        executor.shutdown()


def on(*kinds):
    return pytest.mark.parametrize("runner", kinds, indirect=True)


def outputs(runner, function, points=POINTS, **options):
    """In the order of the points' first column. A failed run has NaN."""
    (model,) = plane(function, **options).graph.models
    runs = []
    runner.submit(
        [(model, "plane", points)],
        lambda _, x, run: runs.extend(zip(x[:, 0], run.outputs[:, 0], strict=True)),
    )
    runner.wait(until=lambda: False)
    return np.array(sorted(runs))[:, 1]


@on("workers", "processes", "scheduler", "dask executor")
@pytest.mark.parametrize("vectorized", [False, True])
def test_a_crash_fails_its_own_point_and_no_other_run_is_repeated(runner, vectorized):
    log = Path("log").absolute()

    def crashing(a, b):
        with open(log, "a") as file:
            print(a, file=file)
        if np.any(a % 10 == 3):
            os._exit(3)
        return a + b

    expected = np.where(POINTS[:, 0] % 10 == 3, np.nan, POINTS.sum(axis=1))
    assert outputs(runner, crashing, vectorized=vectorized) == pytest.approx(expected, nan_ok=True)
    assert vectorized or len(log.read_text().split()) <= len(POINTS)


@on("threads", "scheduler")
def test_runs_that_change_directory_do_not_share_it(runner):
    home = os.getcwd()

    def moving(a, b):
        os.chdir(tempfile.mkdtemp(dir=home))
        Path("deck").write_text(str(a + b))
        time.sleep(0.02)
        return float(Path("deck").read_text())

    assert outputs(runner, moving).tolist() == POINTS.sum(axis=1).tolist()
    assert os.getcwd() == home


@on("dask executor")
def test_a_repeated_run_is_run_again(runner):
    assert len(set(outputs(runner, lambda a, b: random.random(), POINTS[[0, 0, 0]]))) == 3


@on("scheduler")
@pytest.mark.slow
def test_a_model_may_keep_the_gil_for_longer_than_a_worker_may_be_silent(runner):
    def compiled(a, b):
        if sys.platform == "win32":
            ctypes.PyDLL("kernel32").Sleep(10_000)
        else:
            ctypes.PyDLL(None).sleep(10)
        return a + b

    assert outputs(runner, compiled, POINTS[:1]).tolist() == [1]


def test_workers_that_keep_dying_are_no_fault_of_the_point():
    study = plane(lambda a, b: (os.kill(os.getppid(), 9), time.sleep(5)))
    with pytest.raises(otvoi.ModelError, match="keep dying.*not stored as a failure"):
        otvoi.analyze(study, workers=2, max_calls=2, out="out")
    assert len(otvoi.stored_runs("out")) == 0
