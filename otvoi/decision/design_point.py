"""An event's design point and importance factors, from a weighted sample alone.

The inputs are mapped to standard normal space by their sampled marginals and a normal copula, so the sample
may be a posterior. There, the event's likeliest part is replaced by the half-space of the same probability,
towards that part's mean: its equivalent hyperplane. Where the limit state is flat, the point of that plane
nearest to the origin is FORM's design point.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from otvoi.arrays import Array, effective_size

_FEWEST_HITS = 30  # effective ones, below which a direction would be mostly noise
_STARTS, _STEPS = 200, 8
_MOST_MODES = 40
_LEAST_FILLED = 0.8  # of its half-space, by one mode
_SLACK = 0.6  # standard deviations short of the plane, from which on a state counts as part of the same mode


class NormalScores(NamedTuple):
    """One input in a weighted sample."""

    scores: Array  # (n,) Phi^-1 of each state's mid-rank
    levels: Array  # the distinct values, rising
    level_scores: Array

    @classmethod
    def of(cls, values: Array, weights: Array) -> "NormalScores":
        levels, index = np.unique(values, return_inverse=True)
        masses = np.bincount(index, weights)
        below, above = np.cumsum(masses) - masses / 2, np.cumsum(masses[::-1])[::-1] - masses / 2
        scores = np.where(below < above, ndtri(below.clip(1e-18, 1)), -ndtri(above.clip(1e-18, 1)))
        return cls(scores[index], levels, scores)

    def value_at(self, score: float) -> float:
        return float(np.interp(score, self.level_scores, self.levels))


class Hyperplane(NamedTuple):
    scores: Array  # (d,) the design point, in the inputs' normal scores
    importance: Array  # (d,), summing to one
    rows: Array  # of the states that it stands for
    share: float  # of the event's probability that lies in those


def equivalent_hyperplane(scores: Array, weights: Array, holds: Array) -> Hyperplane | None:
    """For (n, d) normal scores, and the (n,) flags of an event or, if that is likelier, of its complement.

    The importance factors are the squared slopes of the plane along the scores, which for dependent inputs is
    Der Kiureghian's vector gamma. The result is None if too few states lie in the event, or in any
    one of its modes.
    """
    rows = np.flatnonzero(holds if weights @ holds <= 0.5 else ~holds)
    hit_weights = weights[rows]
    if effective_size(hit_weights) <= _FEWEST_HITS:
        return None
    centre = weights @ scores
    covariance = (scores - centre).T @ ((scores - centre) * weights[:, None])
    sds = np.sqrt(np.diag(covariance)) + 1e-150
    # The ridge serves inputs that an exact reading has tied together.
    correlation = covariance / np.outer(sds, sds) + 1e-6 * np.eye(len(sds))
    root = np.linalg.cholesky(correlation)
    u = np.linalg.solve(root, ((scores[rows] - centre) / sds).T).T

    in_mode = _heaviest_single_mode(u, hit_weights, _likeliest_mode(u, hit_weights))
    if in_mode is None:
        return None
    probability = hit_weights[in_mode].sum()
    shares = hit_weights[in_mode] / probability
    mean = shares @ u[in_mode]
    design_point = -ndtri(probability) * _unit(mean)

    slopes = np.linalg.solve(root.T, u[in_mode].T).T
    mean_slopes = shares @ slopes
    # Noise adds its variance to each square, which would count among many inputs.
    squares = np.maximum(mean_slopes**2 - shares**2 @ (slopes - mean_slopes) ** 2, 0)
    if not squares.any():
        return None
    share = float(probability / hit_weights.sum())
    return Hyperplane(centre + sds * (root @ design_point), squares / squares.sum(), rows[in_mode], share)


def _likeliest_mode(u: Array, weights: Array) -> Array:
    """(n,) flags of the states beyond the plane that holds most of them, by mean shift of its direction."""
    threshold = -ndtri(weights.sum()) - _SLACK
    starts = u[np.argsort(np.sum(u**2, axis=1))[:_STARTS]]
    directions = np.array([_unit(start) for start in (weights @ u, *starts)])
    some = slice(None, None, 1 + len(u) // 20_000)
    direction = directions[np.argmax(weights[some] @ (u[some] @ directions.T > threshold + _SLACK))]
    for _ in range(_STEPS):
        in_mode = u @ direction > threshold
        if not weights[in_mode].any():
            return np.ones(len(u), dtype=bool)
        direction = _unit(weights[in_mode] @ u[in_mode])
    return in_mode


def _heaviest_single_mode(u: Array, weights: Array, likeliest: Array) -> Array | None:
    """(n,) flags: `likeliest` if that is one mode. None if no single mode has enough states.

    Mean shift merges neighbouring modes, as those of like members under one load, and their mean direction
    then points at a safe state. So the heaviest cluster is split until it is one mode: bisecting k-means.
    """
    if _sides_of_two_modes(u[likeliest], weights[likeliest]) is None:
        return likeliest
    cluster = np.zeros(len(u), dtype=int)
    for count in range(1, _MOST_MODES + 1):
        rows = cluster == np.argmax(np.bincount(cluster, weights))
        if effective_size(weights[rows]) <= _FEWEST_HITS:
            return None
        sides = _sides_of_two_modes(u[rows], weights[rows])
        if sides is None:
            return rows
        cluster[np.flatnonzero(rows)[sides]] = count
        for _ in range(_STEPS):
            directions = [_unit(weights[cluster == k] @ u[cluster == k]) for k in range(count + 1)]
            cluster = np.argmax(u @ np.transpose(directions), axis=1)
    return None


def _sides_of_two_modes(u: Array, weights: Array) -> Array | None:
    """(n,) flags that split the states along their widest spread, or None if they are one mode.

    A flat limit state fills its half-space, and its states have a variance of one along the plane. Several
    modes spread more, and leave the middle of the half-space empty. Two modes with a dip between them make
    the variance over two. A sample adds to the largest variance by chance, as allowed for here.
    """
    shares = weights / weights.sum()
    direction = _unit(shares @ u)
    heights = u @ direction
    along_plane = u - np.outer(heights, direction)
    variances, axes = np.linalg.eigh(along_plane.T @ (along_plane * shares[:, None]))
    excess = variances[-1] - (1 + np.sqrt(u.shape[1] / effective_size(weights))) ** 2
    is_hollow = shares @ (heights > -ndtri(weights.sum())) < _LEAST_FILLED
    return along_plane @ axes[:, -1] > 0 if excess > (0.1 if is_hollow else 1) else None


def _unit(vector: Array) -> Array:
    return vector / (np.linalg.norm(vector) + 1e-300)
