"""Keeps what a release offers and writes, as fixtures for test_released.py.

Run it once, with that release installed:  python capture.py FOLDER
"""

import dataclasses
import inspect
import json
import sys
from pathlib import Path

import click
import openturns as ot
import pandas as pd
from otvoi_cli.main import main

import otvoi

STUDY = """title = "A tie rod"

[inputs]
a = { distribution = "Normal", mean = 0, sd = 1 }
b = { distribution = "Normal", mean = 0, sd = 1 }

[models.rod]
inputs = ["a", "b"]
outputs = ["y"]
MODEL

[events]
failure = "y >= 3"

[actions]
accept = "1000 * failure"
protect = 40

[measurements.gauge]
observe = ["a"]
noise_sd = [0.5]
cost = 2
"""
MODELS = {
    "formulas": ('formulas = ["a + b"]', {}),
    "python": ('python = "model.py:rod"', {"model.py": "def rod(a, b):\n    return a + b\n"}),
    "command": (
        'command = ["awk", "-f", "{study_dir}/rod.awk", "rod.txt"]\ntemplates = ["decks/rod.txt"]',
        {"rod.awk": '{ printf "%.17g\\n", $1 + $2 }\n', "decks/rod.txt": "{a} {b}\n"},
    ),
    "by_hand": ("", {}),
}
# The rod again, with `b` as the first point of a field, and with `y` as the first element of a vector.
FIELD = """[inputs]
a = { distribution = "Normal", mean = 0, sd = 1 }

[fields.soil]
points = "soil.csv"
covariance = { model = "MaternModel", scale = 4, nu = 2.5 }

[models.rod]
inputs = ["a", "soil"]
outputs = ["y"]
python = "model.py:rod"
""" + STUDY.partition("MODEL")[2]
VECTOR = (
    STUDY.replace('["y"]', "[" + ", ".join(f'{{ name = "{name}", size = 6 }}' for name in "uvw") + "]")
    .replace("y >= 3", "max(u) + (v[1] + w[1]) / 10 >= 3")
    .replace(
        "MODEL",
        'command = ["awk", "-v", "a={a}", "-v", "b={b}", "-f", "{study_dir}/rod.awk"]\n'
        'columns = { u = { column = 2, after = "first step" }, v = "v", w = 3 }',
    )
)
TABLES = """BEGIN {
    print "first step"; for (k = 0; k < 6; k++) printf "%d %.17g\\n", k, a + b - k
    print "\\nnode v w"; for (k = 0; k < 6; k++) printf "%d %.17g %.17g\\n", k, a * k, b * k
}
"""
LIFETIME = """[inputs]
rate = { distribution = "LogNormal", mean = 0.3, sd = 0.15 }

[models.pipe]
inputs = ["rate", "age"]
outputs = ["loss"]
formulas = ["rate * age"]

[events]
burst = "loss > 3"

[measurements.gauge]
observe = ["loss"]
noise_sd = [0.5]
cost = 2

[lifetime]
years = 6
discount = 0.03
failure = "burst"
failure_cost = 1000

[lifetime.repairs.replace]
cost = 60
renews = ["rate"]
"""
ARRAYS = {
    "field": {
        "study.toml": FIELD,
        "soil.csv": "node,x\n" + "".join(f"{k + 1},{k / 2}\n" for k in range(8)),
        "model.py": "def rod(a, soil):\n    return a + soil[0]\n",
    },
    "vector": {"study.toml": VECTOR, "rod.awk": TABLES},
}
PLANS = {
    "purchases": {
        "study.toml": "risk_tolerance = 5000\n"
        + STUDY.replace("MODEL", MODELS["formulas"][0])
        + '\n[measurements.probe]\nobserve = ["b"]\nnoise_sd = [0.5]\ncost = 1\n'
        + "\n[given]\ngauge = [1]\n\n[requirements]\naccept = { failure = 0.2 }\n"
    },
    "lifetime": {"study.toml": LIFETIME},
}
GAIN = 1.0


def rod(a, b):
    return GAIN * (a + b)


def built_in_python():
    functions = {
        "callable": rod,
        "symbolic": ot.SymbolicFunction(["a", "b"], ["a + b"]),
        "wrapped": ot.PythonFunction(2, 1, lambda x: [x[0] + x[1]]),
    }
    x = otvoi.Inputs({"a": ot.Normal(), "b": ot.Normal()})
    for name, function in functions.items():
        failure = otvoi.Model(function, ["a", "b"], name="rod")(x) >= 3
        gauge = otvoi.Measurement(x.a, 0.5, cost=2)
        yield name, otvoi.Study({"accept": 1000 * failure, "protect": 40}, {"gauge": gauge})


def by_hand(study, out):
    receipt = None
    while (request := otvoi.ask(study, out, count=4)).result is None:
        receipt = otvoi.tell(study, out, request.points.assign(y=request.points.a + request.points.b))
    return request, receipt


def parameters(function):
    declared = inspect.signature(function).parameters.values()
    plain = (bool, int, float, str, tuple, type(None))
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for k, p in enumerate(declared)
        if p.kind is not p.VAR_KEYWORD and (p.default is p.empty or isinstance(p.default, plain) or not k)
    ]


