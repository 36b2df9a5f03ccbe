"""Signals at random moments under each schedule, and how busy a continuous schedule keeps its workers.

The parts are `signals` and `busy`. The second is a timing, so it wants a quiet machine.
"""

import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil
from common import arguments, references, repeat, show

import otvoi

SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGKILL")
STUDY = """
[inputs]
a = { distribution = "Normal", mean = 0, sd = 1 }
b = { distribution = "Normal", mean = 0, sd = 1 }
[models.m]
inputs = ["a", "b"]
outputs = ["y"]
command = ["sh", "{study_dir}/solver.sh", "{a}", "{b}", "{study_dir}"]
[actions]
keep = "1000 * (y > 3)"
fix = 40
"""
SOLVER = """echo "start $1" >> $3/log; sleep 0.6; awk "BEGIN { print $1 + $2 }"; echo "end $1" >> $3/log"""


def left_behind(folder: Path) -> int:
    processes = psutil.process_iter(["cwd", "status"])
    return sum(
        str(folder) in (p.info["cwd"] or "") and p.info["status"] != psutil.STATUS_ZOMBIE for p in processes
    )


def interrupt(folder: Path, command: list[Any], name: str, delay: float) -> float:
    """Signal an analysis some time after it has started a run. Returns the seconds that it took to stop."""
    size = (folder / "log").stat().st_size

    def as_at_a_prompt() -> None:
        for number in (signal.SIGINT, signal.SIGHUP):
            signal.signal(number, signal.SIG_DFL)

    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, start_new_session=True, preexec_fn=as_at_a_prompt, **quiet) as running:
        while (folder / "log").stat().st_size == size:
            assert running.poll() is None, "it ended before it could be interrupted"
            time.sleep(0.01)
        time.sleep(delay)
        began, size = time.perf_counter(), (folder / "log").stat().st_size
        os.killpg(running.pid, getattr(signal, name))
    seconds = time.perf_counter() - began
    time.sleep(0.4)
    if name == "SIGKILL":  # a run that ends after its owner's death has nobody to keep it
        os.truncate(folder / "log", size)
    return seconds


def signals(seed: int, schedule: str, name: str, count: int) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as path:
        folder, moments, seconds, left = Path(path), random.Random(seed), [], 0
        for file, text in {"study.toml": STUDY, "solver.sh": SOLVER, "log": ""}.items():
            (folder / file).write_text(text)
        command = [
            sys.executable,
            "-m",
            "otvoi_cli",
            "study",
            "run",
            folder / "study.toml",
            "--seed",
            str(seed),
        ]
        command += ["--workers", "2", "--schedule", schedule, "--set", "checks=300", "--no-verify"]
        for _ in range(count):
            seconds.append(interrupt(folder, command, name, moments.uniform(0, 1.3)))
            left += left_behind(folder)
        ends = Counter(
            float(line[4:]) for line in (folder / "log").read_text().splitlines() if line[:3] == "end"
        )
        runs = otvoi.stored_runs(folder / "study.otvoi")
    return {
        "interruptions": count,
        "slowest stop": max(seconds),
        "runs": len(runs),
        "lost": len(ends.keys() - set(runs.a)),
        "repeated": sum(ends.values()) - len(ends),
        "false failures": int((runs.failure != "").sum()),
        "processes left": left,
    }


def busy(seed: int, median: float) -> dict[str, Any]:
    study, rng, spans = otvoi.load("four_branch"), random.Random(seed), []
    (model,) = study.graph.models
    formulas = model.function

    def slow(x: np.ndarray) -> np.ndarray:
        spans.append(median * min(rng.lognormvariate(0, 0.8), 20 / 3))
        time.sleep(spans[-1])
        return formulas(x[None])[0]

    model.function, model.vectorized = slow, False
    with ThreadPoolExecutor(8) as pool:
        began = time.perf_counter()
        result = otvoi.analyze(study, seed=seed, executor=pool, schedule="continuous")
        seconds = time.perf_counter() - began
    name, known = next(iter(references()["four_branch"]["voi"].items()))
    return {
        "busy %": 100 * sum(spans) / (8 * seconds),
        "calls": len(spans),
        "converged": result.converged,
        "|error| %": 100 * abs(result.measurements[name].voi.value / known["value"] - 1),
    }


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    args, tables = arguments(__doc__, 20, argv), {}
    if "signals" in args.parts or not args.parts:
        kinds = [(schedule, name) for schedule in ("rounds", "continuous") for name in SIGNALS]
        jobs = [
            {"seed": args.seed + k, "schedule": schedule, "name": name, "count": len(args.seeds)}
            for k, (schedule, name) in enumerate(kinds[5:6] if args.quick else kinds)
        ]
        tables["signals"] = show(repeat("signals", signals, jobs, args).drop(columns=["seed", "count"]))
    if "busy" in args.parts or not args.parts:
        jobs = [{"seed": seed, "median": 0.01 if args.quick else 3.0} for seed in args.seeds[:5]]
        tables["busy"] = show(repeat("busy", busy, jobs, args))
    return pd.concat(tables)


if __name__ == "__main__":
    main()
