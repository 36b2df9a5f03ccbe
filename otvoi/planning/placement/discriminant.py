"""A quick guess at what a set of measurements is worth, to steer the search among many.

Readings are taken as normal, with one covariance. The states in which another action pays have their mean
at a Mahalanobis distance d from the usual ones. With a gain G among them and a loss L among the others,
the best threshold is worth G Phi(d/2 - t/d) - L Phi(-d/2 - t/d), where t = log(L / G).
"""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.cluster.vq import kmeans2, vq
from scipy.special import ndtr

from otvoi.arrays import Array
from otvoi.decision.sample import Sample
from otvoi.problem.noise import Channel, simulate

_KINDS = 5  # of gainful states, such as failures at different places


class Discriminant(NamedTuple):
    columns: Array  # (candidates, most readings); the last column pads the shorter ones
    covariance: Array
    noise: Array
    shifts: Array  # (columns, kinds)
    gains: Array
    losses: Array

    def with_each(self, chosen: Sequence[int]) -> Array:
        """The worth of the chosen candidates and one more, for each that could be added."""
        own, columns = self.columns[list(chosen)].ravel(), self.columns
        root = np.linalg.cholesky(self.covariance[np.ix_(own, own)] + np.diag(self.noise[own]))
        shared, known = (np.linalg.solve(root, part[own]) for part in (self.covariance, self.shifts))
        news, overlap = (self.shifts - shared.T @ known)[columns], shared.T[columns]
        left = self.covariance[columns[:, :, None], columns[:, None]] - overlap @ overlap.transpose(0, 2, 1)
        left += self.noise[columns][:, None] * np.eye(columns.shape[1])
        squared = np.sum(known**2, axis=0) + np.sum(news * np.linalg.solve(left, news), axis=1)
        d, t = np.sqrt(np.maximum(squared, 1e-12)), np.log(self.losses / self.gains)
        worth = self.gains * (ndtr(d / 2 - t / d) + 1e-9 * d) - self.losses * ndtr(-d / 2 - t / d)
        return worth.sum(axis=1)


def discriminants(
    sample: Sample, signals: Sequence[Array], channels: Sequence[Sequence[Channel]], seed: int
) -> list[Discriminant]:
    """One with a kind of gainful state for each action, which is exact where all is linear, and one with
    several."""
    parts, noises = [], []
    for k, (values, own) in enumerate(zip(signals, channels, strict=True)):
        sds = [channel.normal_sd for channel in own]
        additive = all(sd is not None for sd in sds)
        parts.append(values if additive else simulate(own, values, seed + k))
        noises.append(np.concatenate(sds) ** 2 if additive else np.zeros(parts[-1].shape[1]))  # type: ignore[arg-type]
    y, sizes = np.hstack([*parts, np.zeros((len(sample.weights), 1))]), np.array(list(map(len, noises)))
    places = np.arange(sizes.max())
    columns = np.where(places < sizes[:, None], (np.cumsum(sizes) - sizes)[:, None] + places, -1)

    savings = sample.losses[:, [sample.fallback]] - sample.losses
    best, gain = savings.argmax(axis=1), sample.weights * savings.max(axis=1)
    losses = sample.weights[:, None] * np.maximum(-savings, 0) + 1e-100
    actions = np.unique(best[gain > 0])
    usual = (losses / losses.sum(axis=0))[:, actions].mean(axis=1) if len(actions) else sample.weights
    y -= usual @ y
    noise = np.concatenate([*noises, [1.0]])
    scale = np.sqrt(np.einsum("i,ij,ij->j", usual + sample.weights, y, y) / 2 + noise) + 1e-150
    y /= scale
    covariance, rng, found = y.T @ (usual[:, None] * y), np.random.default_rng(seed), []
    for count in (1, _KINDS):
        kinds = [(a, own) for a in actions for own in _kinds(y, gain * (best == a), count, rng)]
        shifts = np.reshape([own @ y / own.sum() for _, own in kinds], (len(kinds), y.shape[1])).T
        stakes = np.array([own.sum() for _, own in kinds]), losses.sum(axis=0)[[a for a, _ in kinds]]
        found.append(Discriminant(columns, covariance, noise / scale**2 + 1e-6, shifts, *stakes))
    return found


def _kinds(y: Array, gain: Array, count: int, rng: np.random.Generator) -> list[Array]:
    """The gain, split between clusters of like readings."""
    if count == 1:
        return [gain]
    thinned = y[:, :: 1 + y.shape[1] // 200]
    with warnings.catch_warnings(action="ignore"):  # an empty cluster is simply dropped
        centres, _ = kmeans2(
            thinned[rng.choice(len(y), 2000, p=gain / gain.sum())], count, minit="points", rng=rng
        )
    labels = vq(thinned, centres)[0]
    return [own for k in range(count) if (own := gain * (labels == k)).any()]
