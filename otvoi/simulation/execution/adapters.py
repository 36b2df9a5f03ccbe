"""Each kind of model as a Task."""

import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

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
from otvoi.problem.field_columns import mode_columns, value_columns
from otvoi.problem.model import Model, check_shape
from otvoi.simulation.execution.callers import ArrayCaller, Convention, FunctionCaller
from otvoi.simulation.execution.layout import Layout, TruncatedField
from otvoi.simulation.execution.python_file import PythonFile
from otvoi.simulation.execution.tasks import Task
from otvoi.simulation.solvers.command import Command, run_command


def task_for(model: Model, name: str, folder: Path | None, bulk: bool) -> Task:
    """The task that runs a model. `folder` holds a command's runs.

    With `bulk`, an ot.Function gets whole samples. That is faster, but one failure makes it run the sample's
    other points again, which only a cheap model can afford.
    """
    layout = _layout(model)
    with located(f"model {name!r}"):
        if isinstance(model.function, Command):
            return _command_task(model, model.function, name, layout, folder)
        function = model.function.load() if isinstance(model.function, PythonFile) else model.function
        if isinstance(function, NATIVE):
            check_mesh(function, [field.points for field in model.fields.values()], len(model.arguments))
        check_shape(function, len(model.arguments), len(model.outputs))
    vectorized = not _is_on_mesh(function) and (
        model.vectorized or (bulk and isinstance(function, ot.Function))
    )
    return Task(
        name,
        _caller(model, function, layout),
        vectorized,
        model.inputs,
        model.outputs,
        layout=layout if model.vectors else None,
        folder=folder,
    )


def _command_task(model: Model, command: Command, name: str, layout: Layout, folder: Path | None) -> Task:
    field_sizes = {argument: len(field.points) for argument, field in model.fields.items()}
    command.check(model.arguments, model.results, field_sizes, layout.results)
    run = functools.partial(run_command, command, layout, folder)
    return Task(name, run, vectorized=False, inputs=model.inputs, outputs=model.outputs, is_command=True)


def _is_on_mesh(function: Any) -> bool:
    """Whether it is an OpenTURNS function that takes or gives a field."""
    return isinstance(function, NATIVE) and not isinstance(function, ot.Function)


def _caller(model: Model, function: Any, layout: Layout) -> FunctionCaller | ArrayCaller:
    """`function` is the loaded one, to inspect. The caller gets the model's, which can be sent to workers."""
    parameters = list(
        argument_names(function) if isinstance(function, NATIVE) else required_parameters(function)
    )
    input_order = _order(parameters, model.arguments)
    takes_separate_arguments = len(parameters) > 1
    convention: Convention
    if _is_on_mesh(function):
        convention = "field" if isinstance(function, FROM_FIELD) else "point"
    elif model.fields:
        convention = "separate" if takes_separate_arguments else "flat"
    else:
        is_openturns = isinstance(function, ot.Function)
        output_order = _order(model.outputs, list(function.getOutputDescription()) if is_openturns else ())
        return FunctionCaller(
            model.function, is_openturns, takes_separate_arguments, input_order, output_order
        )
    return ArrayCaller(model.function, layout, np.array(model.arguments)[input_order].tolist(), convention)


def _order(wanted: Sequence[str], given: Sequence[str]) -> list[int] | slice:
    """The index that puts `given` in the wanted order: by name where both have the same, else by position."""
    return order_of(wanted, given) or slice(None)


def _layout(model: Model) -> Layout:
    fields: dict[str, slice | TruncatedField] = {
        name: TruncatedField(mode_columns(model, name), field.centre, field.shapes, field.logarithmic)
        for name, field in model.fields.items()
    }
    fields |= value_columns(model)
    sizes = {name: vector.size for name, vector in model.vectors.items()}
    return Layout(
        arguments={name: fields.get(name) or model.inputs.index(name) for name in model.arguments},
        results={name: sizes.get(name) for name in model.results},
    )
