"""Each kind of model as a Task."""

import functools
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import openturns as ot

from otvoi.errors import located
from otvoi.problem.binding import (
    FROM_FIELD,
    NATIVE,
    argument_names,
    check_mesh,
    order_of,
    required_parameters,
)
from otvoi.problem.model import Model, check_shape
from otvoi.simulation.execution.layout import ArrayCaller, Layout, TruncatedField
from otvoi.simulation.execution.python_file import PythonFile
from otvoi.simulation.execution.tasks import FunctionCaller, Task
from otvoi.simulation.solvers.command import Command, run_command


def _order(wanted: Sequence[str], given: Sequence[str]) -> list[int] | slice:
    """By name where both have the same names, and else by position."""
    return order_of(wanted, given) or slice(None)


def task_for(model: Model, name: str, folder: Path | None, bulk: bool) -> Task:
    """`folder` holds a command's runs. With `bulk`, an ot.Function gets whole samples: that is faster,
    but one failure makes it run the sample's other points again, which only a cheap model can afford."""
    function, layout = model.function, _layout(model)
    with located(f"model {name!r}"):
        if isinstance(function, Command):
            sizes = {own: len(field.points) for own, field in model.fields.items()}
            function.check(model.arguments, model.results, sizes, layout.results)
            run = functools.partial(run_command, function, layout, folder)
            return Task(name, run, False, model.inputs, model.outputs, takes_mark=True)
        target = function.load() if isinstance(function, PythonFile) else function
        if isinstance(target, NATIVE):
            check_mesh(target, [own.points for own in model.fields.values()], len(model.arguments))
        check_shape(target, len(model.arguments), len(model.outputs))
    native = isinstance(target, ot.Function)
    takes = list(argument_names(target) if isinstance(target, NATIVE) else required_parameters(target))
    order, vectorized = _order(takes, model.arguments), model.vectorized or (native and bulk)
    calling: FunctionCaller | ArrayCaller
    if isinstance(target, NATIVE) and not native:
        style, vectorized = "field" if isinstance(target, FROM_FIELD) else "point", False
        calling = ArrayCaller(function, layout, np.array(model.arguments)[order].tolist(), style)
    elif model.fields:
        style = "each" if len(takes) > 1 else "row"
        calling = ArrayCaller(function, layout, np.array(model.arguments)[order].tolist(), style)
    else:
        gives = list(target.getOutputDescription()) if native else ()
        calling = FunctionCaller(function, native, len(takes) > 1, order, _order(model.outputs, gives))
    shaped = layout if model.vectors else None
    return Task(name, calling, vectorized, model.inputs, model.outputs, layout=shaped, folder=folder)


def _layout(model: Model) -> Layout:
    fields = {
        name: TruncatedField(own.centre, own.shapes, own.logarithmic) for name, own in model.fields.items()
    }
    sizes = {name: own.size for name, own in model.vectors.items()}
    return Layout({n: fields.get(n) for n in model.arguments}, {n: sizes.get(n) for n in model.results})
