"""Gaussian processes under a likelihood that is not Gaussian, by expectation propagation.

Each run stands in each process as a Gaussian site: a value with a variance of its own. The cavity is what the
other runs predict of it. The site is chosen so that it gives the cavity the mean and the variance that the
true likelihood would, which are the tilted moments (Rasmussen and Williams, 2006, section 3.6).
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from otvoi.arrays import Array
from otvoi.gp.covariance import negative_log_posterior
from otvoi.gp.posterior import Posterior, leave_one_out

_MOST_SWEEPS = 25
_TOLERANCE = 0.1  # of a mean in standard deviations, and of the logarithm of a variance
_NEGLIGIBLE = 1e-3  # a site that moves its cavity by less is left out


class Tilted(NamedTuple):
    """Arrays are (processes, runs), and moments are in units of the cavity's standard deviation."""

    shift: Array
    variance: Array
    exact_value: Array  # NaN unless the run gives the process's very value
    within: Array  # the chance that the process itself lies in the run's range, or has a part in its value
    low: Array  # a bound that the run all but surely puts on the process, from one side only; else infinite
    high: Array


def truncated_moments(low: Array, high: Array) -> tuple[Array, Array]:
    """The mean and variance of a standard normal variable between bounds."""
    low, high = np.minimum(np.maximum(low, -1e3), 1e3 - 1), np.maximum(np.minimum(high, 1e3), 1 - 1e3)
    is_mirrored = low + high > 0  # the lower tail keeps its digits
    a, b = np.where(is_mirrored, -high, low), np.where(is_mirrored, -low, high)
    a = np.minimum(a, b - 1e-9)
    log_below = log_ndtr(b)
    log_mass = log_below + np.log(-np.expm1(np.minimum(log_ndtr(a) - log_below, -1e-300)))
    density_a, density_b = (np.exp(-0.5 * end**2 - log_mass) / np.sqrt(2 * np.pi) for end in (a, b))
    mean = density_a - density_b
    variance = 1 + a * density_a - b * density_b - mean**2
    # Those formulas lose their digits where the variable is all but uniform, or all but exponential.
    is_narrow, if_uniform = (b - a) * (1 - np.minimum(a, 0)) < 0.02, (b - a) ** 2 / 12
    variance = np.where(b < -30, np.minimum(1 / np.minimum(b, -1) ** 2, if_uniform), variance)
    mean, variance = np.where(is_narrow, (a + b) / 2, mean), np.where(is_narrow, if_uniform, variance)
    return np.where(is_mirrored, -mean, mean), np.minimum(np.maximum(variance, 1e-12), 1.0)


def _reachable_variance(tilted: Tilted) -> Array:
    """A Gaussian site cannot widen its cavity. One that moved the mean without narrowing it would have a
    far value, which the hyperparameters would then strain to explain."""
    return np.minimum(tilted.variance, 1 - np.clip(tilted.shift**2, _NEGLIGIBLE / 10, 0.5))


def _site_parameters(mean: Array, sd: Array, tilted: Tilted) -> tuple[Array, Array]:
    """The precision of the site that gives these moments, and that times its value."""
    variance = _reachable_variance(tilted)
    precision = (1 - variance) / (variance * sd**2)
    return precision, mean * precision + tilted.shift / (variance * sd)


def _sites(precision: Array, weighted_value: Array, tilted: Tilted) -> tuple[Array, Array]:
    is_exact, moves = np.isfinite(tilted.exact_value), np.abs(tilted.shift) + np.abs(1 - tilted.variance)
    is_negligible = (moves < _NEGLIGIBLE) & (moves < moves.max(axis=1, keepdims=True, initial=0))
    variances = np.where(is_exact, 0.0, np.where(is_negligible, np.inf, 1 / precision))
    return np.where(is_exact, tilted.exact_value, weighted_value / precision), variances


def first_sites(mean: Array, sd: Array, tilted: Tilted) -> tuple[Array, Array]:
    """The sites' values and variances for new runs with these predictions."""
    return _sites(*_site_parameters(mean, sd, tilted), tilted)


def propagate(posteriors: Sequence[Posterior], tilt: Callable[[Array, Array], Tilted]) -> list[Posterior]:
    """With sites that agree with the likelihood, sought from the present ones.

    `tilt` takes the cavities' (processes, runs) means and standard deviations.
    """
    priors = [p.covariance(p.data.z, p.data.z, p.data.same_branch()) for p in posteriors]
    values = np.array([posterior.data.t for posterior in posteriors])
    variances = np.array([posterior.data.site_variance for posterior in posteriors])
    for _ in range(_MOST_SWEEPS):
        cavities = [
            leave_one_out(priors[k], p.nugget, values[k], variances[k]) for k, p in enumerate(posteriors)
        ]
        mean, cavity_variance = np.swapaxes(cavities, 0, 1)
        sd = np.sqrt(cavity_variance)
        tilted, gain = tilt(mean, sd), cavity_variance / (cavity_variance + variances)
        target_variance = _reachable_variance(tilted)
        shift_error = np.abs(gain * (values - mean) / sd - tilted.shift) / np.sqrt(target_variance)
        variance_error = np.abs(np.log((1 - gain) / target_variance + 1e-300))
        errors = np.where(
            np.isfinite(tilted.exact_value), variances > 0, np.maximum(shift_error, variance_error)
        )
        if errors.max() < _TOLERANCE:
            break
        # All sites move at once, so each goes half of the way. One that was exact must be able to let go.
        precision, weighted_value = _site_parameters(mean, sd, tilted)
        present = np.minimum(1 / (variances + 1e-300), 4 * precision + 1 / cavity_variance)
        values, variances = _sites((precision + present) / 2, (weighted_value + present * values) / 2, tilted)
    return [
        Posterior(posterior.covariance, posterior.data._replace(t=t, site_variance=site_variance))
        for posterior, t, site_variance in zip(posteriors, values, variances, strict=True)
    ]


def log_marginal_likelihood(posterior: Posterior, log_chances: Array) -> float:
    """Of one process, with the log hyperprior, from each run's log probability under its cavity (Rasmussen
    and Williams, 2006, eq. 3.65)."""
    (mean, sd), (_, t, site_variance, _) = posterior.leave_one_out, posterior.data
    used = np.isfinite(site_variance)
    variance = (sd**2 + site_variance)[used]
    of_sites = -0.5 * np.sum((t - mean)[used] ** 2 / variance + np.log(2 * np.pi * variance))
    covariance = posterior.covariance
    value, _ = negative_log_posterior(covariance.theta, covariance, posterior.data.informative())
    return float(log_chances.sum() - of_sites - value)
