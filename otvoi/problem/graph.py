"""What a set of expressions implies: its inputs, the model calls to make, and its limit states."""

from collections.abc import Mapping, Sequence

from otvoi.arrays import Array
from otvoi.problem.evaluation import Values, walk
from otvoi.problem.expression import COMPARISONS, Expression
from otvoi.problem.inputs import Inputs, normal_width, one_source
from otvoi.problem.model import Model


class Graph:
    """Lists are in evaluation order: a call comes after the calls that feed it."""

    def __init__(
        self, roots: Sequence[Expression], names: Mapping[str, Expression], inputs: Inputs | None = None
    ) -> None:
        self.roots, self.nodes = roots, walk(roots)
        self.names = {node: name for name, node in reversed(list(names.items()))}
        used = (node.payload[0] for node in self.nodes if node.op == "input")
        self.inputs = one_source([*used, *([] if inputs is None else [inputs])])
        self.calls = [node for node in self.nodes if node.op == "call"]
        self.outputs = [node for node in self.nodes if node.op == "output"]
        self.constants = {n.payload[1]: n for n in self.nodes if n.op == "constant" and n.payload[1]}

        self.models: dict[Model, str] = {}  # each with a name of its own
        for model in dict.fromkeys(call.payload for call in self.calls):
            name, copies = model.name, 1
            while name in self.models.values():
                copies += 1
                name = f"{model.name}_{copies}"
            self.models[model] = name

        self.modelled: set[Expression] = set()  # the nodes that need a model run
        for node in self.nodes:
            if node.op == "call" or any(arg in self.modelled for arg in node.args):
                self.modelled.add(node)
        self.limit_states = [n for n in self.nodes if n.op in COMPARISONS and n in self.modelled]

    @property
    def width(self) -> int:
        """Of standard normal space."""
        return normal_width(self.inputs)

    def aliases(self, roots: Sequence[Expression]) -> dict[Expression, Expression]:
        """The inputs for which the components of an OpenTURNS random vector in `roots` stand."""
        used = [node for node in walk(roots) if node.op == "input" and node.payload[0] != self.inputs]
        one_source([self.inputs, *(node.payload[0] for node in used)])
        return {node: self.inputs[node.payload[1]] for node in used}

    def name(self, node: Expression) -> str:
        return self.names.get(node) or str(node)

    def calls_of(self, model: Model) -> list[Expression]:
        return [call for call in self.calls if call.payload == model]

    def is_chained(self, call: Expression) -> bool:
        """Whether an argument of the call comes from another call."""
        return any(arg in self.modelled for arg in call.args)

    def bind(self, x: Array) -> Values:
        """Rows of inputs as known values for `evaluate`."""
        return {node: x[:, j] for j, node in enumerate(self.inputs)}
