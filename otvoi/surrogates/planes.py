"""The least of several planes, fitted quickly: guesses for envelope.py to fit in earnest."""

import numpy as np
from scipy.special import softmax

from otvoi.arrays import Array

_STARTS = 12


def least_of_planes(z: Array, t: Array, count: int, rng: np.random.Generator) -> tuple[float, Array]:
    """The best of several annealed fits: a rough evidence, and which plane is the least at each run."""
    x = np.column_stack([z / np.sqrt(z.shape[1]), np.ones(len(z))])
    pooled = np.linalg.solve(x.T @ x + 0.1 * np.eye(x.shape[1]), x.T @ t)
    left = t - x @ pooled
    planes = 2 * left.std() * rng.standard_normal((_STARTS, count, x.shape[1]))
    outer = (x[:, :, None] * x[:, None, :]).reshape(len(x), -1)
    noise = np.full((_STARTS, 1, 1, 1), left.var())
    for softness in np.geomspace(0.5, 0.01, 16) * left.std() + 1e-12:
        gates = softmax(planes @ x.T / -softness, axis=1)
        normal = (gates @ outer).reshape(_STARTS, count, x.shape[1], -1) + noise * np.eye(x.shape[1])
        planes = np.linalg.solve(normal, (gates @ (x * left[:, None]))[..., None])[..., 0]
        misfit = np.mean((np.min(planes @ x.T, axis=1) - left) ** 2, axis=1)
        noise = (misfit + 1e-8)[:, None, None, None]
    size = np.linalg.slogdet(normal / noise)[1].sum(axis=1)
    evidence = -0.5 * (len(t) * np.log(misfit + 1e-8) + size + np.sum(planes**2, axis=(1, 2)))
    return float(evidence.max()), np.argmin(planes[np.argmax(evidence)] @ x.T, axis=0)
