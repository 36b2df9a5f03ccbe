"""A decision under uncertainty, and the measurements that could inform it."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import partial
from pathlib import Path
from types import MappingProxyType
from typing import Any

from otvoi.errors import StudyError, brief, located, unknown
from otvoi.notices import Notice
from otvoi.problem.cost_table import cost_table
from otvoi.problem.evaluation import substitute
from otvoi.problem.events import as_event, convert
from otvoi.problem.expression import Expression, constant
from otvoi.problem.graph import Graph
from otvoi.problem.inputs import Inputs
from otvoi.problem.labels import as_label
from otvoi.problem.measurement import Inspection, Measurement


@dataclass(frozen=True, eq=False)
class Study:
    """Actions to choose from, measurements to value, and events whose probabilities to report.

    An action is a number, an expression, or a table: a mapping (or pairs) from events or their names
    to costs. With `goal="maximize"` they are benefits. `groups` lists, for the `paper` method, the
    limit states that share a surrogate, in training order. `inputs` is only needed to rank inputs
    that nothing uses. `labels` gives inputs, outputs and measurements, by name, a unit or a mapping with
    `unit` and `description`. `names` are what the report calls other expressions. `load` fills in
    `source`, `path` and `notices`.
    """

    actions: Mapping[str, Any]
    measurements: Mapping[str, Measurement] = field(default_factory=dict)
    events: Mapping[str, Any] = field(default_factory=dict)
    _: KW_ONLY
    goal: str = "minimize"
    title: str = ""
    currency: str = ""
    groups: Sequence[Sequence[Any]] | None = None
    inputs: Inputs | None = None
    source: str = field(default="", repr=False)
    path: Path | None = None
    labels: Mapping[str, Any] = field(default_factory=dict, repr=False)
    names: Mapping[str, Expression] = field(default_factory=dict, repr=False)
    notices: Sequence[Notice] = field(default=(), repr=False)
    graph: Graph = field(init=False, repr=False)

    def __post_init__(self) -> None:
        if self.goal not in ("minimize", "maximize"):
            raise unknown("goal", self.goal, ("minimize", "maximize"))
        events, actions = {}, {}
        for name, event in _named(self.events, "events").items():
            with located(f"events.{name}"):
                events[name] = as_event(event)
        for name, cost in _named(self.actions, "actions").items():
            with located(f"actions.{name}"):
                is_table = isinstance(cost, Mapping | list | tuple)
                actions[name] = cost_table(cost, events) if is_table else convert(cost)
        if len(actions) < 2:
            raise StudyError(f"actions: a decision needs at least two actions, but there are {len(actions)}")
        measurements = _named(self.measurements, "measurements")
        for name, measurement in measurements.items():
            if not isinstance(measurement, Measurement):
                raise StudyError(f"measurements.{name}: expected a Measurement, not {brief(measurement)}")
        signals = [signal for measurement in measurements.values() for signal in measurement.signals]
        roots = [*events.values(), *actions.values(), *signals]
        graph = Graph(roots, events, self.inputs)
        if aliases := graph.aliases(roots):
            events, actions, measurements = (
                _changed(own, aliases) for own in (events, actions, measurements)
            )
            graph = Graph([substitute(root, aliases) for root in roots], events, graph.inputs)
        assign = object.__setattr__
        assign(self, "events", MappingProxyType(events))
        assign(self, "actions", MappingProxyType(actions))
        assign(self, "measurements", MappingProxyType(measurements))
        labels = {}
        for name, label in _named(self.labels, "labels").items():
            with located(f"labels.{name}"):
                labels[name] = as_label(label)
        assign(self, "labels", MappingProxyType(labels))
        assign(self, "graph", graph)
        assign(self, "inputs", graph.inputs)
        if self.groups is not None:
            with located("groups"):
                assign(self, "groups", self._checked_groups(self.groups))

    def __reduce__(self) -> tuple[Any, ...]:
        given = {f.name: getattr(self, f.name) for f in fields(self) if f.init}
        given |= {name: dict(value) for name, value in given.items() if isinstance(value, Mapping)}
        return partial(Study, **given), ()

    def _checked_groups(self, groups: Any) -> tuple[tuple[Expression, ...], ...]:
        if not isinstance(groups, list | tuple) or not all(isinstance(g, list | tuple) and g for g in groups):
            raise StudyError('expected lists of events, such as [["a", "b"], ["c"]]')
        result = tuple(tuple(map(self.limit_state, group)) for group in groups)
        seen: set[Expression] = set()
        for state in (state for group in result for state in group):
            if state in seen:
                raise StudyError(f"{self.graph.name(state)} is listed twice")
            seen.add(state)
        return result

    def limit_state(self, event: Any) -> Expression:
        """The limit state that `event` is or names."""
        if isinstance(event, str) and event not in self.events:
            raise unknown("event", event, self.events)
        node = self.events[event] if isinstance(event, str) else as_event(event)
        node = substitute(node, self.graph.aliases([node]))
        if node not in set(self.graph.limit_states):
            raise StudyError(
                f"{self.graph.name(node)} is not a limit state: one comparison of a model's output"
            )
        return node

    def measurement(self, name: str | None) -> tuple[str, Measurement]:
        """The named measurement, or the only one."""
        if name is None and len(self.measurements) == 1:
            name = next(iter(self.measurements))
        if name is None:
            raise StudyError(f"name the measurement; the study has {', '.join(self.measurements) or 'none'}")
        if name not in self.measurements:
            raise unknown("measurement", name, self.measurements)
        return name, self.measurements[name]

    def with_measurements(self, measurements: Mapping[str, Measurement]) -> "Study":
        """The same decision with other measurements."""
        study = replace(self, measurements=measurements, groups=None)
        states = set(study.graph.limit_states)
        groups = [kept for group in self.groups or () if (kept := [s for s in group if s in states])]
        return replace(study, groups=groups) if groups else study

    def with_constant(self, name: str, value: float) -> "Study":
        """The same study with one named constant changed."""
        if name not in self.graph.constants:
            raise unknown("constant", name, self.graph.constants)
        change = {self.graph.constants[name]: constant(value, name)}
        return replace(
            self,
            actions=_changed(self.actions, change),
            events=_changed(self.events, change),
            measurements=_changed(self.measurements, change),
            groups=self.groups and [[_changed(state, change) for state in group] for group in self.groups],
        )


def _changed(item: Any, change: Mapping[Expression, Expression]) -> Any:
    """Any part of a study, with some nodes replaced."""
    if isinstance(item, Mapping):
        return {name: _changed(part, change) for name, part in item.items()}
    if isinstance(item, Measurement):
        return replace(item, observe=[_changed(part, change) for part in item.observe])
    if isinstance(item, Inspection):
        return Inspection(*(_changed(part, change) for part in (item.flaw, item.detection, item.false_alarm)))
    return substitute(item, change)


def _named(entries: Any, what: str) -> dict[str, Any]:
    if not isinstance(entries, Mapping) or not all(isinstance(name, str) for name in entries):
        raise StudyError(f"{what} must be a mapping from names, not {brief(entries)}")
    return dict(entries)
