"""The uncertain inputs."""

import weakref
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import openturns as ot
from scipy.linalg import block_diag

from otvoi import limits
from otvoi.arrays import Array
from otvoi.errors import StudyError, brief, last_line, located, unknown
from otvoi.problem.expression import Expression
from otvoi.problem.field_values import FieldValues, variables
from otvoi.problem.random_field import SOURCES, RandomField
from otvoi.quiet import quiet_openturns
from otvoi.sampling.marginals import concrete
from otvoi.sampling.standard_space import normal_correlation, transformation
from otvoi.sampling.transformation import State, Transformation

_RARE = 0.005
_FIELDS = (RandomField, *SOURCES)


class Inputs:
    """Any `ot.Distribution` with named components, or a mapping of names to independent ones.

    `x.A1` is short for `x["A1"]`. Two Inputs of one distribution object are the same variables, and
    those of two objects are not, however alike.

    A `RandomField`, an `ot.GaussianProcess` or an `ot.KarhunenLoeveResult` is named in the mapping, or
    beside a distribution in `fields`. `names` then lists the normal variables behind it.
    """

    def __init__(self, distribution: Any, fields: Mapping[str, Any] | None = None) -> None:
        self._given = distribution  # held, so that no other object takes its id
        shared = isinstance(distribution, ot.Distribution)
        origin = ("shared", distribution.getId()) if shared else ("object", id(distribution))
        self._origin: tuple[str, int] = _handed_out[origin]._origin if origin in _handed_out else origin
        self._fields: dict[str, RandomField] = {}
        listed = distribution.items() if isinstance(distribution, Mapping) else ()
        for name, part in ({n: p for n, p in listed if isinstance(p, _FIELDS)} | dict(fields or {})).items():
            with located(str(name)):
                self._fields[name] = part if isinstance(part, RandomField) else RandomField(part)
        if isinstance(distribution, Mapping):
            parts = {}
            for name, part in (own for own in listed if not isinstance(own[1], _FIELDS)):
                with located(str(name)):
                    parts[name] = as_distribution(part)
                    if not isinstance(name, str) or parts[name].getDimension() != 1:
                        raise StudyError("give each name, as text, the distribution of a single input")
            if not parts and not self._fields:
                raise StudyError("nothing is uncertain: give at least one input")
            distribution = _with_fields(parts, self._fields)
        elif self._fields:
            distribution = _with_fields(as_distribution(distribution), self._fields)
        self.distribution = as_distribution(distribution)
        _handed_out.setdefault(("shared", self.distribution.getId()), self)
        self.names: tuple[str, ...] = tuple(self.distribution.getDescription())
        if len(self.names) > limits.INPUTS:
            raise StudyError(f"{len(self.names)} inputs are more than the limit of {limits.INPUTS}")
        if len({*self.names, *self._fields}) < len(self.names) + len(self._fields):
            raise StudyError(f"the inputs need distinct names, not {brief(self.names)}; use setDescription")
        self._law = (self.names, repr(self.distribution), tuple(self._fields.values()))

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *filter(str.isidentifier, declared(self))]

    def _ipython_key_completions_(self) -> tuple[str, ...]:
        return declared(self)

    def __getitem__(self, name: str) -> Any:
        if name in self._fields:
            return self._values[name]
        if name not in self.names:
            raise unknown("input", name, declared(self))
        return Expression("input", (), (self, name))

    def __getattr__(self, name: str) -> Any:
        if name not in (*self.__dict__.get("names", ()), *self.__dict__.get("_fields", ())):
            raise AttributeError(str(unknown("input", name, self.__dict__.get("names", ()))))
        return self[name]

    def __iter__(self) -> Iterator[Expression]:
        return (self[name] for name in self.names)

    def __len__(self) -> int:
        return len(self.names)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Inputs) and (self._origin, self._law) == (other._origin, other._law)

    def __hash__(self) -> int:
        return hash((self._origin, self._law))

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (self.distribution, self._origin, self._fields)

    def __repr__(self) -> str:
        return f"Inputs({', '.join(declared(self))})"

    @cached_property
    def _values(self) -> dict[str, FieldValues]:
        return {
            name: FieldValues(name, field, [self[own] for own in members(self, name)])
            for name, field in self._fields.items()
        }

    @cached_property
    def _transformation(self) -> Transformation:
        with _sampling(self):
            return transformation(self.distribution)


_handed_out: weakref.WeakValueDictionary[tuple[str, int], Inputs] = weakref.WeakValueDictionary()

# What follows are functions and not methods, so that every attribute name stays free for the user's inputs.


