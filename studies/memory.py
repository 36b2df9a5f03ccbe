"""The peak memory at each stated limit, each in a process of its own. Linux only. The parts are in CASES."""

import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

import boreholes
import numpy as np
import openturns as ot
import pandas as pd
from common import HERE, arguments, show

import otvoi
from otvoi import limits

X = otvoi.Inputs({"a": ot.Normal(), "b": ot.Normal()})
SUM = otvoi.Model(ot.SymbolicFunction(["a", "b"], ["a + b"]), name="sum")(X)
GAUGE = {"gauge": otvoi.Measurement(X.a, 0.5)}


def samples(count: int) -> None:
    otvoi.analyze(otvoi.load("truss"), "mcs", samples=count)


def actions(count: int, method: str = "adaptive") -> None:
    costs = {f"design{k}": 100 * k / count + 1000 * (4 * k / count < SUM) for k in range(count)}
    otvoi.analyze(otvoi.Study(costs, GAUGE), method, max_calls=12 if method == "adaptive" else 200_000)


def inputs(count: int) -> None:
    x = otvoi.Inputs({f"x{k}": ot.Normal() for k in range(count)})
    total = otvoi.Model(lambda rows: rows.sum(axis=1) / count**0.5, list(x.names), vectorized=True)(x)
    study = otvoi.Study({"keep": 1000 * (total > 2), "fix": 30}, {"gauge": otvoi.Measurement(x.x0, 0.5)})
    otvoi.analyze(study, "mcs", samples=200_000)


def vectors(count: int) -> None:
    shape = np.linspace(0, 1, count // 4)
    model = otvoi.Model(lambda a, b: [a * shape + b] * 4, ["a", "b"], dict.fromkeys("pqrs", len(shape)))
    p, q, r, s = model(X)
    otvoi.analyze(otvoi.Study({"keep": 1000 * ((p + q + r + s).max() > 12), "fix": 30}, GAUGE), "mcs")


def field(count: int) -> None:
    study = otvoi.load(boreholes.write_mesh_study(Path(), (count // 50, 50)))
    otvoi.ask(study, "out", count=4)


def table(rows: int, columns: int, digits: int) -> None:
    block = np.random.default_rng(0).uniform(0, 9, (1000, columns))
    for name, values in (("inputs.csv", block), ("gain.csv", block[:, :1] - block[:, 1:2])):
        text = "".join(",".join(f"{value:.{digits}f}" for value in row) + "\n" for row in values)
        with open(name, "w") as file:
            print(",".join(f"{name[0]}{j}" for j in range(values.shape[1])), file=file)
            file.writelines([text] * ((rows - 1) // 1000))
    otvoi.analyze_table("inputs.csv", benefits="gain.csv", learn=["i0"])


CASES: dict[str, tuple[Callable[[int], None], int]] = {
    "samples": (samples, limits.SAMPLES),
    "actions": (actions, limits.ACTIONS),
    "actions-mcs": (lambda count: actions(count, "mcs"), limits.ACTIONS),
    "inputs": (inputs, limits.INPUTS),
    "vectors": (vectors, 4 * limits.POINTS),
    "field": (field, limits.POINTS),
    "table-rows": (lambda rows: table(rows, limits.TABLE_CELLS // limits.TABLE_ROWS, 4), limits.TABLE_ROWS),
    "table-bytes": (lambda size: table(size // 501, 25, 17), limits.TABLE_BYTES),
}


def peak_megabytes(name: str, size: int) -> float:
    code = (
        f"import sys; sys.path.insert(0, {str(HERE)!r}); import memory; memory.CASES[{name!r}][0]({size}); "
        "print(open('/proc/self/status').read())"
    )
    with tempfile.TemporaryDirectory() as folder:
        status = subprocess.check_output([sys.executable, "-c", code], text=True, cwd=folder)
    return int(status.split("VmHWM:")[1].split()[0]) / 1024


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    args, rows = arguments(__doc__, 1, argv), {}
    for name in args.parts or CASES:
        size = CASES[name][1] // (100 if args.quick else 1)
        rows[name] = {"size": size, "peak MB": peak_megabytes(name, size)}
        print(name, rows[name], flush=True)
    return show(pd.DataFrame(rows).T)


if __name__ == "__main__":
    main()
