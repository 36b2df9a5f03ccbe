"""A model given by a formula for each output."""

from collections.abc import Mapping, Sequence

from otvoi.arrays import Array
from otvoi.errors import StudyError, located, unknown
from otvoi.problem.evaluation import evaluate, walk
from otvoi.problem.expression import Expression, constant
from otvoi.problem.parser import parse


class Formulas:
    """A vectorized function. A formula may use the inputs, the outputs before it, and `constants`."""

    def __init__(
        self,
        texts: Sequence[str],
        inputs: Sequence[str],
        outputs: Sequence[str],
        constants: Mapping[str, float],
    ) -> None:
        if len(texts) != len(outputs):
            raise StudyError(f"there are {len(texts)} formula(s) for {len(outputs)} output(s)")
        self.texts, self._arguments = texts, (texts, inputs, outputs, constants)
        self._inputs = [Expression("input", (), (None, name)) for name in inputs]
        names = {name: constant(value, name) for name, value in constants.items()}
        names |= dict(zip(inputs, self._inputs, strict=True))

        def resolve(name: str) -> Expression:
            if name not in names:
                raise unknown("input of the model", name, names)
            return names[name]

        for output, text in zip(outputs, texts, strict=True):
            with located(f"formula of {output}"):
                names[output] = parse(text, resolve)
        self._outputs = [names[output] for output in outputs]

    def __call__(self, points: Array) -> Array:
        return evaluate(self._outputs, dict(zip(self._inputs, points.T, strict=True)), len(points))

    def __reduce__(self) -> tuple[object, ...]:
        return Formulas, self._arguments

    @property
    def constants(self) -> set[str]:
        """The study's constants that are built into the model."""
        return {n.payload[1] for n in walk(self._outputs) if n.op == "constant" and n.payload[1]}

    def definition(self) -> list[object]:
        """The formulas' structure, which spacing and redundant parentheses do not change."""
        nodes = walk(self._outputs)
        position = {node: k for k, node in enumerate(nodes)}
        terms = [(node.op, node.payload, [position[arg] for arg in node.args]) for node in nodes]
        return [terms, [position[output] for output in self._outputs]]
