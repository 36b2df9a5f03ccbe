"""A quick approximation to the VoI of a set of measurements, which steers the search among many sets.

It is linear discriminant analysis: readings are taken as normal, with one covariance. A class of states in
which another action pays has its mean at a Mahalanobis distance d from the usual states, in which it does
not. With an expected gain G in that class and an expected loss L in the others, the best threshold is worth

    G Phi(d/2 - t/d) - L Phi(-d/2 - t/d),    where t = log(L / G).

The approximate VoI is the sum of this over the classes.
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

_CLUSTERS = 5  # of the states in which an action pays, such as failures at different places


class Discriminant(NamedTuple):
    """A normal model of the standardised readings of all candidates, which have one column each."""

    # (candidates, most readings): the columns of each candidate. Those with fewer readings are padded with
    # the last column, which is pure noise.
    columns: Array
    covariance: Array  # (columns, columns), without the additive noise
    noise_variances: Array  # (columns,)
    class_means: Array  # (columns, classes), measured from the mean of the usual states
    gains: Array  # G, (classes,)
    losses: Array  # L, (classes,)

    def voi_with_each(self, chosen: Sequence[int]) -> Array:
        """(candidates,) approximate VoIs of the chosen candidates together with each one more."""
        d = np.sqrt(np.maximum(self._squared_distances(chosen), 1e-12))
        t = np.log(self.losses / self.gains)
        hit_rate = ndtr(d / 2 - t / d) + 1e-9 * d  # the last term breaks ties in favour of a larger distance
        false_alarm_rate = ndtr(-d / 2 - t / d)
        return (self.gains * hit_rate - self.losses * false_alarm_rate).sum(axis=1)

    def _squared_distances(self, chosen: Sequence[int]) -> Array:
        """(candidates, classes) values of d^2, for the chosen candidates together with each one more.

        With the class mean m and the covariance C, noise included, d^2 = m' C^-1 m. That is the d^2 of the
        chosen readings, plus the d^2 of the added ones conditional on them (by the Schur complement).
        """
        columns = self.columns
        read = columns[list(chosen)].ravel()
        cholesky = np.linalg.cholesky(
            self.covariance[np.ix_(read, read)] + np.diag(self.noise_variances[read])
        )
        whitened_covariance = np.linalg.solve(cholesky, self.covariance[read])  # (read, columns)
        whitened_means = np.linalg.solve(cholesky, self.class_means[read])  # (read, classes)

        # Each of these has one matrix for every candidate, with a row for each of its readings.
        conditional_means = (self.class_means - whitened_covariance.T @ whitened_means)[columns]
        loadings = whitened_covariance.T[columns]
        marginal_covariance = self.covariance[columns[:, :, None], columns[:, None]]
        conditional_covariance = marginal_covariance - loadings @ loadings.transpose(0, 2, 1)
        conditional_covariance += self.noise_variances[columns][:, None] * np.eye(columns.shape[1])

        of_chosen = np.sum(whitened_means**2, axis=0)
        of_added = np.sum(
            conditional_means * np.linalg.solve(conditional_covariance, conditional_means), axis=1
        )
        return of_chosen + of_added


def discriminants(
    sample: Sample, signals: Sequence[Array], channels: Sequence[Sequence[Channel]], seed: int
) -> list[Discriminant]:
    """Two models of the candidates, each of which has (n, m) `signals` and their `channels`.

    The first has one class for each action that ever pays, which is exact where everything is linear.
    The second splits each of those classes into clusters.
    """
    y, noise_variances, columns = _stacked_readings(signals, channels, len(sample.weights), seed)

    savings = sample.losses[:, [sample.fallback]] - sample.losses
    best_action = savings.argmax(axis=1)
    weighted_gains = sample.weights * savings.max(axis=1)
    weighted_losses = sample.weights[:, None] * np.maximum(-savings, 0) + 1e-100
    expected_losses = weighted_losses.sum(axis=0)
    paying_actions = np.unique(best_action[weighted_gains > 0])

    # The usual states are weighted by what it would lose to leave the fallback in them.
    usual_weights = sample.weights
    if len(paying_actions):
        usual_weights = (weighted_losses / expected_losses)[:, paying_actions].mean(axis=1)
    y -= usual_weights @ y
    variances = np.einsum("i,ij,ij->j", usual_weights + sample.weights, y, y) / 2
    scale = np.sqrt(variances + noise_variances) + 1e-150
    y /= scale
    covariance = y.T @ (usual_weights[:, None] * y)
    scaled_noise_variances = noise_variances / scale**2 + 1e-6

    rng = np.random.default_rng(seed)
    models = []
    for cluster_count in (1, _CLUSTERS):
        means, gains, losses = [], [], []
        for action in paying_actions:
            action_gains = weighted_gains * (best_action == action)
            for class_gains in _split_into_clusters(y, action_gains, cluster_count, rng):
                means.append(class_gains @ y / class_gains.sum())
                gains.append(class_gains.sum())
                losses.append(expected_losses[action])
        class_means = np.reshape(means, (len(means), y.shape[1])).T
        models.append(
            Discriminant(
                columns, covariance, scaled_noise_variances, class_means, np.array(gains), np.array(losses)
            )
        )
    return models


def _stacked_readings(
    signals: Sequence[Array], channels: Sequence[Sequence[Channel]], state_count: int, seed: int
) -> tuple[Array, Array, Array]:
    """The (n, columns) readings of all candidates, their noise variances, and `Discriminant.columns`.

    Additive normal noise is left out of the readings and given as a variance. Other noise is simulated.
    """
    readings, variances = [], []
    for k, (candidate_signals, candidate_channels) in enumerate(zip(signals, channels, strict=True)):
        normal_sds = [channel.normal_sd for channel in candidate_channels if channel.normal_sd is not None]
        if len(normal_sds) == len(candidate_channels):
            readings.append(candidate_signals)
            variances.append(np.concatenate(normal_sds) ** 2)
        else:
            simulated = simulate(candidate_channels, candidate_signals, seed + k)
            readings.append(simulated)
            variances.append(np.zeros(simulated.shape[1]))

    reading_counts = np.array([len(variance) for variance in variances])
    first_columns = np.cumsum(reading_counts) - reading_counts
    offsets = np.arange(reading_counts.max())
    columns = np.where(offsets < reading_counts[:, None], first_columns[:, None] + offsets, -1)
    padding_signal = np.zeros((state_count, 1))
    return np.hstack([*readings, padding_signal]), np.concatenate([*variances, [1.0]]), columns


def _split_into_clusters(y: Array, gains: Array, count: int, rng: np.random.Generator) -> list[Array]:
    """Up to `count` (n,) arrays that add up to the gains, one for each k-means cluster of the readings y."""
    if count == 1:
        return [gains]
    some_columns = y[:, :: 1 + y.shape[1] // 200]
    drawn_rows = rng.choice(len(y), 2000, p=gains / gains.sum())
    with warnings.catch_warnings(action="ignore"):  # an empty cluster is simply dropped
        centres, _ = kmeans2(some_columns[drawn_rows], count, minit="points", rng=rng)
    labels, _ = vq(some_columns, centres)
    gains_by_cluster = [gains * (labels == k) for k in range(count)]
    return [cluster_gains for cluster_gains in gains_by_cluster if cluster_gains.any()]
