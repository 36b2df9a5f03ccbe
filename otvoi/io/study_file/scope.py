"""What each name in a study file means. Definitions may come in any order."""

import graphlib
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from otvoi.errors import StudyError, brief, located, unknown
from otvoi.notices import Notice
from otvoi.problem.evaluation import outputs_in, substitute, substitute_all, walk
from otvoi.problem.expression import Expression, as_expression, constant
from otvoi.problem.field_values import FieldValues
from otvoi.problem.parser import check_name, names_in, parse
from otvoi.problem.vectors import Vector


class _Definition(NamedTuple):
    place: str
    uses: list[str]
    build: Callable[[], Any]


class Scope:
    def __init__(self) -> None:
        self._definitions: dict[str, _Definition] = {}
        self._values: dict[str, Any] = {}  # an Expression or, under "NAME.", a scenario's replacements
        self.fixed: set[str] = set()  # constants that are built into a field or a place
        self.notices: list[Notice] = []  # of the files that the study names
        self.in_scenarios: dict[str, tuple[Expression, Expression]] = {}  # without and with the scenario

    def define(self, name: str, place: str, build: Callable[[], Any], uses: Iterable[str] = ()) -> None:
        with located(place):
            check_name(name.removesuffix("."))
            if name in self._definitions:
                raise StudyError(f"{name!r} is already defined in {self._definitions[name].place}")
        self._definitions[name] = _Definition(place, list(uses), build)

    def define_text(self, name: str, place: str, value: Any) -> None:
        with located(place):
            uses = self.names_in(value)
        self.define(name, place, lambda: self.value(value, name), uses)

    @staticmethod
    def names_in(value: Any) -> list[str]:
        return names_in(value) if isinstance(value, str) else []

    def build(self) -> None:
        """Build every definition after those that it uses."""
        needs = {}
        for name, definition in self._definitions.items():
            parts = [part for use in definition.uses for part in _parts(use)]
            needs[name] = [part for part in parts if part in self._definitions]
        try:
            order = list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            path = " -> ".join(name.removesuffix(".") for name in cycle[:20])
            raise StudyError(f"{self._definitions[cycle[0]].place}: circular definition: {path}") from None
        for name in order:
            with located(self._definitions[name].place):
                self._values[name] = self._definitions[name].build()

    def resolve(self, name: str) -> Any:
        *scenario, base = _parts(name)
        if scenario and scenario[0] not in self._definitions:
            raise unknown(
                "scenario", scenario[0][:-1], (n[:-1] for n in self._definitions if n.endswith("."))
            )
        if base == "pi" and base not in self._definitions:
            return constant(math.pi)
        if base == "age" and base not in self._definitions:
            raise StudyError("age has a meaning only with a [lifetime]; add one, or define age in [inputs]")
        if base not in self._definitions:
            raise unknown("name", base, (n for n in self._definitions if not n.endswith(".")))
        node = self._values[base]
        if not scenario:
            return node
        if isinstance(node, Vector):
            elements = substitute_all(node.elements, self._values[scenario[0]])
            pairs = enumerate(zip(node, elements, strict=True))
            self.in_scenarios |= {f"{name}[{j}]": own for j, own in pairs if own[0] is not own[1]} or {
                name: (node[0], node[0])
            }
            return node if isinstance(node, FieldValues) else Vector(elements, node.points)
        changed = substitute(node, self._values[scenario[0]])
        self.in_scenarios[name] = node, changed
        return changed

    def names(self) -> dict[str, Expression]:
        """Of quantities, and of the outputs in each scenario."""
        found = {name: node for name, node in self._values.items() if isinstance(node, Expression)}
        outputs = {name: node for name, node in found.items() if node.op == "output"}
        for prefix in (name for name in self._values if name.endswith(".")):
            found |= {prefix + name: substitute(node, self._values[prefix]) for name, node in outputs.items()}
        return found | {name: changed for name, (_, changed) in self.in_scenarios.items()}

    def idle_scenarios(self) -> list[Notice]:
        """Those that leave every model's inputs as they are, or a name that is asked for in them."""
        values = (own[0] if isinstance(own, Vector) else own for own in self._values.values())
        outputs = (node for node in values if isinstance(node, Expression))
        calls = [node for node in walk(outputs) if node.op == "call"]
        notices = []
        for prefix in (name for name in self._definitions if name.endswith(".")):
            uses = {name: pair for name, pair in self.in_scenarios.items() if name.startswith(prefix)}
            same = [name for name, (node, changed) in uses.items() if node is changed]
            modelled = not uses or outputs_in(node for node, _ in uses.values())
            if calls and modelled and all(substitute(call, self._values[prefix]) is call for call in calls):
                text = "it changes none of the inputs of any model, so the models give the same results in it"
            elif same:
                text = f"it changes nothing that {same[0].removeprefix(prefix)} depends on"
            else:
                continue
            notices.append(Notice("idle_scenario", f"scenarios.{prefix[:-1]}: {text}"))
        return notices

    def expression(self, value: Any) -> Expression:
        return as_expression(self.value(value))

    def value(self, value: Any, name: str | None = None) -> Any:
        """A number or an expression's text, which may give a vector. A named number can be swept."""
        if isinstance(value, str):
            return parse(value, self.resolve, self.fixed)
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise StudyError(f"expected a number, or an expression in quotes, not {brief(value)}")
        if value != value:
            raise StudyError("the value is NaN")
        return constant(value, name)


def _parts(name: str) -> list[str]:
    """`up.deflection` needs the scenario "up." and the name "deflection"."""
    scenario, dot, base = name.rpartition(".")
    return [scenario + dot, base] if dot else [base]
