"""A process whose runs are only known to lie within bounds, by expectation propagation.

Each such run stands in the process as a value with a variance of its own, chosen so that the process has
the moments there that the bounds would give it (Rasmussen and Williams, 2006, section 3.6).
"""

import numpy as np
from scipy.special import log_ndtr

from otvoi.arrays import Array
from otvoi.gp.covariance import Data, Prior, negative_log_posterior, tuned, whitener
from otvoi.gp.gp_posterior import Process

_SWEEPS = 40


def truncated_moments(low: Array, high: Array) -> tuple[Array, Array, Array]:
    """The log probability, mean and variance of a standard normal variable between bounds."""
    low, high = np.clip(low, -1e3, 1e3 - 1), np.clip(high, 1 - 1e3, 1e3)
    side = np.where(low + high > 0, -1.0, 1.0)  # the lower tail keeps its digits
    a, b = np.minimum(side * low, side * high), np.maximum(side * low, side * high)
    a = np.minimum(a, b - 1e-9)
    mass = log_ndtr(b) + np.log(-np.expm1(np.minimum(log_ndtr(a) - log_ndtr(b), -1e-300)))
    at_a, at_b = (np.exp(-0.5 * x**2 - mass) / np.sqrt(2 * np.pi) for x in (a, b))
    mean, narrow = at_a - at_b, (b - a) * (1 - a.clip(max=0)) < 0.02
    variance = np.where(narrow, (b - a) ** 2 / 12, 1 + a * at_a - b * at_b - mean**2)
    variance = np.where(~narrow & (b < -30), np.minimum(1 / b.clip(max=-1) ** 2, (b - a) ** 2 / 12), variance)
    return mass, side * np.where(narrow, (a + b) / 2, mean), np.clip(variance, 1e-12, 1 - 1e-4)


def _propagate(prior: Prior, data: Data, low: Array, high: Array) -> tuple[Data, float]:
    """Better stand-ins, and what turns the log density of those into the log probability of the bounds."""
    covariance, t, extra = prior(data.z, data.z), data.t.copy(), np.array(data.extra)
    loose, correction = np.flatnonzero(low < high), 0.0
    for sweep in range(_SWEEPS if len(loose) else 0):
        root = whitener(covariance, prior.sizes[3] + extra)
        total = 1 / np.sum(root**2, axis=0)[loose]
        mean = t[loose] - (root.T @ (root @ t))[loose] * total
        sd = np.sqrt(np.maximum(total - extra[loose], 1e-7 * total))
        mass, shift, shrink = truncated_moments((low[loose] - mean) / sd, (high[loose] - mean) / sd)
        correction = float(
            np.sum(mass + 0.5 * (t[loose] - mean) ** 2 / total + 0.5 * np.log(2 * np.pi * total))
        )
        precision = (1 - shrink) / (shrink * sd**2)
        pull = mean * precision + shift / (shrink * sd)
        held = mean + (t[loose] - mean) * sd**2 / total, sd**2 * extra[loose] / total
        gaps = (held[0] - mean - sd * shift) / np.sqrt(shrink) / sd, np.log(held[1] / (shrink * sd**2))
        if sweep == _SWEEPS - 1 or np.abs(gaps).max() < 0.05:
            break
        # All move at once, so each goes only part of the way.
        precision, pull = (precision + 1 / extra[loose]) / 2, (pull + t[loose] / extra[loose]) / 2
        t[loose], extra[loose] = pull / precision, 1 / precision
    return Data(data.z, t, extra), correction


def fit_between(prior: Prior, z: Array, low: Array, high: Array, last: Process | None) -> Process:
    """Runs with equal bounds are exact. The evidence is their density times the others' probability."""
    t = np.where(np.isinf(low), high - 0.5, np.where(np.isinf(high), low + 0.5, 0.0))
    bounded = np.isfinite(low) & np.isfinite(high)
    t[bounded] = (low[bounded] + high[bounded]) / 2
    extra = np.minimum((high - low) ** 2 / 12, 1.0)
    if last is not None and np.array_equal(last.data.z, z[: len(last.data.z)]):
        rows = np.flatnonzero((low < high)[: len(last.data.z)] & (np.array(last.data.extra) > 0))
        t[rows], extra[rows] = last.data.t[rows], np.array(last.data.extra)[rows]
    data, prior = Data(z, t, extra), last.prior if last else prior
    for _ in range(1 if last else 4):
        data, _ = _propagate(prior, data, low, high)
        prior, _ = tuned(prior, data, 12)
    data, correction = _propagate(prior, data, low, high)
    evidence = correction - negative_log_posterior(prior.theta, prior, data)[0]
    return Process(prior, data, evidence)
