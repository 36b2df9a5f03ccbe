"""How far a cost could move before a verdict changes. It needs no runs: the samples are priced again."""

import functools
import math
from collections.abc import Callable

import numpy as np

from otvoi.arrays import Array
from otvoi.decision.sample import Sample, normalise
from otvoi.decision.voi import quick_policy
from otvoi.methods.accumulator import to_sample
from otvoi.problem.evaluation import Values, evaluate, walk
from otvoi.problem.expression import Expression
from otvoi.problem.goal import cost_sign
from otvoi.problem.study import Study
from otvoi.results.answers import Result
from otvoi.results.statement import Margin, Margins

_MOST_COSTS, _MOST_MEASUREMENTS = 4, 3
_STEPS = (1.15, 1.4, 2.0, 3.0, 5.0, 10.0)


def cost_margins(study: Study, result: Result, known: Values, log_weights: Array) -> Margins:
    roots, actions = [node for _, node in study.stated()], list(study.actions)
    ran = np.all([np.isfinite(values) for values in known.values()], axis=0)
    known, weights = {node: values[ran] for node, values in known.items()}, normalise(log_weights[ran])

    @functools.cache
    def priced(cost: Expression | None, factor: float) -> Sample:
        changed = {} if cost is None else {cost: np.full(len(weights), factor * cost.payload[0])}
        return to_sample(study, np.nan_to_num(evaluate(roots, known | changed, len(weights))), weights)

    # These samples are fewer than the result's, so only their changes are used.
    sign = cost_sign(study.goal)
    offset = sign * np.array([result.expected[name].value for name in actions]) - priced(None, 1).expected
    best = actions.index(result.prior_action)

    def lead(cost: Expression, factor: float) -> float:
        expected = priced(cost, factor).expected + offset
        return float(np.delete(expected, best).min() - expected[best])

    @functools.cache
    def value(name: str, cost: Expression | None, factor: float) -> float:
        sample = priced(cost, factor)
        return quick_policy(sample, name, study.measurements[name].channels, result.seed).refitted(sample)[0]

    def surplus(name: str, cost: Expression, factor: float) -> float:
        offer = result.measurements[name]
        moved = value(name, cost, factor) * (
            offer.voi.value / value(name, None, 1) if value(name, None, 1) else 1
        )
        return (moved - offer.cost) * (1 if offer.voi.value > offer.cost else -1)

    verdicts: dict[str, Callable[[Expression, float], float]] = {f"{result.prior_action} is best now": lead}
    for name, offer in [own for own in result.measurements.items() if own[1].cost][:_MOST_MEASUREMENTS]:
        verdicts[f"{'buy' if offer.voi.value > offer.cost else 'do not buy'} {name}"] = functools.partial(
            surplus, name
        )
    rows = []
    for cost, label in _main_costs(study, priced).items():
        for verdict, holds in verdicts.items():
            ends = [_limit(functools.partial(holds, cost), side) * cost.payload[0] for side in (-1, 1)]
            rows.append(Margin(verdict, label, cost.payload[0], min(ends), max(ends)))
    return Margins(
        vopi=result.vopi.value, rows=sorted(rows, key=lambda row: list(verdicts).index(row.verdict))
    )


def _limit(holds: Callable[[float], float], side: int) -> float:
    """The nearest factor, above or below one, at which `holds` is no longer positive."""
    inner = 1.0
    for outer in (step**side for step in _STEPS):
        if holds(outer) <= 0:
            for _ in range(3):
                middle = math.sqrt(inner * outer)
                inner, outer = (middle, outer) if holds(middle) > 0 else (inner, middle)
            before, after = max(0.0, holds(inner)), holds(outer)
            return inner + (outer - inner) * before / (before - after + 1e-300)
        inner = outer
    return side * math.inf


def _main_costs(study: Study, priced: Callable[[Expression | None, float], Sample]) -> dict[Expression, str]:
    """The numbers in the actions that move their costs most. Thresholds and a model's inputs are no costs."""
    graph = study.graph
    gates = [node for node in graph.nodes if node.is_event or node.op == "call"]
    signals = [signal for own in study.measurements.values() for signal in own.signals]
    others = set(walk([*gates, *signals]))
    found: dict[Expression, str] = {}
    for name, action in study.actions.items():
        for node in walk([action]):
            if node.op == "constant" and node not in others and node.payload[0]:
                found.setdefault(node, node.payload[1] or f"{node.payload[0]:g} in {name}")
    base = priced(None, 1).expected
    sizes = {
        node: np.abs(priced(node, _STEPS[0]).expected - base).max() / (1 if node.payload[1] else 100)
        for node in list(found)[:12]
    }
    return {node: found[node] for node in sorted(sizes, key=lambda node: -sizes[node])[:_MOST_COSTS]}
