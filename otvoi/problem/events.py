"""Event algebra: OpenTURNS events as expressions, and the exclusive events of threshold ladders."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import openturns as ot

from otvoi.errors import StudyError, brief, unknown
from otvoi.problem.expression import Expression, apply, as_expression, fold
from otvoi.problem.inputs import Inputs
from otvoi.problem.model import Model, outputs_of

_OPERATORS = {"Less": "<", "LessOrEqual": "<=", "Greater": ">", "GreaterOrEqual": ">=", "Equal": "=="}


def convert(value: Any) -> Expression:
    """A number, an expression, or an OpenTURNS event or scalar random vector, as an expression.

    `ThresholdEvent`, `IntersectionEvent` and `UnionEvent` are understood, nested or not. The function
    of a `CompositeRandomVector` becomes a costly model.
    """
    if not isinstance(value, ot.RandomVector | ot.RandomVectorImplementation):
        return as_expression(value)
    inner = value.getImplementation() if isinstance(value, ot.RandomVector) else value
    if isinstance(inner, ot.IntersectionEvent | ot.UnionEvent):
        op = "and" if isinstance(inner, ot.IntersectionEvent) else "or"
        return fold(op, [convert(member) for member in inner.getEventCollection()])
    try:
        if value.isComposite():
            x = Inputs(value.getAntecedent().getDistribution())
            nodes = _call(value.getFunction(), x)
        else:
            nodes = list(Inputs(value.getDistribution()))
        if len(nodes) != 1:
            raise StudyError(f"expected a scalar random vector, but this one has {len(nodes)} components")
        if not value.isEvent():
            return nodes[0]
        op = _OPERATORS[value.getOperator().getImplementation().getClassName()]
        return apply(op, nodes[0], value.getThreshold())
    except RuntimeError:
        raise StudyError(
            "only threshold events on a function of the inputs, and their intersections and unions, "
            f"can be used, not {brief(value)}"
        ) from None


def _call(function: ot.Function, x: Inputs) -> list[Expression]:
    """OpenTURNS binds by position, whatever the names are."""
    own = tuple(function.getInputDescription())
    model = Model(function)
    model.inputs = own if set(own) == set(x.names) else x.names
    return outputs_of(Expression("call", tuple(x), model))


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
