"""A controller as steps that people can follow: only the years in which something is done."""

import itertools
import math
from collections.abc import Sequence

from otvoi.arrays import Array
from otvoi.planning.lifetime.trajectories import Controller
from otvoi.planning.steps import Branch, PlanStep


def policy_steps(
    plan: Controller, visits: Array, measurements: Sequence[str], repairs: Sequence[str]
) -> list[PlanStep]:
    """`visits` is the chance of each outcome at each node."""

    def busy(node: int) -> int:
        while node >= 0 and plan.measurement[node] < 0 and plan.repair[node, 0] < 0:
            node = int(plan.then[node, 0])
        return node

    order = [node for node in [busy(0)] if node >= 0]
    number, steps = dict.fromkeys(order, 0), []
    for node in order:
        bought = int(plan.measurement[node])
        scale = plan.outcomes[bought].scales[0] if bought >= 0 else None
        count = len(scale.edges) + 1 if scale else 1
        ends = [(int(plan.repair[node, k]), busy(int(plan.then[node, k]))) for k in range(count)]
        branches = []
        for (repair, then), run in itertools.groupby(range(count), ends.__getitem__):
            if then >= 0 and then not in number:
                number[then] = len(order)
                order.append(then)
            own = list(run)
            bounds = scale.bounds(own[0], own[-1]) if scale else (-math.inf, math.inf)
            action = repairs[repair] if repair >= 0 else None
            branches.append(Branch(*bounds, float(visits[node, own].sum()), action, number.get(then)))
        name, reading = (measurements[bought], scale.label) if scale else (None, "")
        steps.append(PlanStep(name, reading, branches, int(plan.year[node])))
    return steps
