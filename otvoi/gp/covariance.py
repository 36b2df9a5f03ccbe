"""The covariance of the adaptive method's Gaussian process, and the fit of its hyperparameters.

    k(z, z') = s R(|(z - z') / l|^2 + |(z - z') W|^2) + a sum(v z z') + b sum(v q(z) q(z')) + 1

with q(z) = (z^2 - 1) / 4. W holds directions that matter, if any are sought. The weights v sum to one.
They are equal, or follow 1 / l^2 so that an input's slope tells how much it matters.

A response of several modes has `gates` g(z), the modes' shares at z. The modes have a part c in common,
so the covariance above is multiplied by c + (1 - c) g.g', and its constant by (1 + g.g') / 2.

Tens of runs cannot pin down a dozen length scales, so the hyperparameters carry priors. OpenTURNS fits
by likelihood alone, which is why this fit is our own.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize
from scipy.special import expit

from otvoi.arrays import Array, squared_distances
from otvoi.gp.kernels.protocol import Kernel

# Normal priors (mean, sd) of the logarithms of s, a, b and the noise variance, and of the logit of c.
EXACT = ((-1.0, 3.0), (-2.0, 2.5), (-4.0, 3.0), (-18.0, 4.0), (0.0, 2.0))
NOISY = (*EXACT[:3], (-6.0, 3.0), EXACT[4])
NEARLY_FLAT = ((-5.0, 2.5), (0.0, 2.0), (-5.0, 2.5), *EXACT[3:])
_BOUNDS = [(-16.0, 9.0), (-12.0, 5.0), (-16.0, 4.0), (-20.0, -0.5), (-6.0, 10.0)]
_SPREAD, _LEVEL = 1.0, 1.0  # prior sd of log length scales about their mean, and of that mean
_STEEPNESS = 1.0  # prior sd of the entries of W


class Data(NamedTuple):
    z: Array
    t: Array  # for fitting, it may have a column for each of several responses that share the prior
    extra: Array | float = 0.0  # each run's variance beyond the noise
    gates: Array | None = None


@dataclass(frozen=True, eq=False)
class Prior:
    """`theta` holds log l, the five numbers of `variances`, and W in terms of the columns of `span`."""

    kernel: Kernel
    theta: Array
    span: Array  # (inputs, size): where directions may lie
    variances: tuple[tuple[float, float], ...] = EXACT
    sparse: bool = False  # whether v follows l

    @classmethod
    def vague(
        cls,
        kernel: Kernel,
        width: int,
        variances: tuple[tuple[float, float], ...] = EXACT,
        sparse: bool = False,
    ) -> "Prior":
        theta = np.append(np.full(width, _typical_scale(width) - 0.5), np.array(variances)[:, 0])
        return cls(kernel, theta, np.empty((width, 0)), variances, sparse)

    def directed(self, span: Array, start: Array) -> "Prior":
        """With directions that begin at span @ start."""
        return replace(self, span=span, theta=np.append(self.theta[: len(span) + 5], start))

    @cached_property
    def sizes(self) -> Array:
        """s, a, b, the noise and c."""
        own = self.theta[len(self.span) :][:5]
        return np.append(np.exp(own[:4]), expit(own[4]))

    @cached_property
    def weights(self) -> Array:
        logs = self.theta[: len(self.span)]
        v = np.exp(-2 * self.sparse * (logs - logs.min()))
        return v / v.sum()

    @cached_property
    def directions(self) -> Array:
        free = self.theta[len(self.span) + 5 :]
        return self.span @ free.reshape(self.span.shape[1], -1) if len(free) else self.span

    def place(self, z: Array) -> Array:
        """In the units of the stationary part."""
        scaled = z * np.exp(-self.theta[: len(self.span)])
        return np.hstack([scaled, z @ self.directions]) if self.directions.size else scaled

    def trend(self, z: Array) -> Array:
        _, a, b, *_ = self.sizes
        return np.hstack([z * np.sqrt(a * self.weights), (z * z - 1) * (np.sqrt(b * self.weights) / 4)])

    def stationary(self, left: Array, right: Array) -> Array:
        """R, between placed rows."""
        return self.kernel.correlation(squared_distances(left, right))

    def __call__(self, left: Array, right: Array, overlap: Array | None = None) -> Array:
        """`overlap` is g.g'."""
        covariance = self.stationary(self.place(left), self.place(right))
        covariance *= self.sizes[0]
        covariance += self.trend(left) @ self.trend(right).T
        return self.gated(covariance, overlap)

    def gated(self, covariance: Array, overlap: Array | None) -> Array:
        """With the constant added, and any gates applied. Overwrites `covariance`."""
        if overlap is not None:
            covariance *= self.sizes[4] + (1 - self.sizes[4]) * overlap
        covariance += 1 if overlap is None else (1 + overlap) / 2
        return covariance


