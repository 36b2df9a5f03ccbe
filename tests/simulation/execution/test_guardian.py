import subprocess
import time
from pathlib import Path

import psutil
from support import FORMULAS, ON_WINDOWS, OTVOI, PLANE, write

MODEL = """
import subprocess, sys
def f(a, b):
    solver = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"], start_new_session=True)
    with open("pid", "w") as file:
        print(solver.pid, file=file)
    solver.wait()
"""


def test_no_solver_outlives_a_kill():
    write(MODEL, "m.py")
    study, pid = write(PLANE.replace(FORMULAS, 'python = "m.py:f"')), Path("pid")
    with subprocess.Popen([*OTVOI, "study", "run", study]) as analysis:
        while not (pid.exists() and pid.read_bytes()):
            assert analysis.poll() is None
            time.sleep(0.1)
        solver = psutil.Process(int(pid.read_bytes()))
        analysis.kill()
    _, alive = psutil.wait_procs([solver], 15 if ON_WINDOWS else 5)
    assert not alive or solver.status() == psutil.STATUS_ZOMBIE
