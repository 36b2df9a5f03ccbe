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
from otvoi.problem.expression import INEQUALITIES, Expression, apply, as_expression, constant, margin
from otvoi.problem.geometry import as_place

REDUCTIONS = ("max", "min", "sum", "mean", "any", "all")
_LINEAR = (np.dot, np.diff, np.cumsum, np.trapezoid)
_ELEMENT = re.compile(r"(.+)\[(\d+)\]")


def _operator(op: str, reflected: bool = False) -> Any:
    return lambda self, other: each(op, other, self) if reflected else each(op, self, other)


def _reduction(kind: str) -> Any:
    return lambda self: reduced(kind, self)


class Vector(Sequence[Any]):
    """Values at places: a model's vector output, a field, or anything computed from them.

    Operators and NumPy's functions work element by element. Index it from 0, take `at` a place, or
    reduce it by `max`, `min`, `sum`, `mean`, `any` or `all`.
    """

    def __init__(self, elements: Iterable[Expression], points: Array | None = None) -> None:
        self.elements, self.points = tuple(elements), points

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
        if self.points is None or axis >= self.points.shape[1]:
            raise StudyError(f"the points of {self} have no {'xyz'[axis]}; state where its values lie")
        return Vector(map(constant, self.points[:, axis]), self.points)

    def at(self, *coordinates: Any) -> Expression:
        """The value at one of its points or, along a line, between two."""
        self.coordinate(0)
        assert self.points is not None
        place = as_place(coordinates, self.points)
        for row in np.flatnonzero((self.points == place).all(axis=1)):
            return self.elements[row]
        if len(place) > 1:
            raise StudyError(f"{self} is known only at its points, and {place} is not one of them")
        order = np.argsort(x := self.points[:, 0])
        left, right = order[np.searchsorted(x[order], place[0]) + np.array([-1, 0])]
        share = (place[0] - x[left]) / (x[right] - x[left])
        return self.elements[left] * (1 - share) + self.elements[right] * share

    max, min, sum, mean, any, all = map(_reduction, REDUCTIONS)
    __add__, __radd__ = _operator("+"), _operator("+", True)
    __sub__, __rsub__ = _operator("-"), _operator("-", True)
    __mul__, __rmul__ = _operator("*"), _operator("*", True)
    __truediv__, __rtruediv__ = _operator("/"), _operator("/", True)
    __pow__, __rpow__ = _operator("^"), _operator("^", True)
    __lt__, __le__, __gt__, __ge__ = map(_operator, INEQUALITIES)
    __and__, __or__, __rand__, __ror__ = map(_operator, ("and", "or") * 2)

    def __matmul__(self, other: Any) -> Any:
        return _as_arrays(np.dot, (self, other), {})

    def __rmatmul__(self, other: Any) -> Any:
        return _as_arrays(np.dot, (other, self), {})

    def __neg__(self) -> Vector:
        return each("neg", self)

    def __abs__(self) -> Vector:
        return each("abs", self)

    def __invert__(self) -> Vector:
        return each("not", self)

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
            return each("where", *args)
        if function is np.clip and len(args) == 3:
            return (
                each("min", each("max", *args[:2]), args[2])
                if isinstance(args[0], Vector)
                else NotImplemented
            )
        if function in _LINEAR:
            return _as_arrays(function, args, options)
        name = {"amax": "max", "amin": "min"}.get(function.__name__, function.__name__)
        if name not in REDUCTIONS or len(args) > 1 or options:
            raise StudyError(
                f"vectors have no function {name} of this form; they have {', '.join(REDUCTIONS)}, "
                "where, clip, dot, diff, cumsum and trapezoid"
            )
        return reduced(name, self)

    def __repr__(self) -> str:
        return f"({self.elements[0]}, ..., {self.elements[-1]})"


def _aligned(operands: Sequence[Any]) -> tuple[list[tuple[Any, ...]], Array | None]:
    lists = [own for own in operands if _is_listed(own)]
    if len(sizes := sorted(set(map(len, lists)))) > 1:
        raise StudyError(f"vectors of {sizes[0]} and {sizes[-1]} values cannot be combined")
    columns = (own if _is_listed(own) else [own] * sizes[0] for own in operands)
    placed = (own.points for own in lists if isinstance(own, Vector) and own.points is not None)
    return list(zip(*columns, strict=True)), next(placed, None)


def _as_arrays(function: Any, args: Sequence[Any], options: dict[str, Any]) -> Any:
    """NumPy's own arithmetic, on arrays of expressions."""
    plain = (np.array(own.elements, dtype=object) if isinstance(own, Vector) else own for own in args)
    try:
        found = function(*plain, **options)
    except ValueError as error:
        raise StudyError(f"{function.__name__}: {error}") from None
    return Vector(map(as_expression, found)) if isinstance(found, np.ndarray) else found


def _is_listed(value: Any) -> bool:
    return isinstance(value, Vector | list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def each(op: str, *operands: Any) -> Any:
    """`apply`, element by element if there is a vector."""
    if not any(isinstance(own, Vector) for own in operands):
        return apply(op, *operands)
    rows, points = _aligned(operands)
    return Vector((apply(op, *row) for row in rows), points)


def reduced(kind: str, vector: Vector) -> Expression:
    """Like comparisons become one limit state, so that those that are never crossed raise no doubt."""
    elements, ops = vector.elements, {node.op for node in vector}
    if kind == "mean":
        return reduced("sum", vector) / len(vector)
    if len(ops) == 1 and (op := ops.pop()) in INEQUALITIES:
        margins = tuple(map(margin, elements))
        extreme = Expression("least" if kind in ("min", "all") else "greatest", margins)
        event = extreme >= 0 if op.endswith("=") else extreme > 0
        for side, column in enumerate(zip(*(node.args for node in elements), strict=True)):
            if len(set(column)) == 1:  # against one threshold, the vector's own extreme decides
                rising = (op[0] == ">") == (side == 1)
                peak = "greatest" if rising == (extreme.op == "greatest") else "least"
                others = Expression(peak, tuple(node.args[1 - side] for node in elements))
                event = apply(op, others, column[0]) if side else apply(op, column[0], others)
        return apply("where", event, Expression("count", margins, op), 0) if kind == "sum" else event
    if kind in ("any", "all"):
        if not all(node.is_event for node in elements):
            raise StudyError(f"{kind} takes events, but {vector} holds numbers; compare it with something")
        return reduced("max" if kind == "any" else "min", vector) > 0
    return Expression({"max": "greatest", "min": "least", "sum": "total"}[kind], elements)


def fixed_value(node: Any) -> float | None:
    """That of an expression of constants alone."""
    if isinstance(node, Vector) or any(own.op in ("input", "age", "call") for own in walk([node])):
        return None
    return float(evaluate([node], {}, 1)[0, 0])


def stem(name: str) -> str:
    """`u` for `u[3]`."""
    return match[1] if (match := _ELEMENT.fullmatch(name)) else name


def collapsed(names: Iterable[str]) -> list[str]:
    """With each long run of elements as one name, such as `u[0] to u[99]`."""
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(stem(name), []).append(name)
    return [name for own in groups.values() for name in (own if len(own) < 4 else [f"{own[0]} to {own[-1]}"])]
