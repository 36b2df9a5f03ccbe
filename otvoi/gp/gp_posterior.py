"""A Gaussian process given its runs: predictions, and draws of its error."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri

from otvoi.arrays import Array, blocks, row_keys
from otvoi.gp.covariance import Data, Prior, whitener

_BLOCK = 512
_RIPPLES, _PITCH = 12, 6.0  # waves in the stand-in for unresolved detail, and their radians per sd


@dataclass(frozen=True, eq=False)
class Process:
    """With gates in its data, this is the mode `branch`."""

    prior: Prior
    data: Data
    evidence: float = 0.0
    branch: int = 0

    @property
    def noise(self) -> float:
        return float(self.prior.sizes[3])

    @cached_property
    def whiten(self) -> Array:
        z, _, extra, gates = self.data
        return whitener(self.prior(z, z, _overlap(gates, gates)), self.noise + extra)

    @cached_property
    def _alpha(self) -> Array:
        return self.whiten.T @ (self.whiten @ self.data.t)

    @cached_property
    def _terms(self) -> tuple[Array, Array, Array, Array]:
        """The placed runs; and for each mode its weights on them, on the trend's terms, and its constant."""
        (s, *_, c), (z, _, _, gates) = self.prior.sizes, self.data
        gates = np.ones((len(z), 1)) if gates is None else gates
        weights = self._alpha[:, None] * (c + (1 - c) * gates)
        return (
            self.prior.place(z),
            s * weights,
            self.prior.trend(z).T @ weights,
            self._alpha @ (1 + gates) / 2,
        )

    def modes(self, z: Array) -> Array:
        """(rows, modes) means."""
        runs, weights, slopes, constant = self._terms
        result = np.empty((len(z), len(constant)))
        for b in blocks(len(z), _BLOCK):
            result[b] = self.prior.stationary(self.prior.place(z[b]), runs) @ weights
        _, a, b2, *_ = self.prior.sizes
        linear, quadratic = np.split(slopes, 2)
        linear = linear * np.sqrt(a * self.prior.weights)[:, None]
        quadratic = quadratic * np.sqrt(b2 * self.prior.weights)[:, None] / 4
        return result + z @ linear + (z * z) @ quadratic + (constant - quadratic.sum(axis=0))

    def gated_mean(self, z: Array) -> tuple[Array, Array | None]:
        modes = self.modes(z)
        gates = np.eye(modes.shape[1])[np.full(len(z), self.branch)]
        return modes[:, self.branch], None if self.data.gates is None else gates

    def mean(self, z: Array) -> Array:
        return self.gated_mean(z)[0]

    def _conditioned(self, z: Array) -> tuple[Array, Array, Array, Array | None]:
        """The mean, the variance without noise, the (rows, runs) factor of the covariance that the runs
        remove, and the gates."""
        mean, gates = self.gated_mean(z) if self.data.gates is not None else (None, None)
        cross = self.prior(z, self.data.z, _overlap(gates, self.data.gates))
        removed, trend = cross @ self.whiten.T, self.prior.trend(z)
        own = None if gates is None else np.sum(gates**2, axis=1)
        variance = self.prior.gated(self.prior.sizes[0] + np.einsum("ij,ij->i", trend, trend), own)
        variance = np.maximum(variance - np.einsum("ij,ij->i", removed, removed), 1e-14 * variance)
        return cross @ self._alpha if mean is None else mean, variance, removed, gates

    def predict(self, z: Array, noisy: bool = True) -> tuple[Array, Array]:
        means, variances = zip(*(self._conditioned(z[b])[:2] for b in blocks(len(z), _BLOCK)), strict=True)
        return np.concatenate(means), np.sqrt(np.concatenate(variances) + noisy * self.noise)

    def covariance(self, z: Array) -> Array:
        """Between all rows, without noise."""
        _, variance, removed, gates = self._conditioned(z)
        covariance, sd = self.prior(z, z, _overlap(gates, gates)) - removed @ removed.T, np.sqrt(variance)
        np.fill_diagonal(covariance, variance)
        return np.clip(covariance, -np.outer(sd, sd), np.outer(sd, sd))

    def errors(self, z: Array, focus: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """The mean, and (count, rows) draws of its error.

        They are joint at anchors, half of which come from `focus`, and kriged to the rows. What the
        anchors leave open is local, so it is drawn once for each small cell of neighbouring rows, and
        averages out over many as it would in truth.
        """
        size = min(int(np.clip(2 * len(self.data.t), 64, 256)), len(z))
        anchors = np.vstack([focus[: size // 2], z[rng.choice(len(z), size, replace=False)]])[:size]
        _, variance, at_anchors, anchor_gates = self._conditioned(anchors)
        root = whitener(self.covariance(anchors), 1e-3 * variance + 1e-11 * (1 + self.prior.sizes[0]))
        normals, order = rng.standard_normal((count, size)), np.empty(len(z), dtype=int)
        order[KDTree(self.prior.place(z), leafsize=16, compact_nodes=False).indices] = np.arange(len(z))
        local, cell = rng.standard_normal((count, 4 * size)), order * (4 * size) // len(z)
        # Rows that repeat do not average their noise out, so for them it is an error like any other.
        _, kind, repeats = np.unique(row_keys(z), return_inverse=True, return_counts=True)
        unaveraged = self.noise * (repeats[kind] > len(z) / 500)
        mean, errors = np.empty(len(z)), np.empty((count, len(z)))
        for b in blocks(len(z), _BLOCK):
            mean[b], variance, removed, gates = self._conditioned(z[b])
            cross = self.prior(z[b], anchors, _overlap(gates, anchor_gates)) - removed @ at_anchors.T
            loadings = cross @ root.T
            explained = np.einsum("ij,ij->i", loadings, loadings)
            joint, alone = normals @ loadings.T, local.take(cell[b], axis=1)
            joint *= np.sqrt(variance / np.maximum(explained, variance))
            alone *= np.sqrt(np.maximum(variance - explained, 0) + unaveraged[b])
            np.add(joint, alone, out=errors[:, b])
        return mean, errors

    def jitter(self, z: Array) -> Array:
        """Standard normal noise that belongs to each point, as a solver's does."""
        keys = row_keys(np.column_stack([z, np.full(len(z), self.data.z[0].sum() + self.prior.sizes[3])]))
        return ndtri(((keys >> np.uint64(11)) + 0.5) / 2.0**53)

    def ripple(self, z: Array) -> Array:
        """A field of unit variance that averages out over samples, yet is alike at points that are close."""
        rng = np.random.default_rng(row_keys(self.prior.theta[None]))
        waves = rng.standard_normal((z.shape[1], _RIPPLES))
        waves *= _PITCH * rng.uniform(0.7, 1.4, _RIPPLES) / np.linalg.norm(waves, axis=0)
        phases = (z @ waves + rng.uniform(0, 2 * np.pi, _RIPPLES)).astype(np.float32)
        return np.cos(phases) @ np.full(_RIPPLES, np.sqrt(2 / _RIPPLES))

    def leave_one_out(self) -> tuple[Array, Array]:
        precision = np.sum(self.whiten**2, axis=0)
        variance = np.maximum(1 / precision - self.data.extra, 1e-9 / precision)
        return self.data.t - self._alpha / precision, np.sqrt(variance)


def _overlap(left: Array | None, right: Array | None) -> Array | None:
    return None if left is None or right is None else left @ right.T
