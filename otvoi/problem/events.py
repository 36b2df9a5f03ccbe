"""Event algebra: OpenTURNS events as expressions, and the exclusive events of threshold ladders."""

import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any

import openturns as ot

from otvoi.errors import StudyError, unknown
from otvoi.problem.binding import order_of
from otvoi.problem.expression import Expression, apply, as_expression, fold
from otvoi.problem.inputs import of_random_vector
from otvoi.problem.model import Model, outputs_of

_OPERATORS = {"Less": "<", "LessOrEqual": "<=", "Greater": ">", "GreaterOrEqual": ">=", "Equal": "=="}


def convert(value: Any) -> Expression:
    """A number, an expression, or an OpenTURNS event or scalar random vector, as an expression.

    Parameters
    ----------
    value : float, expression or ot.RandomVector
        `ThresholdEvent`, `DomainEvent`, `IntersectionEvent` and `UnionEvent` are understood, nested or not.
        The function of a `CompositeRandomVector` becomes a costly model.

    Returns
    -------
    expression
        It can be combined with others by arithmetic and by `&`, `|` and `~`.

    Examples
    --------
    >>> import openturns as ot, otvoi
    >>> margin = ot.SymbolicFunction(["r", "s"], ["r - s"])
    >>> margin.setOutputDescription(["margin"])
    >>> response = ot.CompositeRandomVector(margin, ot.RandomVector(ot.Normal([10, 7], [1, 1])))
    >>> 1000 * otvoi.convert(ot.ThresholdEvent(response, ot.Less(), 0))
    1000 * (margin < 0)
    """
    if not isinstance(value, ot.RandomVector | ot.RandomVectorImplementation):
        return as_expression(value)
    implementation = value.getImplementation() if isinstance(value, ot.RandomVector) else value
    if isinstance(implementation, ot.IntersectionEvent | ot.UnionEvent):
        op = "and" if isinstance(implementation, ot.IntersectionEvent) else "or"
        return fold(op, [convert(member) for member in implementation.getEventCollection()])
    if isinstance(implementation, ot.ProcessEvent):
        raise StudyError("a ProcessEvent cannot be used; state the event on a function of random inputs")
    components = _components(value)
    if isinstance(implementation, ot.DomainEvent):
        return _within(implementation.getDomain().getImplementation(), components)
    if len(components) != 1:
        raise StudyError(f"expected a scalar random vector, but this one has {len(components)} components")
    if value.isEvent():
        return _compare(value.getOperator(), components[0], value.getThreshold())
    return components[0]


def _components(vector: Any) -> list[Expression]:
    """An expression for each component of a random vector, or of the vector behind an event."""
    is_composite = vector.isComposite()
    root = vector.getAntecedent() if is_composite else vector
    if not isinstance(root, ot.RandomVector):  # wrapping it would copy it, and so lose its identity
        raise StudyError(f"a {root.getClassName()} cannot be used; start from ot.RandomVector(distribution)")
    kind = type(root.getImplementation()).__name__
    if kind != "UsualRandomVector":
        raise StudyError(f"a {kind} cannot be used; start from ot.RandomVector(distribution)")
    inputs = list(of_random_vector(root))
    # A DomainEvent wraps its vector in an identity function, which is no costly model.
    if not is_composite or re.fullmatch(r"id_\d+", str(vector.getFunction())):
        return inputs
    return _call(vector.getFunction(), inputs)


def _call(function: ot.Function, args: Sequence[Expression]) -> list[Expression]:
    """The outputs of the function as a costly model. OpenTURNS binds by position, whatever the names are."""
    argument_names = tuple(function.getInputDescription())
    input_names = tuple(map(str, args))
    are_inputs = all(arg.op == "input" for arg in args)
    # A model binds by name, so it may take the inputs' names only if they would not reorder its arguments.
    keeps_order = order_of(argument_names, input_names) in (None, list(range(len(argument_names))))
    model = Model(function)
    model.inputs = input_names if are_inputs and keeps_order else argument_names
    model.is_ordered = True
    return outputs_of(Expression("call", tuple(args), model))


