"""What the samples and the runs of an adaptive search look for."""

import math
from dataclasses import dataclass, field
from typing import Self

from otvoi.problem.evaluation import at_age
from otvoi.problem.expression import Expression, as_expression, constant
from otvoi.problem.goal import cost_sign
from otvoi.problem.graph import Graph
from otvoi.problem.lifetime import Lifetime
from otvoi.problem.study import Study


@dataclass(frozen=True, eq=False)
class Targets:
    """The boundaries within `stakes`, and the states in which the least of `costs` changes."""

    graph: Graph
    stakes: list[Expression]
    costs: list[Expression]
    events: list[Expression] = field(default_factory=list)  # that are only reported
    facts: list[Expression] = field(default_factory=list)  # events that are known to hold
    decision: Study | None = None  # whose risk tolerance and requirements call for samples of their own

    @classmethod
    def of_decision(cls, study: Study) -> Self:
        costs = [cost if cost_sign(study.goal) > 0 else -cost for cost in study.actions.values()]
        facts = [fact for evidence in study.given.values() for fact in evidence.facts]
        return cls(study.graph, study.stakes, costs, list(study.events.values()), facts, study)

    @classmethod
    def of_events(cls, events: list[Expression], graph: Graph) -> Self:
        costs = [as_expression(sum(events)), constant(0.5)]  # of which the least changes where any holds
        return cls(graph, events, costs, events)

    @classmethod
    def of_lifetime(cls, lifetime: Lifetime, graph: Graph) -> Self:
        """Components that fail at all, and those that fail early, which a plan can least help."""
        ages = [math.ceil(lifetime.years / part) for part in (1, 2, 4)]
        failures = as_expression(sum(at_age([lifetime.failure], age)[0] for age in ages))
        costs = [failures, constant(0.5)]  # of which the least changes where any of those fails
        return cls(Graph(costs, {}, graph.inputs), costs, costs)
