"""A decision under uncertainty, and the measurements that could inform it."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import partial
from pathlib import Path
from types import MappingProxyType
from typing import Any

from otvoi import limits
from otvoi.errors import StudyError, brief, located, number, unknown
from otvoi.notices import Notice
from otvoi.problem.cost_table import cost_table
from otvoi.problem.evaluation import at_age, substitute, walk
from otvoi.problem.events import as_event, convert
from otvoi.problem.evidence import Evidence, evidence
from otvoi.problem.expression import AGE, Expression, constant
from otvoi.problem.field_values import joined_places
from otvoi.problem.graph import Graph
from otvoi.problem.inputs import Inputs, members
from otvoi.problem.labels import as_label
from otvoi.problem.lifetime import Lifetime, Repair, renewed_columns
from otvoi.problem.measurement import Inspection, Measurement, candidates
from otvoi.problem.requirements import requirements
from otvoi.problem.vectors import Vector, stem


@dataclass(frozen=True, eq=False)
class Study:
    """Actions to choose from, measurements to value, and events whose probabilities to report.

    An action is a number, an expression, or a table: a mapping (or pairs) from events or their names
    to costs. With `goal="maximize"` they are benefits. `groups` lists, for the `paper` method, the
    limit states that share a surrogate, in training order. `inputs` is only needed to rank inputs
    that nothing uses. `labels` gives inputs, outputs and measurements, by name, a unit or a mapping with
    `unit` and `description`. `names` are what the report calls other expressions. `load` fills in
    `source`, `path`, `notices`, the `fixed` constants and the `files` that it read.

    `given` maps events to True or False, and measurements to their readings. `risk_tolerance` makes the
    utility exponential. `requirements` maps an action to events and their largest probabilities.
    `aleatory` names the inputs that nobody can learn beforehand. With a `lifetime`, the study is for `plan`,
    and needs no actions.
    """

    actions: Mapping[str, Any] = field(default_factory=dict)
    measurements: Mapping[str, Measurement] = field(default_factory=dict)
    events: Mapping[str, Any] = field(default_factory=dict)
    _: KW_ONLY
    goal: str = "minimize"
    title: str = ""
    currency: str = ""
    groups: Sequence[Sequence[Any]] | None = None
    given: Mapping[str, Any] = field(default_factory=dict)
    risk_tolerance: float | None = None
    requirements: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    aleatory: Sequence[str] = ()
    lifetime: Lifetime | None = None
    inputs: Inputs | None = None
    source: str = field(default="", repr=False)
    path: Path | None = None
    labels: Mapping[str, Any] = field(default_factory=dict, repr=False)
    names: Mapping[str, Expression] = field(default_factory=dict, repr=False)
    notices: Sequence[Notice] = field(default=(), repr=False)
    fixed: Sequence[str] = field(default=(), repr=False)
    files: Sequence[Path] = field(default=(), repr=False)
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
        if len(actions) < 2 and self.lifetime is None:
            raise StudyError(f"actions: a decision needs at least two actions, but there are {len(actions)}")
        measurements = _offered(_named(self.measurements, "measurements"))
        given = evidence(_named(self.given, "given"), events, measurements)
        parts: dict[str, Any] = {
            "events": events,
            "actions": actions,
            "measurements": measurements,
            "given": given,
        }
        assign = object.__setattr__
        for name, part in parts.items():
            assign(self, name, MappingProxyType(part))
        if self.lifetime is not None:
            assign(self, "lifetime", self._checked_lifetime(self.lifetime))
        graph = Graph([node for _, node in self.stated()], events, self.inputs)
        if aliases := graph.aliases(graph.nodes) | joined_places(graph.nodes, self.observed):
            for name, part in parts.items():
                assign(self, name, MappingProxyType(changed(part, aliases)))
            assign(self, "lifetime", changed(self.lifetime, aliases))
            assign(self, "names", changed(self.names, aliases))
        if aliases or self.lifetime:
            graph = Graph(self._roots(), self.events, graph.inputs)
        ages = AGE in set(graph.nodes)
        for place, _ in (own for own in self.stated() if ages and AGE in set(walk([own[1]]))):
            raise StudyError(f"{place}: it uses age, which has a meaning only in a plan over a [lifetime]")
        for name, repair in self.lifetime.repairs.items() if self.lifetime else ():
            with located(f"lifetime.repairs.{name}.renews"):
                renewed_columns(graph, repair)
        assign(self, "requirements", requirements(_named(self.requirements, "requirements"), actions, events))
        if self.risk_tolerance is not None and not number(self.risk_tolerance, "risk_tolerance") > 0:
            raise StudyError(f"risk_tolerance must be positive, but is {self.risk_tolerance:g}")
        with located("aleatory"):
            listed = (
                [self.aleatory] if isinstance(self.aleatory, str | Expression | Vector) else self.aleatory
            )
            assign(self, "aleatory", tuple(dict.fromkeys(str(graph.inputs[str(own)]) for own in listed)))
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

    @property
    def prices(self) -> dict[str, Expression]:
        """Of the measurements whose price is an expression."""
        return {name: own.cost for name, own in self.measurements.items() if isinstance(own.cost, Expression)}

    @property
    def families(self) -> dict[str, list[str]]:
        """The candidates that one entry stated."""
        found: dict[str, list[str]] = {}
        for name, own in self.measurements.items():
            if own.place is not None and stem(name) != name:
                found.setdefault(stem(name), []).append(name)
        return found

    @property
    def unlearnable(self) -> set[Expression]:
        """The aleatory inputs, and the variables of such fields."""
        return {self.graph.inputs[own] for name in self.aleatory for own in members(self.graph.inputs, name)}

    @property
    def stakes(self) -> list[Expression]:
        """What the decision turns on: the costs, and the events that have a requirement."""
        required = (self.events[event] for limits in self.requirements.values() for event in limits)
        return [*self.actions.values(), *self.prices.values(), *required]

    @property
    def observed(self) -> list[Expression]:
        """The signals of all that is given."""
        return [signal for own in self.given.values() for signal in own.measurement.signals]

    def stated(self) -> list[tuple[str, Expression]]:
        """Every expression, with where it stands. Samples hold them in this order."""
        return [
            *((f"events.{name}", node) for name, node in self.events.items()),
            *((f"actions.{name}", node) for name, node in self.actions.items()),
            *((f"measurements.{name}", s) for name, m in self.measurements.items() for s in m.signals),
            *((own.place, s) for own in self.given.values() for s in own.measurement.signals),
            *((f"measurements.{name}.cost", node) for name, node in self.prices.items()),
            *(own for own in self.yearly() if own[0].startswith("lifetime")),
        ]

    @property
    def as_stated(self) -> Graph:
        """The graph to show people, in which `age` is not yet a scenario for each year."""
        return (
            Graph([node for _, node in self.stated()], self.events, self.inputs)
            if self.lifetime
            else self.graph
        )

    def yearly(self) -> list[tuple[str, Expression]]:
        """What a lifetime needs at each age: failure and its cost, repairs' costs, prices, and signals."""
        if (life := self.lifetime) is None:
            return []
        return [
            ("lifetime.failure", life.failure),
            ("lifetime.failure_cost", life.failure_cost),
            *((f"lifetime.repairs.{name}.cost", own.cost) for name, own in life.repairs.items()),
            *((f"measurements.{name}.cost", convert(m.cost)) for name, m in self.measurements.items()),
            *((f"measurements.{name}", s) for name, m in self.measurements.items() for s in m.signals),
        ]

    def _roots(self) -> list[Expression]:
        if self.lifetime is None:
            return [node for _, node in self.stated()]
        nodes = [node for _, node in self.yearly()]
        return [
            *(node for age in self.lifetime.ages for node in at_age(nodes, age)),
            *at_age(self.observed, 0),
        ]

    def _checked_lifetime(self, lifetime: Any) -> Lifetime:
        if not isinstance(lifetime, Lifetime):
            raise StudyError(f"lifetime: expected a Lifetime, not {brief(lifetime)}")
        if not isinstance(lifetime.failure, str):
            return lifetime
        with located("lifetime.failure"):
            if lifetime.failure not in self.events:
                raise unknown("event", lifetime.failure, self.events)
        return replace(lifetime, failure=self.events[lifetime.failure])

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
        if name == "risk_tolerance" and name not in self.graph.constants:
            return replace(self, risk_tolerance=value)
        if name in self.fixed:
            raise StudyError(
                f"{name} is built into a field or a place, so it cannot be swept; edit the study"
            )
        if name not in self.graph.constants:
            raise unknown("constant", name, self.graph.constants)
        change = {self.graph.constants[name]: constant(value, name)}
        return replace(
            self,
            actions=changed(self.actions, change),
            events=changed(self.events, change),
            measurements=changed(self.measurements, change),
            given=changed(self.given, change),
            groups=self.groups and [[changed(state, change) for state in group] for group in self.groups],
        )


