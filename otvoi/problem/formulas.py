"""A model given by a formula for each output."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from otvoi.arrays import Array
from otvoi.errors import StudyError, located, unknown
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
        """`extents` are those of the fields and the vector outputs."""
        if len(texts) != len(outputs):
            raise StudyError(f"there are {len(texts)} formula(s) for {len(outputs)} output(s)")
        self.texts, self._arguments, extents = (
            texts,
            (texts, inputs, outputs, constants, extents),
            extents or {},
        )

        self._fixed: set[str] = set()

        def placeholder(name: str) -> Any:
            if name not in extents:
                return Expression("input", (), (None, name))
            return Vector(
                (placeholder(f"{name}[{j}]") for j in range(extents[name].size)), extents[name].points
            )

        names: dict[str, Any] = {name: constant(value, name) for name, value in constants.items()}
        names |= {name: placeholder(name) for name in inputs}
        self._inputs = _flat(names[name] for name in inputs)

        def resolve(name: str) -> Any:
            if name not in names:
                raise unknown("input of the model" if of_model else "name", name, names)
            return names[name]

        for output, text in zip(outputs, texts, strict=True):
            with located(f"formula of {output}"):
                if output in extents:  # so that its formula can ask for its points
                    names.setdefault(output, placeholder(output))
                found = parse(text, resolve, self._fixed)
                size = len(found) if isinstance(found, Vector) else None
                if output not in extents:
                    found = as_expression(found)
                elif size != extents[output].size:
                    raise StudyError(f"it gives {size or 1} value(s), but needs {extents[output].size}")
                elif {node for node in walk(found) if node.op == "input"} - set(self._inputs):
                    raise StudyError("it uses its own values")
                names[output] = Vector(found, extents[output].points) if size else found
        self._outputs = _flat(names[output] for output in outputs)

    def __call__(self, points: Array) -> Array:
        return evaluate(self._outputs, dict(zip(self._inputs, points.T, strict=True)), len(points))

    def __reduce__(self) -> tuple[object, ...]:
        return Formulas, self._arguments

    @property
    def constants(self) -> set[str]:
        """The study's constants that are built into the model."""
        return named_constants(self._outputs) | self._fixed

    def definition(self) -> list[object]:
        """The formulas' structure, which spacing and redundant parentheses do not change."""
        nodes = walk(self._outputs)
        position = {node: k for k, node in enumerate(nodes)}
        terms = [(node.op, node.payload, [position[arg] for arg in node.args]) for node in nodes]
        return [terms, [position[output] for output in self._outputs]]


def _flat(values: Iterable[Any]) -> list[Expression]:
    return [node for own in values for node in (own if isinstance(own, Vector) else [own])]
