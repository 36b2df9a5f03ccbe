"""Walking, evaluating and rewriting the graph, without recursion."""

from collections import Counter
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr

from otvoi import limits
from otvoi.arrays import Array, blocks
from otvoi.errors import StudyError
from otvoi.problem.expression import AGE, Expression, constant

Values = dict[Expression, Array]
_CELLS = 2**23  # values of a vector that are held at once


def _comparison(test: np.ufunc) -> Callable[[Array, Array], Array]:
    # Events are 1.0 or 0.0, and NaN when an operand is: an undefined event must not read as safe.
    def compare(a: Array, b: Array) -> Array:
        undefined = np.isnan(a) | np.isnan(b)
        return np.where(undefined, np.nan, test(a, b)) if undefined.any() else test(a, b).astype(float)

    return compare


def _table(*columns: Array) -> Array:
    """The cost of the one event that holds, and NaN in a gap or an overlap."""
    rows = len(columns) // 2
    cost = sum(np.where(e == 1, c, 0.0) for e, c in zip(columns[:rows], columns[rows:], strict=True))
    return np.where(sum(columns[:rows]) == 1, cost, np.nan)


def _over_many(join: np.ufunc) -> Callable[..., Array]:
    def reduce(*columns: Array) -> Array:
        result = np.zeros(np.broadcast_shapes(*{np.shape(own) for own in columns})) + columns[0]
        for column in columns[1:]:
            result = join(result, column, out=result if result.ndim else None)
        return result

    return reduce


_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power, "neg": np.negative},
    **{"abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "log": np.log, "min": np.minimum, "max": np.maximum},
    **{"sin": np.sin, "cos": np.cos, "tan": np.tan, "tanh": np.tanh, "log10": np.log10, "floor": np.floor},
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "radians": np.radians, "degrees": np.degrees},
    "normal_cdf": ndtr,
    "where": lambda event, a, b: np.where(event == 1, a, np.where(event == 0, b, np.nan)),
    **{"<": _comparison(np.less), "<=": _comparison(np.less_equal), "==": _comparison(np.equal)},
    **{">": _comparison(np.greater), ">=": _comparison(np.greater_equal), "!=": _comparison(np.not_equal)},
    # A false side decides `and` even if the other is undefined, so `x > 0 and log(x) > 1` works.
    "and": lambda a, b: np.where((a == 0) | (b == 0), 0.0, a * b),
    "or": lambda a, b: np.where((a == 1) | (b == 1), 1.0, a + b),
    "not": lambda a: 1 - a,
    "table": _table,
    **{"greatest": _over_many(np.maximum), "least": _over_many(np.minimum), "total": _over_many(np.add)},
}


def walk(roots: Iterable[Expression], stop: Container[Expression] = frozenset()) -> list[Expression]:
    """Each node once, after its arguments; nodes in `stop` are listed but not entered."""
    order: list[Expression] = []
    seen: set[Expression] = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, expanded = stack.pop()
        if expanded:
            order.append(node)
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            if node not in stop:
                stack.extend((arg, False) for arg in reversed(node.args))
    if len(order) > limits.GRAPH_NODES:
        raise StudyError(f"the expressions have more than the limit of {limits.GRAPH_NODES:,} terms")
    return order


def evaluate(roots: Sequence[Expression], known: Mapping[Expression, Array], count: int) -> Array:
    """(count, len(roots)) values. `known` holds the inputs and outputs, and overrides any other node."""
    order = walk(roots, known)
    places: dict[Expression, list[Expression]] = {}
    for node in (node for node in order if node.op == "place" and node not in known):
        places.setdefault(node.args[0], []).append(node)
    widest = max([1, *(len(node.args) for node in order), *map(len, places.values())])
    if widest < 64 or widest * count <= _CELLS:
        return _evaluate(roots, known, count, order, places)
    result = np.empty((count, len(roots)), order="F")
    columns = {node: np.broadcast_to(known[node], count) for node in order if node in known}
    for rows in blocks(count, _CELLS // widest):
        part = {node: own[rows] for node, own in columns.items()}
        result[rows] = _evaluate(roots, part, rows.stop - rows.start, order, places)
    return result


def _evaluate(
    roots: Sequence[Expression],
    known: Mapping[Expression, Array],
    count: int,
    order: list[Expression],
    places: dict[Expression, list[Expression]],
) -> Array:
    uses = Counter(arg for node in order if node not in known for arg in node.args)
    uses.update(roots)
    values: dict[Expression, Any] = {}
    with np.errstate(all="ignore"):
        for node in order:
            if node in known:
                values[node] = known[node]
            elif node.op == "constant":
                values[node] = np.float64(node.payload[0])
            elif node.op == "field":  # all of its places in one product
                inputs, own = [values[arg] for arg in node.args], places[node]
                values.update(zip(own, node.payload(inputs, [p.payload[1] for p in own]), strict=True))
            elif node.op != "place":
                args, op = [values[arg] for arg in node.args], node.op
                if op == "count":
                    test = _OPERATIONS[">=" if node.payload.endswith("=") else ">"]
                    args, op = [test(own, np.float64(0)) for own in args], "total"
                values[node] = _OPERATIONS[op](*args)
                for arg in node.args:  # a long formula would otherwise hold an array per term
                    uses[arg] -= 1
                    if not uses[arg]:
                        del values[arg]
    result = np.empty((count, len(roots)), order="F")
    for column, root in enumerate(roots):
        result[:, column] = values[root]
    return result


def substitute(root: Expression, replacements: Mapping[Expression, Expression]) -> Expression:
    """`root` with some nodes replaced, all at once."""
    return substitute_all([root], replacements)[0]


def substitute_all(
    roots: Sequence[Expression], replacements: Mapping[Expression, Expression]
) -> list[Expression]:
    new = dict(replacements)
    for node in walk(roots, replacements):
        if node not in new:
            new[node] = Expression(node.op, tuple(new[arg] for arg in node.args), node.payload)
    return [new[root] for root in roots]


def at_age(roots: Sequence[Expression], age: int) -> list[Expression]:
    """Each age is a scenario, so one surrogate serves them all."""
    return substitute_all(roots, {AGE: constant(age)})


def outputs_in(roots: Iterable[Expression]) -> list[Expression]:
    """The model outputs that `roots` depend on."""
    return [node for node in walk(roots) if node.op == "output"]


def named_constants(roots: Iterable[Expression]) -> set[str]:
    return {node.payload[1] for node in walk(roots) if node.op == "constant" and node.payload[1]}