def _compare(operator: ot.ComparisonOperator, node: Expression, level: float) -> Expression:
    return apply(_OPERATORS[operator.getImplementation().getClassName()], node, level)


def _within(domain: Any, nodes: Sequence[Expression]) -> Expression:
    """The event that the point with the coordinates `nodes` lies in an OpenTURNS domain."""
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
    return fold("and", sides or [nodes[0] == nodes[0]])  # an unbounded interval always holds


def as_event(value: Any) -> Expression:
    """`convert`, for a value that must be an event."""
    node = convert(value)
    if not node.is_event:
        raise StudyError(f"{node} is a number and not an event; compare it with something")
    return node


def exclusive_events(*ladders: Mapping[str, Any]) -> dict[str, Expression]:
    """The mutually exclusive events of one or more threshold ladders (eq. 37).

    Parameters
    ----------
    *ladders : mapping of str to event
        A ladder names events from the mildest to the most severe. Its states are "not FIRST", and then each
        event as the most severe one that holds.

    Returns
    -------
    dict of str to event
        Every combination of the ladders' states, with the first ladder's varying slowest, under names such
        as "ser & not ser_up".

    Examples
    --------
    >>> import openturns as ot, otvoi
    >>> x = otvoi.Inputs({"drift": ot.LogNormal(0.0, 0.5)})
    >>> events = otvoi.exclusive_events({"damage": x.drift > 2, "collapse": x.drift > 4})
    >>> list(events)
    ['not damage', 'damage', 'collapse']
    >>> events["damage"]
    (drift > 2) and (not (drift > 4))
    """
    if not ladders or not all(ladders):
        raise StudyError("give one or more ladders, each with one or more events")
    events = {}
    for combination in itertools.product(*map(_ladder_states, ladders)):
        names, states = zip(*combination, strict=True)
        events[" & ".join(names)] = fold("and", list(states))
    return events


def _ladder_states(ladder: Mapping[str, Any]) -> list[tuple[str, Expression]]:
    names = list(ladder)
    rungs = [as_event(event) for event in ladder.values()]
    states = [(f"not {names[0]}", ~fold("or", rungs))]
    for i, name in enumerate(names):
        # Ruling out every higher rung keeps the states exclusive even if the rungs are not nested.
        states.append((name, fold("and", [rungs[i], *(~higher for higher in rungs[i + 1 :])])))
    return states


def merge_events(events: Mapping[str, Any], merged: Mapping[str, Sequence[str]]) -> dict[str, Expression]:
    """Replace some events by their unions (eq. 38).

    Parameters
    ----------
    events : mapping of str to event
        The events by name, such as those that `exclusive_events` returns.
    merged : mapping of str to list of str
        The name of each union, and the names of its members. An event can be in only one union.

    Returns
    -------
    dict of str to event
        The unions, and then the events that were not merged.

    Examples
    --------
    >>> import openturns as ot, otvoi
    >>> x = otvoi.Inputs({"drift": ot.LogNormal(0.0, 0.5)})
    >>> events = otvoi.exclusive_events({"damage": x.drift > 2, "collapse": x.drift > 4})
    >>> list(otvoi.merge_events(events, {"unusable": ["damage", "collapse"]}))
    ['unusable', 'not damage']
    """
    members = [name for names in merged.values() for name in names]
    for name in members:
        if name not in events:
            raise unknown("event", name, events)
        if members.count(name) > 1:
            raise StudyError(f"event {name!r} is merged twice, so the results would overlap")
    if not all(merged.values()):
        raise StudyError("a merged event needs at least one member")
    kept = {name: as_event(event) for name, event in events.items() if name not in members}
    if taken := merged.keys() & kept.keys():
        raise StudyError(f"{next(iter(taken))!r} already names an event that is not merged")
    unions = {}
    for union, names in merged.items():
        unions[union] = fold("or", [as_event(events[name]) for name in names])
    return unions | kept
