"""What `ask`, `tell` and `stored_runs` must agree on, for runs that the user makes."""

from otvoi.errors import StudyError, unknown
from otvoi.problem.graph import Graph
from otvoi.problem.model import Model

# Two numbers that differ by no more than this share may be one number, rounded to three digits.
ROUNDING_SHARE = 0.006
_CAUSE_COLUMN = "failure"


def cause_column(names: tuple[str, ...]) -> str:
    """The name of the column that says why a run failed, beside a model's inputs and outputs `names`."""
    return f"{_CAUSE_COLUMN} of the run" if _CAUSE_COLUMN in map(str.casefold, names) else _CAUSE_COLUMN


def select_models(graph: Graph, name: str | None) -> list[Model]:
    """The model that has this name or, without a name, all models."""
    if not graph.models:
        raise StudyError("the study has no costly model, so it needs no runs")
    if name is None:
        return list(graph.models)
    if name not in graph.models.values():
        raise unknown("model", name, graph.models.values())
    return [model for model, model_name in graph.models.items() if model_name == name]
