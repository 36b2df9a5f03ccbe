"""A model given by a formula for each output."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from otvoi.arrays import Array
from otvoi.errors import StudyError, counted, located, unknown
from otvoi.problem.distribution import placeholder
from otvoi.problem.evaluation import evaluate, named_constants, walk
from otvoi.problem.expression import Expression, as_expression, constant
from otvoi.problem.model import Extent
from otvoi.problem.parser import parse
from otvoi.problem.vectors import Vector


class Formulas:
    """A vectorized function. A formula may use the inputs, the outputs before it, and `constants`."""

    def __init__(
        self,
        texts: Sequence[str],
        inputs: Sequence[str],
        outputs: Sequence[str],
        constants: Mapping[str, float],
        extents: Mapping[str, Extent] | None = None,
        of_model: bool = True,
    ) -> None:
        """`extents` are those of the fields and the vector outputs. `of_model` only words a message."""
        if len(texts) != len(outputs):
            verb = "is" if len(texts) == 1 else "are"
            raise StudyError(
                f"there {verb} {counted(len(texts), 'formula')} for {counted(len(outputs), 'output')}"
            )
        self.texts = texts
        self._arguments = (texts, inputs, outputs, constants, extents)
        self._place_constants: set[str] = set()  # they set a place, and so leave no trace in the graph
        extents = extents or {}
        scope: dict[str, Any] = {name: constant(value, name) for name, value in constants.items()}
        scope |= {name: _placeholder(name, extents) for name in inputs}
        self._inputs = _flattened(scope[name] for name in inputs)

        def resolve(name: str) -> Any:
            if name not in scope:
                raise unknown("input of the model" if of_model else "name", name, scope)
            return scope[name]

        for output, text in zip(outputs, texts, strict=True):
            with located(f"formula of {output}"):
                if output in extents:
                    # In scope already, so that its formula can ask for its points.
                    scope.setdefault(output, _placeholder(output, extents))
                    parsed = parse(text, resolve, self._place_constants)
                    scope[output] = self._as_vector(parsed, extents[output])
                else:
                    scope[output] = as_expression(parse(text, resolve, self._place_constants))
        self._outputs = _flattened(scope[output] for output in outputs)

    def _as_vector(self, parsed: Any, extent: Extent) -> Vector:
        """What the formula of a vector output gives, on that output's points."""
        size = len(parsed) if isinstance(parsed, Vector) else None
        if size != extent.size:
            raise StudyError(f"it gives {counted(size or 1, 'value')}, but needs {extent.size}")
        if {node for node in walk(parsed) if node.op == "input"} - set(self._inputs):
            raise StudyError("it uses its own values")
        return Vector(parsed, extent.points)

    def __call__(self, points: Array) -> Array:
        """(n, output columns) values at (n, input columns) points."""
        return evaluate(self._outputs, dict(zip(self._inputs, points.T, strict=True)), len(points))

    def __reduce__(self) -> tuple[object, ...]:
        return Formulas, self._arguments

    @property
    def constants(self) -> set[str]:
        """The study's constants that are built into the model."""
        return named_constants(self._outputs) | self._place_constants

    def definition(self) -> list[object]:
        """The formulas' structure, which spacing and redundant parentheses do not change."""
        nodes = walk(self._outputs)
        position = {node: k for k, node in enumerate(nodes)}
        terms = [(node.op, node.payload, [position[arg] for arg in node.args]) for node in nodes]
        return [terms, [position[output] for output in self._outputs]]


def _placeholder(name: str, extents: Mapping[str, Extent]) -> Any:
    """An input node that belongs to no `Inputs`, or a vector of them."""
    if name not in extents:
        return placeholder(name)
    size, points = extents[name]
    return Vector((_placeholder(f"{name}[{j}]", extents) for j in range(size)), points)


def _flattened(values: Iterable[Any]) -> list[Expression]:
    """The expressions, with each vector replaced by its elements."""
    nodes: list[Expression] = []
    for value in values:
        nodes.extend(value if isinstance(value, Vector) else [value])
    return nodes