def as_distribution(value: Any) -> ot.Distribution:
    if isinstance(value, ot.DistributionParameters | ot.DistributionParametersImplementation):
        value = value.getDistribution()
    if isinstance(value, ot.Distribution | ot.DistributionImplementation | ot.PythonDistribution):
        return ot.Distribution(value)
    hint = "; wrap it in ot.SciPyDistribution" if hasattr(value, "rvs") else ""
    raise StudyError(f"expected an OpenTURNS distribution, not {brief(value)}{hint}")


def _restored(distribution: ot.Distribution, origin: tuple[str, int], fields: Any = ()) -> Inputs:
    inputs = Inputs(distribution)
    inputs._origin, inputs._fields = origin, dict(fields)
    inputs._law = (*inputs._law[:2], tuple(inputs._fields.values()))
    return inputs


def _with_fields(others: Any, fields: Mapping[str, RandomField]) -> Any:
    """The joint law of independent inputs by name, or of a distribution, and of the fields' variables."""
    hidden = [own for name, field in fields.items() for names in variables(name, field) for own in names]
    for name in set(hidden).intersection(others if isinstance(others, dict) else others.getDescription()):
        raise StudyError(f"rename the input {name}: a field needs that name")
    normals = [ot.Normal()] * len(hidden)
    if isinstance(others, dict):
        joint, names = ot.JointDistribution([*others.values(), *normals]), list(others)
    elif (correlation := normal_correlation(others)) is not None:
        names, matrix = list(others.getDescription()), block_diag(correlation, np.eye(len(hidden)))
        marginals = [others.getMarginal(j) for j in range(len(names))]
        joint = ot.JointDistribution([*marginals, *normals], ot.NormalCopula(ot.CorrelationMatrix(matrix)))
    else:
        joint = ot.BlockIndependentDistribution([others, ot.JointDistribution(normals)])
        names = list(others.getDescription())
    joint.setDescription([*names, *hidden])
    return joint


def fields_of(inputs: Inputs) -> dict[str, RandomField]:
    return inputs._fields


def crowded_fields(inputs: Inputs, nodes: Iterable[Expression]) -> dict[str, int]:
    """The fields with readings given at more places than their `details`, and how many those are."""
    counts = {str(node.args[0]): node.payload.first for node in nodes if node.op == "field"}
    given = {name: counts.get(members(inputs, name)[0], 0) for name in inputs._fields}
    return {name: count for name, count in given.items() if count > inputs._fields[name].details}


def members(inputs: Inputs, name: str) -> list[str]:
    """The names of a field's variables, or that of a plain input."""
    if name not in inputs._fields:
        return [str(inputs[name])]
    return [own for names in variables(name, inputs._fields[name]) for own in names]


def declared(inputs: Inputs) -> tuple[str, ...]:
    """The names as the user gave them, with one for each field."""
    hidden = {own for name in inputs._fields for own in members(inputs, name)}
    return (*(name for name in inputs.names if name not in hidden), *inputs._fields)


def of_vector(vector: ot.RandomVector) -> Inputs:
    """The variables of one `ot.RandomVector`, which no other vector shares."""
    inputs = _restored(
        ot.Distribution(vector.getDistribution().getImplementation()), ("vector", vector.getId())
    )
    inputs._given = vector
    return inputs


def one_source(sources: Iterable[Inputs]) -> Inputs:
    """A random vector may stand for Inputs of the same law: that is how its components get names."""
    found = sorted(set(sources), key=lambda own: own._origin[0] == "vector")
    if not found:
        raise StudyError("nothing is uncertain: no random input is used")
    names = " and ".join(sorted(map(str, found)))
    if len({own._law for own in found}) > 1:
        raise StudyError(
            f"the expressions mix {names}, which have different distributions; put all inputs in one "
            "joint distribution"
        )
    if len({own._origin[0] == "vector" for own in found}) < len(found):
        raise StudyError(
            f"the expressions mix separate random vectors or Inputs of one law, {names}. If they are the "
            "same variables, build them all from one object. If they are independent, join them in one "
            "ot.BlockIndependentDistribution with distinct names"
        )
    return found[0]


@contextmanager
def _sampling(inputs: Inputs) -> Iterator[None]:
    try:
        with quiet_openturns():
            yield
    except (TypeError, RuntimeError, ValueError) as error:
        kind = concrete(inputs.distribution).getClassName()
        raise StudyError(f"cannot sample {inputs}, a {kind}: {last_line(error)}") from None


def normal_width(inputs: Inputs) -> int:
    """How many standard normal variables set the inputs. The first ones are theirs, one each."""
    return inputs._transformation.width


def states_of(inputs: Inputs) -> tuple[State, ...]:
    return inputs._transformation.states


def rare_states(inputs: Inputs) -> list[State]:
    return [state for state in states_of(inputs) if state.chance < _RARE]


def from_normal(inputs: Inputs, u: Array) -> Array:
    """Rows of independent standard normal values as rows of `inputs`."""
    found = inputs._transformation
    with _sampling(inputs):
        return found.apply(u)
