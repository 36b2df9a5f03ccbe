"""The quantile of one OpenTURNS variable, as a function of its normal score."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import openturns as ot
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr

from otvoi.arrays import Array

Quantile = Callable[[Array], Array]
REACH = 8.0  # standard deviations; the tail beyond has probability 6e-16
GRID = np.linspace(-REACH, REACH, 4097)
MERGING_DISTANCE = "Distribution-SupportEpsilon"  # the key in OpenTURNS's ResourceMap
_MOST_NODES = 40_000
# Each value of their CDFs is an integral, so they get a coarser table.
_INTEGRATED = ("PosteriorDistribution", "PointConditionalDistribution")


def concrete(distribution: Any) -> Any:
    """As an object of its own class, where OpenTURNS hands out a general one.

    A law that is written in Python has no such class, and stays an `ot.Distribution`.
    """
    if isinstance(distribution, ot.Distribution):
        implementation = distribution.getImplementation()
        if isinstance(implementation, ot.DistributionImplementation):
            return implementation
    return distribution


def finite_distribution(values: Sequence[float], chances: Sequence[float]) -> ot.Distribution:
    """With these values, however close: OpenTURNS merges those within an absolute distance."""
    kind = getattr(ot, "FiniteDiscreteDistribution", None) or ot.UserDefined  # renamed in OpenTURNS 1.28
    usual = ot.ResourceMap.GetAsScalar(MERGING_DISTANCE)
    closest = np.diff(np.unique(values)).min(initial=np.inf)
    ot.ResourceMap.SetAsScalar(MERGING_DISTANCE, min(usual, closest / 4))
    try:
        return ot.Distribution(kind([[value] for value in values], list(chances)))
    finally:
        ot.ResourceMap.SetAsScalar(MERGING_DISTANCE, usual)


def masses(law: Any) -> tuple[Array, Array]:
    """The rows of a discrete law's support in rising order, and their probabilities.

    Listed values are taken as listed, since a PDF would count each close neighbour as well.
    """
    law = concrete(law)
    kind = law.getClassName()
    if kind == "Mixture":
        parts = [masses(part) for part in law.getDistributionCollection()]
        rows = np.vstack([rows for rows, _ in parts])
        chances = np.concatenate([w * own for w, (_, own) in zip(law.getWeights(), parts, strict=True)])
    elif kind in ("FiniteDiscreteDistribution", "UserDefined"):
        rows, chances = np.array(law.getX()), np.array(law.getP())
    elif kind == "TruncatedDistribution":
        rows, chances = masses(law.getDistribution())
        bounds = law.getBounds()
        low = np.where(bounds.getFiniteLowerBound(), bounds.getLowerBound(), -np.inf)
        high = np.where(bounds.getFiniteUpperBound(), bounds.getUpperBound(), np.inf)
        kept = ((low <= rows) & (rows <= high)).all(axis=1)
        rows, chances = rows[kept], chances[kept] / chances[kept].sum()
    elif kind == "MaximumDistribution":  # which has no support of its own
        rows = np.unique(_atoms(law))[:, None]
        chances = np.diff(np.array(law.computeCDF(rows))[:, 0], prepend=0)
    else:
        rows = np.unique(np.array(law.getSupport()), axis=0)
        chances = np.array(law.computePDF(rows))[:, 0]
    support, index = np.unique(rows, axis=0, return_inverse=True)
    return support, np.bincount(index.ravel(), chances)


def quantile(law: Any) -> Quantile:
    """OpenTURNS's quantiles, tabulated once: interpolation is exact for a normal input, within about
    2e-6 sd for the usual others, and much faster than asking for millions of quantiles."""
    law = concrete(law)
    if law.getClassName() == "InverseWishart":  # whose own CDF is cut off too early
        law = ot.InverseGamma(law.getNu() / 2, 2 / law.getV()[0, 0])
    if law.isDiscrete():
        support, chances = masses(law)
        steps = np.cumsum(chances)[:-1]
        return lambda z: support[np.searchsorted(steps, ndtr(z)), 0]
    exact = _exact(law)
    table = np.maximum.accumulate(exact(GRID))
    if not np.isfinite(table).all():
        raise ValueError(f"{law} has values that are too large for a number")
    nodes, values = _refined(exact, table)
    if len(nodes) > len(GRID):
        return lambda z: np.interp(z, nodes, values)
    slope = np.append(np.diff(table), 0.0)

    def interpolate(z: Array) -> Array:
        position = (np.clip(z, -REACH, REACH) + REACH) * ((len(GRID) - 1) / (2 * REACH))
        cell = position.astype(np.intp)
        return table[cell] + slope[cell] * (position - cell)

    return interpolate


def _exact(law: Any) -> Quantile:
    """The slow quantile. OpenTURNS's own is wrong at point masses, so it must agree with the CDF."""
    if law.getClassName() in ("CompositeDistribution", "PushForwardDistribution"):
        inner, function = quantile(law.getAntecedent()), law.getFunction()
        steps = np.diff(np.array(function(inner(GRID)[:, None]))[:, 0])
        if (steps >= 0).all() or (steps <= 0).all():
            sign = 1 if (steps >= 0).all() else -1
            return lambda z: np.array(function(inner(sign * z)[:, None]))[:, 0]

    def own(z: Array) -> Array:
        x = np.empty(len(z))
        for upper in (False, True):
            if (rows := (z > 0) == upper).any():
                x[rows] = np.array(law.computeQuantile(ndtr(-np.abs(z[rows])), upper))[:, 0]
        return x

    def inverted(z: Array) -> Array:
        return _invert(law, z)

    if law.getClassName() in _INTEGRATED:
        return PchipInterpolator(GRID[::32], np.maximum.accumulate(_invert(law, GRID[::32], 26)))
    if law.isContinuous():
        z = np.linspace(-5, 5, 21)
        try:
            x = own(z)
        except (RuntimeError, NotImplementedError, TypeError):  # some classes have none
            return inverted
        step = 1e-9 * np.ptp(x[8:13]) + 1e-14 * np.abs(x)
        below, above = (_excess(law, x + side * step, z) for side in (-1, 1))
        if (below < 0.01).all() and (above > -0.01).all():
            return own
    return inverted


