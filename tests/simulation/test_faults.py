"""Garbled output, narrow fields, cases in folders, faults of the machine, and signals."""

import errno
import os
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import openturns as ot
import psutil
import pytest
from support import FORMULAS, OTVOI, PLANE, cli, holds, plane, plane_voi, study, write

import otvoi
from otvoi.simulation.execution.faults import RunFailed


def read(output, *patterns):
    return otvoi.Command(["cat", "o"], files={"o": output}, patterns=patterns)({}, 1, Path("runs"))


def with_model(entry):
    return study(PLANE.replace(FORMULAS, entry))


GARBLED = [b"-1.#IND00", b"1.#J", b"1.#QNAN0", b"4.51E+", b"4.51E", b"1.2.3", b"********", b"-nan(ind)"]


@pytest.mark.parametrize("value", GARBLED)
def test_a_garbled_value_is_no_number(value):
    for patterns in ((), [r"U = (\S+)"], *[[r"U = +([-\d.]+)"]] * (value != b"1.2.3")):
        with pytest.raises(RunFailed):
            read(b"U = 0.5\nU = " + value + b"\n", *patterns)


@pytest.mark.parametrize(
    "line",
    [
        b"ERROR: 37",
        b"Too many attempts in increment 37",
        b"Job aborted after 12",
        b"step 3 *******",
        b"Exit code: 2",
    ],
)
def test_a_message_that_ends_in_a_number_is_none(line):
    with pytest.raises(RunFailed):
        read(line)


@pytest.mark.parametrize(
    "output",
    [
        *(
            b"failure load = 2.5",
            b"error = 2.5",
            b"*** RESULT 2.5 ***",
            b"2.5mm",
            b"0.25Q+01",
            b"\xff\xfe \xe9\n2.5",
        ),
        *("σ = 2.5\r\n".encode(code) for code in ("utf-16", "utf-16-be", "utf-8-sig")),
    ],
)
def test_ordinary_output_is_read(output):
    assert read(output) == [2.5]


def test_an_output_file_must_be_the_solvers_own_and_finished():
    with pytest.raises(RunFailed, match="wrote no r"):
        otvoi.Command(["true"], files={"r": b"7"}, output_file="r")({}, 1, Path("runs"))
    job = "(echo 0.1 > r; sleep 0.6; echo 0.9 >> r) & sleep 0.1"
    assert otvoi.Command(["sh", "-c", job], output_file="r")({}) == [0.9]


@pytest.mark.parametrize(("field", "fault"), [("{a:5.3f}", "over its 5 characters"), ("{a:.0f}", "rounds")])
def test_a_field_that_does_not_fit_is_refused_before_any_run(field, fault):
    with pytest.raises(otvoi.StudyError, match=f"models.plane: .*{fault}"):
        otvoi.check(with_model(f'command = ["solver", "{field}", "{{b}}"]'))


def test_a_calculix_deck_gets_twenty_characters():
    command = otvoi.Command(["cut", "-c1-20", "job.inp"], templates={"job.inp": "{a}"})
    assert command({"a": -9.876543210987654e-05}) == pytest.approx([-9.876543210987654e-05], rel=1e-12)


@pytest.mark.parametrize(
    ("entry", "landed"),
    [
        ('templates = ["x/p", "y/p"]', {"x/p", "y/p"}),
        ('templates = ["x/p", "y/q"]', {"x/p", "y/q"}),
        ('templates = ["y/p", "y/q"]', {"p", "q"}),
        ('templates = ["y/q"]\nfiles = ["y"]', {"y/p", "y/q"}),
        ('files = { mesh = "y" }', {"mesh/p", "mesh/q"}),
    ],
)
def test_where_a_cases_files_land(entry, landed):
    for name in ("x/p", "y/p", "y/q"):
        Path(name).parent.mkdir(exist_ok=True)
        write("{a} {b}", name)
    (model,) = with_model(f'command = ["solver"]\n{entry}').graph.models
    assert sorted([*model.function.templates, *model.function.files]) == sorted(landed)
    with pytest.raises(otvoi.StudyError, match="would land on"):
        with_model('command = ["solver"]\ntemplates = { p = "x/p" }\nfiles = { "./p" = "y/p" }')


