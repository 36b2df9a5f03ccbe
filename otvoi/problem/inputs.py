"""The uncertain inputs."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

import openturns as ot

from otvoi import limits
from otvoi.arrays import Array
from otvoi.errors import StudyError, brief, last_line, unknown
from otvoi.problem.expression import Expression
from otvoi.sampling.standard_space import transformation


class Inputs:
    """Any `ot.Distribution` with named components, or a mapping of names to independent ones.

    `x.A1` is short for `x["A1"]`. Two Inputs of one distribution are the same variables.
    """

    def __init__(self, distribution: Any) -> None:
        try:
            if isinstance(distribution, Mapping):
                joint = ot.JointDistribution(list(distribution.values()))
                joint.setDescription(list(distribution))
                distribution = joint
            self.distribution = ot.Distribution(distribution)
        except (TypeError, NotImplementedError) as error:
            raise StudyError(f"expected an OpenTURNS distribution, not {brief(distribution)}") from error
        self.names: tuple[str, ...] = tuple(self.distribution.getDescription())
        if len(self.names) > limits.INPUTS:
            raise StudyError(f"{len(self.names)} inputs are more than the limit of {limits.INPUTS}")
        if len(set(self.names)) < len(self.names):
            raise StudyError(f"the inputs need distinct names, not {brief(self.names)}; use setDescription")
        self._identity = (self.names, repr(self.distribution))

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
        return isinstance(other, Inputs) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __reduce__(self) -> tuple[Any, ...]:
        return Inputs, (self.distribution,)

    def __repr__(self) -> str:
        return f"Inputs({', '.join(self.names)})"

    @cached_property
    def _transform(self) -> Callable[[Array], Array]:
        return transformation(self.distribution)


def from_normal(inputs: Inputs, u: Array) -> Array:
    """Rows of independent standard normal values as rows of `inputs`.

    A function and not a method, so that every attribute name stays free for the user's inputs.
    """
    try:
        return inputs._transform(u)
    except (TypeError, RuntimeError) as error:
        raise StudyError(f"OpenTURNS cannot give quantiles of {inputs}: {last_line(error)}") from None
