"""The map from independent standard normal variables to an OpenTURNS distribution."""

from collections.abc import Callable

import numpy as np
import openturns as ot
from scipy.special import ndtr, ndtri

from otvoi.arrays import Array

REACH = 8.0  # standard deviations; the tail beyond has probability 6e-16
_NODES = 4097


def transformation(distribution: ot.Distribution) -> Callable[[Array], Array]:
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
