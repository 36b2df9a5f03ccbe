"""A model from a user's script runs on workers, and what is lost on the way is not the model's failure."""

import os
import subprocess
import sys

import pytest
from support import plane, write

import otvoi

SCRIPT = """
import xml.etree.ElementTree

import numpy as np
import openturns as ot

import otvoi

GAIN = 2.0


def helper(a):
    return GAIN * a * float(xml.etree.ElementTree.fromstring("<a>1</a>").text)


class Solver(ot.OpenTURNSPythonFunction):
    def __init__(self):
        super().__init__(2, 1)

    def _exec(self, x):
        return [helper(x[0]) + np.sin(x[1])]


x = otvoi.Inputs({"a": ot.Normal(), "b": ot.Normal()})
plain = ot.PythonFunction(2, 1, lambda x: [helper(x[0]) + np.sin(x[1])])
functions = [Solver(), ot.ComposedFunction(ot.SymbolicFunction("y", "y"), plain), lambda a, b: plain([a, b])]
cost = sum(otvoi.Model(function, ["a", "b"], ["y"])(x) for function in functions)
study = otvoi.Study({"keep": cost, "fix": 0})
shared, alone = (otvoi.analyze(study, "mcs", samples=100, workers=n) for n in (2, 1))
compared = otvoi.compare(study, ["mcs"], 2, samples=100, workers=2).methods["mcs"]
print(shared.failed_calls, shared.vopi == alone.vopi == compared.runs[0].vopi)
"""


@pytest.mark.slow
def test_openturns_functions_of_a_script_run_on_workers():
    done = subprocess.run([sys.executable, write(SCRIPT, "script.py")], capture_output=True, text=True)
    assert done.stdout == "0 True\n", done.stderr


class CrashesOnArrival:
    def __call__(self, a, b):
        return a + b

    def __reduce__(self):
        return os._exit, (1,)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda a, b: eval("only_in_the_script") * (a + b), "incomplete: NameError"),
        (CrashesOnArrival(), "crash on receiving"),
    ],
)
def test_a_model_that_does_not_arrive_has_no_failure_stored(function, cause, monkeypatch):
    monkeypatch.setattr(sys.modules["__main__"], "only_in_the_script", 1.0, raising=False)
    with pytest.raises(otvoi.ModelError, match=cause):
        otvoi.analyze(plane(function), workers=2, out="out")
    assert len(otvoi.stored_runs("out")) == 0
