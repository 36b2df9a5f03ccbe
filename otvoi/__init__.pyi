from .api.analyze import analyze, update
from .api.analyze_table import analyze_table
from .api.ask import ask, stored_runs, tell
from .api.check import check
from .api.compare import compare, compare_sharing
from .api.plan import plan
from .api.rank import rank
from .api.reliability import reliability
from .api.sweep import Population, sweep
from .decision.estimate import Estimate
from .engine.progress_file import status
from .errors import ModelError, StudyError
from .io.saved_results import load_result, save
from .io.study_file.reader import load
from .problem.events import convert, exclusive_events, merge_events
from .problem.expression import constant
from .problem.inputs import Inputs
from .problem.lifetime import Lifetime, Repair, age
from .problem.measurement import Inspection, Measurement
from .problem.model import Model
from .problem.random_field import RandomField
from .problem.study import Study
from .report import plots
from .report.page import write_report
from .report.text import summary
from .results.answers import Result
from .simulation.solvers.command import Command

__all__ = [
    "Command", "Estimate", "Inputs", "Inspection", "Measurement", "Model", "ModelError", "Population",
    "Result", "Study", "StudyError", "analyze", "analyze_table", "ask", "check", "compare",
    "compare_sharing", "constant", "convert", "exclusive_events", "load", "load_result", "merge_events",
    "plots", "rank", "reliability", "save", "status", "stored_runs", "summary", "sweep", "tell",
    "update", "write_report", "Lifetime", "Repair", "age", "plan", "RandomField",
]  # fmt: skip
__version__: str
