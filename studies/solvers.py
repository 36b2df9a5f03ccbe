"""The truss with an awkward solver: killed, failing, slow, edited, on Dask, and by CalculiX.

The parts are the names in PARTS. `sleeping` and `crashing` are timings, so they want a quiet machine.
"""

import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import arguments, references, repeat, show

import otvoi
from otvoi import examples

TEXT = examples.path("truss").read_text()
TRUTH = references()["truss"]["voi"]["load_test"]["value"]
MODEL = """
import os, time, zlib
def run(x):
    {before}
    P1, P2, P3, P4, P5, P6, A1, A2, E1, E2 = x
    chords = 36*(P1+P6) + 100*(P2+P5) + 140*(P3+P4)
    return chords/(E1*A1) + 8**0.5 * ((P1+P6) + 3*(P2+P5) + 5*(P3+P4))/(E2*A2)
"""


def study(folder: Path, text: str = TEXT, before: str | None = None) -> otvoi.Study:
    """The truss, or with `before` its Python twin, which runs that statement first."""
    if before is not None:
        (folder / "model.py").write_text(MODEL.format(before=before))
        text = text.replace("formulas =", 'python = "model.py:run"\n#')
    (folder / "study.toml").write_text(text)
    return otvoi.load(folder / "study.toml")


def verdict(result: otvoi.Result, name: str = "load_test", truth: float = TRUTH) -> dict[str, Any]:
    voi = result.measurements[name].voi
    figures = {"converged": result.converged, "calls": result.model_calls, "failed": result.failed_calls}
    return figures | {"|error| %": 100 * abs(voi.value / truth - 1), "held": voi.low <= truth <= voi.high}


def killed(folder: Path, seed: int, quick: bool) -> dict[str, Any]:
    """Each kill comes a random time after the analysis has started a new run."""
    log, moments = folder / "log", random.Random(seed)
    note = f"print('{{}}', zlib.crc32(x), file=open({str(log)!r}, 'a'), flush=True)"
    truss = study(folder, before=f"{note.format('start')}; time.sleep(0.3); {note.format('end')}")
    limit = 5 if quick else 400
    command = [sys.executable, "-m", "otvoi_cli", "study", "run", truss.path, "--out", folder / "out"]
    command += ["--seed", str(seed), "--max-calls", str(limit), "--no-verify"]
    log.touch()
    kills = 0
    while kills < (1 if quick else 20):
        size = log.stat().st_size
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as running:
            while running.poll() is None and log.stat().st_size == size:
                time.sleep(0.005)
            time.sleep(moments.uniform(0, 0.7))
            if running.poll() is not None:
                break
            running.kill()
            kills += 1
    resumed = otvoi.analyze(truss, seed=seed, max_calls=limit, out=folder / "out", verify=False)
    ended = [line for line in log.read_text().splitlines() if line.startswith("end")]
    stored = {
        f"end {zlib.crc32(np.array(row))}"
        for row in otvoi.stored_runs(folder / "out").iloc[:, :10].values.tolist()
    }
    whole = otvoi.analyze(truss, seed=seed, max_calls=limit)
    return {
        "kills": kills,
        "finished runs lost": len(set(ended) - stored),
        "finished runs repeated": len(ended) - len(set(ended)),
        "same result": (resumed.measurements, resumed.history) == (whole.measurements, whole.history),
    }


def edited(folder: Path, seed: int, quick: bool) -> dict[str, Any]:
    otvoi.analyze(study(folder), seed=seed, out=folder / "first")
    edits = {
        "price": ("cost = 2000", "cost = 1000"),
        "doubled C_str": ("920e3", "1840e3"),
        "halved C_str": ("920e3", "460e3"),
    }
    figures = {}
    for name in list(edits)[: 1 if quick else 3]:
        truss = study(folder, TEXT.replace(*edits[name]))
        again = otvoi.analyze(truss, seed=seed, out=shutil.copytree(folder / "first", folder / name))
        figures |= {f"{name}: new calls": again.new_calls, f"{name}: converged": again.converged}
        if name != "price":
            figures[f"{name}: share of a fresh analysis"] = (
                again.new_calls / otvoi.analyze(truss, seed=seed).model_calls
            )
    return figures