def _excess(law: Any, x: Array, z: Array) -> Array:
    """By how much the CDF at x exceeds that of the score z, as a share of the nearer tail."""
    below, above = (np.array(own(x[:, None]))[:, 0] for own in (law.computeCDF, law.computeComplementaryCDF))
    above = np.where(np.abs(1 - below - above) < 1e-9, above, 1 - below)  # it has more digits, if it is right
    return np.where(z > 0, 1 - above / ndtr(-z), below / ndtr(z) - 1)


def _invert(law: Any, z: Array, steps: int = 64) -> Array:
    """By bisection. A point mass comes out exactly, since an event may well be `load > 0`."""
    ends = law.getRange().getLowerBound()[0], law.getRange().getUpperBound()[0]
    low, high = np.full(len(z), ends[0]), np.full(len(z), ends[1])
    for _ in range(steps):
        middle = (low + high) / 2
        reached = _excess(law, middle, z) >= 0
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    if atoms := _atoms(law)[:1000]:
        nearest = np.array(atoms)[np.argmin(np.abs(high[:, None] - atoms), axis=1)]
        return np.where(np.abs(high - nearest) < 1e-12 * max(map(abs, ends)), nearest, high)
    return high


def _atoms(law: Any) -> list[float]:
    """The values that may have a point mass."""
    law = concrete(law)
    kind = law.getClassName()
    if kind == "MaximumDistribution":
        inner = law.getDistribution()
        parts = [inner.getMarginal(j) for j in range(inner.getDimension())]
    elif kind == "Mixture":
        parts = list(law.getDistributionCollection())
    elif kind == "TruncatedDistribution":
        parts = [law.getDistribution()]
    else:
        return np.ravel(law.getSupport()).tolist() if law.isDiscrete() else []
    return sorted({atom for part in parts for atom in _atoms(part)})


def _refined(exact: Quantile, table: Array) -> tuple[Array, Array]:
    """With nodes added where a line will not do: at the edges of gaps and of point masses."""
    rises, least = np.diff(table), 1e-7 * (table[2560] - table[1536])
    uneven = np.abs(np.diff(rises)) > np.maximum(0.2 * np.maximum(rises[1:], rises[:-1]), least)
    uneven &= np.abs(GRID[1:-1]) < 6.5  # beyond, a CDF has too few digits to tell
    cells = np.flatnonzero(np.append(uneven, False) | np.append(False, uneven))
    z, x = np.array([GRID[cells], GRID[cells + 1]]), np.array([table[cells], table[cells + 1]])
    nodes, values = GRID, table
    for _ in range(28):
        if not z.size or len(nodes) > _MOST_NODES:
            break
        middle = z.mean(axis=0)
        found = np.clip(exact(middle), *x)
        nodes, values = np.append(nodes, middle), np.append(values, found)
        bent = np.tile(np.abs(found - x.mean(axis=0)) > 0.02 * (x[1] - x[0]) + 1e-3 * least, 2)
        z = np.hstack([[z[0], middle], [middle, z[1]]])[:, bent]
        x = np.hstack([[x[0], found], [found, x[1]]])[:, bent]
    order = np.argsort(nodes)
    return nodes[order], values[order]
