"""The map from independent standard normal variables to an OpenTURNS distribution.

A distribution that is built from others is sampled as it is built. That is exact at point masses and in
singular copulas, and far faster than inverting its conditional CDFs. Every map takes u of shape
(n, normal dimension) to x of shape (n, dimension), and Phi is the standard normal CDF.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import openturns as ot
from scipy.special import ndtr, ndtri

from otvoi.arrays import Array
from otvoi.sampling import copulas
from otvoi.sampling.marginals import REACH, concrete, masses, quantile
from otvoi.sampling.rosenblatt import rosenblatt
from otvoi.sampling.transformation import (
    State,
    Transformation,
    independent_blocks,
    mixture_of,
    searchable_order,
    slab_edges,
    slab_states,
)

_RARE_MASS = 0.01  # a point mass below this gets a slab of its own, where a search can find it
_WITH_LEVELS = ("Bernoulli", "FiniteDiscreteDistribution", "UserDefined", "Mixture", "TruncatedDistribution")


def transformation(distribution: Any) -> Transformation:
    """The map to a distribution. Raises a ValueError if it cannot be sampled correctly and in good time."""
    distribution = concrete(distribution)
    kind = distribution.getClassName()
    if kind.startswith("MixedHistogram"):
        return transformation(distribution.asMixture())
    is_wrapper = kind in ("JointDistribution", "CompoundDistribution", "SklarCopula")
    if distribution.getDimension() == 1 and not is_wrapper:
        return _univariate(distribution)
    if kind in _BY_CONSTRUCTION and (constructed := _BY_CONSTRUCTION[kind](distribution)):
        return constructed
    if kind in copulas.CLOSED_FORMS:
        return copulas.CLOSED_FORMS[kind](distribution)
    return _discrete(distribution) if distribution.isDiscrete() else rosenblatt(distribution)


def normal_correlation(distribution: Any) -> Array | None:
    """The correlation matrix of the distribution's copula, or None unless that is surely a normal copula."""
    distribution = concrete(distribution)
    kind = distribution.getClassName()
    if distribution.getDimension() == 1 or kind == "IndependentCopula":
        return np.eye(distribution.getDimension())
    if kind == "JointDistribution":
        core = distribution.getCore()
        return normal_correlation(core) if core.isCopula() else None
    if kind == "Normal":
        return normal_correlation(distribution.getCopula())
    return np.array(distribution.getShapeMatrix()) if kind == "NormalCopula" else None


class _Levels(NamedTuple):
    values: Array  # (levels,), rising
    probabilities: Array

    def states(self, column: int) -> tuple[State, ...]:
        """Their slabs, for an input that the standard normal variable of the same index sets alone."""
        return slab_states(self.probabilities, column, [column], self.values)


def _listed_levels(marginal: Any) -> _Levels | None:
    """The levels of a marginal that lists a few. A count, such as a Poisson's, has a tail instead."""
    if not (marginal.isDiscrete() and concrete(marginal).getClassName() in _WITH_LEVELS):
        return None
    support, probabilities = masses(marginal)
    return _Levels(support[:, 0], probabilities)


def _univariate(distribution: Any) -> Transformation:
    """x = F^-1(Phi(u)), unless that would hide a rare outcome between common ones."""
    levels = _listed_levels(distribution)
    if levels and (np.diff(searchable_order(levels.probabilities)) < 0).any():
        return _discrete(distribution)
    inverse_cdf = quantile(distribution)
    if distribution.getClassName() == "Mixture" and not levels and _has_rare_point_mass(distribution):
        return _mixture(distribution)
    return Transformation(1, 1, lambda u: inverse_cdf(u[:, 0])[:, None], levels.states(0) if levels else ())


def _has_rare_point_mass(mixture: Any) -> bool:
    components = zip(mixture.getDistributionCollection(), mixture.getWeights(), strict=True)
    return any(component.isDiscrete() and weight < _RARE_MASS for component, weight in components)


def _discrete(distribution: Any) -> Transformation:
    """The first variable picks a row of the support."""
    support, probabilities = masses(distribution)
    dimension = support.shape[1]
    order = searchable_order(probabilities)
    support, probabilities = support[order], probabilities[order]
    edges = slab_edges(probabilities)
    states = slab_states(probabilities, 0, range(dimension), support[:, 0] if dimension == 1 else None)
    return Transformation(dimension, dimension, lambda u: support[np.searchsorted(edges, u[:, 0])], states)


