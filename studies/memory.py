"""The peak memory at each stated limit, each in a process of its own. Linux only. The parts are in CASES."""

import io
import itertools
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import boreholes
import numpy as np
import openpyxl
import openturns as ot
import pandas as pd
from common import HERE, arguments, show

import otvoi
from otvoi import limits

MOST_SECONDS = 3600  # for one case
X = otvoi.Inputs({"a": ot.Normal(), "b": ot.Normal()})
SUM = otvoi.Model(ot.SymbolicFunction(["a", "b"], ["a + b"]), name="sum")(X)
GAUGE = {"gauge": otvoi.Measurement(X.a, 0.5)}
COVARIANCE = ot.ExponentialModel([0.3], [1.0])


def samples(count: int, method: str = "mcs") -> None:
    otvoi.analyze(otvoi.load("truss"), method, samples=count, max_calls=None if method == "mcs" else 14)


def ranking(count: int) -> None:
    otvoi.rank(otvoi.load("two_tests"), budget=1e4, method="mcs", samples=count)


def pool(count: int) -> None:
    """Of so many values, with eleven in each candidate."""
    settings = dict.fromkeys(["first_pool", "max_pool"], count // 11)
    otvoi.analyze(otvoi.load("truss"), "paper", samples=count // 5, max_calls=12, settings=settings)


def limit_states(count: int) -> None:
    """`reliability` of eight events, on a pool with so many margins."""
    events = {f"over{k}": 1 + k / 4 < SUM for k in range(8)}
    settings = dict.fromkeys(["first_pool", "max_pool"], int(count / (8 + 2 / 3)))
    otvoi.reliability(events, max_calls=18, settings=settings)


def actions(count: int, method: str = "adaptive") -> None:
    costs = {f"design{k}": 100 * k / count + 1000 * (4 * k / count < SUM) for k in range(count)}
    otvoi.analyze(otvoi.Study(costs, GAUGE), method, max_calls=12 if method == "adaptive" else 200_000)


def inputs(count: int, method: str = "mcs") -> None:
    x = otvoi.Inputs({f"x{k}": ot.Normal() for k in range(count)})
    total = otvoi.Model(lambda rows: rows.sum(axis=1) / count**0.5, list(x.names), vectorized=True)(x)
    study = otvoi.Study({"keep": 1000 * (total > 2), "fix": 30}, {"gauge": otvoi.Measurement(x.x0, 0.5)})
    otvoi.analyze(study, method, max_calls=200_000 if method == "mcs" else 40)


def vectors(count: int) -> None:
    shape = np.linspace(0, 1, count // 4)
    model = otvoi.Model(lambda a, b: [a * shape + b] * 4, ["a", "b"], dict.fromkeys("pqrs", len(shape)))
    p, q, r, s = model(X)
    otvoi.analyze(otvoi.Study({"keep": 1000 * ((p + q + r + s).max() > 12), "fix": 30}, GAUGE), "mcs")


def field(count: int) -> None:
    study = otvoi.load(boreholes.write_mesh_study(Path(), (count // 50, 50)))
    otvoi.ask(study, "out", count=4)


def soil_study(field: otvoi.RandomField, each: bool = False) -> otvoi.Study:
    soil = otvoi.Inputs({"soil": field}).soil
    test = otvoi.Measurement(soil if each else soil[0], 0.5, cost=1, each=each)
    return otvoi.Study({"keep": 1000 * (soil.mean() < 0), "fix": 400}, {"test": test})


def candidates(count: int) -> None:
    field = otvoi.RandomField(COVARIANCE, np.linspace(0, 1, count))
    otvoi.rank(soil_study(field, each=True), budget=2, inputs=False, samples=8192)


def field_readings(count: int) -> None:
    """Of a lognormal field, with as many points and modes as it may have."""
    places = np.random.default_rng(0).uniform(0, 1, count)
    field = otvoi.RandomField(
        COVARIANCE,
        np.linspace(0, 1, count * limits.POINTS // limits.FIELD_READINGS),
        mean=10,
        sd=1,
        distribution="LogNormal",
        modes=count * limits.MODES // limits.FIELD_READINGS,
        readings={"places": places, "values": 10 + np.sin(9 * places), "noise_sd": 0.5},
    )
    otvoi.analyze(soil_study(field), "mcs", samples=8192)


def modes(count: int) -> None:
    field = otvoi.RandomField(COVARIANCE, np.linspace(0, 1, 2 * count), modes=count)
    x = otvoi.Inputs({"soil": field})
    margin = otvoi.Model(lambda soil: soil.mean() + 1, ["soil"])(x)
    study = otvoi.Study({"keep": 1000 * (margin < 0), "fix": 90}, {"test": otvoi.Measurement(x.soil[0], 0.5)})
    otvoi.analyze(study, max_calls=40)


def lifetime(years: int, by_calendar: bool = False) -> None:
    x = otvoi.Inputs({"rate": ot.LogNormal(0, 0.4), "storm": ot.Normal(0, 0.05)})
    loss = x.rate * otvoi.age / years
    load = x.storm + (0.1 * otvoi.year / years if by_calendar else 0)
    repairs = {f"repair{k}": otvoi.Repair(50 + k, [x.rate], resets_age=k > 0) for k in range(limits.REPAIRS)}
    gauges = {
        f"gauge{k}": otvoi.Measurement(loss, 0.3 / (k + 1), cost=k + 1)
        for k in range(limits.PLANNED_MEASUREMENTS)
    }
    life = otvoi.Lifetime(years, loss + load > 1.5, 1000, repairs, discount=0.02, yearly=[x.storm])
    otvoi.plan(otvoi.Study(measurements=gauges, lifetime=life), samples=2**10 if by_calendar else 2**14)


def purchases(count: int) -> None:
    x = otvoi.Inputs({f"x{k}": ot.Normal() for k in range(count)})
    total = sum(x[name] for name in x.names) / count**0.5
    gauges = {name: otvoi.Measurement(x[name], 0.3, cost=1) for name in x.names}
    otvoi.plan(otvoi.Study({"keep": 1000 * (total > 1), "fix": 150}, gauges))


def choices(count: int) -> None:
    x = otvoi.Inputs({"capacity": otvoi.Distribution("Normal", mean=10, sd=1.5, size=count)})
    plates = otvoi.choice("plates", values=[0, 1], size=count)
    cost = 8 * plates.sum() + 2000 * (x.capacity + 3 * plates < 6).any()
    otvoi.analyze(otvoi.Study({"maintain": cost}, {"gauge": otvoi.Measurement(x.capacity[0], 0.5)}))


def choice_values(count: int) -> None:
    size = otvoi.choice("size", values=list(np.linspace(0, 5, count)))
    otvoi.analyze(otvoi.Study({"build": 20 * size + 1000 * (size < SUM)}, GAUGE), max_calls=12)


def sweep(count: int) -> None:
    costs = np.linspace(1e5, 3e5, count)
    otvoi.sweep(otvoi.load("weld_test"), constant=("C_failure", costs), samples=2**18)


def repeats(count: int, **noise: Any) -> None:
    gauge = otvoi.Measurement(X.a, repeats=count, **noise)
    otvoi.analyze(otvoi.Study({"keep": 1000 * (SUM > 2), "fix": 80}, {"gauge": gauge}), max_calls=12)


def outcomes(count: int) -> None:
    """And a discrete input with twice as many values, whose probabilities depend on another input."""
    chances = [f"(1 + {0.9 * (-1) ** k} * (a > 0)) / {2 * count}" for k in range(2 * count)]
    state = otvoi.Distribution(values=list(range(2 * count)), probabilities=chances)
    x = otvoi.Inputs({"a": ot.Normal(), "state": state})
    shares = [(1 + 0.9 * (-1) ** k * (x.state > count)) / count for k in range(count)]
    grade = otvoi.Measurement(otvoi.Outcomes([f"grade{k}" for k in range(count)], shares))
    otvoi.analyze(otvoi.Study({"keep": x.state + x.a, "fix": count}, {"grade": grade}))


def given(count: int) -> None:
    otvoi.analyze(boreholes.study(count, seed=0))


def terms(count: int) -> None:
    """Each product is needed by both actions."""
    products = [X.a * (1 + k / count) for k in range(count // 4 - 10)]
    keep, fix = sum(products) / count, sum(reversed(products), X.b) / count
    otvoi.analyze(otvoi.Study({"keep": keep, "fix": 2 * fix}, GAUGE), "mcs", samples=32768)


def tables(rows: int, names: Sequence[str] = ("costs",)) -> None:
    """Of inputs and of costs. Each is as near to its limits of cells and bytes as to that of rows."""
    columns = limits.TABLE_CELLS // limits.TABLE_ROWS
    digits = limits.TABLE_BYTES // limits.TABLE_CELLS - len("0.,")
    rng = np.random.default_rng(0)
    for name in ("inputs", *names):
        block = rng.uniform(0, 9, (1000, columns))
        text = "".join(",".join(f"{value:.{digits}f}" for value in row) + "\n" for row in block)
        with open(f"{name}.csv", "w") as file:
            print(",".join(f"{'x' if name == 'inputs' else 'option'}{j}" for j in range(columns)), file=file)
            file.writelines([text] * ((rows - 1) // 1000))
    files = {name: f"{name}.csv" for name in names}
    otvoi.analyze_table("inputs.csv", **files, learn=["x0"], wtp=2 if "effects" in names else None)


def workbook(size: int) -> None:
    """Of so many bytes when unpacked, which hold nearly as many cells as a table may have."""
    columns = 25
    book = openpyxl.Workbook()
    book.active.append([f"x{j}" for j in range(columns)])
    book.save(header := io.BytesIO())
    rows = np.random.default_rng(0).uniform(0, 9, (1000, columns))
    cells = ("".join(f"<c><v>{value:.4f}</v></c>" for value in row) for row in rows)
    block = "".join(f"<row>{row}</row>" for row in cells).encode()
    with zipfile.ZipFile(header) as parts, zipfile.ZipFile("book.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        for name in parts.namelist():
            start, mark, end = parts.read(name).partition(b"</sheetData>")
            with archive.open(name, "w") as part:
                part.writelines([start, *[block] * (size // len(block) - 1 if mark else 0), mark, end])
    otvoi.analyze_table("book.xlsx", actions=["x0", "x1"], learn=["x2"])


def case_files(size: int) -> None:
    """A template and a copied file of that size each, for a solver that reads one line."""
    line = b"1234567, 0.123456789, 0.123456789, 0.123456789\n"
    for name in ("deck.inp", "nodes.inp"):
        with open(name, "wb") as file:
            file.writelines([b"{a}\n", *[line * 1000] * (size // len(line) // 1000 - 1)])
    Path("study.toml").write_text(
        '[inputs]\na = { distribution = "Normal", mean = 0, sd = 1 }\n'
        '[models.solver]\ninputs = ["a"]\noutputs = ["y"]\ncommand = ["head", "-n", "1", "deck.inp"]\n'
        'templates = ["deck.inp"]\nfiles = ["nodes.inp"]\n[actions]\nkeep = "1e3 * (y > 2)"\nfix = 30\n'
    )
    otvoi.analyze(otvoi.load("study.toml"), max_calls=10, out="out")


def mesh_file(size: int) -> None:
    """An Abaqus deck with as many nodes as a field may have. It repeats its elements up to that size."""
    grid = np.arange(1, limits.POINTS + 1).reshape(-1, 50)
    corners = np.stack([grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:], grid[1:, :-1]], -1).reshape(-1, 4)
    with open("site.inp", "w") as file:
        file.write("*NODE\n" + "".join(f"{k + 1}, {k % 50}, {k // 50}, 0\n" for k in range(grid.size)))
        file.write("*ELEMENT, TYPE=CPE4\n")
        for k, nodes in enumerate(itertools.cycle(",".join(map(str, row)) for row in corners), 1):
            if not k % 1000 and file.tell() > size - 40_000:
                break
            file.write(f"{k},{nodes}\n")
    study = boreholes.write_mesh_study(Path(), (2, 2))
    study.write_text(study.read_text().replace("site.vtu", "site.inp"))
    otvoi.ask(otvoi.load(study), "out", count=4)


def occasions(count: int) -> None:
    readings = np.random.default_rng(0).normal(1, 0.5, (count, 2))
    earlier = {"earlier": otvoi.Measurement([X.b, SUM], [0.5, 2])}
    costs = {"keep": 1000 * (SUM > 2), "fix": 80}
    otvoi.analyze(otvoi.Study(costs, GAUGE | earlier, given={"earlier": readings}), max_calls=18)


def sweep_map(pairs: int) -> None:
    factors = np.linspace(0.5, 2, int(pairs**0.5))
    constants = {"C_failure": 2e5 * factors, "p_crack": 0.05 * factors}
    otvoi.sweep(otvoi.load("weld_test"), constant=constants, samples=2**18)


def elements(count: int) -> None:
    shape = np.linspace(0, 1, count)
    y = otvoi.Model(lambda a, b: a * shape + b, ["a", "b"], {"y": count})(X)
    otvoi.analyze(otvoi.Study({"keep": 1000 * (y.max() > 3), "fix": 30}, GAUGE), "paper", max_calls=20)


def training_points(count: int, method: str) -> None:
    """All in the starting design."""
    start = {"settings": {"initial": count}} if method == "paper" else {"batch": count}
    otvoi.analyze(otvoi.load("truss"), method, max_calls=count, **start)


CASES: dict[str, tuple[Callable[[int], None], int]] = {
    "samples": (samples, limits.SAMPLES),
    "samples-adaptive": (partial(samples, method="adaptive"), limits.SAMPLES),
    "samples-rank": (ranking, limits.SAMPLES),
    "pool": (pool, limits.POOL_VALUES),
    "pool-reliability": (limit_states, limits.POOL_MARGINS),
    "actions": (actions, limits.ACTIONS),
    "actions-mcs": (partial(actions, method="mcs"), limits.ACTIONS),
    "inputs": (inputs, limits.INPUTS),
    "inputs-adaptive": (partial(inputs, method="adaptive"), limits.INPUTS),
    "vectors": (vectors, 4 * limits.POINTS),
    "field": (field, limits.POINTS),
    "field-readings": (field_readings, limits.FIELD_READINGS),
    "modes": (modes, limits.MODES),
    "candidates": (candidates, limits.CANDIDATE_READINGS),
    "lifetime": (lifetime, limits.YEARS),
    "lifetime-calendar": (partial(lifetime, by_calendar=True), limits.CALENDAR_YEARS),
    "purchases": (purchases, limits.PLANNED_MEASUREMENTS),
    "choices": (choices, limits.CHOICES),
    "choice-values": (choice_values, limits.CHOICE_VALUES),
    "sweep": (sweep, 200),
    "repeats": (partial(repeats, noise_sd=100), limits.REPEATS),
    "repeats-simulated": (partial(repeats, noise=ot.Logistic(0, 5)), limits.REPEATS_SIMULATED),
    "outcomes": (outcomes, limits.OUTCOMES),
    "given": (given, limits.GIVEN_READINGS),
    "terms": (terms, limits.GRAPH_NODES),
    "tables": (tables, limits.TABLE_ROWS),
    "three-tables": (partial(tables, names=("costs", "effects")), limits.TABLE_ROWS),
    "workbook": (workbook, limits.TABLE_BYTES),
    "case-files": (case_files, limits.TABLE_BYTES),
    "mesh-file": (mesh_file, limits.MESH_BYTES),
    "occasions": (occasions, limits.GIVEN_READINGS),
    "sweep-map": (sweep_map, 400),
    "elements": (elements, 64),
    "training": (partial(training_points, method="adaptive"), limits.TRAINING_POINTS),
    "training-paper": (partial(training_points, method="paper"), limits.TRAINING_POINTS),
}


def measured(name: str, size: int) -> dict[str, float]:
    """A case that runs out of time is stopped, and has its peak so far."""
    code = (
        f"import sys; sys.path.insert(0, {str(HERE)!r}); import memory; memory.CASES[{name!r}][0]({size}); "
        "print(open('/proc/self/status').read())"
    )
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen([sys.executable, "-c", code], text=True, cwd=folder, stdout=subprocess.PIPE) as case,
    ):
        try:
            status, has_finished = case.communicate(timeout=MOST_SECONDS)[0], True
        except subprocess.TimeoutExpired:
            status, has_finished = Path(f"/proc/{case.pid}/status").read_text(), False
            case.kill()
    if has_finished and case.returncode:
        raise subprocess.CalledProcessError(case.returncode, name)
    peak = int(status.split("VmHWM:")[1].split()[0]) / 1024
    return {"size": size, "peak MB": peak, "finished": int(has_finished)}


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    args, rows = arguments(__doc__, 1, argv), {}
    for name in args.parts or CASES:
        size = max(2, CASES[name][1] // (100 if args.quick else 1))
        rows[name] = measured(name, size)
        print(name, rows[name], flush=True)
    return show(pd.DataFrame(rows).T)


if __name__ == "__main__":
    main()
