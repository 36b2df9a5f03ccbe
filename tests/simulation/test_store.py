import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from pathlib import Path

import pytest
from support import FORMULAS, OTVOI, PLANE, plane, study, without_counts, write

import otvoi
from otvoi import examples

# Logs each finished run, and at the runs listed in `stop` sends a signal to the analysis instead.
STOPPING = """
import os, pathlib
def run(x):
    log, stop = pathlib.Path("log"), pathlib.Path("stop")
    count = len(log.read_text().splitlines()) if log.exists() else 0
    if stop.exists() and count == int(stop.read_text().split()[0]):
        os.kill(os.getpid(), int(stop.read_text().split()[1]))
    with log.open("a") as file:
        print(*x.tolist(), file=file)
    return x[0] + x[1]
"""
RUN = [*OTVOI, "study", "run", "study.toml", "--samples", "65536", "--out", "out", "--no-verify"]


def stopping_study():
    write(STOPPING, "model.py")
    return study(PLANE.replace(FORMULAS, 'python = "model.py:run"'))


def test_killed_and_resumed_ends_as_if_never_interrupted():
    own = stopping_study()
    for count, number, status in (
        (3, signal.SIGKILL, -9),
        (11, signal.SIGINT, 130),
        (14, signal.SIGTERM, 130),
    ):
        write(f"{count} {int(number)}", "stop")
        done = subprocess.run(
            RUN, capture_output=True, text=True, preexec_fn=lambda: signal.signal(2, signal.SIG_DFL)
        )
        assert (done.returncode, len(otvoi.stored_runs("out"))) == (status, count)
        assert ("again to resume" in done.stderr) == (status == 130)
    Path("stop").unlink()
    resumed = otvoi.analyze(own, samples=65536, out="out")
    lines = Path("log").read_text().splitlines()
    # One run is made again, to see that the model is the same.
    assert len(lines) - 1 == len(set(lines)) == resumed.model_calls == resumed.new_calls + 13
    assert without_counts(resumed) == without_counts(otvoi.analyze(own, samples=65536))


KILLED_WHILE_COMMITTING = """
import os, otvoi
from otvoi.simulation.store import database
class Dying(database._Connection):
    def executemany(self, *arguments):
        super().executemany(*arguments)
        os.kill(os.getpid(), 9)
database._Connection = Dying
otvoi.analyze(otvoi.load("study.toml"), out="out")
"""


def test_a_run_survives_a_kill_during_its_commit():
    stopping_study()
    assert subprocess.run([sys.executable, "-c", KILLED_WHILE_COMMITTING]).returncode == -9
    a, b = map(float, Path("log").read_text().split())
    for _ in range(2):
        assert otvoi.stored_runs("out").values.tolist() == [[a, b, a + b, ""]]
    assert not list(Path("out").glob(".pending*"))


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


@pytest.mark.parametrize(
    ("old", "new", "share"),
    [("cost = 2000", "cost = 900", 0), ("C_str = 920e3", "C_str = 1500e3", 0.5),
     ("sd = 2e-3", "sd = 1.9e-3", 0.5)],
)  # fmt: skip
@pytest.mark.slow
def test_a_changed_study_reuses_the_runs(truss_folder, old, new, share):
    shutil.copytree(truss_folder, "out")
    result = otvoi.analyze(study(examples.path("truss").read_text().replace(old, new)), seed=1, out="out")
    assert result.converged
    assert result.new_calls <= share * otvoi.load_result(truss_folder).model_calls


def test_a_changed_model_is_refused_and_nothing_is_deleted():
    def run(formula, **options):
        return otvoi.analyze(
            study(PLANE.replace("a + b", formula)), "mcs", samples=1000, out="out", **options
        )

    run("a + b")
    assert run("(a+b)").new_calls == 0
    with pytest.raises(otvoi.StudyError, match="has changed.*--if-changed"):
        run("b + a")
    assert run("b + a", if_changed="reuse").new_calls == 0
    assert run("a + 2*b", if_changed="fresh").new_calls == 1000
    assert run("a + b").new_calls == 0
    old, new = otvoi.stored_runs("out", revision=1), otvoi.stored_runs("out")
    assert (old.y == old.a + old.b).all()
    assert (new.y == new.a + 2 * new.b).all()


def test_a_python_function_changes_with_the_values_that_it_closes_over():
    def scaled(factor):
        table = {"factors": [factor]}
        return plane(lambda a, b: table["factors"][0] * (a + b))

    otvoi.analyze(scaled(1), "mcs", samples=200, out="out")
    assert otvoi.analyze(scaled(1), "mcs", samples=200, out="out").new_calls == 1  # the check
    with pytest.raises(otvoi.StudyError, match="has changed"):
        otvoi.analyze(scaled(2), "mcs", samples=200, out="out")


def test_a_result_in_memory_can_be_reused():
    result = otvoi.analyze(study())
    assert otvoi.update(study(), "gauge", 1.0, reuse=result).new_calls == 0
    with pytest.raises(otvoi.StudyError, match="has changed"):
        otvoi.analyze(study(PLANE.replace("a + b", "a - b")), reuse=result)


def test_a_foreign_store_is_left_as_it_is():
    Path("out").mkdir()
    write("not a database, but somebody's work", "out/runs.sqlite")
    with pytest.raises(otvoi.StudyError, match="left as it is"):
        otvoi.analyze(study(), out="out")
    assert Path("out/runs.sqlite").read_text().endswith("work")
    Path("out/runs.sqlite").unlink()
    sqlite3.connect("out/runs.sqlite").execute("PRAGMA user_version = 99").connection.close()
    with pytest.raises(otvoi.StudyError, match="newer otvoi"):
        otvoi.analyze(study(), out="out")
