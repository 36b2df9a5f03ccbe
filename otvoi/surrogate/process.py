"""The adaptive method's Gaussian process: a stationary kernel on top of an uncertain trend.

    k(z, z') = s R(|z - z'| / l) + a z.z' / d + b q(z).q(z') / d + 1,   q(z) = (z^2 - 1) / 4

Tens of runs cannot pin down a dozen length scales, so the hyperparameters carry priors. OpenTURNS
fits by likelihood alone, which is why this fit is our own.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.optimize import minimize

from otvoi.arrays import Array, blocks, squared_distances
from otvoi.surrogate.protocol import Kernel

_BLOCK = 1024
# Normal priors (mean, sd) and bounds of the logarithms of s, a, b and the noise variance.
_VARIANCE_PRIOR = np.array([[-1.0, 3.0], [-2.0, 2.5], [-4.0, 3.0], [-18.0, 4.0]])
_VARIANCE_BOUNDS = [(-14.0, 9.0), (-12.0, 4.0), (-16.0, 4.0), (-20.0, -3.0)]
_SPREAD, _LEVEL = 1.0, 1.0  # prior sd of log length scales about their mean, and of that mean


def _trend_features(z: Array) -> tuple[Array, Array]:
    return z / np.sqrt(z.shape[1]), (z**2 - 1) / (4 * np.sqrt(z.shape[1]))


def _typical_scale(width: int) -> float:
    return float(np.log(2.0 * np.sqrt(width)))


def _factorise(covariance: Array, noise: float) -> Array:
    jitter = 1e-13 * float(np.mean(np.diag(covariance)))
    while True:
        try:
            return cholesky(covariance + (noise + jitter) * np.eye(len(covariance)), lower=True)
        except np.linalg.LinAlgError:
            jitter *= 100


def negative_log_posterior(theta: Array, kernel: Kernel, z: Array, t: Array) -> tuple[float, Array]:
    """With its gradient. `theta` is the logarithms of the length scales, s, a, b and the noise."""
    logs, (s, a, b, noise) = theta[:-4], np.exp(theta[-4:])
    points = z / np.exp(logs)
    squared = squared_distances(points, points)
    linear, quadratic = _trend_features(z)
    parts = (s * kernel.correlation(squared.copy()), a * linear @ linear.T, b * quadratic @ quadratic.T)
    factor = _factorise(parts[0] + parts[1] + parts[2] + 1, noise)
    precision = cho_solve((factor, True), np.eye(len(t)), check_finite=False)
    alpha = cho_solve((factor, True), t, check_finite=False)
    value = 0.5 * t @ alpha + np.log(np.diag(factor)).sum()
    w = precision - np.outer(alpha, alpha)  # the gradient is tr(w dK) / 2
    ws = w * (s * kernel.slope(squared))
    by_scale = ws.sum(axis=1) @ points**2 - np.einsum("ij,ij->j", points, ws @ points)
    by_variance = 0.5 * np.array([*(np.vdot(w, part) for part in parts), noise * np.trace(w)])

    level = (logs.mean() - _typical_scale(len(logs))) / _LEVEL
    spread = (logs - logs.mean()) / _SPREAD
    variances = (theta[-4:] - _VARIANCE_PRIOR[:, 0]) / _VARIANCE_PRIOR[:, 1]
    value += 0.5 * (level**2 + spread @ spread + variances @ variances)
    by_scale += level / (_LEVEL * len(logs)) + spread / _SPREAD
    return float(value), np.concatenate([by_scale, by_variance + variances / _VARIANCE_PRIOR[:, 1]])


def fit(kernel: Kernel, z: Array, t: Array, start: Array | None = None) -> "Process":
    """The process at the hyperparameters' posterior mode, for standardised responses `t`."""
    width = z.shape[1]
    first = np.concatenate([np.full(width, _typical_scale(width) - 0.5), _VARIANCE_PRIOR[:, 0]])
    found = minimize(
        negative_log_posterior,
        first if start is None else start,
        args=(kernel, z, t),
        jac=True,
        method="L-BFGS-B",
        bounds=[(-3.0, 7.0)] * width + _VARIANCE_BOUNDS,
        options={"maxfun": 60 if start is None else 25, "ftol": 1e-4},
    )
    return Process(kernel, found.x, z, t, -float(found.fun))


