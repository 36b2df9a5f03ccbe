import inspect
import pydoc
import subprocess
import sys
from dataclasses import replace

import pytest
from support import plane, study

import otvoi

CALLS = ["analyze", "update", "rank", "sweep", "check", "ask", "compare", "compare_sharing", "reliability"]


@pytest.mark.parametrize("name", CALLS)
def test_help_names_and_describes_every_option(name):
    function = getattr(otvoi, name)
    parameters = inspect.signature(function).parameters
    assert [p for p in parameters.values() if p.kind is p.VAR_KEYWORD] == []
    assert (parameters["tolerance"].default, parameters["seed"].annotation) == (0.05, int | None)
    assert "tolerance: The half-width wanted" in pydoc.render_doc(function)


def test_a_misspelt_option_is_refused():
    with pytest.raises(otvoi.StudyError, match="unknown option 'tolerence'; did you mean 'tolerance'"):
        otvoi.analyze(study(), tolerence=0.1)


def test_the_exports_are_lazy_and_the_same_for_type_checkers():
    code = "import sys, otvoi, otvoi_cli.main; print({'numpy', 'rich'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
    stub = inspect.getfile(otvoi) + "i"
    with open(stub) as file:
        assert sorted(eval(file.read().split("__all__ = ")[1].split("]")[0] + "]")) == otvoi.__all__


def test_notices_follow_the_warnings_through_json_and_edits():
    result = otvoi.analyze(study(), max_calls=12)
    assert result.to_dict()["notices"] == [{"code": "budget_spent", "text": result.warnings[0]}]
    assert otvoi.Result.from_dict(result.to_dict()).notices == result.notices
    edited = replace(result, warnings=[*result.warnings, "mine"])
    assert [notice.code for notice in edited.notices] == ["budget_spent", "uncoded"]


def test_progress_is_told_the_runs_and_the_targets():
    class Watcher(list):
        def __call__(self, step):
            self.step = step

        def runs(self, *counts):
            self.append(counts)

    watcher = Watcher()
    result = otvoi.analyze(plane(lambda a, b: a + b if b > -2 else float("nan")), progress=watcher)
    assert (watcher[0], watcher[-1]) == ((0, 1, 0), (result.model_calls, 0, result.failed_calls))
    assert result.failed_calls > 0
    step = result.history[-2]
    assert step.targets["gauge"] == pytest.approx(0.05 * step.estimates["gauge"].value)
