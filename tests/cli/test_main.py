import subprocess
import sys

import pytest
from support import PLANE, QUICK_FLAGS, cli, write


def test_help_imports_nothing_heavy():
    code = "import sys, otvoi_cli.main; print({'numpy', 'openturns', 'pandas', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
    assert "table" in cli("--help").stdout


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["run", "trus"], 2, "did you mean 'truss'"),
        (["run", "truss", "--method", "papr"], 2, "did you mean 'paper'"),
        (["run", "truss", "--samples", "1e12"], 2, "samples must be at most"),
        (["run", "truss", "--tolerance", "5"], 2, "such as 0.05"),
        (["run", "truss", "--method", "paper", "--set", "inital=5"], 2, "did you mean 'initial'"),
        (["run", "broken.toml"], 1, "failed in all"),
        (["run", "rare", *QUICK_FLAGS], 3, "never crossed"),
        (["update", "truss", "--observed", "1,2"], 2, "needs 1 value"),
        (["update", "truss", "--observed", "high"], 2, "not a number"),
        (["report", "nowhere"], 2, "has no result.json"),
        (["compare", "normal", "--methods", "is", "--repeats", "1"], 1, "has none"),
    ],
)
def test_exit_status_and_message(arguments, status, message):
    write(PLANE.replace("a + b", "sqrt(-1 - a^2)"), "broken.toml")
    done = cli("study", *arguments)
    assert (done.exit_code, type(done.exception)) == (status, SystemExit)
    assert message in done.stderr
    assert ("NOT CONVERGED" in done.stdout) == (status == 3)
