"""What a study says, spelled out so that its author can see whether it is what they meant."""

from collections.abc import Iterable

import numpy as np

from otvoi.arrays import Array
from otvoi.errors import located
from otvoi.notices import Notice
from otvoi.problem.binding import argument_names, doubt, order_of
from otvoi.problem.evaluation import evaluate
from otvoi.problem.expression import Expression
from otvoi.problem.field_columns import field_values
from otvoi.problem.graph import Graph
from otvoi.problem.inputs import Inputs, fields_of
from otvoi.problem.random_field import covariance_text, notices_of
from otvoi.problem.vectors import stem
from otvoi.results.outline import FieldSummary
from otvoi.sampling.mixture import Mixture
from otvoi.simulation.solvers.command import Command

_FORMAT_SAMPLES = 4096
_FORMAT_FIELD_SAMPLES = 256


def binding_notices(graph: Graph) -> list[Notice]:
    """A warning for each model whose arguments are bound by position, perhaps not as was meant."""
    notices = []
    for model, name in graph.models.items():
        if reason := doubt(argument_names(model.function), model.arguments, model.is_ordered):
            notices.append(Notice("doubtful_binding", f"model {name!r}: {reason}"))
    return notices


def field_notices(graph: Graph) -> list[Notice]:
    """The warnings about how the fields were stated."""
    return [
        Notice(notice.code, f"field {name}: {notice.text}")
        for name, field in fields_of(graph.inputs).items()
        for notice in notices_of(field)
    ]


def check_formats(graph: Graph) -> None:
    """Refuse a number format in a solver's template that an input's usual values overflow, or vanish in."""
    for call in graph.calls:
        model = call.payload
        if isinstance(model.function, Command):
            samples = _sampled_arguments(graph, call)
            with located(f"models.{graph.models[model]}"):
                model.function.check_values(samples)


def _sampled_arguments(graph: Graph, call: Expression) -> dict[str, Array]:
    """Draws (n,) of each value that the call passes to its solver, except those that another model gives."""
    model = call.payload
    u, _ = next(Mixture.nominal(graph.width).draw(_FORMAT_SAMPLES, np.random.default_rng(0)))
    known = graph.bind(graph.from_normal(u))
    samples = {
        name: evaluate([argument], known, len(u))[:, 0]
        for name, argument in zip(model.modal_inputs, call.args, strict=False)
        if argument not in graph.modelled
    }
    of_models = dict.fromkeys(graph.outputs, np.full(_FORMAT_FIELD_SAMPLES, np.nan))
    few = {node: values[:_FORMAT_FIELD_SAMPLES] for node, values in known.items()} | of_models
    points = evaluate(call.args, few, _FORMAT_FIELD_SAMPLES)
    for name in model.fields:
        values = field_values(model, name, points)
        samples |= {f"{name}[{j}]": at_point for j, at_point in enumerate(values.T)}
    return samples


def bindings(graph: Graph) -> list[str]:
    """Each call of a model in words, with what each of its function's parameters gets."""
    texts = []
    for call in graph.calls:
        model, arguments = call.payload, arguments_of(call)
        parameters = argument_names(model.function)
        if len(parameters) != len(model.arguments):
            parameters = model.arguments
        order = order_of(parameters, model.arguments) or range(len(parameters))
        passed = [str(arguments[model.arguments[j]]) for j in order]
        texts.append(call_text(graph.models[model], zip(parameters, passed, strict=True)))
    return texts


def arguments_of(call: Expression) -> dict[str, Expression | str]:
    """The expression that each of the model's arguments gets or, for a random field, its name."""
    model = call.payload
    expressions = dict(zip(model.inputs, call.args, strict=True))
    return {name: expressions.get(name, name) for name in model.arguments}


def call_text(model_name: str, arguments: Iterable[tuple[str, str]]) -> str:
    """Such as "truss(P1, A1 = A1 + plate)": a parameter that gets its namesake is written once."""
    texts = (
        parameter if parameter == passed else f"{parameter} = {passed}" for parameter, passed in arguments
    )
    return f"{model_name}({', '.join(texts)})"


def field_summaries(inputs: Inputs) -> dict[str, FieldSummary]:
    summaries = {}
    for name, field in fields_of(inputs).items():
        mean, sd = field.moments(field.points)
        summaries[name] = FieldSummary(
            distribution="LogNormal" if field.logarithmic else "Normal",
            covariance=covariance_text(field),
            points=len(field.points),
            modes=field.modes,
            variance_kept=field.kept,
            mean=[float(mean.min()), float(mean.max())],
            sd=[float(sd.min()), float(sd.max())],
            is_truncated=field.is_truncated,
        )
    return summaries


def shown_outputs(graph: Graph) -> list[Expression]:
    """The outputs to show people. Of a vector with four or more in use, only the first and the last."""
    groups: dict[tuple[Expression, str], list[Expression]] = {}
    for output in graph.outputs:
        call, name = output.args[0], str(output)
        if stem(name) in call.payload.vectors:
            name = stem(name)
        groups.setdefault((call, name), []).append(output)
    shown = []
    for outputs in groups.values():
        shown += outputs if len(outputs) < 4 else [outputs[0], outputs[-1]]
    return shown
