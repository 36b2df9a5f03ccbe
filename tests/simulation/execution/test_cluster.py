import os

import pytest
from support import FORMULAS, PLANE, holds, load_study, local_cluster, plane_voi, write

import otvoi

KILLS_ONE_WORKER = """
import os
from helper import add
def run(x):
    try:
        os.rename({armed!r}, {armed!r} + ".fired")
    except FileNotFoundError:
        return add(*x)
    os.kill(os.getpid(), 9)
"""


@pytest.mark.slow
def test_dask_needs_no_shared_files_and_survives_a_killed_worker():
    write(KILLS_ONE_WORKER.format(armed=os.path.abspath("armed")), "model.py")
    write("def add(a, b):\n    return a + b", "helper.py")
    study = load_study(PLANE.replace(FORMULAS, 'python = "model.py:run"'))
    os.remove("model.py"), os.remove("helper.py")

    def arm_once(step):
        if not os.path.exists("armed.fired"):
            write("", "armed")

    with local_cluster(workers=2, threads=1) as cluster:
        result = otvoi.analyze(study, scheduler=cluster.scheduler_address, progress=arm_once)
    assert os.path.exists("armed.fired")
    assert (result.converged, result.failed_calls) == (True, 0)
    assert holds(result.measurements["gauge"].voi, plane_voi())