@dataclass(frozen=True, eq=False)
class Process:
    kernel: Kernel
    theta: Array
    z: Array
    t: Array
    evidence: float

    @property
    def noise(self) -> float:
        return float(np.exp(self.theta[-1]))

    def _trend(self, z: Array) -> Array:
        a, b = np.exp(self.theta[-3:-1] / 2)
        linear, quadratic = _trend_features(z)
        return np.column_stack([a * linear, b * quadratic, np.ones(len(z))])

    def prior(self, left: Array, right: Array) -> Array:
        scales = np.exp(self.theta[:-4])
        covariance = self.kernel.correlation(squared_distances(left / scales, right / scales))
        covariance *= np.exp(self.theta[-4])
        covariance += self._trend(left) @ self._trend(right).T
        return covariance

    @cached_property
    def _whiten(self) -> Array:
        factor = _factorise(self.prior(self.z, self.z), self.noise)
        return solve_triangular(factor, np.eye(len(self.z)), lower=True)

    @cached_property
    def _alpha(self) -> Array:
        return self._whiten.T @ (self._whiten @ self.t)

    def mean(self, z: Array) -> Array:
        return np.concatenate([self.prior(z[b], self.z) @ self._alpha for b in blocks(len(z), _BLOCK)])

    def _conditioned(self, z: Array) -> tuple[Array, Array, Array]:
        """The mean, the sd, and the (rows, runs) factor of the covariance that the runs remove."""
        cross = self.prior(z, self.z)
        removed = cross @ self._whiten.T
        variance = np.exp(self.theta[-4]) + np.sum(self._trend(z) ** 2, axis=1) - np.sum(removed**2, axis=1)
        # What passes for noise in a deterministic model is detail that the kernel misses.
        return cross @ self._alpha, np.sqrt(np.maximum(variance, 0) + self.noise), removed

    def predict(self, z: Array) -> tuple[Array, Array]:
        means, sds, _ = zip(*(self._conditioned(z[b]) for b in blocks(len(z), _BLOCK)), strict=True)
        return np.concatenate(means), np.concatenate(sds)

    def correlation(self, z: Array) -> Array:
        """The posterior correlation between all rows."""
        _, sd, removed = self._conditioned(z)
        correlation = np.clip((self.prior(z, z) - removed @ removed.T) / np.outer(sd, sd), -1, 1)
        np.fill_diagonal(correlation, 1)
        return correlation

    def errors(self, z: Array, anchors: Array, normals: Array) -> tuple[Array, Array, Array]:
        """The mean, the sd, and (draws, rows) correlated errors of unit variance.

        The errors are drawn jointly at the anchors, from `normals` (draws, anchors), and kriged to the
        rows. Scaling them back up to the full variance overstates their correlation, which can only
        widen the interval of a sum over rows.
        """
        _, at_anchors, removed_anchors = self._conditioned(anchors)
        values, vectors = np.linalg.eigh(self.correlation(anchors))
        # The symmetric root keeps each draw nearly the same from one fit to the next.
        root = (vectors / np.sqrt(np.maximum(values, 1e-4))) @ vectors.T / at_anchors[:, None]
        mean, sd, errors = np.empty(len(z)), np.empty(len(z)), np.empty((len(normals), len(z)))
        for b in blocks(len(z), _BLOCK):
            mean[b], sd[b], removed = self._conditioned(z[b])
            loadings = (self.prior(z[b], anchors) - removed @ removed_anchors.T) @ root
            loadings += 1e-12 * sd[b, None]  # a row that no anchor reaches still needs a direction
            errors[:, b] = normals @ loadings.T / np.linalg.norm(loadings, axis=1)
        return mean, sd, errors

    def leave_one_out(self) -> tuple[Array, Array]:
        precision = np.sum(self._whiten**2, axis=0)
        return self.t - self._alpha / precision, 1 / np.sqrt(precision)
