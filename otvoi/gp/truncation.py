"""Draws of a process that honour the bounds of its censored runs.

Expectation propagation is a normal approximation, whose tails would lift runs off the plateau on which they
were seen to lie. One such sample path can swamp a small probability. So the values at those runs are drawn
from their truncated normal distribution, by Gibbs sampling along the axes of the approximation, where that
mixes quickly.
"""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from otvoi.arrays import Array
from otvoi.gp.posterior import Posterior

_SWEEPS = 5
_OUT_OF_REACH = 4.0  # standard deviations from which a bound cannot bind


def draw_within_bounds(
    posterior: Posterior, low: Array, high: Array, inflation: float, count: int, rng: np.random.Generator
) -> Posterior | None:
    """The process given `count` draws of its values at the bounded runs, as so many responses.

    `inflation` widens the distribution before it is truncated. None if no bound is within reach.
    """
    z, t, site_variance, _ = posterior.data
    cavity_mean, cavity_sd = posterior.leave_one_out
    room = np.minimum(cavity_mean - low, high - cavity_mean)
    rows = np.flatnonzero((room < _OUT_OF_REACH * inflation * cavity_sd) & (site_variance > 0))
    if not len(rows):
        return None
    t, site_variance = np.where(np.isfinite(site_variance), t, cavity_mean), site_variance.copy()
    site_variance[rows] = np.minimum(site_variance[rows], 1e3 * cavity_sd[rows] ** 2)
    approximation = Posterior(posterior.covariance, posterior.data._replace(t=t, site_variance=site_variance))

    # With the sites' variances V and B = (K + V)^-1, the values have the mean t - V B t and the covariance
    # V - V B V. Along the eigenvectors of V^1/2 B V^1/2, they are independent, with sites or none.
    is_used = np.isfinite(site_variance)
    root, site_sd = approximation.root[:, np.cumsum(is_used)[rows] - 1], np.sqrt(site_variance[rows])
    alpha = root.T @ (approximation.root @ t[is_used])
    precisions, vectors = np.linalg.eigh((root * site_sd).T @ (root * site_sd))
    axes = (site_sd[:, None] * vectors * np.sqrt(np.maximum(1 - precisions, 0))).T
    mean, sd = t[rows] - site_variance[rows] * alpha, np.linalg.norm(axes, axis=0) + 1e-300
    matters = np.abs(axes / sd).max(axis=1) > 0.05
    axes, precisions = axes[matters], np.maximum(precisions[matters], 1e-3)
    inwards = np.where(np.isfinite(high[rows]), -1.0, 1.0)
    slack = np.maximum(np.minimum(mean - low[rows], high[rows] - mean), sd / 10)
    steps = _gibbs(
        axes * inwards, slack, -(axes @ alpha) / precisions, inflation / np.sqrt(precisions), count, rng
    )

    values = np.repeat(t[:, None], count, axis=1)
    values[rows], site_variance = mean[:, None] + axes.T @ steps, site_variance.copy()
    site_variance[rows] = 0
    return Posterior(
        posterior.covariance, posterior.data._replace(t=values, site_variance=site_variance), posterior.branch
    )


def _gibbs(
    axes: Array, slack: Array, means: Array, sds: Array, count: int, rng: np.random.Generator
) -> Array:
    """(axes, count) independent normal steps u, confined to slack + axes' u >= 0. Each starts at 0."""
    steps, slacks = np.zeros((len(axes), count)), np.repeat(slack[:, None], count, axis=1)
    for _ in range(_SWEEPS):
        for j, axis in enumerate(axes[:, :, None]):
            rates = axis / slacks  # the reciprocals of the moves at which each bound is reached
            ends = steps[j] - 1 / np.array(
                [rates.max(axis=0, initial=1e-9), rates.min(axis=0, initial=-1e-9)]
            )
            low, high = (ends - means[j]) / sds[j]
            new = means[j] + sds[j] * _truncated_normal(low, high, rng)
            slacks = np.maximum(slacks + axis * (new - steps[j]), 1e-9 * slack[:, None])
            steps[j] = new
    return steps


def _truncated_normal(low: Array, high: Array, rng: np.random.Generator) -> Array:
    """By inversion in the lower tail, which keeps its digits."""
    sign = np.where(low + high > 0, -1.0, 1.0)
    log_a = log_ndtr(np.minimum(sign * low, sign * high))
    log_b = log_ndtr(np.maximum(sign * low, sign * high))
    return sign * ndtri_exp(log_b + np.log1p(rng.random(len(low)) * np.expm1(log_a - log_b)))
