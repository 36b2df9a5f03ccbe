"""A sample of the inputs in which any design can be tried. Only what a choice feeds is computed again."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from otvoi.arrays import Array
from otvoi.decision.choices.space import DesignSpace, Outcome
from otvoi.methods.accumulator import requirements_of
from otvoi.problem.evaluation import Values, evaluate, substitute_all, walk
from otvoi.problem.expression import Expression, constant
from otvoi.problem.goal import cost_sign
from otvoi.problem.study import Study

Respond = Callable[[Expression, Array], Values]  # what a call gives at (rows, arguments)
_MOST_TABULATED = 8  # combinations of a call's discrete choices, for each of which its outputs are kept
UNCHANGED = "as before the reading"


class ChoiceProblem:
    """A study's expressions, sorted by whether they depend on a choice."""

    def __init__(self, study: Study) -> None:
        self.study, self.graph = study, study.graph
        requirements = requirements_of(study)
        self.costs = list(study.actions.values())
        self.required = [study.events[requirement.event] for requirement in requirements]
        self.dependent = self.graph.dependents(self.graph.choices)
        roots_by_action = [[cost] for cost in self.costs]
        for event, requirement in zip(self.required, requirements, strict=True):
            roots_by_action[requirement.action].append(event)
        by_action = [set(walk(roots)) for roots in roots_by_action]
        calls = [call for call in self.graph.calls if call in self.dependent]
        self.calls_by_action = [[call for call in calls if call in nodes] for nodes in by_action]
        self.columns_by_call = {call: self._columns(set(walk([call]))) for call in calls}
        choices = tuple(node.payload for node in self.graph.choices)
        used = tuple(map(self._columns, by_action))
        self.space = DesignSpace(choices, used, requirements, study.risk_tolerance or math.inf)
        roots = [*self.costs, *self.required]
        operands = [*roots, *(arg for node in walk(roots) if node in self.dependent for arg in node.args)]
        self.frontier = [n for n in dict.fromkeys(operands) if n not in self.dependent and n.op != "constant"]

    def _columns(self, nodes: set[Expression]) -> tuple[int, ...]:
        return tuple(j for j, node in enumerate(self.graph.choices) if node in nodes)

    def listed(self, designs: dict[str, Array], events_at: Array) -> Study:
        """The study with an action for each design, its events at another, and nothing to value."""

        def at(nodes: Sequence[Expression], design: Array) -> list[Expression]:
            values = dict(zip(self.graph.choices, map(constant, design), strict=False))
            return substitute_all(nodes, values)

        study = self.study
        actions = {name: at([self.costs[int(design[-1])]], design)[0] for name, design in designs.items()}
        if len(actions) == 1:  # a decision needs two
            actions[UNCHANGED] = next(iter(actions.values()))
        events = dict(zip(study.events, at(list(study.events.values()), events_at), strict=True))
        return replace(study, actions=actions, events=events, measurements={}, requirements={}, groups=None)

    def outcome(self, known: Values, actions: Array, count: int) -> Outcome:
        """`actions` has an index for each of the states, or one for all. An undefined cost is NaN."""
        present = np.unique(actions).astype(int).tolist()
        requirements = [k for k, each in enumerate(self.space.requirements) if each.action in present]
        table = evaluate(
            [*(self.costs[k] for k in present), *(self.required[k] for k in requirements)], known, count
        )
        costs = (
            table[:, 0] if len(present) == 1 else table[np.arange(count), np.searchsorted(present, actions)]
        )
        hits = np.zeros((count, len(self.required)), order="F")
        for column, k in enumerate(requirements, len(present)):
            hits[:, k] = (table[:, column] != 0) & (actions == self.space.requirements[k].action)
        return Outcome(cost_sign(self.study.goal) * costs, hits)


@dataclass(eq=False)
class ChoiceStates:
    problem: ChoiceProblem
    weights: Array
    known: Values  # the problem's frontier
    signals: dict[str, Array]
    respond: Respond | None = None
    _results: dict[Expression, dict[bytes, Values]] = field(default_factory=dict)

    @classmethod
    def of(
        cls, problem: ChoiceProblem, weights: Array, known: Values, respond: Respond | None = None
    ) -> Self:
        """`known` has the inputs, and the outputs that depend on no choice."""
        count, measurements = len(weights), problem.study.measurements
        frontier = dict(zip(problem.frontier, evaluate(problem.frontier, known, count).T, strict=True))
        signals = {
            name: np.nan_to_num(evaluate(each.signals, known, count)) for name, each in measurements.items()
        }
        return cls(problem, weights, frontier, signals, respond)

    def take(self, rows: Array | slice, weights: Array | None = None) -> Self:
        weights = self.weights[rows] + 1e-300 if weights is None else weights
        known = {node: values[rows] for node, values in self.known.items()}
        signals = {name: values[rows] for name, values in self.signals.items()}
        return type(self)(self.problem, weights / weights.sum(), known, signals, self.respond)

    def outcome(self, designs: Array) -> Outcome:
        """An undefined cost counts as a dear one, so that the search keeps away from it."""
        problem, actions = self.problem, designs[..., -1]
        if len(problem.costs) == 1:
            actions = np.zeros(1)
        known = self.known | dict(zip(problem.graph.choices, designs.T, strict=False))
        present = np.unique(actions).astype(int)
        needed = {call for k in present for call in problem.calls_by_action[k]}
        for call in (call for call in problem.columns_by_call if call in needed):
            known |= self._outputs(call, known, designs)
        costs, hits = problem.outcome(known, actions, len(self.weights))
        if not (is_defined := np.isfinite(costs)).all():
            costs = np.where(
                is_defined, costs, 2 * np.abs(costs[is_defined]).max(initial=1e100 * ~is_defined.any())
            )
        return Outcome(costs, hits)

    def _outputs(self, call: Expression, known: Values, designs: Array) -> Values:
        """A member's model has few choices, so its outputs at each are kept, and picked from."""
        columns = list(self.problem.columns_by_call[call])
        counts = [len(self.problem.space.choices[j].values) for j in columns]
        if not 0 < math.prod(counts) <= _MOST_TABULATED or self.problem.graph.is_chained(call):
            return self._remembered(call, known, designs[..., columns], keeps_all=False)
        if designs.ndim == 1:
            return self._remembered(call, known, designs[columns], keeps_all=True)
        picked = Values()
        for values in itertools.product(*(self.problem.space.choices[j].values for j in columns)):
            if (rows := (designs[:, columns] == values).all(axis=1)).any():
                nodes = (self.problem.graph.choices[j] for j in columns)
                fixed = known | dict(zip(nodes, map(np.array, values), strict=True))
                for node, outputs in self._remembered(call, fixed, np.array(values), keeps_all=True).items():
                    picked[node] = np.where(rows, outputs, picked[node]) if node in picked else outputs
        return picked

    def _remembered(self, call: Expression, known: Values, choices: Array, keeps_all: bool) -> Values:
        assert self.respond is not None
        results, key = self._results.setdefault(call, {}), choices.tobytes()
        if key not in results:
            if not keeps_all:
                results.clear()
            results[key] = self.respond(call, evaluate(call.args, known, len(self.weights)))
        return results[key]
