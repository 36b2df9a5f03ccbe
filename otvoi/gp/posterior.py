"""A Gaussian process given its runs: predictions, and sample paths."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from otvoi import tuning
from otvoi.arrays import Array, blocks, row_keys, squared_distances
from otvoi.gp.covariance import Covariance, Data, inverse_cholesky

_BLOCK = 512  # rows at a time, which stay in the processor's cache


def leave_one_out(prior: Array, nugget: float, t: Array, site_variance: Array) -> tuple[Array, Array]:
    """Each run's mean and variance from the other runs (Rasmussen and Williams, 2006, eq. 5.12).

    `prior` is the (runs, runs) covariance. The variance holds the nugget, and not the run's own site.
    """
    is_used = np.isfinite(site_variance)
    used, unused = np.flatnonzero(is_used), np.flatnonzero(~is_used)
    root = inverse_cholesky(prior[used][:, used], nugget + site_variance[used])
    alpha, precision = root.T @ (root @ t[used]), np.einsum("ij,ij->j", root, root)
    mean, variance = np.empty(t.shape), np.empty(len(t))
    mean[used] = t[used] - (alpha.T / precision).T
    variance[used] = np.maximum(1 / precision - site_variance[used], 1e-9 / precision)
    cross = prior[unused][:, used]
    removed = cross @ root.T
    mean[unused] = cross @ alpha
    variance[unused] = (
        np.maximum(prior.diagonal()[unused] - np.einsum("ij,ij->i", removed, removed), 0) + nugget
    )
    return mean, variance


@dataclass(frozen=True, eq=False)
class Posterior:
    """If its runs lie on two branches, it predicts the one called `branch`."""

    covariance: Covariance
    data: Data
    branch: bool = False

    @property
    def nugget(self) -> float:
        return float(self.covariance.sizes.nugget)

    @property
    def has_scatter(self) -> bool:
        return self.nugget > tuning.SLIGHT_SCATTER**2 * self.covariance.sizes.constant

    @cached_property
    def _runs(self) -> Data:
        return self.data.informative()

    @cached_property
    def root(self) -> Array:
        """The inverse Cholesky factor of the covariance of the informative runs."""
        runs = self._runs
        prior = self.covariance(runs.z, runs.z, runs.same_branch())
        return inverse_cholesky(prior, self.nugget + runs.site_variance)

    @cached_property
    def _alpha(self) -> Array:
        return self.root.T @ (self.root @ self._runs.t)

    @cached_property
    def _on_branch(self) -> Array | None:
        return None if self._runs.branch is None else self._runs.branch == self.branch

    @cached_property
    def _expansion(self) -> tuple[Array, Array, Array, Array, Array]:
        """The scaled runs, and the mean's weights on their kernels, on z, on z^2 and on 1."""
        covariance, sizes, alpha, z = self.covariance, self.covariance.sizes, self._alpha, self._runs.z
        same = np.ones(len(z), bool) if self._on_branch is None else self._on_branch
        weights = (alpha.T * np.where(same, 1.0, sizes.common)).T
        on_features = weights.T @ covariance.trend(z) * np.concatenate(covariance.trend_weights)
        on_z, on_squares = np.split(on_features.T, 2)
        constant = sizes.constant * (1 + same) / 2 @ alpha - on_squares.sum(axis=0)
        return covariance.scaled(z), sizes.stationary * weights, on_z, on_squares, constant

    def mean(self, z: Array) -> Array:
        """(rows,), or (rows, responses) if the data have several."""
        runs, on_kernels, on_z, on_squares, constant = self._expansion
        mean, scaled = z @ on_z + (z * z) @ on_squares + constant, self.covariance.scaled(z)
        for rows in blocks(len(z), _BLOCK):
            mean[rows] += (
                self.covariance.kernel.correlation(squared_distances(scaled[rows], runs)) @ on_kernels
            )
        return mean

    def _conditioned(self, z: Array) -> tuple[Array, Array, Array]:
        """The mean, the variance without the nugget, and the (rows, runs) factor of what the runs remove."""
        cross, prior = self.covariance(z, self._runs.z, self._on_branch), self.covariance.variance(z)
        removed = cross @ self.root.T
        variance = np.maximum(prior - np.einsum("ij,ij->i", removed, removed), 1e-14 * prior)
        return cross @ self._alpha, variance, removed

    def predict(self, z: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation of a new run."""
        by_block = [self._conditioned(z[rows])[:2] for rows in blocks(max(len(z), 1), _BLOCK)]
        means, variances = zip(*by_block, strict=True)
        return np.concatenate(means), np.sqrt(np.concatenate(variances) + self.nugget)

    @cached_property
    def leave_one_out(self) -> tuple[Array, Array]:
        """The same for each run, from the others."""
        z, t, site_variance, _ = self.data
        mean, variance = leave_one_out(
            self.covariance(z, z, self.data.same_branch()), self.nugget, t, site_variance
        )
        return mean, np.sqrt(variance)

    @cached_property
    def one_step_ahead(self) -> tuple[Array, Array]:
        """The same for each run, from the earlier ones. The Cholesky factor holds these predictions."""
        (z, _, site_variance, branch), runs = self.data, self._runs
        same_branch = None if branch is None else branch[:, None] == runs.branch
        is_earlier = np.flatnonzero(np.isfinite(site_variance)) < np.arange(len(z))[:, None]
        removed = self.covariance(z, runs.z, same_branch) @ self.root.T * is_earlier
        prior = self.covariance.variance(z)
        variance = np.maximum(prior - np.einsum("ij,ij->i", removed, removed), 1e-14 * prior)
        return removed @ (self.root @ runs.t), np.sqrt(variance + self.nugget)

    def error_covariance(self, z: Array) -> Array:
        """(rows, rows), without the nugget."""
        _, variance, removed = self._conditioned(z)
        covariance, sd = self.covariance(z, z) - removed @ removed.T, np.sqrt(variance)
        np.fill_diagonal(covariance, variance)
        return np.clip(covariance, -np.outer(sd, sd), np.outer(sd, sd))

    def sample_errors(
        self, z: Array, focus: Array, count: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """The mean, whose last axis is the rows, and (count, rows) sample paths of the error about it.

        They are drawn jointly at inducing points, half of which come from `focus`, and kriged to the rows.
        What those leave open is local, so it is drawn once for each small cell of neighbouring rows, and
        averages out over many as it would in truth.
        """
        size = min(int(np.clip(2 * len(self._runs.z), *tuning.INDUCING_POINTS)), len(z))
        inducing = np.vstack([focus[: size // 2], z[rng.choice(len(z), size, replace=False)]])[:size]
        _, variance, removed_there = self._conditioned(inducing)
        sizes = self.covariance.sizes
        jitter = 1e-3 * variance + 1e-11 * (sizes.constant + sizes.stationary)
        root = inverse_cholesky(self.error_covariance(inducing), jitter)
        normals, local_normals = rng.standard_normal((count, size)), rng.standard_normal((count, 4 * size))
        tree = KDTree(self.covariance.scaled(z), leafsize=max(16, len(z) // (4 * size)), compact_nodes=False)
        cell = np.empty(len(z), dtype=int)
        cell[tree.indices] = np.arange(len(z)) * (4 * size) // len(z)
        unaveraged = np.zeros(len(z))
        if self.has_scatter:  # rows that repeat do not average it out, so for them it is an error
            _, distinct, repeats = np.unique(row_keys(z), return_inverse=True, return_counts=True)
            unaveraged[repeats[distinct] > len(z) / 500] = self.nugget
        mean, errors = np.empty((*self.data.t.shape[1:], len(z))), np.empty((count, len(z)))
        for rows in blocks(len(z), _BLOCK):
            block_mean, variance, removed = self._conditioned(z[rows])
            mean[..., rows] = block_mean.T
            loadings = (self.covariance(z[rows], inducing) - removed @ removed_there.T) @ root.T
            explained = np.einsum("ij,ij->i", loadings, loadings)
            joint, local = normals @ loadings.T, local_normals.take(cell[rows], axis=1)
            joint *= np.sqrt(variance / np.maximum(explained, variance))
            local *= np.sqrt(np.maximum(variance - explained, 0) + unaveraged[rows])
            np.add(joint, local, out=errors[:, rows])
        return mean, errors
