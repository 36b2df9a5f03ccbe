"""A study in words, from its graph, so that what the report states is what was computed."""

import itertools
import math

import numpy as np

from otvoi.engine.input_summaries import distribution_text, input_summaries
from otvoi.engine.model_review import arguments_of, few_outputs, field_summaries
from otvoi.errors import optional
from otvoi.problem.binding import NATIVE, is_symbolic
from otvoi.problem.cost_table import split
from otvoi.problem.expression import Expression, expression_text
from otvoi.problem.formulas import Formulas
from otvoi.problem.inputs import Inputs
from otvoi.problem.lifetime import Lifetime
from otvoi.problem.measurement import Inspection, Measurement
from otvoi.problem.model import Model
from otvoi.problem.noise import AdditiveNoise, Channel, NormalNoise, RelativeNoise
from otvoi.problem.study import Study
from otvoi.problem.vectors import stem
from otvoi.results.statement import Problem, Reading
from otvoi.sampling.marginals import concrete
from otvoi.sampling.standard_space import normal_correlation
from otvoi.simulation.execution.python_file import PythonFile
from otvoi.simulation.solvers.command import Command


def statement(study: Study) -> Problem | None:
    """None, with a warning, if it cannot be put in words: that must not cost the answer."""
    with optional("the problem could not be described"):
        return _statement(study)
    return None


def _statement(study: Study) -> Problem:
    used = set((graph := study.as_stated).nodes)
    given = [*study.events.items(), *study.names.items()]
    names = {n: name for name, n in reversed(given) if n in used and n.op not in ("input", "constant", "age")}
    for output in (own for own in graph.outputs if own not in names):
        calls = graph.calls_of(output.args[0].payload)
        names[output] = str(output) + f" #{[call is output.args[0] for call in calls].index(True) + 1}" * (
            len(calls) > 1
        )
    shown = ((n, name) for n, name in reversed(names.items()) if n.op != "output" and stem(name) == name)
    defined = {name: expression_text(n, names) for n, name in shown}
    inner = {name for members in study.families.values() for name in members[1:-1]}  # the ends tell the rest
    return Problem(
        inputs=input_summaries(graph.inputs),
        dependence=_dependence(graph.inputs),
        constants={name: node.payload[0] for name, node in graph.constants.items()},
        models={name: _model(model) for model, name in graph.models.items()},
        outputs={
            names[own]: _call(own.args[0], graph.models[own.args[0].payload], names)
            for own in few_outputs(graph)
        },
        quantities={name: text for name, text in defined.items() if name not in study.events},
        events={name: expression_text(node, names) for name, node in study.events.items()},
        actions={name: _cost(node, names) for name, node in study.actions.items()},
        aleatory=list(study.aleatory),
        lifetime=_lifetime(study.lifetime, names) if study.lifetime else {},
        readings=[
            row
            for name, own in study.measurements.items()
            if name not in inner
            for row in _readings(name, own, own.cost, names)
        ],
        fields=field_summaries(graph.inputs),
    )


def _named(node: Expression, names: dict[Expression, str]) -> str:
    return names.get(node) or expression_text(node, names)


def _lifetime(life: Lifetime, names: dict[Expression, str]) -> dict[str, str]:
    rows = {
        "years": str(life.years),
        "discount": f"{life.discount:g}",
        "failure": _named(life.failure, names),
    }
    rows["failure cost"] = _named(life.failure_cost, names)
    for name, own in life.repairs.items():
        rows[f"repair {name}"] = (
            f"costs {_named(own.cost, names)}, and renews {', '.join(own.renews) or 'only the age'}"
        )
    return rows


def _dependence(inputs: Inputs) -> list[str]:
    if (matrix := normal_correlation(inputs.distribution)) is None:
        law = concrete(inputs.distribution)
        core = concrete(law.getCore()) if law.getClassName() == "JointDistribution" else law
        return [f"They depend on each other as in {distribution_text(core, 300)}."]
    pairs = [(j, k) for j, k in itertools.combinations(range(len(inputs)), 2) if matrix[j, k]]
    lines = [
        f"{inputs.names[j]} and {inputs.names[k]} have a normal correlation of {matrix[j, k]:.4g}."
        for j, k in pairs[:60]
    ]
    return lines + [f"So do {len(pairs) - 60} more pairs."] * (len(pairs) > 60) or ["They are independent."]


def _model(model: Model) -> str:
    function = model.function
    if isinstance(function, Formulas):
        text = "; ".join(f"{name} = {own}" for name, own in zip(model.results, function.texts, strict=True))
    elif isinstance(function, Command):
        text = f"The command {' '.join(function.arguments)}"
        text += f", with {', '.join([*function.templates, *function.files][:12])}" * bool(
            function.templates or function.files
        )
    elif isinstance(function, PythonFile):
        text = f"The function {function.name} of {function.path.name}"
    elif function is None:
        text = "Run outside otvoi"
    else:
        kind = "OpenTURNS" if isinstance(function, NATIVE) else "Python"
        text = str(function)[:600] if is_symbolic(function) else f"The {kind} function {model.name}"
    return text + (f" (version {model.version})" if model.version else "")


def _call(call: Expression, model: str, names: dict[Expression, str]) -> str:
    pairs = (
        (n, own if isinstance(own, str) else _named(own, names)) for n, own in arguments_of(call).items()
    )
    return f"{model}({', '.join(name if name == text else f'{name} = {text}' for name, text in pairs)})"


def _cost(node: Expression, names: dict[Expression, str]) -> str:
    if node.op != "table":
        return _named(node, names)
    return "; ".join(
        f"{_named(cost, names)} if {_named(event, names)}" for event, cost in zip(*split(node), strict=True)
    )


def _readings(
    name: str, measurement: Measurement, price: float | Expression, names: dict[Expression, str]
) -> list[Reading]:
    if isinstance(measurement.observe[0], Measurement):
        return [row for part in measurement.observe for row in _readings(name, part, price, names)]
    formula = _named(price, names) if isinstance(price, Expression) else ""
    noises = [_noise(channel, j) for channel in measurement.channels for j in range(len(channel.labels))]
    rows = []
    for item, noise in zip(measurement.observe, noises, strict=True):
        if isinstance(item, Inspection):
            noise = (
                f"detection {_named(item.detection, names)}; false alarm {_named(item.false_alarm, names)}"
            )
        rows.append(
            Reading(
                name,
                _named(getattr(item, "flaw", item), names),
                noise,
                measurement.repeats,
                math.nan if isinstance(price, Expression) else price,
                formula,
            )
        )
    return rows


def _noise(channel: Channel, j: int) -> str:
    if isinstance(channel, AdditiveNoise):
        return distribution_text(channel.errors.distribution, 200)
    if not isinstance(channel, NormalNoise):
        return ""
    parts = [f"{channel.sd[j]:g}"] * bool(channel.sd[j])
    parts += [f"{100 * channel.relative[j]:g}% of the value"] if isinstance(channel, RelativeNoise) else []
    if channel.factor is not None:
        parts[-1] += f", correlations {np.round((channel.factor @ channel.factor.T)[j], 3).tolist()}"
    return f"normal, sd {' and '.join(parts)}" if parts else "none"
