"""A costly model, and its calls in the expression graph."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import openturns as ot

from otvoi.errors import StudyError, brief, located, unknown
from otvoi.problem.binding import argument_names, match, required_parameters
from otvoi.problem.expression import AGE, Expression, as_expression
from otvoi.problem.inputs import Inputs


class Outputs:
    """The outputs of one call of a model that has several: by name, by index or unpacked."""

    def __init__(self, names: Sequence[str], nodes: Sequence[Expression]) -> None:
        self._nodes = dict(zip(names, nodes, strict=True))

    def __getitem__(self, key: str | int) -> Expression:
        if isinstance(key, int):
            return list(self._nodes.values())[key]
        if key not in self._nodes:
            raise unknown("output", key, self._nodes)
        return self._nodes[key]

    def __getattr__(self, name: str) -> Expression:
        nodes = self.__dict__.get("_nodes", {})
        if name not in nodes:
            raise AttributeError(str(unknown("output", name, nodes)))
        return self[name]

    def __iter__(self) -> Iterator[Expression]:
        return iter(self._nodes.values())

    def __repr__(self) -> str:
        return f"the outputs {', '.join(self._nodes)} (pick one)"


class Model:
    """A costly function. Calling it on `Inputs` gives expressions; nothing is run until an analysis.

    `function` is an `ot.Function`, a `Command`, a callable, or None for a solver that you run
    yourself (see `ask` and `tell`). A callable takes one point, as a sequence or as one argument per
    input; with `vectorized` it takes an (n, d) array. Without `inputs`, the names come from the
    function, or else it takes every input in order. Change `version` when the model changes in a way
    that its source does not show: stored runs are then not reused.
    """

    def __init__(
        self,
        function: Callable[..., Any] | None,
        inputs: Sequence[str] | None = None,
        outputs: Sequence[str] | None = None,
        *,
        name: str | None = None,
        vectorized: bool = False,
        version: str | None = None,
    ) -> None:
        if isinstance(function, ot.OpenTURNSPythonFunction | ot.FunctionImplementation):
            function = ot.Function(function)
        if function is not None and not callable(function):
            raise StudyError(f"a model needs an ot.Function or a callable, not {brief(function)}")
        self.function, self.vectorized, self.version = function, vectorized, version
        self.is_ordered = inputs is not None  # whether the order of the inputs is the user's own
        self.name = name or _default_name(function)
        native = function if isinstance(function, ot.Function) else None
        with located(f"model {self.name!r}"):
            self.inputs = _names(inputs, "inputs") if inputs is not None else ()
            default = native.getOutputDescription() if native is not None else ["y"]
            self.outputs = _names(default if outputs is None else outputs, "outputs")
            check_shape(function, len(self.inputs), len(self.outputs))
        # Two wrappers of one ot.Function are one model, so events built apart still share its runs.
        source = ("ot", native.getId()) if native is not None else id(self)
        self._identity: Hashable = (source, self.name, self.inputs, self.outputs, version)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        return f"Model({self.name}: {', '.join(self.inputs)} -> {', '.join(self.outputs)})"

    def __call__(self, x: Inputs | None = None, /, **replaced: Any) -> Any:
        """The output, or `Outputs`, with each input taken from `x` by name unless it is replaced."""
        with located(f"model {self.name!r}"):
            if x is not None and not isinstance(x, Inputs):
                raise StudyError(f"call it with Inputs and replacements by name, not with {brief(x)}")
            available = x.names if x is not None else ()
            self.inputs = self.inputs or self._infer_inputs(available, list(replaced))
            for name in replaced:
                if name not in self.inputs:
                    raise unknown("input", name, self.inputs)
            args = []
            for name in self.inputs:
                if name in replaced:
                    args.append(as_expression(replaced[name]))
                elif name == "age" and name not in available:
                    args.append(AGE)
                elif x is not None:
                    args.append(x[name])
                else:
                    raise StudyError(f"no value is given for its input {name!r}")
        nodes = outputs_of(Expression("call", tuple(args), self))
        return nodes[0] if len(nodes) == 1 else Outputs(self.outputs, nodes)

    def _infer_inputs(self, available: Sequence[str], replaced: Sequence[str]) -> tuple[str, ...]:
        own = argument_names(self.function)
        if not isinstance(self.function, ot.Function) and (not own or self.vectorized):
            return tuple(available or replaced)
        found = [
            match(name, list(dict.fromkeys([*available, *replaced]))) or {"age": "age"}.get(name)
            for name in own
        ]
        if None not in found and len(set(found)) == len(found):
            return tuple(map(str, found))
        unnamed = not any(match(name, [*available, *replaced]) for name in own) or own == tuple(
            f"x{j}" for j in range(len(own))
        )
        if len(own) == len(available) and unnamed:
            return tuple(available)
        if len(own) == len(available):
            name = own[found.index(None)] if None in found else own[0]
            raise StudyError(
                f"{unknown('input', name, available)}. To bind {', '.join(own)} by position, write "
                "otvoi.Model(function, list(x.names))"
            )
        return tuple(other or name for name, other in zip(own, found, strict=True))


def outputs_of(call: Expression) -> list[Expression]:
    return [Expression("output", (call,), index) for index in range(len(call.payload.outputs))]


def check_shape(function: Any, inputs: int, outputs: int) -> None:
    """Refuse a function whose declared shape is not the model's; no inputs means not yet known."""
    if isinstance(function, ot.Function):
        takes, gives = function.getInputDimension(), function.getOutputDimension()
        if gives != outputs:
            raise StudyError(f"the function returns {gives} values, but {outputs} outputs are named")
    else:
        takes = len(required_parameters(function))
        takes = inputs if takes < 2 else takes
    if inputs and takes != inputs:
        raise StudyError(f"the function takes {takes} values, but {inputs} inputs are named")


def _default_name(function: Any) -> str:
    name = function.getName() if isinstance(function, ot.Function) else getattr(function, "__name__", "")
    return name if name.isidentifier() and name != "Unnamed" else "model"


def _names(names: Any, what: str) -> tuple[str, ...]:
    result = (names,) if isinstance(names, str) else tuple(names)
    if not result or not all(isinstance(name, str) for name in result):
        raise StudyError(f"{what} must be a list of one or more names, not {brief(names)}")
    for name in result:
        if result.count(name) > 1:
            raise StudyError(f"{what} lists {name!r} twice")
    return result
