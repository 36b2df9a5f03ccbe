from .decision.estimate import Estimate
from .errors import ModelError, StudyError
from .files.results import load_result, save
from .files.study_file import load
from .problem.events import convert, exclusive_events, merge_events
from .problem.expression import constant
from .problem.inputs import Inputs
from .problem.lifetime import Lifetime, Repair, age
from .problem.measurement import Inspection, Measurement
from .problem.model import Model
from .problem.random_field import RandomField
from .problem.study import Study
from .questions.checking import check
from .questions.comparison import compare, compare_sharing
from .questions.handoff import ask, stored_runs, tell
from .questions.plans import plan
from .questions.probabilities import reliability
from .questions.ranking import rank
from .questions.rows import analyze_table
from .questions.sweeps import Population, sweep
from .questions.value import analyze, update
from .questions.watching import status
from .report import plots
from .report.page import write_report
from .report.text import summary
from .results.answers import Result
from .simulation.command import Command

__all__ = [
    "Command", "Estimate", "Inputs", "Inspection", "Measurement", "Model", "ModelError", "Population",
    "Result", "Study", "StudyError", "analyze", "analyze_table", "ask", "check", "compare",
    "compare_sharing", "constant", "convert", "exclusive_events", "load", "load_result", "merge_events",
    "plots", "rank", "reliability", "save", "status", "stored_runs", "summary", "sweep", "tell",
    "update", "write_report", "Lifetime", "Repair", "age", "plan", "RandomField",
]  # fmt: skip
__version__: str
