import subprocess
import time

import psutil
from support import FORMULAS, OTVOI, PLANE, write


def test_no_solver_outlives_a_kill():
    write("import subprocess\ndef f(a, b): subprocess.run(['setsid', '-w', 'sleep', '600'])", "m.py")
    solvers = []
    with subprocess.Popen(
        [*OTVOI, "study", "run", write(PLANE.replace(FORMULAS, 'python = "m.py:f"'))]
    ) as analysis:
        while not solvers and analysis.poll() is None:
            time.sleep(0.1)
            solvers = [
                child for child in psutil.Process(analysis.pid).children(True) if child.name() == "sleep"
            ]
        analysis.kill()
    _, alive = psutil.wait_procs(solvers, 5)
    assert solvers
    assert [solver for solver in alive if solver.status() != psutil.STATUS_ZOMBIE] == []
