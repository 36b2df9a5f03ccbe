"""Between a run's flat rows, and the arrays of a model that takes fields or gives vectors."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from otvoi.arrays import Array
from otvoi.errors import StudyError, brief
from otvoi.simulation.execution import interrupts


class TruncatedField(NamedTuple):
    """A field by its modes, in plain arrays so that workers need not import OpenTURNS."""

    centre: Array
    shapes: Array
    logarithmic: bool

    def __call__(self, coefficients: Array) -> Array:
        values = self.centre + coefficients @ self.shapes.T
        return np.exp(values) if self.logarithmic else values


@dataclass(frozen=True, eq=False)
class Layout:
    arguments: Mapping[str, TruncatedField | None]
    results: Mapping[str, int | None]  # the vectors' lengths

    def split(self, x: Array) -> dict[str, Any]:
        """Each argument, from a point or from rows of them."""
        found, start = {}, 0
        for name, field in self.arguments.items():
            stop = start + (1 if field is None else field.shapes.shape[1])
            found[name], start = x.T[start] if field is None else field(x[..., start:stop]), stop
        return found

    def joined(self, value: Any, rows: int, vectorized: bool) -> Any:
        """A part for each result, side by side. Anything else is left as it is."""
        rowwise = isinstance(value, list) and len(value) != len(self.results)
        if rowwise or hasattr(value, "__array__"):
            with contextlib.suppress(TypeError, ValueError):
                value = np.asarray(value)
        if isinstance(value, np.ndarray) and np.count_nonzero(np.array(value.shape[vectorized:]) > 1) > 1:
            value = self._parts(value, vectorized)
        listed = isinstance(value, tuple) or (isinstance(value, list) and not vectorized)
        if not listed or len(value) != len(self.results) or len(value) == 1:
            return value
        parts = []
        for (name, size), part in zip(self.results.items(), value, strict=True):
            try:
                array = np.array(part, dtype=float)
            except (TypeError, ValueError):
                raise StudyError(f"{brief(part)} for {name}") from None
            wanted = (rows, size or 1)
            if array.shape != wanted and not (1 in wanted and array.size == rows * wanted[1]):
                got = f"shape {array.shape}" if vectorized else f"{array.size} value(s)"
                raise StudyError(f"{got} for {name}, which needs {wanted if vectorized else wanted[1]}")
            parts.append(array.reshape(wanted))
        return np.hstack(parts)

    def _parts(self, table: Array, vectorized: bool) -> tuple[Array, ...]:
        """Of a table with a column or a row for each vector. Flattening any other would be a guess."""
        shape, count = table.shape[vectorized:], len(self.results)
        if len(shape) != 2 or shape.count(count) != 1:
            raise StudyError(f"shape {table.shape}, but needs a tuple of flat arrays for {self}")
        return tuple(np.moveaxis(table, vectorized + shape.index(count), 0))

    def __str__(self) -> str:
        return ", ".join(name + f" of {size} values" * bool(size) for name, size in self.results.items())


@dataclass(frozen=True, eq=False)
class ArrayCaller:
    """Calls a function that takes fields, or an OpenTURNS function on a mesh."""

    function: Any
    layout: Layout
    order: list[str]  # of the function's arguments
    style: str  # it takes an argument for "each", one flat "row", or OpenTURNS's "point" or "field"

    def __call__(self, x: Array) -> Any:
        parts = list(map(self.layout.split(x).__getitem__, self.order))
        if self.style == "each":
            return self.function(*parts)
        flat = np.concatenate([np.reshape(own, (*x.shape[:-1], -1)) for own in parts], axis=-1)
        if self.style == "row":
            return self.function(flat)
        import openturns as ot

        function = self.function.ready() if hasattr(self.function, "ready") else self.function
        given = ot.Sample(np.column_stack(parts)) if self.style == "field" else ot.Point(flat)
        with interrupts.through_openturns():
            value = function(given)
        return np.array(value).T.ravel()