def calls():
    """Every public function, class and method."""
    public = {name: getattr(otvoi, name) for name in otvoi.__all__ if name != "plots"}
    public |= {f"plots.{name}": getattr(otvoi.plots, name) for name in otvoi.plots.__all__}
    for name, value in list(public.items()):
        for member, method in inspect.getmembers(value, inspect.isroutine) if inspect.isclass(value) else ():
            if (member[0] != "_" or member == "__call__") and hasattr(method, "__code__"):
                public[f"{name}.{member}"] = method
    return {
        name: parameters(value)
        for name, value in public.items()
        if callable(value) and not name.endswith("Error")
    }


def flags(command=main, path="otvoi"):
    by_command = {
        path: [
            [
                flag,
                getattr(p, "is_flag", False),
                p.required,
                p.default if isinstance(p.default, int | float | str) else None,
            ]
            for p in command.params
            for flag in p.opts + p.secondary_opts
        ]
    }
    for name, child in command.commands.items() if isinstance(command, click.Group) else ():
        by_command |= flags(child, f"{path} {name}")
    return by_command


def keys(value, path=""):
    """The path of every key in some JSON."""
    if isinstance(value, list):
        return {key for item in value for key in keys(item, f"{path}[]")}
    items = value.items() if isinstance(value, dict) else ()
    return {key for name, item in items for key in (f"{path}.{name}", *keys(item, f"{path}.{name}"))}


def attributes(value):
    names = [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
    return sorted({name for name in (*names, *dir(value)) if name[0] != "_"})


def answers(study):
    """One of each kind."""
    quick = {"samples": 2000, "max_calls": 30}
    x = otvoi.Inputs({"a": ot.Normal(), "b": ot.Normal()})
    y = otvoi.Model(rod)(x)
    two = otvoi.Study({"a": 9 * (y > 1) + 9 * (y > 2), "b": 3}, events={"one": y > 1, "two": y > 2})
    rows = pd.DataFrame({"w": [(37 * k % 101) / 101 for k in range(600)]})
    steps = []
    return {
        "result": (result := otvoi.analyze(study, progress=steps.append)),
        "failing": otvoi.analyze(
            otvoi.Study({"a": otvoi.Model(lambda a, b: a + b if a < 2 else float("nan"))(x), "b": 0}),
            "mcs",
            samples=200,
        ),
        "update": otvoi.update(study, "gauge", 2.0, reuse=result),
        "ranking": otvoi.rank(study, budget=5, reuse=result),
        "sweep": otvoi.sweep(study, noise=[0.2, 1], reuse=result),
        "reliability": otvoi.reliability(y > 1, **quick),
        "comparison": otvoi.compare(study, ["mcs"], 2, samples=2000),
        "sharing": otvoi.compare_sharing(two, repeats=1, max_calls=20),
        "outline": otvoi.check(study, run=True),
        "table": otvoi.analyze_table(rows, costs=rows - 0.5, learn=["w"]),
        "plan": otvoi.plan(study, reuse=result),
    }, {
        "study": study, "surrogate": result.surrogates["rod"], "step": steps[0], "x": x, "y": y,
        "field": (field := otvoi.RandomField(ot.ExponentialModel([1.0], [1.0]), [0, 1, 2])),
        "vector": otvoi.Inputs({"soil": field}).soil,
        "lifetime": otvoi.load("fatigue").lifetime,
        "evidence": dataclasses.replace(study, given={"gauge": 1}).given["gauge"],
    }  # fmt: skip


def shapes(folder):
    """The JSON keys and the attributes of what the calls return."""
    records, others = answers(otvoi.load(folder / "formulas" / "study.toml"))
    return records, {
        "keys": {name: sorted(keys(record.to_dict())) for name, record in records.items()},
        "columns": {name: list(record.to_dataframe().columns) for name, record in records.items()},
        "attributes": {name: attributes(value) for name, value in (records | others).items()},
    }


def written(folder, files):
    """The study among these files, and the folder for its runs."""
    for file, text in files.items():
        (folder / file).parent.mkdir(parents=True, exist_ok=True)
        (folder / file).write_text(text)
    return otvoi.load(folder / "study.toml"), folder / "out"


def capture(folder):
    for name, files in (ARRAYS | PLANS).items():
        study, out = written(folder / name, files)
        (otvoi.plan if name in PLANS else otvoi.analyze)(study, out=out)
    for name, (model, files) in MODELS.items():
        study, out = written(folder / name, files | {"study.toml": STUDY.replace("MODEL", model)})
        if name == "by_hand":
            request, receipt = by_hand(study, out)
        else:
            otvoi.analyze(study, out=out)
    study, out = otvoi.load(folder / "formulas" / "study.toml"), folder / "formulas" / "out"
    otvoi.rank(study, out=out)
    otvoi.sweep(study, noise=[0.2, 1], out=out)
    otvoi.update(study, "gauge", 2.0, out=out)
    for name, study in built_in_python():
        otvoi.analyze(study, out=folder / name / "out")
    for passing in (*folder.glob("*/out/report.html"), *folder.glob("*/out/.progress")):
        passing.unlink()
    records, interface = shapes(folder)
    (folder / "saved").mkdir()
    for name, record in records.items():
        otvoi.save(record, folder / "saved" / f"{name}.json")
    interface["attributes"] |= {"request": attributes(request), "receipt": attributes(receipt)}
    interface |= {"names": list(otvoi.__all__), "calls": calls(), "flags": flags()}
    lines = (f"{json.dumps(part)}: {json.dumps(value)}" for part, value in interface.items())
    (folder / "interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    capture(Path(sys.argv[1]).absolute())
