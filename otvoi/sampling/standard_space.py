"""The map from independent standard normal variables to an OpenTURNS distribution.

A law that is built from others is sampled as it is built. That is exact at point masses and in singular
copulas, and far faster than inverting its conditional CDFs.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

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
    one_of,
    searchable,
    side_by_side,
    states,
    thresholds,
)


def transformation(distribution: Any) -> Transformation:
    """Raises a ValueError for a law that cannot be sampled rightly and in good time."""
    law = concrete(distribution)
    kind, size = law.getClassName(), law.getDimension()
    if kind.startswith("MixedHistogram"):
        return transformation(law.asMixture())
    if size == 1 and kind not in ("JointDistribution", "CompoundDistribution", "SklarCopula"):
        return _single(law)
    if kind in _BUILT and (found := _BUILT[kind](law)):
        return found
    if kind in copulas.CLOSED_FORMS:
        return copulas.CLOSED_FORMS[kind](law)
    return _table(law) if law.isDiscrete() else rosenblatt(law)


def normal_correlation(distribution: Any) -> Array | None:
    """That of the copula, if it is surely a normal one."""
    law = concrete(distribution)
    if law.getDimension() == 1 or law.getClassName() == "IndependentCopula":
        return np.eye(law.getDimension())
    if law.getClassName() == "JointDistribution":
        return normal_correlation(law.getCore()) if law.getCore().isCopula() else None
    if law.getClassName() == "Normal":
        return normal_correlation(law.getCopula())
    return np.array(law.getShapeMatrix()) if law.getClassName() == "NormalCopula" else None


def _levels(law: Any) -> tuple[Array, Array] | None:
    """The values and chances of a law with a few listed levels. A count, such as a Poisson's, has a
    tail instead."""
    listed = ("Bernoulli", "FiniteDiscreteDistribution", "UserDefined", "Mixture", "TruncatedDistribution")
    return masses(law) if law.isDiscrete() and concrete(law).getClassName() in listed else None


def _single(law: Any) -> Transformation:
    levels = _levels(law)
    if levels and (np.diff(searchable(levels[1])) < 0).any():
        return _table(law)
    own = quantile(law)
    found = states(levels[1], 0, [0], levels[0][:, 0]) if levels else ()
    if law.getClassName() == "Mixture" and not levels and _has_hidden_part(law):
        return _mixture(law)
    return Transformation(1, 1, lambda u: own(u[:, 0])[:, None], found)


def _has_hidden_part(mixture: Any) -> bool:
    """A rare point mass, which would be a sliver among the quantiles of the rest."""
    parts = zip(mixture.getDistributionCollection(), mixture.getWeights(), strict=True)
    return any(part.isDiscrete() and weight < 0.01 for part, weight in parts)


def _table(law: Any) -> Transformation:
    support, chances = masses(law)
    order, size = searchable(chances), support.shape[1]
    rows, cuts = support[order], thresholds(chances[order])
    found = states(chances[order], 0, range(size), rows[:, 0] if size == 1 else None)
    return Transformation(size, size, lambda u: rows[np.searchsorted(cuts, u[:, 0])], found)


def _joint(law: Any) -> Transformation:
    size, correlation = law.getDimension(), normal_correlation(law)
    joint = law.getClassName() == "JointDistribution"
    marginals = list(law.getDistributionCollection()) if joint else [law.getMarginal(j) for j in range(size)]
    if correlation is not None and np.array_equal(correlation, np.eye(size)):
        return side_by_side([transformation(marginal) for marginal in marginals])
    quantiles = [quantile(marginal) for marginal in marginals]
    found: list[State] = []
    if correlation is None:
        core = transformation(law.getCore())
        scores = replace(core, apply=lambda u: ndtri(np.clip(core.apply(u), 0, 1)))
    else:
        # A discrete input goes first among those that it depends on, so that its levels are slabs.
        levels = [_levels(marginal) for marginal in marginals]
        order = np.argsort([not own or own[1].min() > 0.01 for own in levels], kind="stable")
        factor = np.empty((size, size))
        factor[np.ix_(order, order)] = np.linalg.cholesky(correlation[np.ix_(order, order)])
        scores = Transformation(size, size, lambda u: u @ factor.T)
        for j, own in enumerate(levels):
            found += states(own[1], j, [j], own[0][:, 0]) if own and factor[j, j] == 1 else ()

    def apply(u: Array) -> Array:
        z, x = np.clip(scores.apply(u), -REACH, REACH), np.empty((len(u), size), order="F")
        for j, own in enumerate(quantiles):
            x[:, j] = own(z[:, j])
        return x

    return Transformation(size, scores.width, apply, (*scores.states, *found))


def _mixture(law: Any) -> Transformation:
    parts = [transformation(part) for part in law.getDistributionCollection()]
    return one_of(parts, np.array(law.getWeights()))


def _kernel_mixture(law: Any) -> Transformation:
    """The centres go along their main axis, so that a search can follow the column that picks one."""
    centres, bandwidth = np.array(law.getInternalSample()), np.array(law.getBandwidth())
    scaled, size = (centres - centres.mean(axis=0)) / bandwidth, len(bandwidth)
    centres = centres[np.argsort(scaled @ np.linalg.eigh(scaled.T @ scaled)[1][:, -1])]
    kernel, cuts = quantile(law.getKernel()), thresholds(np.ones(len(centres)))
    return Transformation(
        size, size + 1, lambda u: centres[np.searchsorted(cuts, u[:, size])] + bandwidth * kernel(u[:, :size])
    )


def _student(law: Any) -> Transformation:
    """Given the others, each component of a round Student vector is a Student variable again."""
    nu, size = law.getNu(), law.getDimension()
    quantiles = [quantile(ot.Student(nu + j, 0.0, 1.0)) for j in range(size)]
    factor = np.array(law.getSigma())[:, None] * np.linalg.cholesky(np.array(law.getR()))
    centre = np.array(law.getMu())

    def apply(u: Array) -> Array:
        y, total = np.empty((len(u), size), order="F"), np.full(len(u), nu)
        for j, own in enumerate(quantiles):
            y[:, j] = own(u[:, j]) * np.sqrt(total / (nu + j))
            total += y[:, j] ** 2
        return centre + y @ factor.T

    return Transformation(size, size, apply)


def _dirichlet(law: Any) -> Transformation:
    """By stick breaking: each component takes a Beta share of what the earlier ones leave."""
    theta, size = np.array(law.getTheta()), law.getDimension()
    shares = [quantile(ot.Beta(theta[j], theta[j + 1 :].sum(), 0.0, 1.0)) for j in range(size)]

    def apply(u: Array) -> Array:
        x, left = np.empty((len(u), size), order="F"), np.ones(len(u))
        for j, share in enumerate(shares):
            x[:, j] = left * share(u[:, j])
            left = left - x[:, j]
        return x

    return Transformation(size, size, apply)


def _ranks(law: Any) -> Transformation:
    """The copula of another law."""
    inner = transformation(law.getDistribution())
    marginals = [law.getDistribution().getMarginal(j) for j in range(inner.size)]

    def apply(u: Array) -> Array:
        x = inner.apply(u)
        return np.hstack(
            [np.array(own.computeCDF(x[:, [j]].copy())) for j, own in enumerate(marginals)]
        ).clip(0, 1)

    return replace(inner, apply=apply)


def _ordinal_sum(law: Any) -> Transformation:
    def within(part: Transformation, low: float, high: float) -> Transformation:
        return replace(part, apply=lambda u: low + (high - low) * part.apply(u))

    bounds = np.array([0, *law.getBounds(), 1])
    parts = zip(map(transformation, law.getCopulaCollection()), bounds, bounds[1:], strict=False)
    return one_of([within(*own) for own in parts], np.diff(bounds))


_FAMILIES: dict[str, Callable[..., Array]] = {  # a score and the parameters, to a value
    "Normal": lambda z, mu, sigma: mu + sigma * z,
    "LogNormal": lambda z, mu, sigma, shift: shift + np.exp(mu + sigma * z),
    "Uniform": lambda z, a, b: a + (b - a) * ndtr(z),
    "Exponential": lambda z, rate, shift: shift - np.log(ndtr(-z)) / rate,
    "Gumbel": lambda z, beta, shift: shift - beta * np.log(-np.log(ndtr(z))),
    "WeibullMin": lambda z, beta, alpha, shift: shift + beta * (-np.log(ndtr(-z))) ** (1 / alpha),
}
_POSITIVE = {"Normal": [1], "LogNormal": [1], "Exponential": [0], "Gumbel": [0], "WeibullMin": [0, 1]}


def _conditioned(law: Any) -> Transformation | None:
    """Parents, and then a child whose parameters they set. A compound law is the child alone."""
    child, link = concrete(law.getConditionedDistribution()), law.getLinkFunction()
    if child.getDimension() > 1:
        return None
    kind, parents = child.getClassName(), transformation(law.getConditioningDistribution())
    alone = law.getClassName() == "CompoundDistribution"
    place = 0 if alone else parents.size
    others = [j for j in range(parents.width + 1) if j != place]

    def apply(u: Array) -> Array:
        given, z = parents.apply(u[:, others]), np.clip(u[:, place], -REACH, REACH)
        parameters = np.array(link(np.ascontiguousarray(given)))
        if kind in _FAMILIES:
            if (wrong := (parameters[:, _POSITIVE.get(kind, [])] <= 0).any(axis=1)).any():
                child.setParameter(parameters[wrong][0])  # which says what is wrong with them
                raise ValueError(f"{kind} cannot have the parameters {parameters[wrong][0].tolist()}")
            values = _FAMILIES[kind](z, *parameters.T)
        else:
            values = np.empty(len(u))
            for row, (own, level) in enumerate(zip(parameters.tolist(), ndtr(z).tolist(), strict=True)):
                child.setParameter(own)
                values[row] = child.computeScalarQuantile(level)
        return values[:, None] if alone else np.column_stack([given, values])

    size = law.getDimension()
    found = (
        s._replace(column=others[s.column], inputs=tuple(range(size)), value=None) for s in parents.states
    )
    return Transformation(size, parents.width + 1, apply, tuple(found))


_BUILT: dict[str, Callable[[Any], Transformation | None]] = {
    "JointDistribution": _joint,
    "Normal": _joint,
    "Student": _student,
    "Dirichlet": _dirichlet,
    "Mixture": _mixture,
    "KernelMixture": _kernel_mixture,
    "JointByConditioningDistribution": _conditioned,
    "CompoundDistribution": _conditioned,
    "BlockIndependentDistribution": lambda law: side_by_side(
        [*map(transformation, law.getDistributionCollection())]
    ),
    "BlockIndependentCopula": lambda law: side_by_side([*map(transformation, law.getCopulaCollection())]),
    "OrdinalSumCopula": _ordinal_sum,
    "SklarCopula": _ranks,
    "StudentCopula": _ranks,
}
