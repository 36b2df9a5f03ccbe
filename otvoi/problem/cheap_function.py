"""A user's function that is quick enough to call at every sample, and so needs no surrogate."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import openturns as ot

from otvoi.arrays import Array
from otvoi.errors import StudyError, brief, last_line
from otvoi.problem.binding import argument_names, in_interface_class, matching_name
from otvoi.problem.expression import Expression, as_expression
from otvoi.problem.inputs import Inputs, declared
from otvoi.problem.model import Outputs


@dataclass(frozen=True, eq=False)
class CheapOutput:
    """One output of the function, as the payload of a node."""

    function: Any
    index: int
    name: str

    def __call__(self, *arguments: Array) -> Array:
        columns = np.broadcast_arrays(*map(np.atleast_1d, arguments))
        try:
            if isinstance(self.function, ot.Function):
                values = np.array(self.function(np.column_stack(columns)))[:, self.index]
            else:
                values = np.asarray(self.function(*(column.copy() for column in columns)), dtype=float)
        except Exception as error:
            raise StudyError(
                f"the function {self.name} failed: {last_line(error)}. It must take any value that its "
                "arguments can have, far into their tails; one that may fail should be a Model"
            ) from None
        if values.shape != columns[0].shape:
            raise StudyError(f"the function {self.name} must return one value for each of its rows")
        return values


def quantity(function: Any, *arguments: Any) -> Any:
    """A cheap function of inputs or of other expressions, as an expression.

    Unlike a `Model`, it gets no surrogate and its calls are neither counted nor stored. It is called on
    millions of samples.

    Parameters
    ----------
    function : ot.Function or callable
        A callable takes an array for each argument, and returns one array.
    *arguments : Inputs, or numbers and expressions
        A value for each of the function's arguments. From `Inputs`, they are taken by name.

    Returns
    -------
    expression
        Or, if an OpenTURNS function has several outputs, those by name and in order.

    Examples
    --------
    >>> import openturns as ot, otvoi
    >>> x = otvoi.Inputs({"drift": ot.LogNormal(0.0, 0.5)})
    >>> loss = ot.SymbolicFunction(["drift"], ["100 * erf(drift / 3)"])
    >>> loss.setOutputDescription(["loss"])
    >>> otvoi.quantity(loss, x) > 50
    loss(drift) > 50
    """
    function = in_interface_class(function)
    if not callable(function) or not arguments:
        raise StudyError(f"quantity takes a function and its arguments, not {brief(function)} alone")
    if len(arguments) == 1 and isinstance(arguments[0], Inputs):
        arguments = _by_name(function, arguments[0])
    nodes = tuple(map(as_expression, arguments))
    if not isinstance(function, ot.Function):
        return Expression("function", nodes, CheapOutput(function, 0, getattr(function, "__name__", "f")))
    if function.getInputDimension() != len(nodes):
        raise StudyError(f"the function takes {function.getInputDimension()} values, but gets {len(nodes)}")
    names = list(function.getOutputDescription())
    outputs = [Expression("function", nodes, CheapOutput(function, *output)) for output in enumerate(names)]
    return outputs[0] if len(outputs) == 1 else Outputs(names, outputs)


def _by_name(function: Any, inputs: Inputs) -> tuple[Any, ...]:
    wanted = argument_names(function)
    matches = [matching_name(name, declared(inputs)) for name in wanted]
    if not wanted or None in matches:
        raise StudyError(
            f"the function's arguments ({', '.join(wanted)}) are not all named as inputs are; list a value "
            "for each, as in quantity(function, x.a, x.b)"
        )
    return tuple(inputs[str(name)] for name in matches)
