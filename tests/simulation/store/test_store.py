import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from support import FORMULAS, ON_WINDOWS, OTVOI, PLANE, load_study, needs_signals, without_counts, write

import otvoi

# Logs each finished run, and at the runs listed in `stop` sends a signal to the analysis instead.
STOPPING = """
import os, pathlib, signal
def run(x):
    log, stop = pathlib.Path("log"), pathlib.Path("stop")
    count = len(log.read_text().splitlines()) if log.exists() else 0
    if stop.exists() and count == int(stop.read_text().split()[0]):
        number = int(stop.read_text().split()[1])
        os.kill(os.getpid(), 9) if number == 9 else signal.raise_signal(number)
    with log.open("a") as file:
        print(*x.tolist(), file=file)
    return x[0] + x[1]
"""
RUN = [*OTVOI, "study", "run", "study.toml", "--samples", "65536", "--out", "out", "--no-verify"]


def hear_ctrl_c():
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def stopping_study():
    write(STOPPING, "model.py")
    return load_study(PLANE.replace(FORMULAS, 'python = "model.py:run"'))


@pytest.mark.slow
def test_killed_and_resumed_ends_as_if_never_interrupted():
    study = stopping_study()
    for count, number, status in (
        (3, 9, 9 if ON_WINDOWS else -9),
        (11, signal.SIGINT, 130),
        (14, signal.SIGTERM, 130),
    ):
        write(f"{count} {int(number)}", "stop")
        done = subprocess.run(
            RUN, capture_output=True, text=True, preexec_fn=None if ON_WINDOWS else hear_ctrl_c
        )
        assert (done.returncode, len(otvoi.stored_runs("out"))) == (status, count)
        assert ("again to resume" in done.stderr) == (status == 130)
    Path("stop").unlink()
    resumed = otvoi.analyze(study, samples=65536, out="out")
    lines = Path("log").read_text().splitlines()
    # One run is made again, to see that the model is the same.
    assert len(lines) - 1 == len(set(lines)) == resumed.model_calls == resumed.new_calls + 13
    assert without_counts(resumed) == without_counts(otvoi.analyze(study, samples=65536))


KILLED_WHILE_COMMITTING = """
import os, otvoi
from otvoi.simulation.store.connection import Connection
execute_many = Connection.execute_many
def dying(*arguments):
    execute_many(*arguments)
    os._exit(9)
Connection.execute_many = dying
otvoi.analyze(otvoi.load("study.toml"), out="out")
"""


def test_a_run_survives_a_kill_during_its_commit():
    stopping_study()
    assert subprocess.run([sys.executable, "-c", KILLED_WHILE_COMMITTING]).returncode == 9
    a, b = map(float, Path("log").read_text().split())
    for _ in range(2):
        assert otvoi.stored_runs("out").values.tolist() == [[a, b, a + b, ""]]
    assert not list(Path("out").glob(".pending*"))


@needs_signals
def test_ctrl_c_stops_the_solvers_and_blames_no_point():
    write(
        PLANE.replace(
            FORMULAS, 'command = ["sh", "-c", "echo $$ >> {study_dir}/pids; exec sleep 600", "{a}", "{b}"]'
        )
    )
    with subprocess.Popen([*RUN, "--workers", "2"], stderr=subprocess.PIPE, text=True) as running:
        while not Path("pids").exists() or len(Path("pids").read_text().split()) < 2:
            assert running.poll() is None
            time.sleep(0.05)
        running.terminate()
        assert "again to resume" in running.communicate(timeout=60)[1]
    assert not any(Path(f"/proc/{pid}").exists() for pid in Path("pids").read_text().split())
    assert otvoi.stored_runs("out").empty


@pytest.mark.slow
def test_two_processes_share_a_folder():
    stopping_study()
    both = [subprocess.Popen([*RUN, "--seed", seed], stdout=subprocess.DEVNULL) for seed in "12"]
    assert [running.wait(120) for running in both] == [0, 0]
    runs = otvoi.stored_runs("out")
    assert len(runs) == len(Path("log").read_text().splitlines())
    assert (runs.a + runs.b == runs.y).all()
    assert otvoi.load_result("out").converged