def _typical_scale(width: int) -> float:
    return float(np.log(2.0 * np.sqrt(width)))


def whitener(covariance: Array, noise: Array | float) -> Array:
    """The inverse of the Cholesky factor."""
    jitter = 1e-13 * float(np.mean(np.diag(covariance)))
    while True:
        matrix = covariance.copy()
        matrix.flat[:: len(matrix) + 1] += noise + jitter
        factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        if not failed:
            return lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        jitter *= 100


def negative_log_posterior(theta: Array, prior: Prior, data: Data) -> tuple[float, Array]:
    """With its gradient."""
    prior, (z, t, extra, gates), width = replace(prior, theta=theta), data, data.z.shape[1]
    (s, _, _, noise, c), points, trend = prior.sizes, prior.place(z), prior.trend(z)
    squared, overlap = squared_distances(points, points), None if gates is None else gates @ gates.T
    stationary = s * prior.kernel.correlation(squared.copy())
    ungated = stationary + trend @ trend.T
    root = whitener(prior.gated(ungated.copy(), overlap), noise + extra)
    whitened, count = root @ t, t.size // len(t)
    value = 0.5 * (np.vdot(whitened, whitened) + t.size * np.log(2 * np.pi))
    value -= count * np.log(np.diag(root)).sum()

    alpha = root.T @ whitened
    w = count * (root.T @ root) - (np.outer(alpha, alpha) if t.ndim == 1 else alpha @ alpha.T)
    # The gradient is tr(w dK) / 2.
    by_noise, by_share = 0.5 * noise * np.trace(w), 0.0
    if overlap is not None:
        by_share = 0.5 * c * (1 - c) * np.vdot(w, ungated * (1 - overlap))
        w *= c + (1 - c) * overlap
    ws = w * (s * prior.kernel.slope(squared))
    by_point = ws @ points - ws.sum(axis=1)[:, None] * points
    by_term = 0.5 * np.einsum("ij,ij->j", trend, w @ trend).reshape(2, width)
    by_weight = by_term.sum(axis=0)
    by_scale = -np.einsum("ij,ij->j", points[:, :width], by_point[:, :width])
    by_scale -= 2 * prior.sparse * (by_weight - prior.weights * by_weight.sum())
    by_size = np.array([0.5 * np.vdot(w, stationary), *by_term.sum(axis=1), by_noise, by_share])
    by_direction = (prior.span.T @ (z.T @ by_point[:, width:])).ravel()

    logs, (centres, sds) = theta[:width], np.array(prior.variances).T
    level = (logs.mean() - _typical_scale(width)) / _LEVEL
    spread = (logs - logs.mean()) / _SPREAD
    sizes, free = (theta[width : width + 5] - centres) / sds, theta[width + 5 :] / _STEEPNESS
    value += 0.5 * (level**2 + spread @ spread + sizes @ sizes + free @ free)
    by_scale += level / (_LEVEL * width) + spread / _SPREAD
    return float(value), np.concatenate([by_scale, by_size + sizes / sds, by_direction + free / _STEEPNESS])


def tuned(prior: Prior, data: Data, steps: int) -> tuple[Prior, float]:
    """At the hyperparameters' posterior mode, searched from the present ones; and the log posterior there."""
    width = len(prior.span)
    bounds = [(-3.0, 7.0)] * width + _BOUNDS + [(-20.0, 20.0)] * (len(prior.theta) - width - 5)
    options = {"maxfun": steps, "ftol": 1e-4}
    found = minimize(
        negative_log_posterior, prior.theta, (prior, data), "L-BFGS-B", True, bounds=bounds, options=options
    )
    return replace(prior, theta=found.x), -float(found.fun)
