"""Values that a study leaves undefined: gaps in cost tables, NaN, and chances outside 0 to 1."""

import numpy as np

from otvoi.arrays import Array, describe_point
from otvoi.decision.sample import Sample
from otvoi.errors import StudyError
from otvoi.problem.cost_table import fault, split
from otvoi.problem.evaluation import Values, evaluate, walk
from otvoi.problem.expression import Expression
from otvoi.problem.inputs import from_normal
from otvoi.problem.noise import Detection, columns
from otvoi.problem.places import places
from otvoi.problem.study import Study
from otvoi.sampling.mixture import Mixture


def refuse_undefined(study: Study, named: list[tuple[str, Expression]], table: Array, known: Values) -> None:
    """Raise for the first true state at which an expression has no finite value."""
    for column in np.flatnonzero(~np.isfinite(table).all(axis=0))[:1]:
        place, root = named[column]
        row = int(np.argmin(np.isfinite(table[:, column])))
        point = {node: values[[row]] for node, values in known.items()}
        nodes = [node for node in walk([root], point) if node.op != "call"]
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
    named = places(study)
    for call in graph.calls:
        prefix = f"models.{graph.models[call.payload]}"
        named += [
            (f"{prefix}, input {name}", arg) for name, arg in zip(call.payload.inputs, call.args, strict=True)
        ]
    named = [(place, node) for place, node in named if node not in graph.modelled]
    u, _ = next(Mixture.nominal(len(graph.inputs)).draw(4096, np.random.default_rng(0)))
    known = graph.bind(from_normal(graph.inputs, u))
    refuse_undefined(study, named, evaluate([node for _, node in named], known, len(u)), known)


def check_chances(study: Study, sample: Sample) -> None:
    for name, measurement in study.measurements.items():
        for channel, span in columns(measurement.channels):
            chance = sample.signals[name][:, span]
            if isinstance(channel, Detection) and not -1e-9 <= chance.min() <= chance.max() <= 1 + 1e-9:
                raise StudyError(
                    f"measurements.{name}: the chance of an indication must lie between 0 and 1, "
                    f"but ranges from {chance.min():.3g} to {chance.max():.3g}"
                )
