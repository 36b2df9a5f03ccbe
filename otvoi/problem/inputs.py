"""The uncertain inputs."""

import weakref
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import openturns as ot

from otvoi import limits
from otvoi.arrays import Array
from otvoi.errors import StudyError, brief, last_line, located, unknown
from otvoi.problem.expression import Expression
from otvoi.quiet import quiet_openturns
from otvoi.sampling.marginals import concrete
from otvoi.sampling.standard_space import transformation
from otvoi.sampling.transformation import State, Transformation

_RARE = 0.005


class Inputs:
    """Any `ot.Distribution` with named components, or a mapping of names to independent ones.

    `x.A1` is short for `x["A1"]`. Two Inputs of one distribution object are the same variables, and
    those of two objects are not, however alike.
    """

    def __init__(self, distribution: Any) -> None:
        self._given = distribution  # held, so that no other object takes its id
        shared = isinstance(distribution, ot.Distribution)
        origin = ("shared", distribution.getId()) if shared else ("object", id(distribution))
        self._origin: tuple[str, int] = _handed_out[origin]._origin if origin in _handed_out else origin
        if isinstance(distribution, Mapping):
            parts = {}
            for name, part in distribution.items():
                with located(str(name)):
                    parts[name] = as_distribution(part)
                    if not isinstance(name, str) or parts[name].getDimension() != 1:
                        raise StudyError("give each name, as text, the distribution of a single input")
            if not parts:
                raise StudyError("nothing is uncertain: give at least one input")
            distribution = ot.JointDistribution(list(parts.values()))
            distribution.setDescription(list(parts))
        self.distribution = as_distribution(distribution)
        _handed_out.setdefault(("shared", self.distribution.getId()), self)
        self.names: tuple[str, ...] = tuple(self.distribution.getDescription())
        if len(self.names) > limits.INPUTS:
            raise StudyError(f"{len(self.names)} inputs are more than the limit of {limits.INPUTS}")
        if len(set(self.names)) < len(self.names):
            raise StudyError(f"the inputs need distinct names, not {brief(self.names)}; use setDescription")
        self._law = (self.names, repr(self.distribution))

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *filter(str.isidentifier, self.names)]

    def _ipython_key_completions_(self) -> tuple[str, ...]:
        return self.names

    def __getitem__(self, name: str) -> Expression:
        if name not in self.names:
            raise unknown("input", name, self.names)
        return Expression("input", (), (self, name))

    def __getattr__(self, name: str) -> Expression:
        if name not in self.__dict__.get("names", ()):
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
        return _restored, (self.distribution, self._origin)

    def __repr__(self) -> str:
        return f"Inputs({', '.join(self.names)})"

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


def _restored(distribution: ot.Distribution, origin: tuple[str, int]) -> Inputs:
    inputs = Inputs(distribution)
    inputs._origin = origin
    return inputs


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
