"""The covariance function of the default method, and the fit of its hyperparameters.

    k(z, z') = g (s R(|(z - z') / l|^2 + |(z - z') W|^2) + a sum(v z z') + b sum(v q(z) q(z')) + 1)

with q(z) = (z^2 - 1) / 4. W holds active directions, if any are sought. The relevances v sum to one: they are
equal, or follow 1 / l^2. The amplitude g is 1 unless censoring leaves the response's scale open.

The two branches of a piecewise response can be fitted together. They then have a share c of the covariance in
common, and half of the constant.

Tens of runs cannot pin down a dozen length scales, so the hyperparameters carry priors. OpenTURNS fits by
likelihood alone, which is why this fit is our own.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize
from scipy.special import expit

from otvoi import tuning
from otvoi.arrays import Array, squared_distances
from otvoi.gp.kernels import Kernel

# Of log s, a, b and the nugget, logit c and log g. They keep the matrices within what floats can factorise.
_SIZE_BOUNDS = [(-16.0, 9.0), (-12.0, 5.0), (-16.0, 4.0), (-20.0, -0.5), (-6.0, 10.0), (-20.0, 20.0)]
_SIZES = len(_SIZE_BOUNDS)


class Data(NamedTuple):
    z: Array  # (runs, inputs)
    t: Array  # (runs,), or (runs, responses) that share the covariance
    site_variance: Array  # (runs,) beyond the nugget: 0 for an exact run, and infinite if it says nothing
    branch: Array | None = None  # (runs,) of bool

    @classmethod
    def exact(cls, z: Array, t: Array, branch: Array | None = None) -> Self:
        return cls(z, t, np.zeros(len(z)), branch)

    def informative(self) -> "Data":
        """Most runs far from a boundary say nothing that the others do not, and leaving them out is quick."""
        if (rows := np.isfinite(self.site_variance)).all():
            return self
        branch = None if self.branch is None else self.branch[rows]
        return Data(self.z[rows], self.t[rows], self.site_variance[rows], branch)

    def same_branch(self) -> Array | None:
        return None if self.branch is None else self.branch[:, None] == self.branch


class Sizes(NamedTuple):
    stationary: float  # g s
    linear: float  # g a
    quadratic: float  # g b
    nugget: float
    common: float  # c
    constant: float  # g


@dataclass(frozen=True, eq=False)
class Covariance:
    """`theta` holds log l, then log s, a, b and the nugget, logit c, log g, and W if there is one."""

    kernel: Kernel
    theta: Array
    hyperpriors: Array  # (6, 2): the mean and sd of each of the sizes in theta
    dimension: int
    has_relevances: bool = False
    has_amplitude: bool = False

    @classmethod
    def vague(cls, kernel: Kernel, dimension: int, is_flat: bool = False, is_noisy: bool = False) -> Self:
        """At the hyperpriors' means."""
        variances = tuning.NEARLY_FLAT_PRIOR if is_flat else tuning.GENERAL_PRIOR
        nugget = tuning.NOISY_NUGGET if is_noisy else tuning.EXACT_NUGGET
        hyperpriors = np.array([*variances, nugget, tuning.COMMON_SHARE_PRIOR, tuning.AMPLITUDE_PRIOR])
        theta = np.append(np.full(dimension, _typical_log_scale(dimension) - 0.5), hyperpriors[:, 0])
        return cls(kernel, theta, hyperpriors, dimension)

    def directed(self, start: Array) -> Self:
        """With an active direction that begins at `start`."""
        return replace(self, theta=np.append(self.theta[: self.dimension + _SIZES], start))

    @cached_property
    def sizes(self) -> Sizes:
        *logs, logit, log_amplitude = self.theta[self.dimension :][:_SIZES]
        stationary, linear, quadratic, nugget = np.exp(np.add(logs, log_amplitude))
        return Sizes(stationary, linear, quadratic, nugget, expit(logit), np.exp(log_amplitude))

    @cached_property
    def relevances(self) -> Array:
        log_scales = self.theta[: self.dimension]
        weights = np.exp(-2 * self.has_relevances * (log_scales - log_scales.min()))
        return weights / weights.sum()

    @cached_property
    def directions(self) -> Array:
        """(inputs, directions)."""
        return self.theta[self.dimension + _SIZES :].reshape(self.dimension, -1)

    def scaled(self, z: Array) -> Array:
        """In the units of the stationary part."""
        scaled = z * np.exp(-self.theta[: self.dimension])
        return np.hstack([scaled, z @ self.directions]) if self.directions.size else scaled

    @cached_property
    def trend_weights(self) -> tuple[Array, Array]:
        """On z and on z^2 - 1."""
        linear, quadratic = self.sizes.linear, self.sizes.quadratic
        return np.sqrt(linear * self.relevances), np.sqrt(quadratic * self.relevances) / 4

    def trend(self, z: Array) -> Array:
        """(rows, 2 inputs) features, whose inner product is the linear and the quadratic part."""
        linear, quadratic = self.trend_weights
        return np.concatenate([z * linear, (z * z - 1) * quadratic], axis=1)

    def variance(self, z: Array) -> Array:
        trend = self.trend(z)
        return self.sizes.stationary + self.sizes.constant + np.einsum("ij,ij->i", trend, trend)

    def __call__(self, left: Array, right: Array, same_branch: Array | None = None) -> Array:
        """(left, right), without the nugget."""
        covariance = self.kernel.correlation(squared_distances(self.scaled(left), self.scaled(right)))
        covariance *= self.sizes.stationary
        covariance += self.trend(left) @ self.trend(right).T
        return self.with_constant(covariance, same_branch)

    def with_constant(self, covariance: Array, same_branch: Array | None) -> Array:
        """With the constant added, and less between different branches. Overwrites `covariance`."""
        if same_branch is not None:
            covariance *= np.where(same_branch, 1.0, self.sizes.common)
        covariance += self.sizes.constant * (1 if same_branch is None else (1 + same_branch) / 2)
        return covariance


