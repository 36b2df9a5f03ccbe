from pathlib import Path

import pytest
from support import cli, plane_voi, process, strict_json, write

import otvoi

SCRIPT = """
import openturns as ot
import otvoi
from neighbour import add

print("building")

def response(a, b):
    return add(a, b)

x = otvoi.Inputs({"a": ot.Normal(), "b": ot.Normal()})
failure = otvoi.Model(response)(x) >= 3
loss = otvoi.constant(1000, "loss")
study = otvoi.Study({"accept": loss * failure, "protect": 40}, {"gauge": otvoi.Measurement(x.a, 0.5, cost=2)})

def build():
    return study

if __name__ == "__main__":
    raise SystemExit("not to be run")
"""


@pytest.fixture
def script():
    Path("work").mkdir()
    write("def add(a, b):\n    return a + b", "work/neighbour.py")
    return write(SCRIPT, "work/plane.py")


@pytest.mark.slow
def test_it_runs_on_workers_prints_clean_json_and_resumes(script):
    first, again = (
        strict_json(
            process("study", "run", f"{script}:study", "--workers", 2, "--out", "runs", "--json").stdout
        )
        for _ in range(2)
    )
    assert first["measurements"]["gauge"]["voi"]["value"] == pytest.approx(plane_voi(), rel=0.05)
    assert again["new_calls"] == 1 and again["warnings"] == []


@pytest.mark.parametrize(
    "command",
    [
        "check",
        "update --observed 1",
        "rank",
        "sweep --constant loss=900,1100",
        "plan",
        "compare --methods mcs --repeats 1",
    ],
)
def test_every_command_takes_it(script, command):
    name, *flags = command.split()
    flags += [] if name in ("check", "compare") else ["--method", "mcs"]
    done = cli(
        "study", name, f"{script}:build", *flags, *(["--samples", 3000] if name != "check" else []), "--json"
    )
    assert done.exit_code == 0 and strict_json(done.stdout)["kind"] and "building" in done.stderr


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("work/plane.py:stdy", "unknown study 'stdy'; did you mean 'study'"),
        ("work/plane.py", "as in work/plane.py:study"),
        ("work/plane.py:x", "is Inputs.a, b., and not a Study"),
        ("work/none.py:study", "cannot read"),
        ("bad.py:study", "line 2 cannot be imported: ZeroDivisionError"),
    ],
)
def test_a_wrong_name_is_refused(script, source, message):
    write("\n1 / 0", "bad.py")
    with pytest.raises(otvoi.StudyError, match=message):
        otvoi.load(source)
