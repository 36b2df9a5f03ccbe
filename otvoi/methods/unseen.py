"""What no sample holds, and how far it could move the figures."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from otvoi.arrays import Array
from otvoi.decision.assessment import Assessment, in_range
from otvoi.decision.estimate import Estimate
from otvoi.problem.cost_table import split
from otvoi.problem.evaluation import Values, evaluate, walk
from otvoi.problem.expression import Expression
from otvoi.problem.inputs import rare_states
from otvoi.problem.places import joint_events, probe
from otvoi.problem.study import Study
from otvoi.sampling.transformation import State

FEWEST = 10  # below this many samples, the normal interval of a mean cannot be trusted
_MISSED = 3.7  # a count of zero leaves room for this many, at 97.5%
_ROWS = 256


class Unseen(NamedTuple):
    name: str
    hits: int
    chance: float  # that it may have beyond those hits
    change: Array | None  # of each action's cost where it holds, at most; None if that is unknown

    def reach(self, tolerance: float) -> Array:
        """The most that it could add to or take from each expected cost, or certain equivalent."""
        assert self.change is not None
        if math.isinf(tolerance):
            return self.chance * self.change
        chance = float(np.clip(self.chance, 1e-300, 1 - 1e-16))
        return tolerance * np.logaddexp(math.log1p(-chance), math.log(chance) + self.change / tolerance).clip(
            0
        )


class RareStateCounter:
    """Counts the samples in rare states of the inputs, and in each joint event of the costs."""

    def __init__(self, study: Study) -> None:
        self.study, graph = study, study.graph
        self._costs = list(study.actions.values())
        signals = [*(s for m in study.measurements.values() for s in m.signals), *study.observed]
        used = set(walk([*study.stakes, *signals]))
        inputs = list(graph.inputs)
        self._states = [s for s in rare_states(graph.inputs) if any(inputs[j] in used for j in s.inputs)]
        self._joint = joint_events(self._costs)
        self._in_state, self._in_joint = np.zeros(len(self._states), int), np.zeros(len(self._joint), int)
        self._parts = [arg for node in self._joint for arg in node.args]
        self._heaviest, self._largest = np.full(len(self._parts), -np.inf), np.zeros(len(self._parts))
        self._total, self._known = -np.inf, Values()

    def add(self, u: Array, log_weights: Array, known: Values) -> None:
        self._known = self._known or {node: values[:_ROWS] for node, values in known.items()}
        self._total = np.logaddexp(self._total, np.log(np.exp(log_weights).sum()))
        self._in_state += np.array([state.holds(u).sum() for state in self._states], dtype=int)
        values = np.abs(np.nan_to_num(evaluate([*self._joint, *self._parts], known, len(u))))
        self._in_joint += np.count_nonzero(values[:, : len(self._joint)], axis=0)
        for k, column in enumerate(values[:, len(self._joint) :].T):
            self._heaviest[k] = log_weights[column > 0].max(initial=self._heaviest[k])
            self._largest[k] = column.max(initial=self._largest[k])

    def found(self) -> list[Unseen]:
        states = zip(self._states, self._in_state.tolist(), strict=True)
        result = [self._state(state, count) for state, count in states if count < FEWEST]
        for k, node in enumerate(self._joint):
            if self._in_joint[k] < 3:
                # It lies within each of its parts, so the part that is sampled most finely bounds it.
                chance = _MISSED * np.exp(self._heaviest[2 * k : 2 * k + 2].min() - self._total)
                size = float(np.prod(self._largest[2 * k : 2 * k + 2]))
                result.append(Unseen(str(node), int(self._in_joint[k]), chance, self._change({node: size})))
        return result

    def threshold(self, node: Expression, crossings: int, heaviest: float) -> Unseen:
        """An inequality with few samples on one side. `heaviest` is the largest weight of a sample.

        The costs are bounded there if they turn on its quantities through events alone.
        """
        graph = self.study.graph
        count = len(next(iter(self._known.values())))
        rare_side = float(np.nanmean(evaluate([node], self._known, count)) < 0.5)
        change = self._change({node: rare_side})
        events = {own for own in graph.nodes if own.is_event}
        quantities = {own for own in walk([node], set(graph.outputs)) if own.op in ("input", "output")}
        bounded = change.any() and quantities.isdisjoint(walk(self._costs, events | set(graph.outputs)))
        return Unseen(graph.name(node), crossings, _MISSED * heaviest, change if bounded else None)

    def _state(self, state: State, count: int) -> Unseen:
        graph = self.study.graph
        node = list(graph.inputs)[state.inputs[0]]
        name = f"a rare part of the law of {node}" if state.value is None else f"{node} = {state.value:g}"
        moved = node in set(walk([*graph.calls]))
        known = state.value is not None and not moved
        return Unseen(name, count, 2 * state.chance, self._change({node: state.value}) if known else None)

    def _change(self, forced: dict[Expression, float | None]) -> Array:
        """The largest change of each cost when some nodes are given these values."""
        count = len(next(iter(self._known.values())))
        known = self._known | {node: np.full(count, value) for node, value in forced.items()}
        before, after = (evaluate(self._costs, own, count) for own in (self._known, known))
        gaps = np.nan_to_num(np.abs(after - before))
        for j, cost in enumerate(self._costs):
            for event, own in zip(*split(cost), strict=True) if cost.op == "table" else ():
                holds = evaluate([event], known, count)[:, 0] > evaluate([event], self._known, count)[:, 0]
                gaps[holds, j] = np.nan_to_num(np.abs(evaluate([own], known, count)[:, 0] - before[:, j]))[
                    holds
                ]
        return gaps.max(axis=0)


def unmoved_costs(study: Study, costs: Array) -> list[str]:
    """Actions whose cost is the same in every sample, though it need not be."""
    known, names = probe(study.graph), []
    for (name, node), column in zip(study.actions.items(), costs.T, strict=True):
        if np.ptp(column) == 0 and node.op != "constant":
            free = node not in study.graph.modelled
            if not free or np.nanmax(
                np.abs(evaluate([node], known, len(next(iter(known.values())))) - column[0])
            ):
                names.append(name)
    return names


def widened(assessment: Assessment, unseen: list[Unseen], actions: list[str]) -> Assessment:
    sample = assessment.sample
    reach = sum(
        (own.reach(sample.tolerance) for own in unseen if own.change is not None), np.zeros(len(actions))
    )
    saving = reach[sample.prior_action] + np.delete(reach, sample.prior_action).max()
    if not sample.regret.any():  # another action may yet win, by about as much as the gap to it varies
        gaps = sample.savings - sample.weights @ sample.savings
        saving += _MISSED * sample.weights.max() * np.sqrt(sample.weights @ gaps**2).max()
    estimates = {}
    for figure, e in assessment.estimates.items():
        own = (
            reach[actions.index(figure.name)]
            if figure.kind == "expected"
            else saving * (figure.kind not in ("event", "price"))
        )
        estimates[figure] = in_range(
            figure, Estimate(e.value, float(e.low - own), float(e.high + own)), sample.floor
        )
    return replace(assessment, estimates=estimates)
