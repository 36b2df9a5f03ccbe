"""Values that a study leaves undefined: gaps in cost tables, NaN, and chances outside 0 to 1."""

import numpy as np

from otvoi.arrays import Array, describe_point
from otvoi.errors import StudyError
from otvoi.problem.cost_table import fault, split
from otvoi.problem.evaluation import Values, at_age, evaluate, walk
from otvoi.problem.expression import Expression
from otvoi.problem.inputs import from_normal, rare_states
from otvoi.problem.measurement import Measurement, inspections
from otvoi.problem.noise import Detection, columns
from otvoi.problem.study import Study
from otvoi.sampling.mixture import Mixture


def refuse_undefined(study: Study, named: list[tuple[str, Expression]], table: Array, known: Values) -> None:
    """Raise for the first true state at which an expression has no finite value."""
    for column in np.flatnonzero(~np.isfinite(table).all(axis=0))[:1]:
        place, root = named[column]
        row = int(np.argmin(np.isfinite(table[:, column])))
        point = {node: values[[row]] for node, values in known.items()}
        nodes = [node for node in walk([root], point) if node.op not in ("call", "field")]
        values = dict(zip(nodes, evaluate(nodes, point, 1)[0], strict=True))
        culprit = next(node for node in nodes if not np.isfinite(values[node]))
        cause = f"{culprit} is {'NaN' if np.isnan(values[culprit]) else 'infinite'}"
        if culprit.op == "table":
            cause = fault(culprit, np.array([values[event] for event in split(culprit)[0]])) or cause
        inputs = study.graph.inputs
        raise StudyError(f"{place}: {cause} at {describe_point(inputs.names, [point[n][0] for n in inputs])}")


def check_without_models(study: Study) -> None:
    """Find what can be found wrong before a single run is paid for."""
    graph = study.graph
    named = study.stated()
    if study.lifetime:  # later ages may be undefined after a failure, so those are checked as they are lived
        named = [("lifetime.failure", at_age([study.lifetime.failure], 1)[0])]
    for call in graph.calls:
        prefix = f"models.{graph.models[call.payload]}"
        named += [
            (f"{prefix}, input {name}", arg) for name, arg in zip(call.payload.inputs, call.args, strict=True)
        ]
    u, _ = next(
        Mixture.nominal(graph.width).draw(
            2**16 if len(graph.nodes) < 2000 and len(named) < 200 else 2**12, np.random.default_rng(0)
        )
    )
    for start, state in enumerate(rare_states(graph.inputs)[:100]):
        u[100 + start :: 256, state.column] = state.middle
    known = graph.bind(from_normal(graph.inputs, u))
    for place, node in named:
        parts = [(place, part) for part in _free_parts(node, graph.modelled)]
        table = evaluate([part for _, part in parts], known, len(u))
        # An infinite part may yet give a finite whole.
        refuse_undefined(
            study, parts, np.where(np.isinf(table), 0, table) if node in graph.modelled else table, known
        )
    if study.lifetime:
        return
    for name, price in study.prices.items():
        if price not in graph.modelled and (least := evaluate([price], known, len(u)).min()) < 0:
            raise StudyError(f"measurements.{name}: cost must not be negative, but can be {least:g}")
    for place, measurement in _measurements(study):
        for item in inspections(measurement):
            for chance, where in ((item.detection, item.flaw), (item.false_alarm, ~item.flaw)):
                if chance in graph.modelled:
                    continue
                values = evaluate([chance], known, len(u))[:, 0]
                if item.flaw not in graph.modelled:
                    values = values * evaluate([where], known, len(u))[:, 0]
                elif np.mean(np.abs(values - 0.5) > 0.5) < 0.9:
                    continue  # it may be out of range only where it does not apply
                refuse_chances(study, place, values, known)


def _measurements(study: Study) -> list[tuple[str, Measurement]]:
    """Those on offer and those that were read, with their places."""
    offered = [(f"measurements.{name}", own) for name, own in study.measurements.items()]
    return offered + [(own.place, own.measurement) for own in study.given.values()]


def _free_parts(root: Expression, modelled: set[Expression]) -> list[Expression]:
    """The largest parts that need no model, and in which a NaN would surely reach the root."""
    waiting, found, seen = [root], [], {root}
    while waiting:
        node = waiting.pop()
        if node not in modelled:
            found.append(node)
        elif node.op not in ("and", "or", "where", "table", "call"):
            waiting += [arg for arg in node.args if arg not in seen and arg.op not in ("constant", "input")]
            seen.update(node.args)
    return found


def chances(study: Study) -> dict[int, str]:
    """The columns of `Study.stated` that hold the chance of an indication, and their places."""
    start = len(study.events) + len(study.actions)
    found: dict[int, str] = {}
    for place, measurement in _measurements(study):
        for channel, span in columns(measurement.channels):
            found |= {start + span.start: place} if isinstance(channel, Detection) else {}
        start += len(measurement.signals)
    return found


def refuse_chances(study: Study, place: str, values: Array, known: Values) -> None:
    for row in np.flatnonzero(np.abs(values - 0.5) > 0.5 + 1e-9)[:1]:
        inputs = study.graph.inputs
        raise StudyError(
            f"{place}: the chance of an indication must lie between 0 and 1, but is {values[row]:.4g} at "
            f"{describe_point(inputs.names, [known[node][row] for node in inputs])}"
        )
