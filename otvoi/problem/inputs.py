"""The uncertain inputs, and the map to them from independent standard normal variables."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import openturns as ot
from scipy.special import ndtr, ndtri

from otvoi import limits
from otvoi.arrays import Array
from otvoi.errors import StudyError, brief, last_line, unknown
from otvoi.problem.expression import Expression

REACH = 8.0  # standard deviations; the tail beyond has probability 6e-16
_NODES = 4097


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
        return _from_normal(self.distribution)


def from_normal(inputs: Inputs, u: Array) -> Array:
    """Rows of independent standard normal values as rows of `inputs`.

    A function and not a method, so that every attribute name stays free for the user's inputs.
    """
    try:
        return inputs._transform(u)
    except (TypeError, RuntimeError) as error:
        raise StudyError(f"OpenTURNS cannot give quantiles of {inputs}: {last_line(error)}") from None


def _from_normal(distribution: ot.Distribution) -> Callable[[Array], Array]:
    size = distribution.getDimension()
    kind = distribution.getImplementation().getClassName()
    if size > 1 and kind not in ("JointDistribution", "Normal"):
        return lambda u: _rosenblatt(distribution, u)
    marginals = [_marginal(distribution.getMarginal(j)) for j in range(size)]
    correlate = _copula(distribution)

    def transform(u: Array) -> Array:
        z = correlate(u)
        x = np.empty(z.shape, order="F")
        for j, marginal in enumerate(marginals):
            x[:, j] = marginal(np.clip(z[:, j], -REACH, REACH))
        return x

    return transform


def _copula(distribution: ot.Distribution) -> Callable[[Array], Array]:
    """Independent normal scores to dependent ones."""
    if distribution.hasIndependentCopula():
        return lambda u: u
    copula = distribution.getCopula()
    if copula.getImplementation().getClassName() == "NormalCopula":
        factor = np.linalg.cholesky(np.array(copula.getShapeMatrix()))
        return lambda u: u @ factor.T
    return lambda u: ndtri(_rosenblatt(copula, u))


def _rosenblatt(distribution: ot.Distribution, u: Array) -> Array:
    levels = ndtr(np.clip(u, -REACH, REACH))
    return np.array([distribution.computeSequentialConditionalQuantile(row) for row in levels])


def _marginal(marginal: ot.Distribution) -> Callable[[Array], Array]:
    if marginal.isDiscrete():
        support = np.sort(np.array(marginal.getSupport()), axis=0)
        steps = np.array(marginal.computeCDF(support))[:-1, 0]
        return lambda z: support[np.searchsorted(steps, ndtr(z)), 0]
    # OpenTURNS's quantiles, tabulated once: interpolation is exact for a normal input, within about
    # 2e-6 sd for the usual others, and much faster than asking for millions of quantiles.
    grid = np.linspace(-REACH, REACH, _NODES)
    lower = np.array(marginal.computeQuantile(ndtr(grid[grid <= 0])))
    upper = np.array(marginal.computeQuantile(ndtr(-grid[grid > 0]), True))
    table = np.maximum.accumulate(np.concatenate([lower, upper])[:, 0])
    slope = np.append(np.diff(table), 0.0)

    def quantile(z: Array) -> Array:
        position = (z + REACH) * ((_NODES - 1) / (2 * REACH))
        cell = position.astype(np.intp)
        return table[cell] + slope[cell] * (position - cell)

    return quantile