def changed(item: Any, change: Mapping[Expression, Expression]) -> Any:
    """Any part of a study, with some nodes replaced."""
    if isinstance(item, Mapping):
        return {name: changed(part, change) for name, part in item.items()}
    if isinstance(item, Measurement):
        observe = [changed(part, change) for part in item.observe]
        return replace(item, observe=observe, cost=changed(item.cost, change))
    if isinstance(item, Lifetime):
        failure, cost, repairs = (
            changed(own, change) for own in (item.failure, item.failure_cost, item.repairs)
        )
        return replace(item, failure=failure, failure_cost=cost, repairs=repairs)
    if isinstance(item, Repair):
        return replace(item, cost=changed(item.cost, change))
    if isinstance(item, Evidence):
        return replace(item, measurement=changed(item.measurement, change))
    if isinstance(item, Inspection):
        return Inspection(*(changed(part, change) for part in (item.flaw, item.detection, item.false_alarm)))
    return substitute(item, change) if isinstance(item, Expression) else item


def _offered(entries: dict[str, Any]) -> dict[str, Measurement]:
    """With each family as its candidates."""
    found: dict[str, Measurement] = {}
    for name, own in entries.items():
        with located(f"measurements.{name}"):
            if not isinstance(own, Measurement):
                raise StudyError(f"expected a Measurement, not {brief(own)}")
            named = (
                {f"{name}[{j}]": one for j, one in enumerate(candidates(own))} if own.each else {name: own}
            )
            for taken in named.keys() & found.keys():
                raise StudyError(f"{taken} is named twice")
            found |= named
            if own.each and sum(len(one.signals) for one in found.values()) > limits.CANDIDATE_READINGS:
                raise StudyError(f"the candidates pass the limit of {limits.CANDIDATE_READINGS:,} readings")
    return found


def _named(entries: Any, what: str) -> dict[str, Any]:
    if not isinstance(entries, Mapping) or not all(isinstance(name, str) for name in entries):
        raise StudyError(f"{what} must be a mapping from names, not {brief(entries)}")
    return dict(entries)
