"""A controller as steps that people can follow. Only the years in which something is done get a step."""

import itertools
import math
from collections.abc import Iterator, Sequence

from otvoi.arrays import Array
from otvoi.planning.lifetime.controller import Controller
from otvoi.planning.lifetime.trajectories import Calendar
from otvoi.planning.steps import AfterFailure, Branch, PlanStep


def policy_steps(
    plan: Controller, calendar: Calendar, visits: Array, measurements: Sequence[str], repairs: Sequence[str]
) -> tuple[list[PlanStep], list[AfterFailure]]:
    """The steps, and where to go on after a failure. `visits` has the (nodes, outcomes) probabilities."""
    is_active = plan.active_nodes()
    first_node = _next_active(plan, is_active, 0)
    restarts = {
        (int(plan.year[node]), calendar.age_after(calendar.on_failure, int(plan.age[node]))): _next_active(
            plan, is_active, int(then)
        )
        for node, then in enumerate(plan.after_failure)
        if then >= 0
    }
    restarts = {key: node for key, node in restarts.items() if node >= 0}
    if first_node < 0 and not restarts:
        return [], []

    # A plan starts at its first step. So if it acts only after a failure, that step does nothing.
    first_node = max(first_node, 0)
    queue = list(dict.fromkeys([first_node, *restarts.values()]))  # grows while it is read
    step_of_node = {node: step for step, node in enumerate(queue)}
    steps = []
    for node in queue:
        measurement = int(plan.measurement[node])
        axis = plan.readings[measurement].axes[0] if measurement >= 0 else None
        outcome_count = len(axis.edges) + 1 if axis else 1
        branches = []
        for outcomes, repair, next_node in _pooled_outcomes(plan, is_active, node, outcome_count):
            if next_node >= 0 and next_node not in step_of_node:
                step_of_node[next_node] = len(queue)
                queue.append(next_node)
            low, high = axis.bounds(outcomes[0], outcomes[-1]) if axis else (-math.inf, math.inf)
            probability = float(visits[node, outcomes].sum())
            action = repairs[repair] if repair >= 0 else None
            branches.append(Branch(low, high, probability, action, step_of_node.get(next_node)))
        year = int(plan.year[node])
        if axis:
            steps.append(PlanStep(measurements[measurement], axis.label, branches, year, list(axis.outcomes)))
        else:
            steps.append(PlanStep(None, "", branches, year))
    return steps, [AfterFailure(year, age, step_of_node[node]) for (year, age), node in restarts.items()]


def _next_active(plan: Controller, is_active: Array, node: int) -> int:
    """The first node from this one on that inspects or repairs, or -1 if there is none."""
    while node >= 0 and not is_active[node]:
        node = int(plan.then[node, 0])
    return node


def _pooled_outcomes(
    plan: Controller, is_active: Array, node: int, outcome_count: int
) -> Iterator[tuple[list[int], int, int]]:
    """Each run of neighbouring outcomes that are treated alike, with its repair and its next active node."""

    def response(outcome: int) -> tuple[int, int]:
        next_node = _next_active(plan, is_active, int(plan.then[node, outcome]))
        return int(plan.repair[node, outcome]), next_node

    for (repair, next_node), outcomes in itertools.groupby(range(outcome_count), response):
        yield list(outcomes), repair, next_node