def _joint(distribution: Any) -> Transformation:
    """Marginals and a copula: x_j = F_j^-1(Phi(z_j)), where z are the normal scores of the copula."""
    dimension = distribution.getDimension()
    if distribution.getClassName() == "JointDistribution":
        marginals = list(distribution.getDistributionCollection())
    else:
        marginals = [distribution.getMarginal(j) for j in range(dimension)]
    correlation = normal_correlation(distribution)
    if correlation is not None and np.array_equal(correlation, np.eye(dimension)):
        return _independent(marginals)
    inverse_cdfs = [quantile(marginal) for marginal in marginals]
    if correlation is None:
        scores = _copula_scores(distribution.getCore())
    else:
        scores = _correlated_scores(correlation, marginals)

    def apply(u: Array) -> Array:
        z = np.clip(scores.apply(u), -REACH, REACH)
        x = np.empty((len(u), dimension), order="F")
        for j, inverse_cdf in enumerate(inverse_cdfs):
            x[:, j] = inverse_cdf(z[:, j])
        return x

    return Transformation(dimension, scores.normal_dimension, apply, scores.states)


def _independent(blocks: Iterable[Any]) -> Transformation:
    return independent_blocks([transformation(block) for block in blocks])


def _copula_scores(copula: Any) -> Transformation:
    """z = Phi^-1(v), where v follows the copula."""
    to_copula = transformation(copula)
    return replace(to_copula, apply=lambda u: ndtri(np.clip(to_copula.apply(u), 0, 1)))


def _correlated_scores(correlation: Array, marginals: Sequence[Any]) -> Transformation:
    """z = L u, where L L' is the correlation of a normal copula (the Nataf transformation).

    Inputs with a rare level come first in the Cholesky factorisation. Such an input then depends on its own
    variable alone, so that its levels are slabs.
    """
    dimension = len(marginals)
    levels_by_input = [_listed_levels(marginal) for marginal in marginals]
    goes_last = [not levels or levels.probabilities.min() > _RARE_MASS for levels in levels_by_input]
    order = np.argsort(goes_last, kind="stable")
    factor = np.empty((dimension, dimension))
    factor[np.ix_(order, order)] = np.linalg.cholesky(correlation[np.ix_(order, order)])
    states: list[State] = []
    for j, levels in enumerate(levels_by_input):
        if levels and factor[j, j] == 1:
            states += levels.states(j)
    return Transformation(dimension, dimension, lambda u: u @ factor.T, tuple(states))


def _mixture(distribution: Any) -> Transformation:
    components = [transformation(component) for component in distribution.getDistributionCollection()]
    return mixture_of(components, np.array(distribution.getWeights()))


def _kernel_mixture(distribution: Any) -> Transformation:
    """x = centre + bandwidth * K^-1(Phi(u)) for the kernel K, where an auxiliary variable picks the centre.

    The centres are sorted along their principal axis, so that a search can follow that variable.
    """
    centres = np.array(distribution.getInternalSample())
    bandwidth = np.array(distribution.getBandwidth())
    dimension = len(bandwidth)
    scaled = (centres - centres.mean(axis=0)) / bandwidth
    principal_axis = np.linalg.eigh(scaled.T @ scaled)[1][:, -1]
    centres = centres[np.argsort(scaled @ principal_axis)]
    kernel_quantile = quantile(distribution.getKernel())
    edges = slab_edges(np.ones(len(centres)))

    def apply(u: Array) -> Array:
        picked = np.searchsorted(edges, u[:, dimension])
        return centres[picked] + bandwidth * kernel_quantile(u[:, :dimension])

    return Transformation(dimension, dimension + 1, apply)


def _student(distribution: Any) -> Transformation:
    """x = mu + L y, where y is a spherical Student vector and L L' is the scale matrix.

    Given the j earlier components, y_j is a Student variable with nu + j degrees of freedom, times
    sqrt((nu + the sum of their squares) / (nu + j)).
    """
    nu = distribution.getNu()
    dimension = distribution.getDimension()
    inverse_cdfs = [quantile(ot.Student(nu + j, 0.0, 1.0)) for j in range(dimension)]
    factor = np.array(distribution.getSigma())[:, None] * np.linalg.cholesky(np.array(distribution.getR()))
    mu = np.array(distribution.getMu())

    def apply(u: Array) -> Array:
        y = np.empty((len(u), dimension), order="F")
        nu_plus_squares = np.full(len(u), nu)
        for j, inverse_cdf in enumerate(inverse_cdfs):
            y[:, j] = inverse_cdf(u[:, j]) * np.sqrt(nu_plus_squares / (nu + j))
            nu_plus_squares += y[:, j] ** 2
        return mu + y @ factor.T

    return Transformation(dimension, dimension, apply)


def _dirichlet(distribution: Any) -> Transformation:
    """Stick breaking: x_j is a Beta(theta_j, sum of the later theta) share of what the earlier ones leave."""
    theta = np.array(distribution.getTheta())
    dimension = distribution.getDimension()
    shares = [quantile(ot.Beta(theta[j], theta[j + 1 :].sum(), 0.0, 1.0)) for j in range(dimension)]

    def apply(u: Array) -> Array:
        x = np.empty((len(u), dimension), order="F")
        remaining = np.ones(len(u))
        for j, share in enumerate(shares):
            x[:, j] = remaining * share(u[:, j])
            remaining = remaining - x[:, j]
        return x

    return Transformation(dimension, dimension, apply)


