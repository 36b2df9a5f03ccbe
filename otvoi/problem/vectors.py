"""Vectors of expressions. The graph sees only their elements, and the nodes that reduce them."""

from __future__ import annotations

import numbers
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from otvoi.arrays import Array
from otvoi.errors import StudyError, brief
from otvoi.problem.evaluation import evaluate, walk
from otvoi.problem.expression import INEQUALITIES, Expression, apply, as_expression, constant, lookup, margin
from otvoi.problem.geometry import as_place

REDUCTIONS = ("max", "min", "sum", "mean", "any", "all")
_LINEAR = (np.dot, np.diff, np.cumsum, np.trapezoid)
_ELEMENT = re.compile(r"(.+)\[(\d+)\]")


def _operator(op: str, reflected: bool = False) -> Any:
    """The method for a binary operator, such as `__add__` or, if `reflected`, `__radd__`."""

    def method(self: Vector, other: Any) -> Any:
        return elementwise(op, other, self) if reflected else elementwise(op, self, other)

    return method


def _reduction(kind: str) -> Any:
    """The method for one of the `REDUCTIONS`."""
    return lambda self: reduced(kind, self)


class Vector(Sequence[Any]):
    """Values at places: a model's vector output, a field, or anything computed from them.

    Operators and NumPy's functions work element by element. Index it from 0, take `at` a place, or
    reduce it by `max`, `min`, `sum`, `mean`, `any` or `all`.
    """

    def __init__(self, elements: Iterable[Expression], points: Array | None = None) -> None:
        self.elements = tuple(elements)
        self.points = points  # (elements, dimension), if it is known where they lie

    def __len__(self) -> int:
        return len(self.elements)

    def __iter__(self) -> Iterator[Expression]:
        return iter(self.elements)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, numbers.Integral):
            if not -len(self) <= int(key) < len(self):
                raise StudyError(f"{self} has no element {key}: its {len(self)} are counted from 0")
            return self.elements[int(key)]
        try:
            rows = np.arange(len(self))[key].tolist()
        except (IndexError, ValueError, TypeError):
            rows = []
        if not rows:
            raise StudyError(f"{brief(key)} picks none of the {len(self)} elements of {self}")
        return Vector((self.elements[j] for j in rows), None if self.points is None else self.points[rows])

    def coordinate(self, axis: int) -> Vector:
        """One coordinate of its points, as a vector of constants. The axes x, y and z are 0, 1 and 2."""
        points = self._points_with(axis)
        return Vector(map(constant, points[:, axis]), points)

    def at(self, *coordinates: Any) -> Expression:
        """The value at one of its points or, along a line, the linear interpolation between two."""
        points = self._points_with(axis=0)
        place = as_place(coordinates, points)
        matches = np.flatnonzero((points == place).all(axis=1))
        if len(matches):
            return self.elements[matches[0]]
        if len(place) > 1:
            raise StudyError(f"{self} is known only at its points, and {place} is not one of them")
        x = points[:, 0]
        order = np.argsort(x)
        position = np.searchsorted(x[order], place[0])
        left, right = order[position - 1], order[position]
        share = (place[0] - x[left]) / (x[right] - x[left])
        return self.elements[left] * (1 - share) + self.elements[right] * share

    def _points_with(self, axis: int) -> Array:
        if self.points is None or axis >= self.points.shape[1]:
            raise StudyError(f"the points of {self} have no {'xyz'[axis]}; state where its values lie")
        return self.points

    max, min, sum, mean, any, all = map(_reduction, REDUCTIONS)
    __add__, __radd__ = _operator("+"), _operator("+", True)
    __sub__, __rsub__ = _operator("-"), _operator("-", True)
    __mul__, __rmul__ = _operator("*"), _operator("*", True)
    __truediv__, __rtruediv__ = _operator("/"), _operator("/", True)
    __pow__, __rpow__ = _operator("^"), _operator("^", True)
    __lt__, __le__, __gt__, __ge__ = map(_operator, INEQUALITIES)
    __and__, __rand__ = _operator("and"), _operator("and")
    __or__, __ror__ = _operator("or"), _operator("or")

    def __matmul__(self, other: Any) -> Any:
        return _as_arrays(np.dot, (self, other), {})

    def __rmatmul__(self, other: Any) -> Any:
        return _as_arrays(np.dot, (other, self), {})

    def __neg__(self) -> Vector:
        return elementwise("neg", self)

    def __abs__(self) -> Vector:
        return elementwise("abs", self)

    def __invert__(self) -> Vector:
        return elementwise("not", self)

    def __bool__(self) -> bool:
        raise StudyError(f"{self} is a vector, so it is neither true nor false; use its any() or all()")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            return NotImplemented
        if ufunc is np.matmul:
            return _as_arrays(np.dot, inputs, {})
        rows, points = _aligned(inputs)
        return Vector((ufunc(*map(as_expression, row)) for row in rows), points)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function is np.where:
            return elementwise("where", *args)
        if function is np.clip and len(args) == 3:
            vector, lowest, highest = args
            if not isinstance(vector, Vector):
                return NotImplemented
            return elementwise("min", elementwise("max", vector, lowest), highest)
        if function is np.interp and len(args) == 3 and not options:
            return interpolated(*args)
        if function in _LINEAR:
            return _as_arrays(function, args, options)
        name = {"amax": "max", "amin": "min"}.get(function.__name__, function.__name__)
        if name not in REDUCTIONS or len(args) > 1 or options:
            raise StudyError(
                f"vectors have no function {name} of this form; they have {', '.join(REDUCTIONS)}, "
                "where, clip, interp, dot, diff, cumsum and trapezoid"
            )
        return reduced(name, self)

    def __repr__(self) -> str:
        return f"({self.elements[0]}, ..., {self.elements[-1]})"


