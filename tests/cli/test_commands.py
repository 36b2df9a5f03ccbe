import io
import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from support import FORMULAS, PLANE, cli, plane_voi, process, write

QUICK = ("--method", "mcs", "--samples", "1e4")


def strict(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def test_help_imports_nothing_heavy():
    code = "import sys, otvoi_cli.main; print({'numpy', 'openturns', 'pandas', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
    assert "table" in cli("--help").stdout


def test_list_init_check_run_and_report():
    assert "truss" in cli("study", "list").stdout
    assert cli("study", "init").exit_code == 0
    assert cli("study", "init").exit_code == 2
    assert "The study is valid" in cli("study", "check", "study.toml").stdout
    done = cli("study", "run", "study.toml", "--out", "out")
    assert done.stdout.splitlines()[2].startswith("Best action now: do_nothing")
    assert done.stdout.splitlines()[3].startswith("Buy coupon_test")
    os.remove("out/report.html")
    assert cli("study", "report", "out").exit_code == 0
    assert "Buy coupon_test" in Path("out/report.html").read_text()
    cli("study", "init", "own/t.toml", "--example", "truss_calculix")
    assert cli("study", "check", "own/t.toml").exit_code == 0


def test_json_is_alone_on_standard_output_whatever_the_model_prints():
    write(
        "import os\ndef f(x):\n    print('noise')\n    os.write(1, b'more')\n    return x[0] + x[1]",
        "model.py",
    )
    done = process(
        "study", "run", write(PLANE.replace(FORMULAS, 'python = "model.py:f"')), "--json", "--seed", 1
    )
    result = strict(done.stdout)
    expected = {
        "format": 1,
        "method": "adaptive",
        "seed": 1,
        "converged": True,
        "includes_surrogate_error": True,
    }
    assert result.items() >= (expected | {"prior_action": "accept", "warnings": []}).items()
    assert result["calls_by_model"] == {"plane": result["model_calls"]} == {"plane": result["new_calls"]}
    gauge = result["measurements"]["gauge"]
    assert (gauge["cost"], gauge["verdict"]) == (2, "worthwhile")
    assert gauge["voi"]["low"] <= plane_voi() <= gauge["voi"]["high"]
    for estimate in (result["vopi"], result["expected"]["accept"], result["events"]["failure"]):
        assert list(estimate) == ["value", "low", "high"]
    assert "noise" in done.stderr
    assert "\r" not in done.stderr


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["run", "trus"], 2, "did you mean 'truss'"),
        (["run", "truss", "--method", "papr"], 2, "did you mean 'paper'"),
        (["run", "truss", "--samples", "1e12"], 2, "samples must be at most"),
        (["run", "truss", "--tolerance", "5"], 2, "such as 0.05"),
        (["run", "truss", "--method", "paper", "--set", "inital=5"], 2, "did you mean 'initial'"),
        (["run", "broken.toml"], 1, "failed in all"),
        (["run", "rare", *QUICK], 3, "never crossed"),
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


def test_the_other_questions_as_json_text_and_csv():
    file = write(PLANE.replace("[events]", '[events]\nmild = "y > 2"'))
    asked = {
        ("update", "--measurement", "gauge", "--observed", "-1", *QUICK): ("action", "accept"),
        ("rank", "--group", "a,b", "--budget", "5", *QUICK): ("best", "gauge"),
        ("sweep", "--readings", "1..3", "--unit-cost", "0.01", "--assets", "3", "--rate", "0", *QUICK): (
            "best",
            3,
        ),
        ("sweep", "--constant", "loss=500,1000", *QUICK): ("best", 1000),
        ("compare", "--methods", "mcs,is", "--repeats", "2", "--samples", "2000"): ("repeats", 2),
        ("sharing", "--events", "failure,mild", "--repeats", "1"): ("events", ["failure", "mild"]),
    }
    for (command, *flags), (key, value) in asked.items():
        assert strict(cli("study", command, file, *flags, "--json").stdout)[key] == value
        text = cli("study", command, file, *flags, "--csv", "t.csv")
        assert text.exit_code == 0
        assert len(text.stdout.splitlines()) > len(pd.read_csv("t.csv")) > 1


def test_ask_tell_and_export():
    file, rounds = write(PLANE.replace(FORMULAS, "")), 0
    while len(
        points := pd.read_csv(io.StringIO(cli("study", "ask", file, "--out", "out", "--count", 9).stdout))
    ):
        points.assign(y=points.a + points.b).to_csv("runs.csv", sep=";", decimal=",", float_format="%.6f")
        assert "Stored 9 run(s)" in cli("study", "tell", file, "--out", "out", "runs.csv").stdout
        rounds += 1
    result = strict(cli("study", "run", file, "--out", "out", "--json").stdout)
    assert (result["converged"], result["model_calls"], result["new_calls"]) == (True, 9 * rounds, 0)
    assert len(cli("study", "export", "out").stdout.splitlines()) == 9 * rounds + 1


def test_table():
    write("wet side,other\n" + "1,5\n0,5\n" * 100, "x.csv")
    write("stay,go\n" + "10,4\n0,4\n" * 100, "c.csv")
    result = strict(
        cli("table", "--inputs", "x.csv", "--costs", "c.csv", "--learn", "wet side", "--json").stdout
    )
    assert (result["prior_action"], result["vopi"]["value"]) == ("go", pytest.approx(2))
    assert result["measurements"]["wet side"]["voi"]["value"] == pytest.approx(2)
