"""The quantile of a univariate OpenTURNS distribution F as a function of the normal score: F^-1(Phi(z))."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import openturns as ot
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr

from otvoi.arrays import Array

Quantile = Callable[[Array], Array]  # from normal scores to values
REACH = 8.0  # standard deviations; the tail beyond has probability 6e-16
GRID = np.linspace(-REACH, REACH, 4097)  # the scores at which quantiles are tabulated
_MINUS_TWO, _PLUS_TWO = 1536, 2560  # the indices of those two scores in the grid
_MERGING_DISTANCE = "Distribution-SupportEpsilon"  # the key in OpenTURNS's ResourceMap
_MOST_NODES = 40_000  # of a refined table
_MOST_HALVINGS = 28  # of a cell of the grid
# Each value of their CDFs is an integral, so they get a coarser table.
_INTEGRATED = ("PosteriorDistribution", "PointConditionalDistribution")


def concrete(distribution: Any) -> Any:
    """The distribution as an object of its own class, where OpenTURNS hands out a general one.

    One that is written in Python has no such class, and stays an `ot.Distribution`.
    """
    if isinstance(distribution, ot.Distribution):
        implementation = distribution.getImplementation()
        if isinstance(implementation, ot.DistributionImplementation):
            return implementation
    return distribution


def finite_distribution(values: Sequence[float], chances: Sequence[float]) -> ot.Distribution:
    """A discrete distribution that keeps its values apart. OpenTURNS would merge those that are close."""
    kind = getattr(ot, "FiniteDiscreteDistribution", None) or ot.UserDefined  # renamed in OpenTURNS 1.28
    usual_distance = ot.ResourceMap.GetAsScalar(_MERGING_DISTANCE)
    smallest_gap = np.diff(np.unique(values)).min(initial=np.inf)
    ot.ResourceMap.SetAsScalar(_MERGING_DISTANCE, min(usual_distance, smallest_gap / 4))
    try:
        return ot.Distribution(kind([[value] for value in values], list(chances)))
    finally:
        ot.ResourceMap.SetAsScalar(_MERGING_DISTANCE, usual_distance)


def masses(distribution: Any) -> tuple[Array, Array]:
    """A discrete distribution's (k, dimension) support in rising order, and its (k,) probabilities."""
    points, probabilities = _unsorted_masses(concrete(distribution))
    support, index = np.unique(points, axis=0, return_inverse=True)
    return support, np.bincount(index.ravel(), probabilities)


def _unsorted_masses(distribution: Any) -> tuple[Array, Array]:
    """`masses`, in any order and with repeated points."""
    kind = distribution.getClassName()
    if kind in ("FiniteDiscreteDistribution", "UserDefined"):
        # They are taken as listed, since the PDF would count each close neighbour as well.
        return np.array(distribution.getX()), np.array(distribution.getP())
    if kind == "Mixture":
        points, probabilities = [], []
        components = distribution.getDistributionCollection()
        for component, weight in zip(components, distribution.getWeights(), strict=True):
            component_points, component_probabilities = masses(component)
            points.append(component_points)
            probabilities.append(weight * component_probabilities)
        return np.vstack(points), np.concatenate(probabilities)
    if kind == "TruncatedDistribution":
        return _truncated_masses(distribution)
    if kind == "MaximumDistribution":  # which has no support of its own
        support = np.unique(_atoms(distribution))[:, None]
        return support, np.diff(np.array(distribution.computeCDF(support))[:, 0], prepend=0)
    support = np.unique(np.array(distribution.getSupport()), axis=0)
    return support, np.array(distribution.computePDF(support))[:, 0]


def _truncated_masses(truncated: Any) -> tuple[Array, Array]:
    support, probabilities = masses(truncated.getDistribution())
    bounds = truncated.getBounds()
    low = np.where(bounds.getFiniteLowerBound(), bounds.getLowerBound(), -np.inf)
    high = np.where(bounds.getFiniteUpperBound(), bounds.getUpperBound(), np.inf)
    kept = ((low <= support) & (support <= high)).all(axis=1)
    return support[kept], probabilities[kept] / probabilities[kept].sum()


