"""The nodes of the one expression graph that Python operators and study files both build."""

from __future__ import annotations

import functools
import numbers
import weakref
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from otvoi.errors import StudyError, brief, number

INEQUALITIES = ("<", "<=", ">", ">=")
COMPARISONS = (*INEQUALITIES, "==", "!=")
LOGIC = ("and", "or", "not")
FUNCTIONS = (
    *("abs", "sqrt", "exp", "log", "log10", "floor", "normal_cdf"),
    *("sin", "cos", "tan", "tanh", "asin", "acos", "atan", "radians", "degrees"),
)
_UFUNCS = {
    **{name: name for name in FUNCTIONS},
    **{"absolute": "abs", "fabs": "abs", "minimum": "min", "maximum": "max", "negative": "neg"},
    **{"arcsin": "asin", "arccos": "acos", "arctan": "atan", "deg2rad": "radians", "rad2deg": "degrees"},
    **{"ndtr": "normal_cdf", "logical_and": "and", "logical_or": "or", "logical_not": "not"},
    **{"add": "+", "subtract": "-", "multiply": "*", "divide": "/", "power": "^"},
    **{"less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">="},
    **{"equal": "==", "not_equal": "!="},
}
_interned: weakref.WeakValueDictionary[Hashable, Expression] = weakref.WeakValueDictionary()


def _operator(op: str, reflected: bool = False) -> Any:
    def method(self: Expression, other: Any) -> Expression:
        if not isinstance(other, Expression | numbers.Real | np.bool_):
            return NotImplemented
        return apply(op, other, self) if reflected else apply(op, self, other)

    return method


class Expression:
    """A random quantity or an event. Build one with operators; NumPy's functions work on it too.

    Equal expressions are the same object, so a response written twice is run once, and nodes can
    be dictionary keys although `==` builds an event.
    """

    __slots__ = ("__weakref__", "args", "op", "payload")
    op: str
    args: tuple[Expression, ...]
    # constant: (value, name); input: (Inputs, name); call: Model; output: index; field: Expansion;
    # place: (text, coordinates); count: its inequality
    payload: Any

    def __new__(cls, op: str, args: tuple[Expression, ...] = (), payload: Hashable = None) -> Expression:
        key = (op, tuple(map(id, args)), payload)
        node = _interned.get(key)
        if node is None:
            node = _interned[key] = super().__new__(cls)
            for name, value in (("op", op), ("args", args), ("payload", payload)):
                object.__setattr__(node, name, value)
        return node

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("expressions cannot be changed")

    def __reduce__(self) -> tuple[Any, ...]:
        return Expression, (self.op, self.args, self.payload)

    @property
    def is_event(self) -> bool:
        return self.op in COMPARISONS or self.op in LOGIC

    __add__, __radd__ = _operator("+"), _operator("+", True)
    __sub__, __rsub__ = _operator("-"), _operator("-", True)
    __mul__, __rmul__ = _operator("*"), _operator("*", True)
    __truediv__, __rtruediv__ = _operator("/"), _operator("/", True)
    __pow__, __rpow__ = _operator("^"), _operator("^", True)
    __lt__, __le__, __gt__, __ge__ = map(_operator, INEQUALITIES)
    __eq__, __ne__ = _operator("=="), _operator("!=")
    __and__, __or__ = _operator("and"), _operator("or")
    __hash__ = object.__hash__

    def __neg__(self) -> Expression:
        return apply("neg", self)

    def __pos__(self) -> Expression:
        return self

    def __abs__(self) -> Expression:
        return apply("abs", self)

    def __invert__(self) -> Expression:
        return apply("not", self)

    def __bool__(self) -> bool:
        raise StudyError(
            f"{self} is random, so it is neither true nor false: combine events with &, | and ~ "
            "(in parentheses), and use numpy.minimum, numpy.maximum, numpy.where and scipy.special.ndtr "
            "for min, max, if and the normal CDF"
        )

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options or any(hasattr(x, "elements") for x in inputs):
            return NotImplemented
        if any(isinstance(x, np.ndarray) and x.ndim == 1 for x in inputs):  # an array, which vectors take
            rows = np.broadcast(*(np.array(x, dtype=object) for x in inputs))
            return np.array([ufunc(*map(as_expression, row)) for row in rows], dtype=object)
        if ufunc.__name__ == "square":
            return self**2
        if ufunc.__name__ not in _UFUNCS:
            raise StudyError(
                f"expressions have no function {ufunc.__name__}; they have {', '.join(FUNCTIONS)}"
            )
        plain = (x.item() if isinstance(x, np.ndarray) and x.ndim == 0 else x for x in inputs)
        return apply(_UFUNCS[ufunc.__name__], *plain)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if any(issubclass(kind, Sequence) for kind in types):  # a vector's own turn comes next
            return NotImplemented
        if function is np.where:
            return apply("where", *args)
        return function._implementation(*args, **options)

    def __repr__(self) -> str:
        return _text(self, 4)


AGE = Expression("age")  # the years since new, in a study with a lifetime


def constant(value: float, name: str | None = None) -> Expression:
    """A number. One with a name can be swept."""
    return Expression("constant", (), (number(value, name or "a constant"), name))


def as_expression(value: Any) -> Expression:
    if isinstance(value, Expression):
        return value
    if isinstance(value, numbers.Real | np.bool_):
        return constant(float(value))
    if hasattr(value, "elements"):
        raise StudyError(
            f"{value} is a vector of {len(value)} values, where one is needed; index it, or take its max, "
            "min, mean, sum, any or all"
        )
    raise StudyError(f"expected a number or an expression, not {brief(value)}")


def apply(op: str, *operands: Any) -> Expression:
    args = tuple(map(as_expression, operands))
    if op in LOGIC:
        for arg in args:
            if not arg.is_event:
                raise StudyError(f"'{op}' joins events, but {arg} is a number; compare it with something")
    if op == "where" and not (len(args) == 3 and args[0].is_event):
        raise StudyError("where takes an event, the value if it holds, and the value if it does not")
    return Expression(op, args)


def fold(op: str, operands: list[Expression]) -> Expression:
    return functools.reduce(lambda left, right: apply(op, left, right), operands)


def margin(inequality: Expression) -> Expression:
    """Positive where the inequality holds: minus the paper's g (eq. 30)."""
    left, right = inequality.args
    return left - right if inequality.op in (">", ">=") else right - left


def expression_text(node: Expression, names: Mapping[Expression, str]) -> str:
    """In full, but with these names for its parts."""
    text = _text(node, 14, False, {part: name for part, name in names.items() if part is not node}, 12)
    return text if len(text) <= 2000 else text[:2000] + "..."


_OVER_MANY = {"greatest": "max", "least": "min", "total": "sum", "count": "count_above_0"}
_CHAINS = ("+", "*", "and", "or")  # which need no brackets on their left


def _text(
    node: Expression,
    depth: int,
    nested: bool = False,
    names: Mapping[Expression, str] | None = None,
    digits: int = 6,
) -> str:
    if names and node in names:
        return names[node]
    if node.op == "constant":
        return node.payload[1] or f"{node.payload[0]:.{digits}g}"
    if node.op == "input":
        return str(node.payload[1])
    if node.op == "place":
        return str(node.payload[0])
    if node.op == "field":
        return "field"
    if node.op == "age":
        return "age"
    if node.op == "call":
        return str(node.payload.name)
    if node.op == "output":
        model = node.args[0].payload
        unnamed = model.outputs == ("y0",) and model.name != "model"  # OpenTURNS's default says nothing
        return str(model.name if unnamed else model.outputs[node.payload])
    if depth == 0 or node.op == "table":
        return "..."
    if node.op in _OVER_MANY:
        ends = [_text(arg, depth - 1, False, names, digits) for arg in (node.args[0], node.args[-1])]
        return f"{_OVER_MANY[node.op]}({', ..., '.join(ends)})"
    if node.op in (*FUNCTIONS, "min", "max", "where"):
        return f"{node.op}({', '.join(_text(arg, depth - 1, False, names, digits) for arg in node.args)})"
    args = list(node.args)
    while names is not None and node.op in _CHAINS and args[0].op == node.op and args[0] not in names:
        args[:1] = args[0].args
    parts = [_text(arg, depth - 1, True, names, digits) for arg in args]
    text = f" {node.op} ".join(parts) if len(parts) > 1 else ("not " if node.op == "not" else "-") + parts[0]
    return f"({text})" if nested else text
