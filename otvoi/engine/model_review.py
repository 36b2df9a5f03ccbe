"""What a study says, spelled out so that its author can see whether it is what they meant."""

from typing import Any

import numpy as np

from otvoi.errors import located
from otvoi.notices import Notice
from otvoi.problem.binding import argument_names, doubt, order_of
from otvoi.problem.evaluation import evaluate
from otvoi.problem.expression import Expression
from otvoi.problem.geometry import spell
from otvoi.problem.graph import Graph
from otvoi.problem.inputs import Inputs, fields_of, from_normal
from otvoi.problem.vectors import stem
from otvoi.results.outline import FieldSummary
from otvoi.sampling.mixture import Mixture
from otvoi.simulation.solvers.command import Command


def doubtful_bindings(graph: Graph) -> list[Notice]:
    texts = {
        name: doubt(argument_names(m.function), m.arguments, m.is_ordered) for m, name in graph.models.items()
    }
    return [Notice("doubtful_binding", f"model {name!r}: {text}") for name, text in texts.items() if text]


def truncated_fields(graph: Graph) -> list[Notice]:
    """For each field that reaches a model without some of its variance."""
    notices = []
    taken = {field for model in graph.models for field in model.fields.values()}
    for name, field in fields_of(graph.inputs).items():
        place, share = field.most_truncated()
        if field in taken and share < 0.9995:  # which is shown as under 100%
            text = (
                f"a model sees only {field.modes} mode(s) of the field {name}, and the dropped modes are "
                f"outside the intervals. The place that lost most is ({spell(tuple(place))}), which keeps "
                f"{share:.1%} of its variance; raise variance or modes to see whether the answer moves"
            )
            notices.append(Notice("truncated_field", text))
    return notices


def check_formats(graph: Graph) -> None:
    """Refuse a solver's field that its input's usual values overflow, or that rounds them away."""
    for call in (own for own in graph.calls if isinstance(own.payload.function, Command)):
        u, _ = next(Mixture.nominal(graph.width).draw(4096, np.random.default_rng(0)))
        known = graph.bind(from_normal(graph.inputs, u))
        pairs = zip(call.payload.inputs, call.args, strict=True)
        samples = {
            name: evaluate([arg], known, len(u))[:, 0] for name, arg in pairs if arg not in graph.modelled
        }
        for name, field in call.payload.fields.items():
            values = field.values(u[:256, : field.modes]).T
            samples |= {f"{name}[{j}]": own for j, own in enumerate(values)}
        with located(f"models.{graph.models[call.payload]}"):
            call.payload.function.check_values(samples)


def bindings(graph: Graph) -> list[str]:
    """Each call of a model, with what each of its function's arguments gets."""
    calls = []
    for call in graph.calls:
        model, own = call.payload, argument_names(call.payload.function)
        own, given = own if len(own) == len(model.arguments) else model.arguments, arguments_of(call)
        args = [given[model.arguments[j]] for j in order_of(own, model.arguments) or range(len(own))]
        pairs = (name if name == str(arg) else f"{name} = {arg}" for name, arg in zip(own, args, strict=True))
        calls.append(f"{graph.models[model]}({', '.join(pairs)})")
    return calls


def arguments_of(call: Expression) -> dict[str, Any]:
    """What each of the model's arguments gets. A field is only named."""
    model, given = call.payload, dict(zip(call.payload.inputs, call.args, strict=True))
    return {name: given.get(name, name) for name in model.arguments}


def field_summaries(inputs: Inputs) -> dict[str, FieldSummary]:
    found = {}
    for name, own in fields_of(inputs).items():
        # OpenTURNS means by this a correlation between several values at one point.
        covariance = " ".join(str(own.covariance).split()).replace(", no spatial correlation", "")[:200]
        mean, sd = ([float(values.min()), float(values.max())] for values in own.moments(own.points))
        law = "LogNormal" if own.logarithmic else "Normal"
        found[name] = FieldSummary(law, covariance, len(own.points), own.modes, own.kept, mean, sd)
    return found


def few_outputs(graph: Graph) -> list[Expression]:
    """To show people: of each vector, only the first and the last that are used."""
    found: dict[tuple[Expression, str], list[Expression]] = {}
    for output in graph.outputs:
        name = stem(text := str(output))
        found.setdefault(
            (output.args[0], name if name in output.args[0].payload.vectors else text), []
        ).append(output)
    return [output for own in found.values() for output in (own if len(own) < 4 else (own[0], own[-1]))]
