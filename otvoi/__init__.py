"""Value-of-information analysis for costly models, on OpenTURNS."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from otvoi.decision.estimate import Estimate
    from otvoi.errors import ModelError, StudyError
    from otvoi.files.results import load_result, save
    from otvoi.files.study_file import load
    from otvoi.problem.events import convert, exclusive_events, merge_events
    from otvoi.problem.expression import constant
    from otvoi.problem.inputs import Inputs
    from otvoi.problem.measurement import Inspection, Measurement
    from otvoi.problem.model import Model
    from otvoi.problem.study import Study
    from otvoi.questions.checking import check
    from otvoi.questions.comparison import compare, compare_sharing
    from otvoi.questions.handoff import ask, stored_runs, tell
    from otvoi.questions.probabilities import reliability
    from otvoi.questions.ranking import rank
    from otvoi.questions.rows import analyze_table
    from otvoi.questions.sweeps import Population, sweep
    from otvoi.questions.value import analyze, update
    from otvoi.report import plots
    from otvoi.report.page import write_report
    from otvoi.report.text import summary
    from otvoi.results.answers import Result
    from otvoi.simulation.command import Command

# Imported on first use: OpenTURNS and SciPy take a second, which `otvoi --help` and workers can skip.
_HOMES = {
    "decision.estimate": "Estimate",
    "errors": "ModelError StudyError",
    "files.results": "load_result save",
    "files.study_file": "load",
    "problem.events": "convert exclusive_events merge_events",
    "problem.expression": "constant",
    "problem.inputs": "Inputs",
    "problem.measurement": "Inspection Measurement",
    "problem.model": "Model",
    "problem.study": "Study",
    "questions.checking": "check",
    "questions.comparison": "compare compare_sharing",
    "questions.handoff": "ask stored_runs tell",
    "questions.probabilities": "reliability",
    "questions.ranking": "rank",
    "questions.rows": "analyze_table",
    "questions.sweeps": "Population sweep",
    "questions.value": "analyze update",
    "report.text": "summary",
    "report.page": "write_report",
    "results.answers": "Result",
    "simulation.command": "Command",
}
__all__ = [
    "Command", "Estimate", "Inputs", "Inspection", "Measurement", "Model", "ModelError", "Population",
    "Result", "Study", "StudyError", "analyze", "analyze_table", "ask", "check", "compare",
    "compare_sharing", "constant", "convert", "exclusive_events", "load", "load_result", "merge_events",
    "plots", "rank", "reliability", "save", "stored_runs", "summary", "sweep", "tell", "update",
    "write_report",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name == "plots":
        return importlib.import_module("otvoi.report.plots")
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("otvoi")
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(importlib.import_module(f"otvoi.{module}"), name)
    raise AttributeError(f"module 'otvoi' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
