"""A costly model, and its calls in the expression graph."""

import numbers
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

import openturns as ot

from otvoi import limits
from otvoi.arrays import Array
from otvoi.errors import StudyError, brief, located, unknown, whole
from otvoi.problem.binding import (
    FROM_FIELD,
    NATIVE,
    TO_FIELD,
    argument_names,
    check_mesh,
    match,
    meshed,
    required_parameters,
)
from otvoi.problem.expression import AGE, Expression, as_expression
from otvoi.problem.field_values import FieldValues, variables
from otvoi.problem.geometry import as_points, check_size
from otvoi.problem.inputs import Inputs, declared, fields_of
from otvoi.problem.random_field import RandomField
from otvoi.problem.vectors import Vector


class Extent(NamedTuple):
    size: int
    points: Array | None


class Outputs:
    """The outputs of one call of a model that has several: by name, by index or unpacked."""

    def __init__(self, names: Sequence[str], nodes: Sequence[Any]) -> None:
        self._nodes = dict(zip(names, nodes, strict=True))

    def __getitem__(self, key: str | int) -> Any:
        if isinstance(key, int):
            return list(self._nodes.values())[key]
        if key not in self._nodes:
            raise unknown("output", key, self._nodes)
        return self._nodes[key]

    def __getattr__(self, name: str) -> Any:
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

    An input may be a random field, which a callable gets as an array. For vector outputs, `outputs` maps
    each name to its length or its points (a list, a mesh or a field), and a plain one to None. OpenTURNS's
    functions to and from fields need neither list. The attributes `inputs` and `outputs` name the columns
    of the runs: each mode of a field, and each element of a vector.
    """

    def __init__(
        self,
        function: Callable[..., Any] | None,
        inputs: Sequence[str] | None = None,
        outputs: Sequence[str] | Mapping[str, Any] | None = None,
        *,
        name: str | None = None,
        vectorized: bool = False,
        version: str | None = None,
    ) -> None:
        if isinstance(function, ot.OpenTURNSPythonFunction | ot.FunctionImplementation):
            function = ot.Function(function)
        function = meshed(function)
        if function is not None and not callable(function):
            raise StudyError(f"a model needs an ot.Function or a callable, not {brief(function)}")
        self.function, self.vectorized, self.version = function, vectorized, version
        self.is_ordered = inputs is not None  # whether the order of the inputs is the user's own
        self.name = name or _default_name(function)
        native = function if isinstance(function, ot.Function) else None
        with located(f"model {self.name!r}"):
            self.inputs = _names(inputs, "inputs") if inputs is not None else ()
            default = function.getOutputDescription() if isinstance(function, NATIVE) else ["y"]
            self.results = _names(default if outputs is None else outputs, "outputs")
            if not isinstance(outputs, Mapping):
                mesh = function.getOutputMesh() if isinstance(function, TO_FIELD) else None
                outputs = dict.fromkeys(self.results, mesh)
            self.vectors = {name: extent(name, own) for name, own in outputs.items() if own is not None}
            self.outputs = _names([own for name in self.results for own in self.columns(name)], "outputs")
            if self.vectors and len(self.outputs) > 4 * limits.POINTS:
                raise StudyError(
                    f"its vectors have more than the limit of {4 * limits.POINTS:,} values in all"
                )
            check_shape(function, len(self.inputs), len(self.outputs))
        self.fields: dict[str, RandomField] = {}  # among its inputs, once it has been called
        self._arguments: tuple[str, ...] = ()
        # Two wrappers of one ot.Function are one model, so events built apart still share its runs.
        source = ("ot", native.getId()) if native is not None else id(self)
        self._identity = (source, self.name, self.inputs, self.outputs, version)

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Model) and self._identity == other._identity)

    def __hash__(self) -> int:
        return hash(self._identity[:3])

    def __repr__(self) -> str:
        return f"Model({self.name}: {', '.join(self.arguments)} -> {', '.join(self.results)})"

    @property
    def arguments(self) -> tuple[str, ...]:
        """The inputs, with one name for each field."""
        return self._arguments or self.inputs

    def columns(self, result: str) -> list[str]:
        own = self.vectors.get(result)
        return [result] if own is None else [f"{result}[{j}]" for j in range(own.size)]

    def __call__(self, x: Inputs | None = None, /, **replaced: Any) -> Any:
        """The output, or `Outputs`, with each input taken from `x` by name unless it is replaced."""
        with located(f"model {self.name!r}"):
            if x is not None and not isinstance(x, Inputs):
                raise StudyError(f"call it with Inputs and replacements by name, not with {brief(x)}")
            available = declared(x) if x is not None else ()
            if not self.inputs and isinstance(self.function, FROM_FIELD):
                self.inputs = tuple(replaced or (fields_of(x) if x is not None else ()))
            self.inputs = self.inputs or self._infer_inputs(available, list(replaced))
            for name in replaced:
                if name not in self.arguments:
                    raise unknown("input", name, self.arguments)
            args = []
            for name in self.arguments:
                if name in replaced:
                    args.append(replaced[name])
                elif name == "age" and name not in available:
                    args.append(AGE)
                elif x is not None:
                    args.append(x[name])
                else:
                    raise StudyError(f"no value is given for its input {name!r}")
            nodes = called(self, args)
        return nodes[0] if len(nodes) == 1 else Outputs(self.results, nodes)

    def _infer_inputs(self, available: Sequence[str], replaced: Sequence[str]) -> tuple[str, ...]:
        own = argument_names(self.function)
        if not isinstance(self.function, NATIVE) and (not own or self.vectorized):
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


def called(model: Model, values: Sequence[Any]) -> list[Any]:
    """An expression or a vector for each of its results, from a value for each of its arguments."""
    given = dict(zip(model.arguments, values, strict=True))
    fields = {name: own.field for name, own in given.items() if isinstance(own, FieldValues)}
    for name in (name for name, own in given.items() if isinstance(own, Vector) and name not in fields):
        raise StudyError(
            f"{name} is a computed vector, but a model takes only numbers and whole random fields; pass "
            "the elements that it needs, or a factor on the field, as inputs of their own"
        )
    if model._arguments and fields != model.fields:
        raise StudyError("it must be given the same random fields in every scenario")
    check_mesh(model.function, [own.points for own in fields.values()], len(given))
    if not model._arguments:
        model.fields, model._arguments = fields, model.inputs
        model.inputs = tuple(
            own for n in given for own in (variables(n, fields[n])[0] if n in fields else [n])
        )
    args = (arg for name, own in given.items() for arg in (own.modes if name in fields else [own]))
    nodes = iter(outputs_of(Expression("call", tuple(map(as_expression, args)), model)))
    return [
        next(nodes)
        if (own := model.vectors.get(name)) is None
        else Vector(islice(nodes, own.size), own.points)
        for name in model.results
    ]


def extent(name: str, given: Any) -> Extent:
    with located(name):
        if isinstance(given, numbers.Real):
            return Extent(check_size(whole(given, "a vector's size")), None)
        points = as_points(given.points if isinstance(given, RandomField | Vector) else given)
        return Extent(len(points), points)


def outputs_of(call: Expression) -> list[Expression]:
    return [Expression("output", (call,), index) for index in range(len(call.payload.outputs))]


def check_shape(function: Any, inputs: int, outputs: int) -> None:
    """Refuse a function whose declared shape is not the model's; no inputs means not yet known."""
    if isinstance(function, ot.Function):
        takes, gives = function.getInputDimension(), function.getOutputDimension()
        if gives != outputs:
            raise StudyError(f"the function returns {gives} values, but {outputs} outputs are named")
    elif isinstance(function, NATIVE):
        takes, gives = function.getInputDimension(), function.getOutputDimension()
        gives *= function.getOutputMesh().getVerticesNumber() if isinstance(function, TO_FIELD) else 1
        if gives != outputs:
            raise StudyError(f"the function returns {gives} values, but the outputs have {outputs}")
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
    for name in (name for name, count in Counter(result).items() if count > 1):
        raise StudyError(f"{what} lists {name!r} twice")
    return result
