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


def subset_simulation(
    height: Callable[[Array], Array], start: Array, rng: np.random.Generator
) -> tuple[Array, bool]:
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


def tilted_mode(exponent: Callable[[Array], Array], start: Array) -> Array:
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


def maximise_in_region(
    heights: Callable[[Array, Array], Array], starts: Array, radius: float, rng: np.random.Generator
) -> Array:
    """Centres along many chains of subset simulation at once, each as far as it rises or to `radius`.

    `starts` is (chains, particles, width). `heights(points, chains)` has the height of each row in the chain
    that it belongs to, and -inf outside the region to which that chain is confined.
    """
    chains, count, width = starts.shape
    active, particles, strides = np.arange(chains), starts.copy(), np.full((chains, 1, 1), 0.5)

    def measured(points: Array) -> Array:
        return heights(points.reshape(-1, width), np.repeat(active, count)).reshape(-1, count)

    values = measured(particles)
    first_range, centres = np.ptp(values, axis=1), [np.empty((0, width))]
    for _ in range(2 * _LEVELS):
        survivors = np.resize(np.argsort(-values, axis=1)[:, : count // 5].T, (count, len(active))).T
        particles = np.take_along_axis(particles, survivors[:, :, None], axis=1)
        values = np.take_along_axis(values, survivors, axis=1)
        level = values.min(axis=1, keepdims=True)
        for _ in range(_MOVES + 2):
            trial = np.sqrt(1 - strides**2) * particles + strides * rng.standard_normal(particles.shape)
            found = measured(trial)
            accepted = (found >= level) & (np.abs(trial).max(axis=2) < REACH)
            particles[accepted], values[accepted] = trial[accepted], found[accepted]
            strides = np.clip(strides * np.exp(accepted.mean(axis=1) - 0.35)[:, None, None], 0.02, 0.95)
        centres += map(_one_or_two_centres, particles)
        rising = np.ptp(values, axis=1) > 1e-3 * first_range[active]
        going = rising & (np.linalg.norm(particles.mean(axis=1), axis=1) < radius)
        if not going.any():
            break
        active, particles, values, strides = active[going], particles[going], values[going], strides[going]
    return np.vstack(centres)


def _one_or_two_centres(particles: Array) -> Array:
    """The mean or, if they spread much wider than a standard normal density, that of each half."""
    mean = particles.mean(axis=0)
    _, sizes, axes = np.linalg.svd(particles - mean, full_matrices=False)
    if sizes[0] ** 2 < 3 * len(particles):
        return mean[None]
    side = (particles - mean) @ axes[0] > 0
    return np.array([particles[side].mean(axis=0), particles[~side].mean(axis=0)])
