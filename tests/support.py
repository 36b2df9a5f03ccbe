"""Small studies with closed-form answers, and ways to run the command line."""

import ctypes
import json
import math
import subprocess
import sys
from pathlib import Path

import openturns as ot
import pytest
from click.testing import CliRunner
from otvoi_cli.main import main
from scipy import integrate, stats

import otvoi

ROOT = Path(__file__).parent.parent
EXPECTED = json.loads((ROOT / "studies" / "expected.json").read_text("utf-8"))
OTVOI = [sys.executable, "-m", "otvoi_cli"]
ON_WINDOWS = sys.platform == "win32"
UNDER_WINE = ON_WINDOWS and hasattr(ctypes.CDLL("ntdll"), "wine_get_version")
_CAT = "import sys; sys.stdout.buffer.write(open(sys.argv[1], 'rb').read())"
PRINT_FILE = [sys.executable, "-S", "-c", _CAT] if ON_WINDOWS else ["cat"]
SHELL = ["cmd", "/c"] if ON_WINDOWS else ["sh", "-c"]
needs_signals = pytest.mark.skipif(
    ON_WINDOWS, reason="Windows cannot send a process a signal that it can catch"
)
QUICK_FLAGS = ("--method", "mcs", "--samples", "1e4")

X = otvoi.Inputs({"a": ot.Normal(), "b": ot.Normal()})
WEIGHTED_SUM = ot.SymbolicFunction(["a", "b"], ["a + 2*b"])

# Fails where a + b >= 3; `a` is read with noise of sd 0.5.
PLANE = """
[inputs]
a = { distribution = "Normal", mean = 0, sd = 1 }
b = { distribution = "Normal", mean = 0, sd = 1 }
loss = 1000

[models.plane]
inputs = ["a", "b"]
outputs = ["y"]
formulas = ["a + b"]

[events]
failure = "y >= 3"

[actions]
accept = "loss * failure"
protect = 40

[measurements.gauge]
observe = ["a"]
noise_sd = [0.5]
cost = 2
"""
FORMULAS = 'formulas = ["a + b"]'
OUTSIDE = PLANE.replace(FORMULAS, "")  # its model is run by the user, through ask and tell


def local_cluster(workers, threads):
    """Of Dask, on the loopback address."""
    if UNDER_WINE:
        pytest.skip("a cluster of Dask's never finishes starting under Wine")
    distributed = pytest.importorskip("distributed")
    addresses = dict.fromkeys(("dashboard_address", "worker_dashboard_address"), "127.0.0.1:0")
    return distributed.LocalCluster(
        n_workers=workers, threads_per_worker=threads, silence_logs=50, host="127.0.0.1", **addresses
    )


def plane_voi(noise=0.5, loss=1000):
    """By quadrature over the posterior mean of `a`."""
    explained = 1 / (1 + noise**2)

    def saving(z):
        return max(
            0, loss * stats.norm.sf(3, z * explained**0.5, (2 - explained) ** 0.5) - 40
        ) * stats.norm.pdf(z)

    return integrate.quad(saving, 0, 9, limit=200)[0] - max(0, loss * stats.norm.sf(3 / 2**0.5) - 40)


def write(text, name="study.toml"):
    Path(name).write_text(text, encoding="utf-8")
    return name


def load_study(text=PLANE):
    return otvoi.load(write(text))


def with_model(entry):
    """The plane's study, with these lines of TOML in place of its formulas."""
    return load_study(PLANE.replace(FORMULAS, entry))


def solved(points):
    """The points that `ask` gave, with the plane's response."""
    return points.assign(y=points.a + points.b)


def plane(function, **model):
    """The same study from Python, around any function of (a, b)."""
    x = otvoi.Inputs({"a": ot.Normal(), "b": ot.Normal()})
    failure = otvoi.Model(function, ["a", "b"], name="plane", **model)(x) >= 3
    gauge = otvoi.Measurement(x.a, 0.5, cost=2)
    return otvoi.Study({"accept": 1000 * failure, "protect": 40}, {"gauge": gauge}, {"failure": failure})


def holds(estimate, truth):
    """Whether the interval contains the truth. An unbounded one contains anything, and does not count."""
    return math.isfinite(estimate.high - estimate.low) and estimate.low <= truth <= estimate.high


def cli(*arguments):
    return CliRunner().invoke(main, [str(argument) for argument in arguments])


def process(*arguments):
    return subprocess.run([*OTVOI, *map(str, arguments)], capture_output=True, text=True, timeout=200)


def without_counts(result):
    return result.to_dict() | {"new_calls": None}


def strict_json(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))