def test_a_model_may_change_folder_and_have_a_pool_on_a_worker():
    code = "import multiprocessing, os\ndef f(a, b):\n    os.chdir('scratch')\n"
    write(
        code + "    with multiprocessing.Pool(1) as p: return p.apply(g, (a, b))\ndef g(a, b): return a + b",
        "m.py",
    )
    Path("scratch").mkdir()
    write(PLANE.replace(FORMULAS, 'python = "m.py:f"'))
    for workers in (1, 2):
        cli(
            "study",
            "run",
            "study.toml",
            "--max-calls",
            4,
            "--samples",
            200,
            "--workers",
            workers,
            "--out",
            workers,
            "--csv",
            "t.csv",
        )
        assert otvoi.stored_runs(str(workers)).failure.tolist() == [""] * 4
        Path("t.csv").unlink()


def full_disk(a, b):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@pytest.mark.parametrize(
    "function",
    [
        full_disk,
        lambda a, b: subprocess.run(["no-such-solver"]),
        otvoi.Command(["sh", "-c", "no-such-solver"]),
        otvoi.Command(["echo", "Licence checkout failed, error -15"]),
    ],
)
def test_a_fault_of_the_machine_stops_and_poisons_no_point(function):
    with pytest.raises(otvoi.ModelError, match="not stored as a failure"):
        otvoi.analyze(plane(function), out="out")
    assert len(otvoi.stored_runs("out")) == 0


def test_retries(tmp_path):
    script = f"echo >> {tmp_path}/tries; test $(wc -l < {tmp_path}/tries) -ge 3 && echo 5"
    assert otvoi.Command(["sh", "-c", script], retries=2)({}) == [5]


def test_ctrl_c_inside_an_openturns_function_is_no_failed_run():
    calls = []

    def model(x):
        calls.append(x)
        if len(calls) == 3:
            os.kill(os.getpid(), signal.SIGINT)
            time.sleep(30)
        return [x[0]]

    signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        otvoi.analyze(plane(ot.PythonFunction(2, 1, model)), out="out")
    assert otvoi.stored_runs("out").failure.tolist() == ["", ""]


def test_no_solver_outlives_a_kill():
    write("import subprocess\ndef f(a, b): subprocess.run(['setsid', '-w', 'sleep', '600'])", "m.py")
    solvers = []
    with subprocess.Popen(
        [*OTVOI, "study", "run", write(PLANE.replace(FORMULAS, 'python = "m.py:f"'))]
    ) as own:
        while not solvers and own.poll() is None:
            time.sleep(0.1)
            solvers = [child for child in psutil.Process(own.pid).children(True) if child.name() == "sleep"]
        own.kill()
    _, alive = psutil.wait_procs(solvers, 5)
    assert solvers
    assert [solver for solver in alive if solver.status() != psutil.STATUS_ZOMBIE] == []


def test_a_continuous_schedule_goes_past_a_slow_run_and_keeps_it():
    points = []

    def model(a, b):
        points.append(a)
        for _ in range(600 * (len(points) == 1)):  # until runs have started that were not in the first design
            time.sleep(0.05 * (len(points) < 18))
        assert len(points) >= 18 or a != points[0]
        return a + b

    with ThreadPoolExecutor(3) as pool:
        result = otvoi.analyze(plane(model), executor=pool, schedule="continuous", out="out")
    assert (result.converged, result.failed_calls) == (True, 0)
    assert holds(result.measurements["gauge"].voi, plane_voi())
    assert sorted(otvoi.stored_runs("out").a) == sorted(set(points)) == sorted(points)
    with pytest.raises(otvoi.StudyError, match="schedule continuous needs"):
        otvoi.analyze(study(), "paper", schedule="continuous")
