"""Makes a store for each kind of model, or checks that each resumes with no doubt. `.ci/versions` runs it.

Usage:  python across_versions.py make|resume FOLDER
"""

import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import openturns as ot

import otvoi

WEIGHTS, POWER = [1.0, 0.5], 1


def with_comprehension(a, b):
    return sum([weight * value**POWER for weight, value in zip(WEIGHTS, (a, b), strict=True)])


@dataclass
class Frame:
    k: float

    def __call__(self, a, b):
        k, load = self.k, {name: np.float64(a) for name in "pq"}
        return load["p"] + k * b


def studies():
    x = otvoi.Inputs({"a": ot.Normal(), "b": ot.LogNormal(0, 0.3)})
    symbolic = ot.SymbolicFunction(["a", "b", "k"], ["a + k * b"])
    functions = {
        "comprehension": with_comprehension,
        "object": Frame(0.5),
        "symbolic": ot.SymbolicFunction(["a", "b"], ["a + b / 2"]),
        "parametric": ot.ParametricFunction(symbolic, [2], [0.5]),
        "linear": ot.LinearFunction([0, 0], [0], ot.Matrix([[1, 0.5]])),
        "composed": ot.ComposedFunction(
            ot.SymbolicFunction(["p", "q", "r"], ["p + q * r"]),
            ot.LinearFunction([0, 0], [0, 0, 0], ot.Matrix([[1, 0.5], [0.2, 0.1], [0.3, 0.4]])),
        ),
        "wrapped": ot.PythonFunction(2, 1, lambda row: [row[0] + row[1] / 2]),
    }
    outputs = {
        name: otvoi.Model(function, ["a", "b"], ["y"], name="m")(x) for name, function in functions.items()
    }
    gauge = {"gauge": otvoi.Measurement(x.a, 0.5)}
    by_name = {name: otvoi.Study({"keep": 100 * (y > 2), "fix": 10}, gauge) for name, y in outputs.items()}

    square = [(i, j) for i in range(6) for j in range(6)]  # its modes come in pairs of equal size
    soil = otvoi.Inputs({"soil": otvoi.RandomField(ot.ExponentialModel([4.0, 4.0], [1.0]), square, modes=5)})
    top = otvoi.Model(lambda values: values[0], ["soil"], ["y"], name="m")(soil)
    by_name["square field"] = otvoi.Study({"keep": 100 * (top > 1), "fix": 10})
    return by_name | {name: otvoi.load(name) for name in ("truss", "soundings")}


def main(step, folder):
    alarms = []
    for name, study in studies().items():
        try:
            result = otvoi.analyze(study, out=Path(folder) / name, max_calls=12, samples=2000)
        except otvoi.StudyError as error:
            alarms.append(f"{name}: {error}")
            continue
        doubts = [
            notice.text for notice in result.notices if notice.code in ("unverified_model", "edited_model")
        ]
        if step == "resume" and (doubts or result.new_calls > 1):
            alarms.append(f"{name}: {result.new_calls} new runs; {doubts}")
    sys.exit("\n".join(alarms) or None)


if __name__ == "__main__":
    main(*sys.argv[1:])