def _sklar_copula(copula: Any) -> Transformation:
    """The copula of another distribution: v_j = F_j(x_j), where x follows that distribution."""
    distribution = copula.getDistribution()
    to_distribution = transformation(distribution)
    marginals = [distribution.getMarginal(j) for j in range(to_distribution.dimension)]

    def apply(u: Array) -> Array:
        x = to_distribution.apply(u)
        ranks = [np.array(marginal.computeCDF(x[:, [j]].copy())) for j, marginal in enumerate(marginals)]
        return np.hstack(ranks).clip(0, 1)

    return replace(to_distribution, apply=apply)


def _ordinal_sum(copula: Any) -> Transformation:
    """A mixture of copulas, each rescaled to a cube on the diagonal and weighted by that cube's side."""

    def rescaled(component: Transformation, low: float, high: float) -> Transformation:
        return replace(component, apply=lambda u: low + (high - low) * component.apply(u))

    bounds = np.array([0, *copula.getBounds(), 1])
    components = map(transformation, copula.getCopulaCollection())
    return mixture_of(list(map(rescaled, components, bounds[:-1], bounds[1:])), np.diff(bounds))


# Quantiles in closed form, from a normal score z and OpenTURNS's parameters in their order.
_FAMILIES: dict[str, Callable[..., Array]] = {
    "Normal": lambda z, mu, sigma: mu + sigma * z,
    "LogNormal": lambda z, mu, sigma, shift: shift + np.exp(mu + sigma * z),
    "Uniform": lambda z, a, b: a + (b - a) * ndtr(z),
    "Exponential": lambda z, rate, shift: shift - np.log(ndtr(-z)) / rate,
    "Gumbel": lambda z, beta, shift: shift - beta * np.log(-np.log(ndtr(z))),
    "WeibullMin": lambda z, beta, alpha, shift: shift + beta * (-np.log(ndtr(-z))) ** (1 / alpha),
}
# The indices of the parameters that must be positive.
_POSITIVE = {"Normal": [1], "LogNormal": [1], "Exponential": [0], "Gumbel": [0], "WeibullMin": [0, 1]}


def _hierarchical(distribution: Any) -> Transformation | None:
    """Parents, and then a child whose parameters they set. A compound distribution is the child alone.

    The result is None unless the child is a scalar.
    """
    child = concrete(distribution.getConditionedDistribution())
    link = distribution.getLinkFunction()
    if child.getDimension() > 1:
        return None
    parents = transformation(distribution.getConditioningDistribution())
    is_compound = distribution.getClassName() == "CompoundDistribution"
    child_column = 0 if is_compound else parents.dimension
    parent_columns = [j for j in range(parents.normal_dimension + 1) if j != child_column]

    def apply(u: Array) -> Array:
        parent_values = parents.apply(u[:, parent_columns])
        parameters = np.array(link(np.ascontiguousarray(parent_values)))
        values = _conditional_quantiles(child, parameters, np.clip(u[:, child_column], -REACH, REACH))
        return values[:, None] if is_compound else np.column_stack([parent_values, values])

    dimension = distribution.getDimension()
    states = tuple(
        state._replace(column=parent_columns[state.column], inputs=tuple(range(dimension)), value=None)
        for state in parents.states
    )
    return Transformation(dimension, parents.normal_dimension + 1, apply, states)


def _conditional_quantiles(family: Any, parameters: Array, z: Array) -> Array:
    """(n,) quantiles at the normal scores z, each under its own row of the (n, parameters) parameters."""
    kind = family.getClassName()
    if kind in _FAMILIES:
        is_invalid = (parameters[:, _POSITIVE.get(kind, [])] <= 0).any(axis=1)
        if is_invalid.any():
            invalid = parameters[is_invalid][0]
            family.setParameter(invalid)  # OpenTURNS's own error says what is wrong with them
            raise ValueError(f"{kind} cannot have the parameters {invalid.tolist()}")
        return _FAMILIES[kind](z, *parameters.T)
    values = np.empty(len(z))
    for i, (row, probability) in enumerate(zip(parameters.tolist(), ndtr(z).tolist(), strict=True)):
        family.setParameter(row)
        values[i] = family.computeScalarQuantile(probability)
    return values


_BY_CONSTRUCTION: dict[str, Callable[[Any], Transformation | None]] = {
    "JointDistribution": _joint,
    "Normal": _joint,
    "Student": _student,
    "Dirichlet": _dirichlet,
    "Mixture": _mixture,
    "KernelMixture": _kernel_mixture,
    "JointByConditioningDistribution": _hierarchical,
    "CompoundDistribution": _hierarchical,
    "BlockIndependentDistribution": lambda joint: _independent(joint.getDistributionCollection()),
    "BlockIndependentCopula": lambda copula: _independent(copula.getCopulaCollection()),
    "OrdinalSumCopula": _ordinal_sum,
    "SklarCopula": _sklar_copula,
    "StudentCopula": _sklar_copula,
}