def _typical_log_scale(dimension: int) -> float:
    """Distances between standardised points grow as the root of the dimension."""
    return float(np.log(2.0 * np.sqrt(dimension)))


def inverse_cholesky(covariance: Array, diagonal: Array | float) -> Array:
    """The inverse of the lower Cholesky factor of covariance + diag(diagonal)."""
    jitter = 1e-13 * float(covariance.trace()) / len(covariance)
    while True:
        matrix = covariance.copy()
        matrix.ravel()[:: len(matrix) + 1] += diagonal + jitter
        factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        if not failed:
            return lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        jitter *= 100


def negative_log_posterior(theta: Array, covariance: Covariance, data: Data) -> tuple[float, Array]:
    """Minus the log marginal likelihood and the log hyperprior, with the gradient in `theta`.

    The likelihood's part of that is tr(w dK) / 2, with w = K^-1 - K^-1 t t' K^-1 (Rasmussen and Williams,
    2006, eq. 5.9).
    """
    covariance = replace(covariance, theta=theta)
    sizes, dimension, (z, t, site_variance, _) = covariance.sizes, covariance.dimension, data
    points, trend, same = covariance.scaled(z), covariance.trend(z), data.same_branch()
    stationary, slopes = covariance.kernel.with_slope(squared_distances(points, points))
    stationary = sizes.stationary * stationary
    varying = stationary + trend @ trend.T
    matrix = covariance.with_constant(varying if same is None else varying.copy(), same)
    root = inverse_cholesky(matrix, sizes.nugget + site_variance)
    whitened, responses = root @ t, t.size // len(t)
    value = 0.5 * (np.vdot(whitened, whitened) + t.size * np.log(2 * np.pi))
    value -= responses * np.log(root.diagonal()).sum()

    alpha = (root.T @ whitened).reshape(len(t), -1)
    w = responses * (root.T @ root) - alpha @ alpha.T
    by_nugget = 0.5 * sizes.nugget * w.trace()
    by_amplitude = by_nugget + 0.5 * np.vdot(w, matrix) if covariance.has_amplitude else 0.0
    by_common = 0.0
    if same is not None:
        by_common = 0.5 * sizes.common * (1 - sizes.common) * np.vdot(w, varying * ~same)
        w *= np.where(same, 1.0, sizes.common)
    slopes = w * slopes
    by_point = sizes.stationary * (slopes @ points - slopes.sum(axis=1)[:, None] * points)
    by_term = 0.5 * (trend * (w @ trend)).sum(axis=0).reshape(2, dimension)
    by_scale = -(points[:, :dimension] * by_point[:, :dimension]).sum(axis=0)
    if covariance.has_relevances:
        by_scale -= 2 * (by_term.sum(axis=0) - covariance.relevances * by_term.sum())
    by_size = [0.5 * np.vdot(w, stationary), *by_term.sum(axis=1), by_nugget, by_common, by_amplitude]
    by_direction = (z.T @ by_point[:, dimension:]).ravel()

    # Unit normal priors: on the mean log length scale, on each about that mean, and on the entries of W.
    log_scales, (means, sds) = theta[:dimension], covariance.hyperpriors.T
    mean_log_scale = log_scales.sum() / dimension
    level, spread = mean_log_scale - _typical_log_scale(dimension), log_scales - mean_log_scale
    standardised, entries = (theta[dimension:][:_SIZES] - means) / sds, theta[dimension + _SIZES :]
    value += 0.5 * (level**2 + spread @ spread + standardised @ standardised + entries @ entries)
    by_scale += level / dimension + spread
    return float(value), np.concatenate([by_scale, by_size + standardised / sds, by_direction + entries])


def optimised(covariance: Covariance, data: Data, steps: int) -> tuple[Covariance, float]:
    """At the hyperparameters' posterior mode, searched from the present ones; and the log posterior there."""
    entries = len(covariance.theta) - covariance.dimension - _SIZES
    best = minimize(
        negative_log_posterior,
        covariance.theta,
        args=(covariance, data.informative()),
        method="L-BFGS-B",
        jac=True,
        bounds=[(-3.0, 7.0)] * covariance.dimension + _SIZE_BOUNDS + [(-20.0, 20.0)] * entries,
        options={"maxfun": steps, "ftol": 1e-4},
    )
    return replace(covariance, theta=best.x), -float(best.fun)
