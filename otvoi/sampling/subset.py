"""Subset simulation: particles in a rare region of standard normal space."""

import warnings
from collections.abc import Callable

import numpy as np
from scipy.cluster.vq import kmeans2

from otvoi.arrays import Array
from otvoi.sampling.marginals import REACH

PARTICLES, _SURVIVORS, _MOVES = 1500, 300, 4
_LEVELS = 17  # a fifth survives each, which reaches a probability of 1e-12
_CLUSTERS = 8


def climb(height: Callable[[Array], Array], start: Array, rng: np.random.Generator) -> tuple[Array, bool]:
    """Standard normal particles conditioned on a positive height, and whether they got there."""
    particles, heights = start, height(start)
    stride, level = 0.6, -np.inf
    for _ in range(_LEVELS):
        level, previous = min(0.0, float(np.partition(heights, -_SURVIVORS)[-_SURVIVORS])), level
        survivors = np.flatnonzero(heights > level)
        if not len(survivors) or level == previous:  # a plateau
            break
        rows = np.resize(survivors, len(particles))
        particles, heights = particles[rows], heights[rows]
        for _ in range(_MOVES):  # Crank-Nicolson moves keep the normal law in any dimension
            trial = np.sqrt(1 - stride**2) * particles + stride * rng.standard_normal(particles.shape)
            values = height(trial)
            accepted = (values > level) & (np.abs(trial).max(axis=1) < REACH)
            particles[accepted], heights[accepted] = trial[accepted], values[accepted]
            stride = float(np.clip(stride * np.exp(accepted.mean() - 0.35), 0.02, 0.95))
        if level == 0:
            return particles, True
    return particles, bool(np.all(heights > 0))


def clusters(particles: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    with warnings.catch_warnings(action="ignore"):  # an empty cluster is simply dropped
        centres, labels = kmeans2(particles, _CLUSTERS, iter=6, minit="++", rng=rng)
    sizes = np.bincount(labels, minlength=_CLUSTERS)
    shares = np.sqrt(sizes[sizes > 0])  # softened, because subset simulation can underfill a region
    return centres[sizes > 0], shares / shares.sum()


def tilt(exponent: Callable[[Array], Array], start: Array) -> Array:
    """The centre of the standard normal density times exp(`exponent`), by tempered steps."""
    centre = np.zeros(start.shape[1])
    for _ in range(_LEVELS):
        logs = np.nan_to_num(exponent(centre + start), nan=-1e300) - start @ centre
        logs -= logs.max()
        while (weights := np.exp(logs)).sum() ** 2 < 50 * (weights @ weights):
            logs /= 2
        centre = centre + (step := weights @ start / weights.sum())
        if np.linalg.norm(step) < 0.15 * len(step) ** 0.5 or np.abs(centre).max() > REACH:
            break
    return centre
