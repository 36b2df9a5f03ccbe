import os
import re
import subprocess

import pytest
from support import FORMULAS, OTVOI, PLANE, process, write


@pytest.mark.slow
def test_a_terminal_sees_the_runs_and_the_interval_and_a_pipe_sees_nothing():
    write(
        "import time\ndef f(a, b):\n    print('[/odd]')\n    time.sleep(0.1)\n    return a + b\n", "model.py"
    )
    write(
        PLANE.replace(FORMULAS, 'python = "model.py:f"').replace("measurements.gauge", 'measurements."[/x]"')
    )
    pty = pytest.importorskip("pty", reason="Windows has no pseudo-terminals of this kind")
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    command = [*OTVOI, "study", "run", "study.toml"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs, env=environment) as child:
        os.close(theirs)
        shown = b""
        try:
            while part := os.read(ours, 4096):
                shown += part
        except OSError:  # how Linux says that the other end has closed
            pass
        assert child.stdout.read().startswith(b"Best action now")
    assert re.search(rb"\d+ runs done, 1 running, 0 failed", shown)
    assert re.search(rb"\[/x\] [\d.]+ \+/- [\d.e-]+ \(target [\d.]+\)", shown)
    assert set(process(*command[3:]).stderr.splitlines()) == {"[/odd]"}
