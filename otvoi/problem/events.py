"""Event algebra: OpenTURNS events as expressions, and the exclusive events of threshold ladders."""

import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any

import openturns as ot

from otvoi.errors import StudyError, unknown
from otvoi.problem.binding import order_of
from otvoi.problem.expression import Expression, apply, as_expression, fold
from otvoi.problem.inputs import of_vector
from otvoi.problem.model import Model, outputs_of

_OPERATORS = {"Less": "<", "LessOrEqual": "<=", "Greater": ">", "GreaterOrEqual": ">=", "Equal": "=="}


def convert(value: Any) -> Expression:
    """A number, an expression, or an OpenTURNS event or scalar random vector, as an expression.

    `ThresholdEvent`, `DomainEvent`, `IntersectionEvent` and `UnionEvent` are understood, nested or not.
    The function of a `CompositeRandomVector` becomes a costly model.
    """
    if not isinstance(value, ot.RandomVector | ot.RandomVectorImplementation):
        return as_expression(value)
    inner = value.getImplementation() if isinstance(value, ot.RandomVector) else value
    if isinstance(inner, ot.IntersectionEvent | ot.UnionEvent):
        op = "and" if isinstance(inner, ot.IntersectionEvent) else "or"
        return fold(op, [convert(member) for member in inner.getEventCollection()])
    if isinstance(inner, ot.ProcessEvent):
        raise StudyError("a ProcessEvent cannot be used; state the event on a function of random inputs")
    nodes = _components(value)
    if isinstance(inner, ot.DomainEvent):
        return _within(inner.getDomain().getImplementation(), nodes)
    if len(nodes) != 1:
        raise StudyError(f"expected a scalar random vector, but this one has {len(nodes)} components")
    return _compare(value.getOperator(), nodes[0], value.getThreshold()) if value.isEvent() else nodes[0]


def _components(vector: Any) -> list[Expression]:
    composite = vector.isComposite()
    root = vector.getAntecedent() if composite else vector
    if not isinstance(root, ot.RandomVector):  # wrapping it would copy it, and lose who it is
        raise StudyError(f"a {root.getClassName()} cannot be used; start from ot.RandomVector(distribution)")
    kind = type(root.getImplementation()).__name__
    if kind != "UsualRandomVector":
        raise StudyError(f"a {kind} cannot be used; start from ot.RandomVector(distribution)")
    nodes = list(of_vector(root))
    if not composite or re.fullmatch(r"id_\d+", str(vector.getFunction())):  # as a DomainEvent adds
        return nodes
    return _call(vector.getFunction(), nodes)


def _call(function: ot.Function, args: Sequence[Expression]) -> list[Expression]:
    """OpenTURNS binds by position, whatever the names are."""
    own, names = tuple(function.getInputDescription()), tuple(map(str, args))
    plain = all(arg.op == "input" for arg in args) and order_of(own, names) in (None, list(range(len(own))))
    model = Model(function)
    model.inputs, model.is_ordered = names if plain else own, True
    return outputs_of(Expression("call", tuple(args), model))


def _compare(operator: ot.ComparisonOperator, node: Expression, level: float) -> Expression:
    return apply(_OPERATORS[operator.getImplementation().getClassName()], node, level)


def _within(domain: Any, nodes: Sequence[Expression]) -> Expression:
    if isinstance(domain, ot.LevelSet):
        return _compare(domain.getOperator(), _call(domain.getFunction(), nodes)[0], domain.getLevel())
    if not isinstance(domain, ot.Interval):
        raise StudyError(
            f"a DomainEvent of a {type(domain).__name__} cannot be used; make an event of each Interval or "
            "LevelSet, and join them with &, | and ~ after otvoi.convert"
        )
    lower = zip(nodes, domain.getLowerBound(), domain.getFiniteLowerBound(), strict=True)
    upper = zip(nodes, domain.getUpperBound(), domain.getFiniteUpperBound(), strict=True)
    sides = [node >= bound for node, bound, finite in lower if finite]
    sides += [node <= bound for node, bound, finite in upper if finite]
    return fold("and", sides or [nodes[0] == nodes[0]])


def as_event(value: Any) -> Expression:
    node = convert(value)
    if not node.is_event:
        raise StudyError(f"{node} is a number and not an event; compare it with something")
    return node


def exclusive_events(*ladders: Mapping[str, Any]) -> dict[str, Expression]:
    """The mutually exclusive events of one or more threshold ladders (eq. 37).

    A ladder names events from the mildest to the most severe. Its states are "not FIRST" and then
    each rung as the highest one reached. The result has every combination of the ladders' states,
    the first ladder's varying slowest, under names such as "ser & not ser_up".
    """
    if not ladders or not all(ladders):
        raise StudyError("give one or more ladders, each with one or more events")
    states = []
    for ladder in ladders:
        names, rungs = list(ladder), [as_event(event) for event in ladder.values()]
        # Ruling out every higher rung keeps the states exclusive even if the rungs are not nested.
        reached = [fold("and", [rung, *(~r for r in rungs[i + 1 :])]) for i, rung in enumerate(rungs)]
        states.append([(f"not {names[0]}", ~fold("or", rungs)), *zip(names, reached, strict=True)])
    return {
        " & ".join(name for name, _ in combination): fold("and", [event for _, event in combination])
        for combination in itertools.product(*states)
    }


def merge_events(events: Mapping[str, Any], merged: Mapping[str, Sequence[str]]) -> dict[str, Expression]:
    """`events` with each list in `merged` joined under its new name (eq. 38); the rest are kept."""
    listed = [name for names in merged.values() for name in names]
    for name in listed:
        if name not in events:
            raise unknown("event", name, events)
        if listed.count(name) > 1:
            raise StudyError(f"event {name!r} is merged twice, so the results would overlap")
    if not all(merged.values()):
        raise StudyError("a merged event needs at least one member")
    kept = {name: as_event(event) for name, event in events.items() if name not in listed}
    for name in merged.keys() & kept.keys():
        raise StudyError(f"{name!r} already names an event that is not merged")
    return {new: fold("or", [as_event(events[n]) for n in names]) for new, names in merged.items()} | kept