def failing(folder: Path, seed: int, quick: bool) -> dict[str, Any]:
    return verdict(
        otvoi.analyze(study(folder, before="assert zlib.crc32(x) % 10, 'no convergence'"), seed=seed)
    )


def sleeping(folder: Path, seed: int, quick: bool) -> dict[str, Any]:
    truss, seconds, calls = study(folder, before=f"time.sleep({0 if quick else 5})"), [], []
    for workers in (1, 2 if quick else 8):
        began = time.perf_counter()
        options = {"max_calls": 4, "samples": 100} if quick else {}
        calls.append(otvoi.analyze(truss, seed=seed, workers=workers, **options).model_calls)
        seconds.append(time.perf_counter() - began)
    return {"times faster": seconds[0] / seconds[1], "times the calls": calls[1] / calls[0]}


def two_dask_workers() -> Any:
    from distributed import LocalCluster

    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    return LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=50, **loopback)


def dask(folder: Path, seed: int, quick: bool) -> dict[str, Any]:
    from distributed import Client

    with two_dask_workers() as cluster, Client(cluster) as client:
        victims = list(client.run(os.getpid).values())[:1]

        def kill_one(step: Any) -> None:
            if victims and step.calls >= 18:
                os.kill(victims.pop(), signal.SIGKILL)

        truss = study(folder, before="time.sleep(0.1)")
        result = otvoi.analyze(truss, seed=seed, scheduler=cluster.scheduler_address, progress=kill_one)
    return verdict(result) | {"workers killed": 1 - len(victims)}


def crashing(folder: Path, seed: int, quick: bool) -> dict[str, Any]:
    """A model that kills its process at a tenth of its points, against one that raises there."""
    seconds, failed = [], []
    for fault in ("os.kill(os.getpid(), 9)", "raise ValueError"):
        truss = study(folder, before=f"if zlib.crc32(x.tobytes()) % 10 == 0: {fault}")
        with two_dask_workers() as cluster:
            began = time.perf_counter()
            result = otvoi.analyze(truss, seed=seed, scheduler=cluster.scheduler_address)
            seconds.append(time.perf_counter() - began)
        failed.append({tuple(failure.point.values()) for failure in result.failures})
    return {
        "times the time": seconds[0] / seconds[1],
        "failed": len(failed[0]),
        "same points": failed[0] == failed[1],
    }


def calculix(folder: Path, seed: int, quick: bool) -> dict[str, Any]:
    solved = otvoi.analyze(otvoi.load("truss_calculix"), seed=seed, out=folder)
    ours, theirs = (
        r.measurements["load_test"].voi for r in (solved, otvoi.analyze(study(folder), seed=seed))
    )
    return verdict(solved) | {"within the formula's interval": theirs.low <= ours.value <= theirs.high}


def hanger(folder: Path, seed: int, quick: bool) -> dict[str, Any]:
    result = otvoi.analyze(otvoi.load("hanger_calculix"), seed=seed, max_calls=150, out=folder)
    return verdict(result, "proof_test", references()["hanger"]["voi"]["proof_test"]["value"])


# Each part, and the most repeats that it gets.
PARTS: dict[Callable[..., dict[str, Any]], int] = {
    killed: 2,
    edited: 10,
    failing: 20,
    sleeping: 5,
    dask: 2,
    crashing: 3,
    calculix: 5,
    hanger: 5,
}


def run(part: str, seed: int, quick: bool) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        return next(function for function in PARTS if function.__name__ == part)(Path(folder), seed, quick)


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    args = arguments(__doc__, 20, argv)
    tables = {}
    for function, most in PARTS.items():
        part = function.__name__
        if part in args.parts or not args.parts:
            jobs = [{"part": part, "seed": seed, "quick": args.quick} for seed in args.seeds[:most]]
            runs = repeat("solvers", run, jobs, args).drop(columns=list(jobs[0])).astype(float)
            tables[part] = runs.agg(["count", "mean", "min", "max"]).T
    return show(pd.concat(tables))


if __name__ == "__main__":
    main()
