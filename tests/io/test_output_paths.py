"""otvoi writes over nothing that it reads or that is not its own."""

import json
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import FORMULAS, ON_WINDOWS, PLANE, QUICK_FLAGS, cli, load_study, write

import otvoi

COUNTING = 'def f(a, b):\n    open("ran", "w")\n    return a + b + len(open("data.csv").read())\n'


def contents():
    return {file: file.read_bytes() for file in Path().rglob("*") if file.is_file()}


@pytest.mark.parametrize(
    ("target", "cause"),
    [
        *(
            (name, "which is an input")
            for name in ("study.toml", "./sub/../study.toml", "link.csv", "model.py")
        ),
        *((name, "which is an input") for name in ("data.csv", "points.csv")),
        ("missing/table.csv", "No such file"),
        ("sub", "is a folder"),
        ("out/runs.sqlite", "keeps its runs"),
    ],
)
def test_a_table_that_must_not_be_written_is_refused_before_any_run(target, cause):
    field = '[fields.f]\npoints = "points.csv"\ncovariance = { model = "ExponentialModel", scale = 1 }\n'
    write(PLANE.replace(FORMULAS, 'python = "model.py:f"') + field)
    for name, text in {"model.py": COUNTING, "data.csv": "", "points.csv": "x\n0\n1\n"}.items():
        write(text, name)
    os.mkdir("sub")
    (os.link if ON_WINDOWS else os.symlink)("study.toml", "link.csv")
    before = contents()
    done = cli("study", "run", "study.toml", "--csv", target, "--out", "out")
    assert (done.exit_code, cause in done.stderr, contents()) == (2, True, before)


def test_a_table_may_go_into_a_new_folder_of_answers_and_replace_an_earlier_table():
    for _ in range(2):
        assert (
            cli(
                "study", "run", write(PLANE), *QUICK_FLAGS, "--out", "out", "--csv", "out/table.csv"
            ).exit_code
            == 0
        )
    assert "gauge" in Path("out/table.csv").read_text("utf-8")


@pytest.mark.parametrize("output", [("--csv", "rows.xlsx"), ("--out", "rows.xlsx/out")])
def test_the_users_own_table_is_not_replaced(output):
    pd.DataFrame(np.random.default_rng(0).normal(size=(200, 2)), columns=["a", "b"]).to_excel("rows.xlsx")
    before = contents()
    done = cli("table", "--inputs", "rows.xlsx#Sheet1", "--actions", "a,b", *output)
    assert (done.exit_code, done.stdout, contents()) == (2, "", before)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("report.html", "<h1>My thesis</h1>"),
        *(
            ("result.json", text)
            for text in ('{"mine": 1}', '{"a": 1}\n{"a": 2}', '{"format": "mine"}', "// mine\n{}")
        ),
    ],
)
def test_another_programs_file_in_the_folder_is_not_replaced(name, text):
    study = load_study()
    write(text, name)
    with pytest.raises(otvoi.StudyError, match=f"{name} is not otvoi's"):
        otvoi.analyze(study, out=".", progress=pytest.fail)
    assert Path(name).read_text("utf-8") == text


def test_needed_points_that_were_filled_in_are_kept():
    study = load_study(PLANE.replace(FORMULAS, ""))
    with pytest.raises(otvoi.StudyError, match="needed.csv"):
        otvoi.analyze(study, out="out")
    pd.read_csv("out/needed.csv").assign(y=1.5).to_csv("out/needed.csv", index=False)
    with pytest.raises(otvoi.StudyError, match="needed.csv"), pytest.warns(match="needed-2.csv"):
        otvoi.analyze(study, out="out")
    assert set(pd.read_csv("out/needed-2.csv").y) == {1.5}


def test_two_sweeps_never_share_a_file():
    other = '[measurements."gauge noise"]\nobserve = ["b"]\n[measurements.gauge-noise]\nobserve = ["b"]\n'
    study = load_study(PLANE.replace("loss", "noise") + other)
    asked = [
        ("gauge", {"noise": [1, 2]}),
        ("gauge", {"constant": ("noise", [1, 2])}),
        ("gauge", {"noise": [3]}),
        ("gauge noise", {"noise": [3]}),
        ("gauge-noise", {"noise": [3]}),
        ("gauge", {"noise": [1, 2]}),
    ]
    for name, axis in asked:
        newest = otvoi.sweep(study, name, **axis, method="mcs", samples=200, out="out")
    assert len(list(Path("out").glob("sweep-*"))) == 5
    assert otvoi.load_result("out/sweep-gauge-noise.json").points == newest.points


@pytest.mark.parametrize(
    "listed", ["../decks/job", "..\\decks\\job", "ABSOLUTE", "linked/job", "C:/job", "decks/job"]
)
def test_a_template_from_anywhere_lands_in_the_runs_folder(listed):
    if ON_WINDOWS and listed.startswith(("linked", "C:")):
        pytest.skip("on Windows a symbolic link needs a privilege, and no folder can be called C:")
    for folder in ("decks", "case/decks", *["case/C:"] * (not ON_WINDOWS)):
        os.makedirs(folder)
        write("{a} {b}", f"{folder}/job")
    if not ON_WINDOWS:
        os.symlink("../decks", "case/linked")
    listed = listed.replace("ABSOLUTE", os.path.abspath("decks/job"))
    solver = [sys.executable, "-S", "-c", "print(sum(map(float, open('job').read().split())))"]
    model = f"command = {json.dumps(solver)}\ntemplates = ['{listed}']"
    study = otvoi.load(write(PLANE.replace(FORMULAS, model), "case/study.toml"))
    before = contents()
    assert otvoi.check(study, run=True, out="out").trials == ["y = 0"]
    assert {file: data for file, data in contents().items() if file.parts[0] != "out"} == before


@pytest.mark.parametrize(
    ("model", "script", "text"),
    [
        ('python = "go.py:f"', "go.py", 'def f(a, b):\n    return open(HERE / "data" / "k.csv")\n'),
        ('command = ["sh", "{study_dir}/go.sh", "{a}", "{b}"]', "go.sh", "cat $(dirname $0)/data/k.csv\n"),
    ],
)
def test_a_scripts_data_is_an_input(model, script, text):
    os.mkdir("data")
    write("1", "data/k.csv"), write(text, script)
    done = cli("study", "run", write(PLANE.replace(FORMULAS, model)), "--csv", "data/k.csv")
    assert "which is an input" in done.stderr