def quantile(distribution: Any) -> Quantile:
    """The function F^-1(Phi(z)), interpolated in a table of OpenTURNS's quantiles.

    Interpolation is exact for a normal input, within about 2e-6 sd for the usual others, and much faster
    than asking for millions of quantiles.
    """
    distribution = concrete(distribution)
    if distribution.getClassName() == "InverseWishart":  # whose own CDF is cut off too early
        distribution = ot.InverseGamma(distribution.getNu() / 2, 2 / distribution.getV()[0, 0])
    if distribution.isDiscrete():
        support, probabilities = masses(distribution)
        cumulative = np.cumsum(probabilities)[:-1]
        return lambda z: support[np.searchsorted(cumulative, ndtr(z)), 0]
    exact = _exact_quantile(distribution)
    table = np.maximum.accumulate(exact(GRID))
    if not np.isfinite(table).all():
        raise ValueError(f"{distribution} has values that are too large for a number")
    nodes, values = _refined(exact, table)
    if len(nodes) > len(GRID):
        return lambda z: np.interp(z, nodes, values)
    return _grid_interpolant(table)


def _grid_interpolant(table: Array) -> Quantile:
    """Linear interpolation of values on `GRID`. Its cells are equal, so no search is needed."""
    rises = np.append(np.diff(table), 0.0)

    def interpolate(z: Array) -> Array:
        position = (np.clip(z, -REACH, REACH) + REACH) * ((len(GRID) - 1) / (2 * REACH))
        cell = position.astype(np.intp)
        return table[cell] + rises[cell] * (position - cell)

    return interpolate


def _exact_quantile(distribution: Any) -> Quantile:
    """The slow quantile function from which the table is made."""
    kind = distribution.getClassName()
    is_composite = kind in ("CompositeDistribution", "PushForwardDistribution")
    if is_composite and (monotonic := _monotonic_quantile(distribution)):
        return monotonic
    if kind in _INTEGRATED:
        coarse = GRID[::32]
        return PchipInterpolator(coarse, np.maximum.accumulate(_inverted_cdf(distribution, coarse, steps=26)))
    if distribution.isContinuous() and _has_valid_quantile(distribution):
        return functools.partial(_openturns_quantile, distribution)
    return functools.partial(_inverted_cdf, distribution)


def _monotonic_quantile(composite: Any) -> Quantile | None:
    """For Y = f(X), f(quantile of X at z) if f rises, the same at -z if it falls, and otherwise None."""
    antecedent_quantile = quantile(composite.getAntecedent())
    function = composite.getFunction()

    def transformed(z: Array) -> Array:
        return np.array(function(antecedent_quantile(z)[:, None]))[:, 0]

    steps = np.diff(transformed(GRID))
    if (steps >= 0).all():
        return transformed
    if (steps <= 0).all():
        return lambda z: transformed(-z)
    return None


def _openturns_quantile(distribution: Any, z: Array) -> Array:
    """(n,) quantiles by OpenTURNS, each asked for from its nearer tail."""
    x = np.empty(len(z))
    for is_upper_tail in (False, True):
        rows = (z > 0) == is_upper_tail
        if rows.any():
            x[rows] = np.array(distribution.computeQuantile(ndtr(-np.abs(z[rows])), is_upper_tail))[:, 0]
    return x


def _has_valid_quantile(distribution: Any) -> bool:
    """Whether OpenTURNS's quantiles agree with its CDF. They are wrong at point masses."""
    z = np.linspace(-5, 5, 21)
    try:
        x = _openturns_quantile(distribution, z)
    except (RuntimeError, NotImplementedError, TypeError):  # some classes have none
        return False
    step = 1e-9 * np.ptp(x[8:13]) + 1e-14 * np.abs(x)  # x[8:13] spans the scores -1 to 1
    just_below = _cdf_excess(distribution, x - step, z)
    just_above = _cdf_excess(distribution, x + step, z)
    return bool((just_below < 0.01).all() and (just_above > -0.01).all())


