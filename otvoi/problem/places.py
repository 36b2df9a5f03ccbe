"""The expressions of a study that every sample evaluates."""

from otvoi.problem.evaluation import walk
from otvoi.problem.expression import INEQUALITIES, Expression
from otvoi.problem.study import Study


def places(study: Study) -> list[tuple[str, Expression]]:
    """Every expression that a sample holds, with where it stands: events, actions, then signals."""
    return [
        *((f"events.{name}", node) for name, node in study.events.items()),
        *((f"actions.{name}", node) for name, node in study.actions.items()),
        *((f"measurements.{name}", s) for name, m in study.measurements.items() for s in m.signals),
    ]


def thresholds(study: Study) -> list[Expression]:
    """The inequalities that may hide a rare event: limit states, and those of continuous inputs in costs."""
    graph = study.graph
    marginal = graph.inputs.distribution.getMarginal
    continuous = {node for j, node in enumerate(graph.inputs) if not marginal(j).isDiscrete()}
    free = [n for n in walk(study.actions.values()) if n.op in INEQUALITIES and n not in graph.modelled]
    free = [node for node in free if continuous & set(walk([node]))]
    inputs = set(graph.inputs)
    return [s for s in graph.limit_states if s.op in INEQUALITIES and inputs & set(walk([s]))] + free
