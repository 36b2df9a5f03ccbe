from .api.analyze import analyze
from .api.analyze_table import analyze_table
from .api.ask import ask
from .api.check import check
from .api.compare import compare
from .api.compare_sharing import compare_sharing
from .api.plan import plan
from .api.rank import rank
from .api.recover import recover
from .api.reliability import reliability
from .api.status import status
from .api.stored_runs import stored_runs
from .api.sweep import sweep
from .api.tell import tell
from .api.update import update
from .decision.estimate import Estimate
from .engine.population import Population
from .errors import ModelError, StudyError
from .io.saved_results import load_result, save
from .io.study_file.reader import load
from .problem.chance_readings import Inspection, Outcomes, Trial
from .problem.cheap_function import quantity
from .problem.choice import choice
from .problem.correlations import Correlation
from .problem.distribution import Distribution
from .problem.events import convert, exclusive_events, merge_events
from .problem.expression import constant
from .problem.inputs import Inputs
from .problem.lifetime import Lifetime, Repair, age, year
from .problem.measurement import Measurement
from .problem.model import Model
from .problem.random_field import RandomField
from .problem.study import Study
from .report import plots
from .report.page import write_report
from .report.text import summary
from .results.answers import Ranking, Result, Sweep, Update
from .results.plans import Plan
from .simulation.solvers.command import Command

__all__ = [
    "Command", "Correlation", "Distribution", "Estimate", "Inputs", "Inspection", "Lifetime", "Measurement",
    "Model", "ModelError", "Outcomes", "Plan", "Population", "RandomField", "Ranking", "Repair", "Result",
    "Study", "StudyError", "Sweep", "Trial", "Update", "age", "analyze", "analyze_table", "ask", "check",
    "choice", "compare", "compare_sharing", "constant", "convert", "exclusive_events", "load", "load_result",
    "merge_events", "plan", "plots", "quantity", "rank", "recover", "reliability", "save", "status",
    "stored_runs", "summary", "sweep", "tell", "update", "write_report", "year",
]  # fmt: skip
__version__: str