class NamedVector(Vector):
    """A vector of like inputs or choices, which is written by its name."""

    def __init__(self, name: str, elements: Iterable[Expression]) -> None:
        super().__init__(elements)
        self.name = name

    def __repr__(self) -> str:
        return self.name


def _aligned(operands: Sequence[Any]) -> tuple[list[tuple[Any, ...]], Array | None]:
    """The operands of each element, with scalars repeated, and the points of the first vector with any."""
    sequences = [operand for operand in operands if _is_sequence(operand)]
    sizes = sorted(set(map(len, sequences)))
    if len(sizes) > 1:
        raise StudyError(f"vectors of {sizes[0]} and {sizes[-1]} values cannot be combined")
    columns = (operand if _is_sequence(operand) else [operand] * sizes[0] for operand in operands)
    vectors = (sequence for sequence in sequences if isinstance(sequence, Vector))
    points = next((vector.points for vector in vectors if vector.points is not None), None)
    return list(zip(*columns, strict=True)), points


def _as_arrays(function: Any, args: Sequence[Any], options: dict[str, Any]) -> Any:
    """Apply a NumPy function with each vector as an array of expressions."""
    arrays = (np.array(arg.elements, dtype=object) if isinstance(arg, Vector) else arg for arg in args)
    try:
        result = function(*arrays, **options)
    except ValueError as error:
        raise StudyError(f"{function.__name__}: {error}") from None
    return Vector(map(as_expression, result)) if isinstance(result, np.ndarray) else result


def _is_sequence(value: Any) -> bool:
    return isinstance(value, Vector | list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def elementwise(op: str, *operands: Any) -> Any:
    """`apply`, element by element if an operand is a vector."""
    if not any(isinstance(operand, Vector) for operand in operands):
        return apply(op, *operands)
    rows, points = _aligned(operands)
    return Vector((apply(op, *row) for row in rows), points)


def interpolated(x: Any, knots: Any, values: Any) -> Any:
    """`lookup`, element by element if `x` is a vector."""
    if isinstance(x, Vector):
        return Vector((lookup(element, knots, values) for element in x), x.points)
    return lookup(x, knots, values)


def reduced(kind: str, vector: Vector) -> Expression:
    """One of the `REDUCTIONS` of a vector, as an expression."""
    if kind == "mean":
        return reduced("sum", vector) / len(vector)
    ops = {node.op for node in vector}
    if len(ops) == 1 and ops <= set(INEQUALITIES):
        return _reduced_inequalities(kind, vector.elements)
    if kind in ("any", "all"):
        if not all(node.is_event for node in vector):
            raise StudyError(f"{kind} takes events, but {vector} holds numbers; compare it with something")
        return reduced("max" if kind == "any" else "min", vector) > 0
    return Expression({"max": "greatest", "min": "least", "sum": "total"}[kind], vector.elements)


def _reduced_inequalities(kind: str, inequalities: Sequence[Expression]) -> Expression:
    """A reduction of inequalities that have the same operator, stated through a single limit state.

    With a limit state for each element, every one that is never crossed would raise a doubt.
    """
    event = _system_event(inequalities, needs_all=kind in ("min", "all"))
    if kind != "sum":
        return event
    count = Expression("count", tuple(map(margin, inequalities)), inequalities[0].op)
    return apply("where", event, count, 0)


def _system_event(inequalities: Sequence[Expression], needs_all: bool) -> Expression:
    """One comparison that holds if all of the inequalities do (a parallel system), or if any (in series)."""
    op = inequalities[0].op
    lefts, rights = zip(*(node.args for node in inequalities), strict=True)

    def deciding_extreme(values: tuple[Expression, ...], holds_when_large: bool) -> Expression:
        return Expression("least" if holds_when_large == needs_all else "greatest", values)

    # Against a single threshold, an extreme of the vector itself decides.
    if len(set(rights)) == 1:
        return apply(op, deciding_extreme(lefts, holds_when_large=op.startswith(">")), rights[0])
    if len(set(lefts)) == 1:
        return apply(op, lefts[0], deciding_extreme(rights, holds_when_large=op.startswith("<")))
    system_margin = deciding_extreme(tuple(map(margin, inequalities)), holds_when_large=True)
    return system_margin >= 0 if op.endswith("=") else system_margin > 0


def fixed_value(expression: Any) -> float | None:
    """The value of an expression of constants alone, and None for any other expression or a vector."""
    if isinstance(expression, Vector):
        return None
    if any(node.op in ("input", "choice", "age", "call") for node in walk([expression])):
        return None
    return float(evaluate([expression], {}, 1)[0, 0])


def stem(name: str) -> str:
    """The name without its index: `u` for `u[3]`."""
    match = _ELEMENT.fullmatch(name)
    return match[1] if match else name


def collapsed(names: Iterable[str]) -> list[str]:
    """The names, with four or more elements of one vector as a range, such as `u[0] to u[99]`."""
    by_stem: dict[str, list[str]] = {}
    for name in names:
        by_stem.setdefault(stem(name), []).append(name)
    shortened = []
    for elements in by_stem.values():
        shortened += elements if len(elements) < 4 else [f"{elements[0]} to {elements[-1]}"]
    return shortened
