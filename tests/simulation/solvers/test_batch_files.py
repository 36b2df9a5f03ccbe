import json
import os
import sys
from pathlib import Path

import pytest
from support import write

import otvoi
from otvoi.simulation.execution.faults import MachineFault, fault_of_exit_status
from otvoi.simulation.solvers.batch_files import windows_command

on_windows = pytest.mark.skipif(os.name != "nt", reason="only Windows runs batch files")
WORDS = ["job=1.5e+03", "a&echo x>hit", "a<b", "two words", "(x)|y", "a^b", "!PATH!"]


def test_no_special_character_reaches_the_command_line():
    line, variables = windows_command(["C:/R&D/solve.bat", *WORDS], Path("run"))
    assert line.endswith(
        '/c ""%OTVOI_WORD_0%" job=1.5e+03 ' + " ".join(f'"%OTVOI_WORD_{k}%"' for k in range(2, 8)) + '"'
    )
    assert list(variables.values())[1:] == WORDS[1:]
    for word in ('a" & echo "b', "%PATH%", "5%", "a\nb"):
        with pytest.raises(otvoi.StudyError, match="cannot be passed to a batch file"):
            windows_command(["solve.CMD", word], Path("run"))


@pytest.mark.parametrize("status", [9009, 0xC0000135])
def test_a_missing_program_or_dll_is_the_machines_fault(status):
    assert isinstance(fault_of_exit_status(status), MachineFault)


@pytest.fixture
def solver(monkeypatch):
    """Writes bin/solve.bat, in a folder on the path."""
    (folder := Path("my bin").absolute()).mkdir()
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    return lambda text: write(f"@echo off\n{text}\n", folder / "solve.bat")


@on_windows
@pytest.mark.parametrize("program", ["solve", "solve.bat", "my bin/solve"])
def test_a_batch_file_starts_by_its_bare_name(solver, program):
    solver("echo %1")
    assert otvoi.Command([program, "{a}"])({"a": 2.5}) == [2.5]


@on_windows
@pytest.mark.parametrize("word", WORDS)
def test_an_argument_reaches_the_solver_as_it_is(solver, word):
    script = Path(write("import json, sys; json.dump(sys.argv[1:], open('words', 'w')); print(1)", "s.py"))
    solver(f'"{sys.executable}" "{script.absolute()}" %*')
    otvoi.Command(["solve", word], keep=True)({}, 1, Path("runs"))
    (folder,) = Path("runs").iterdir()
    assert json.loads((folder / "words").read_text()) == [word] and not (folder / "hit").exists()


@on_windows
def test_a_launcher_that_returns_before_its_job_is_awaited(solver):
    script = Path(write("import time; time.sleep(2); print(7, file=open('u.txt', 'w'))", "s.py"))
    solver(f'start "" /b "{sys.executable}" "{script.absolute()}"')
    assert otvoi.Command(["solve"], output_file="u.txt")({}) == [7]


@on_windows
def test_a_program_that_a_batch_file_lacks_is_no_failed_run(solver):
    solver("no_such_solver")
    with pytest.raises(MachineFault):
        otvoi.Command(["solve"])({})
