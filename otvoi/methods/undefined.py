"""Values that a study leaves undefined: gaps in cost tables, NaN, and probabilities outside 0 to 1."""

import numpy as np

from otvoi.arrays import Array, describe_point
from otvoi.errors import StudyError
from otvoi.problem.chance_readings import Inspection
from otvoi.problem.cost_table import fault, split
from otvoi.problem.counts import Categorical, Detection
from otvoi.problem.evaluation import Values, at_age, evaluate, walk, with_field_values
from otvoi.problem.expression import Expression
from otvoi.problem.graph import Graph, needs_only_inputs
from otvoi.problem.inputs import rare_states
from otvoi.problem.measurement import Measurement, chance_readings
from otvoi.problem.noise import columns
from otvoi.problem.study import Study
from otvoi.sampling.mixture import Mixture


def refuse_undefined(study: Study, named: list[tuple[str, Expression]], table: Array, known: Values) -> None:
    """Raise for the first true state at which an expression has no finite value.

    `named` holds the expressions with their places in the study, and `table` their (n, expressions) values.
    """
    undefined_columns = np.flatnonzero(~np.isfinite(table).all(axis=0))
    if not len(undefined_columns):
        return
    column = undefined_columns[0]
    place, root = named[column]
    row = int(np.argmin(np.isfinite(table[:, column])))
    point = {node: values[[row]] for node, values in known.items()}
    raise StudyError(f"{place}: {_cause(root, point)} at {_inputs_text(study, known, row)}")


def _cause(root: Expression, point: Values) -> str:
    """In words, the innermost subexpression of `root` that is undefined at one point."""
    nodes = [node for node in walk([root], point) if node.op not in ("call", "field")]
    values = dict(zip(nodes, evaluate(nodes, point, 1)[0], strict=True))
    culprit = next(node for node in nodes if not np.isfinite(values[node]))
    if culprit.op == "table":
        events, _ = split(culprit)
        if table_fault := fault(culprit, np.array([values[event] for event in events])):
            return table_fault
    return f"{culprit} is {'NaN' if np.isnan(values[culprit]) else 'infinite'}"


def _inputs_text(study: Study, known: Values, row: int) -> str:
    graph, point = study.graph, {node: values[[row]] for node, values in known.items()}
    shown = [node if needs_only_inputs(node) else graph.variables[j] for j, node in enumerate(graph.inputs)]
    shown += graph.choices
    return describe_point(list(map(str, shown)), evaluate(shown, point, 1)[0])


def check_without_models(study: Study) -> None:
    """Raise for any undefined value that can be detected before a single run is paid for."""
    graph = study.graph
    named = _expressions_to_check(study)
    count = 2**16 if len(graph.nodes) < 2000 and len(named) < 200 else 2**12
    x = _trial_inputs(graph, count)
    known = with_field_values(graph.bind(x), graph.nodes)
    _check_parameters(study, known, len(x))
    for place, root in named:
        subexpressions = _model_free_subexpressions(root, graph.modelled)
        table = evaluate(subexpressions, known, len(x))
        if root in graph.modelled:  # an infinite subexpression may yet give a finite whole
            table = np.where(np.isinf(table), 0, table)
        refuse_undefined(study, [(place, node) for node in subexpressions], table, known)
    if not study.lifetime:
        _check_prices(study, known, len(x))
        _check_chances(study, known, len(x))


def _expressions_to_check(study: Study) -> list[tuple[str, Expression]]:
    """What the study states, and the arguments of its model calls, each with its place."""
    graph = study.graph
    named = study.stated()
    if study.lifetime:  # later ages may be undefined after a failure, so the rollout checks those
        named = [("lifetime.failure", at_age([study.lifetime.failure], 1)[0])]
    for call in graph.calls:
        model = call.payload
        for name, argument in zip(model.modal_inputs, call.args, strict=False):
            named.append((f"models.{graph.models[model]}, input {name}", argument))
    return named


def _trial_inputs(graph: Graph, count: int) -> Array:
    """A fixed sample of at most `count` rows of inputs. Each rare discrete state is set in one row of 256."""
    u, _ = next(Mixture.nominal(graph.width).draw(count, np.random.default_rng(0)))
    for offset, state in enumerate(rare_states(graph.inputs)[:100]):
        u[100 + offset :: 256, state.column] = state.middle
    return graph.from_normal(u)


