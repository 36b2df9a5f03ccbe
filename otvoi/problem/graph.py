"""What a set of expressions implies: its inputs, the model calls to make, and its limit states."""

from collections.abc import Container, Iterable, Mapping, Sequence

import numpy as np

from otvoi.arrays import Array
from otvoi.problem.choice import choices_in
from otvoi.problem.conditional import threshold_names
from otvoi.problem.evaluation import Values, evaluate, walk
from otvoi.problem.expression import COMPARISONS, Expression
from otvoi.problem.inputs import Inputs, common_inputs, from_normal, normal_width, scalars_of, variable
from otvoi.problem.model import Model


class Graph:
    """The nodes that some root expressions depend on.

    Lists are in evaluation order, so a call comes after the calls that feed it.

    Attributes
    ----------
    names : dict
        The name of each named node. Of several names, the first holds.
    variables : list
        The nodes that are sampled: the inputs, with a normal score in place of each conditional one, and then
        the `choices`. Those are spread over their ranges, until a search sets them.
    field_values : list
        The values of fields that models get.
    constants : dict
        The named constants, by name.
    models : dict
        Each model, with a name that no other model has.
    modelled : set
        The nodes that need a model run.
    limit_states : list
        The comparisons among those nodes.
    """

    def __init__(
        self, roots: Sequence[Expression], names: Mapping[str, Expression], inputs: Inputs | None = None
    ) -> None:
        self.roots = roots
        self.nodes = walk(roots)
        self.names = {node: name for name, node in reversed(list(names.items()))}
        sources = [node.payload[0] for node in self.nodes if node.op == "input"]
        self.inputs = common_inputs(sources if inputs is None else [*sources, inputs])
        self.choices = choices_in(self.nodes)
        self.variables = [*(variable(self.inputs, name) for name in self.inputs.names), *self.choices]
        self.conditionals = [node for node in self.nodes if node.op == "conditional"]
        self.names = dict(name for node in self.conditionals for name in threshold_names(node)) | self.names
        self.calls = [node for node in self.nodes if node.op == "call"]
        self.outputs = [node for node in self.nodes if node.op == "output"]
        arguments = (argument for call in self.calls for argument in call.args)
        self.field_values = list(dict.fromkeys(node for node in arguments if node.op == "place"))
        self.constants = {
            node.payload[1]: node
            for node in (*self.nodes, *scalars_of(self.inputs).constants)
            if node.op == "constant" and node.payload[1]
        }
        self.models = _uniquely_named(call.payload for call in self.calls)
        self.modelled = _needing_a_run(self.nodes)
        self.limit_states = [node for node in self.nodes if node.op in COMPARISONS and node in self.modelled]
        # A quantile is slow, so `bind` computes it once for all that is evaluated later.
        self._quantiles = [
            node for node in self.conditionals if not node.payload.form.values and needs_only_inputs(node)
        ]

    @property
    def width(self) -> int:
        """The dimension of standard normal space. The choices have its last columns."""
        return normal_width(self.inputs) + len(self.choices)

    def from_normal(self, u: Array) -> Array:
        """(n, variables) values, from (n, width) points of standard normal space."""
        if not self.choices:
            return from_normal(self.inputs, u)
        of_inputs, of_choices = np.split(u, [normal_width(self.inputs)], axis=1)
        choices = (
            node.payload.from_normal(column) for node, column in zip(self.choices, of_choices.T, strict=True)
        )
        return np.column_stack([from_normal(self.inputs, of_inputs), *choices])

    def normal_columns(self, nodes: Container[Expression]) -> list[int]:
        """The columns of standard normal space that set the variables among the nodes, and any auxiliary."""
        inputs, first_choice = len(self.inputs), normal_width(self.inputs)
        of_inputs = [j for j, node in enumerate(self.variables[:inputs]) if node in nodes]
        of_choices = [first_choice + j for j, node in enumerate(self.choices) if node in nodes]
        return [*of_inputs, *range(inputs, first_choice), *of_choices]

    def aliases(self, roots: Sequence[Expression]) -> dict[Expression, Expression]:
        """The inputs for which the components of an OpenTURNS random vector in `roots` stand."""
        components = [node for node in walk(roots) if node.op == "input" and node.payload[0] != self.inputs]
        common_inputs([self.inputs, *(node.payload[0] for node in components)])  # raises if they differ
        return {node: variable(self.inputs, node.payload[1]) for node in components}

    def name(self, node: Expression) -> str:
        return self.names.get(node) or str(node)

    def calls_of(self, model: Model) -> list[Expression]:
        return [call for call in self.calls if call.payload == model]

    def is_chained(self, call: Expression) -> bool:
        """Whether an argument of the call comes from another call."""
        return any(arg in self.modelled for arg in call.args)

    def dependents(self, sources: Iterable[Expression]) -> set[Expression]:
        """These nodes, and all that are computed from them."""
        found = set(sources)
        for node in self.nodes:
            if not found.isdisjoint(node.args):
                found.add(node)
        return found

    def bind(self, x: Array) -> Values:
        """(n, variables) values, as known values for `evaluate`. The choices' columns may be left out."""
        known = {node: x[:, j] for j, node in enumerate(self.variables[: x.shape[1]])}
        if self._quantiles:
            known.update(zip(self._quantiles, evaluate(self._quantiles, known, len(x)).T, strict=True))
        return known


def needs_only_inputs(node: Expression) -> bool:
    """Whether its value follows from the inputs, with no model run, age or choice."""
    return all(
        other.op != "call" and (other.args or other.op in ("input", "constant")) for other in walk([node])
    )


def _uniquely_named(models: Iterable[Model]) -> dict[Model, str]:
    """Each model with its name, to which later models of the same name add _2, _3 and so on."""
    names: dict[Model, str] = {}
    for model in dict.fromkeys(models):
        name, copies = model.name, 1
        while name in names.values():
            copies += 1
            name = f"{model.name}_{copies}"
        names[model] = name
    return names


def _needing_a_run(nodes: Sequence[Expression]) -> set[Expression]:
    """The calls among nodes in evaluation order, and all nodes that depend on one."""
    modelled: set[Expression] = set()
    for node in nodes:
        if node.op == "call" or any(arg in modelled for arg in node.args):
            modelled.add(node)
    return modelled
