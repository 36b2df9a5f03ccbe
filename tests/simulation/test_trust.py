"""A changed model never silently gets the old model's runs."""

import enum
import random
import sqlite3
from pathlib import Path

import numpy as np
import openturns as ot
import pytest
from support import FORMULAS, PLANE, cli, plane, study, write

import otvoi
from otvoi.simulation.store.fingerprint import fingerprint

QUICK = {"method": "mcs", "samples": 200, "out": "out"}


def codes(result):
    return [notice.code for notice in result.notices if "model" in notice.code]


def from_a_file(k):
    write(str(k), "k.txt")
    return lambda a, b: float(Path("k" + ".txt").read_text()) * (a + b)


def from_an_enum(k):
    grade = enum.Enum("Grade", {"steel": k}).steel
    return lambda a, b: sum(grade.value * v for v in (a, b))


def from_a_class(k):
    solver = type("Solver", (), {"k": k, "__call__": lambda self, a, b: self.k * (a + b)})
    return solver()


def inside_openturns(k):
    return ot.PythonFunction(2, 1, lambda x: [k * (x[0] + x[1])])


def through_a_field(k):
    grid = ot.RegularGrid(0, 1, 2)
    spread = ot.PythonPointToFieldFunction(2, grid, 1, lambda x: [[k * x[0]], [k * x[1]]])
    total = ot.PythonFieldToPointFunction(grid, 1, 1, lambda values: [float(np.sum(values))])
    return ot.PointToPointConnection(total, spread)


def inside_numpy(k):
    polynomial = np.poly1d([k, 0])
    return lambda a, b: polynomial(a + b)


def as_a_ufunc(k):
    scaled = np.frompyfunc(lambda v: k * v, 1, 1)
    return lambda a, b: scaled(a + b)


@pytest.mark.parametrize(
    "build",
    [from_a_file, from_an_enum, from_a_class, inside_openturns, through_a_field, inside_numpy, as_a_ufunc],
)
def test_a_change_that_no_source_shows_is_refused_and_can_be_undone(build):
    first = otvoi.analyze(plane(build(1.0)), **QUICK)
    with pytest.raises(otvoi.StudyError, match="has changed.* it gives y"):
        otvoi.analyze(plane(build(1.05)), **QUICK)
    assert otvoi.analyze(plane(build(3.0)), if_changed="fresh", **QUICK).events != first.events
    undone = otvoi.analyze(plane(build(1.0)), **QUICK)
    assert (undone.events, undone.new_calls < 5, codes(undone)) == (first.events, True, [])


def test_reuse_is_checked_too():
    first = otvoi.analyze(plane(inside_openturns(1.0)), max_calls=10, samples=512)
    with pytest.raises(otvoi.StudyError, match="reuse: model 'plane' has changed"):
        otvoi.analyze(plane(inside_openturns(0.8)), reuse=first)


def test_the_check_is_counted_and_kept_and_only_formulas_need_none():
    for function, cost in ((from_a_file(1), 1), (ot.SymbolicFunction(["a", "b"], ["a + b"]), 0)):
        options = QUICK | {"out": f"out{cost}"}
        otvoi.analyze(plane(function), **options)
        assert otvoi.analyze(plane(function), **options).new_calls == cost
        assert otvoi.status(options["out"]).models["plane"].checks == cost
        unchecked = otvoi.analyze(plane(function), verify=False, **options)
        assert (unchecked.new_calls, codes(unchecked)) == (0, ["unverified_model"] * cost)


def test_a_solvers_own_scatter_is_no_change():
    noise = random.Random(0)
    own = plane(lambda a, b: a + b + noise.gauss(0, 0.05))
    assert max(otvoi.analyze(own, **QUICK).new_calls for _ in range(4)) == 200


def test_an_edit_that_the_check_does_not_reach_is_warned_of_and_a_counter_is_not():
    limits, calls = {"cap": 9.0}, []

    def model(a, b):
        calls.append(a)
        return min(a + b, limits["cap"])

    assert [codes(otvoi.analyze(plane(model), **QUICK)) for _ in range(2)] == [[], []]
    limits["cap"] = 8.0
    assert "limits['cap'] changed" in " ".join(otvoi.analyze(plane(model), **QUICK).warnings)


@pytest.mark.parametrize(
    ("entry", "files"),
    [
        (
            'python = "m.py:f"',
            {"m.py": "from lib.h import k\ndef f(a, b): return k * a", "lib/h.py": "k = 1"},
        ),
        ('command = ["env", "{study_dir}/solver", "{a}"]', {"solver": "#!/bin/sh\necho 1"}),
        ('command = ["cae", "noGUI={study_dir}/s.py"]', {"s.py": "import helper", "helper.py": "k = 1"}),
    ],
)
def test_code_that_a_model_reaches_is_in_its_fingerprint(entry, files):
    Path("lib").mkdir()
    prints = set()
    for version in "12":
        for name, text in files.items():
            write(text.replace("1", version), name)
        prints |= {fingerprint(model) for model in study(PLANE.replace(FORMULAS, entry)).graph.models}
    assert len(prints) == 2


def test_status_and_export_read_while_another_writes():
    seen = []
    own = plane(lambda a, b: a + b if a < 2.5 else 1 / 0)
    result = otvoi.analyze(own, out="out", max_calls=14, progress=lambda _: seen.append(otvoi.status("out")))
    assert (seen[0].state, seen[0].models["plane"].done > 5) == ("running", True)
    with sqlite3.connect("out/runs.sqlite", isolation_level=None) as writer:
        writer.execute("BEGIN IMMEDIATE")
        assert len(otvoi.stored_runs("out")) == 14
        found, text = otvoi.status("out"), cli("study", "status", "out").stdout
    assert (found.state, found.latest.estimates["gauge"]) == ("finished", result.measurements["gauge"].voi)
    assert sum(found.models["plane"].causes.values()) == result.failed_calls > 0
    assert "ZeroDivisionError" in text
