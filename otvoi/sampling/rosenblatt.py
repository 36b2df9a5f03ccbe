"""Any other joint law, by OpenTURNS's conditional quantiles, once they have passed a test."""

import time
from typing import Any

import numpy as np
import openturns as ot
from scipy.special import ndtr

from otvoi.arrays import Array
from otvoi.sampling.marginals import REACH
from otvoi.sampling.transformation import Transformation

_SLOWEST = 0.005  # seconds a point: an analysis needs about a million
_TRIAL = 1500
# A single conditional quantile of these may never return.
_ON_MANIFOLDS = (
    *("Bingham", "Kent", "ManifoldMappedDistribution", "MatrixFisher"),
    *("RiemannianGaussian", "VonMisesFisher", "WrappedNormal"),
)


def rosenblatt(law: Any) -> Transformation:
    if law.getClassName() in _ON_MANIFOLDS:
        raise ValueError("it lies on a manifold, and so has no conditional quantiles")

    def quantiles(u: Array, reach: float) -> Array:
        levels = ndtr(np.clip(u, -reach, reach)).tolist()
        points = ot.Sample(0, u.shape[1])  # NumPy is slow to read a list of points
        for row in levels:
            points.add(law.computeSequentialConditionalQuantile(row))
        return np.array(points).reshape(u.shape)

    def apply(u: Array) -> Array:
        x = quantiles(u, REACH)
        for reach in (7.0, 6.0, 5.0):  # some formulas give NaN in the last digits of a tail
            undefined = ~np.isfinite(x).all(axis=1)
            x[undefined] = quantiles(u[undefined], reach)
        if not np.isfinite(x).all():
            raise ValueError(f"OpenTURNS gives no quantile in the tails of its {law.getClassName()}")
        return x

    u, began, rows = (
        np.random.default_rng(0).standard_normal((_TRIAL, law.getDimension())),
        time.thread_time(),
        [],
    )
    for count, row in enumerate(u):
        rows.append(apply(row[None])[0])
        if time.thread_time() - began > 2 + _SLOWEST * count:
            raise ValueError(f"OpenTURNS's conditional quantiles of a {law.getClassName()} would take hours")
    if not _agrees(np.array(rows), law):
        raise ValueError(
            f"OpenTURNS's conditional quantiles of a {law.getClassName()} disagree with its samples"
        )
    return Transformation(u.shape[1], u.shape[1], apply)


def _agrees(x: Array, law: Any) -> bool:
    """Whether the chances of lying below some corners are those of OpenTURNS's own sampler."""
    state = ot.RandomGenerator.GetState()
    try:
        ot.RandomGenerator.SetSeed(0)
        theirs = np.array(law.getSample(_TRIAL))
    finally:
        ot.RandomGenerator.SetState(state)
    corners = [*theirs[:60], *np.quantile(theirs, [0.5, 0.7, 0.9], axis=0)]
    gaps = [(x <= corner).all(axis=1).mean() - (theirs <= corner).all(axis=1).mean() for corner in corners]
    return bool(np.abs(gaps).max() < 0.08)