def _cdf_excess(distribution: Any, x: Array, z: Array) -> Array:
    """(n,) values of F(x) - Phi(z), as shares of the nearer tail's probability Phi(-|z|)."""
    below = np.array(distribution.computeCDF(x[:, None]))[:, 0]
    above = np.array(distribution.computeComplementaryCDF(x[:, None]))[:, 0]
    above = np.where(np.abs(1 - below - above) < 1e-9, above, 1 - below)  # it has more digits, if it is right
    return np.where(z > 0, 1 - above / ndtr(-z), below / ndtr(z) - 1)


def _inverted_cdf(distribution: Any, z: Array, steps: int = 64) -> Array:
    """(n,) least values x with F(x) >= Phi(z), by bisection.

    The location of a point mass comes out exactly, since an event may well be `load > 0`.
    """
    bounds = distribution.getRange()
    lowest, highest = bounds.getLowerBound()[0], bounds.getUpperBound()[0]
    low, high = np.full(len(z), lowest), np.full(len(z), highest)
    for _ in range(steps):
        middle = (low + high) / 2
        reached = _cdf_excess(distribution, middle, z) >= 0
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    atoms = np.array(_atoms(distribution)[:1000])
    if not len(atoms):
        return high
    nearest = atoms[np.argmin(np.abs(high[:, None] - atoms), axis=1)]
    return np.where(np.abs(high - nearest) < 1e-12 * max(abs(lowest), abs(highest)), nearest, high)


def _atoms(distribution: Any) -> list[float]:
    """The values that may have a point mass."""
    distribution = concrete(distribution)
    kind = distribution.getClassName()
    if kind == "MaximumDistribution":
        joint = distribution.getDistribution()
        components = [joint.getMarginal(j) for j in range(joint.getDimension())]
    elif kind == "Mixture":
        components = list(distribution.getDistributionCollection())
    elif kind == "TruncatedDistribution":
        components = [distribution.getDistribution()]
    else:
        return np.ravel(distribution.getSupport()).tolist() if distribution.isDiscrete() else []
    return sorted({atom for component in components for atom in _atoms(component)})


def _refined(exact: Quantile, table: Array) -> tuple[Array, Array]:
    """The scores and values of the table, with nodes added at the edges of gaps and of point masses.

    A cell there is halved for as long as its midpoint is far from the straight line.
    """
    negligible = 1e-7 * (table[_PLUS_TWO] - table[_MINUS_TWO])
    cells = _kinked_cells(table, negligible)
    # The (2, cells) scores and values at the two ends of each cell that is still to be halved.
    z = np.array([GRID[cells], GRID[cells + 1]])
    x = np.array([table[cells], table[cells + 1]])
    nodes, values = GRID, table
    for _ in range(_MOST_HALVINGS):
        if not z.size or len(nodes) > _MOST_NODES:
            break
        middle_z = z.mean(axis=0)
        middle_x = np.clip(exact(middle_z), x[0], x[1])
        nodes, values = np.append(nodes, middle_z), np.append(values, middle_x)
        is_bent = np.abs(middle_x - x.mean(axis=0)) > 0.02 * (x[1] - x[0]) + 1e-3 * negligible
        halves_kept = np.tile(is_bent, 2)
        z = np.hstack([[z[0], middle_z], [middle_z, z[1]]])[:, halves_kept]
        x = np.hstack([[x[0], middle_x], [middle_x, x[1]]])[:, halves_kept]
    order = np.argsort(nodes)
    return nodes[order], values[order]


def _kinked_cells(table: Array, negligible: float) -> Array:
    """The indices of the cells on both sides of each node at which the slope changes by over a fifth."""
    rises = np.diff(table)
    is_kink = np.abs(np.diff(rises)) > np.maximum(0.2 * np.maximum(rises[1:], rises[:-1]), negligible)
    is_kink &= np.abs(GRID[1:-1]) < 6.5  # beyond, a CDF has too few digits to tell
    return np.flatnonzero(np.append(is_kink, False) | np.append(False, is_kink))
