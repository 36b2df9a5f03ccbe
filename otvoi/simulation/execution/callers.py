"""Calling a user's function in the way that it expects. `x` has shape (d,), or (n, d) for several points.

OpenTURNS is imported only where it is needed, which spares the workers of other models half a second.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from otvoi.arrays import Array
from otvoi.simulation.execution import interrupts
from otvoi.simulation.execution.layout import Layout

# A Python function takes "separate" arguments or one "flat" array, and OpenTURNS a "point" or a "field".
Convention = Literal["separate", "flat", "point", "field"]


@dataclass(frozen=True)
class FunctionCaller:
    """Calls a function of scalar inputs."""

    function: Any
    is_openturns: bool
    takes_separate_arguments: bool
    input_order: list[int] | slice  # our columns in the function's order
    output_order: list[int] | slice  # its columns in ours

    def __call__(self, x: Array) -> Any:
        x = x[..., self.input_order]
        if self.is_openturns:
            import openturns as ot

            x = np.ascontiguousarray(x)
            argument = ot.Sample(x) if x.ndim == 2 else ot.Point(x)
            return _call_openturns(self.function, argument)[..., self.output_order]
        return self.function(*x.T) if self.takes_separate_arguments else self.function(x)


@dataclass(frozen=True, eq=False)
class ArrayCaller:
    """Calls a function that takes random fields, or an OpenTURNS function on a mesh."""

    function: Any
    layout: Layout
    argument_order: list[str]
    convention: Convention

    def __call__(self, x: Array) -> Any:
        by_name = self.layout.split(x)
        arguments = [by_name[name] for name in self.argument_order]
        if self.convention == "separate":
            return self.function(*arguments)
        flat = np.concatenate([np.reshape(argument, (*x.shape[:-1], -1)) for argument in arguments], axis=-1)
        if self.convention == "flat":
            return self.function(flat)
        import openturns as ot

        argument = ot.Sample(np.column_stack(arguments)) if self.convention == "field" else ot.Point(flat)
        return _call_openturns(self.function, argument).T.ravel()


def _call_openturns(function: Any, argument: Any) -> Array:
    if hasattr(function, "ready"):  # a PythonFile, which is loaded first
        function = function.ready()
    with interrupts.through_openturns():
        value = function(argument)
    return np.array(value)