def _check_prices(study: Study, known: Values, count: int) -> None:
    for name, price in study.prices.items():
        if price in study.graph.modelled:
            continue
        least = evaluate([price], known, count).min()
        if least < 0:
            raise StudyError(f"measurements.{name}: cost must not be negative, but can be {least:g}")


def _check_parameters(study: Study, known: Values, count: int) -> None:
    """Of conditional inputs, as scenarios and ages have changed them."""
    for node in study.graph.conditionals:
        if node not in study.graph.modelled:
            for row, reason in node.payload.faults(list(evaluate(node.args[1:], known, count).T)):
                raise StudyError(f"inputs.{node}: {reason}, at {_inputs_text(study, known, row)}")


def _check_chances(study: Study, known: Values, count: int) -> None:
    for place, measurement in _measurements(study):
        for reading in chance_readings(measurement):
            if isinstance(reading, Inspection):
                _check_inspection(study, place, reading, known, count)
            elif study.graph.modelled.isdisjoint(reading.signals):
                refuse_invalid_probabilities(study, place, evaluate(reading.signals, known, count), known)


def _check_inspection(study: Study, place: str, inspection: Inspection, known: Values, count: int) -> None:
    """Probabilities of detection must lie in [0, 1] where there is a flaw, and of false alarm elsewhere."""
    modelled = study.graph.modelled
    cases = (inspection.detection, inspection.flaw), (inspection.false_alarm, ~inspection.flaw)
    for probability, applies in cases:
        if probability in modelled:
            continue
        values = evaluate([probability], known, count)
        if inspection.flaw not in modelled:
            values = values * evaluate([applies], known, count)
        elif np.mean(np.abs(values - 0.5) > 0.5) < 0.9:
            continue  # it may be out of range only where it does not apply
        refuse_invalid_probabilities(study, place, values, known)


def _measurements(study: Study) -> list[tuple[str, Measurement]]:
    """The measurements on offer and those that were read, each with its place in the study."""
    offered = [(f"measurements.{name}", measurement) for name, measurement in study.measurements.items()]
    return offered + [(evidence.place, evidence.measurement) for evidence in study.given.values()]


def _model_free_subexpressions(root: Expression, modelled: set[Expression]) -> list[Expression]:
    """The largest subexpressions that need no model, and from which a NaN would surely reach the root."""
    model_free = []
    waiting, seen = [root], {root}
    while waiting:
        node = waiting.pop()
        if node not in modelled:
            model_free.append(node)
        elif node.op not in ("and", "or", "where", "table", "call"):
            waiting += [arg for arg in node.args if arg not in seen and arg.op not in ("constant", "input")]
            seen.update(node.args)
    return model_free


def probability_columns(study: Study) -> list[tuple[slice, str]]:
    """The columns of `Study.stated` that hold the probabilities of each reading, with their places."""
    start = len(study.events) + len(study.actions)
    places = []
    for place, measurement in _measurements(study):
        for channel, span in columns(measurement.channels):
            if isinstance(channel, Detection | Categorical):
                places.append((slice(start + span.start, start + span.stop), place))
        start += len(measurement.signals)
    return places


def probability_errors(values: Array) -> Array:
    """(n,): how far (n, k) probabilities lie outside [0, 1] or, if they are several, from a sum of one."""
    errors = (np.abs(values - 0.5) - 0.5).max(axis=1)
    return errors if values.shape[1] == 1 else np.maximum(errors, np.abs(values.sum(axis=1) - 1) - 1e-6)


def refuse_invalid_probabilities(study: Study, place: str, values: Array, known: Values) -> None:
    """Raise if a reading's (n, k) probabilities are impossible by more than rounding."""
    for row in np.flatnonzero(probability_errors(values) > 1e-9)[:1]:
        text = f"the chance of an indication must lie between 0 and 1, but is {values[row, 0]:.4g}"
        if values.shape[1] > 1:
            listed = ", ".join(f"{value:.6g}" for value in values[row])
            text = f"the chances of the outcomes must lie between 0 and 1 and sum to 1, but are {listed}"
        raise StudyError(f"{place}: {text} at {_inputs_text(study, known, row)}")
