"""Where switching action pays, learned from rows of readings and their stakes.

It pays where E[saving | reading] > 0. A classifier of the saving's sign, with each row weighted by the
saving's size, has exactly that boundary, and it spends its accuracy there however rare the costly
states are.
"""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit
from threadpoolctl import ThreadpoolController

from otvoi.arrays import Array
from otvoi.decision.polynomial import Polynomial, bases

_MOST_ROWS = 30_000
_MOST_TERMS = 130
_ROWS_FOR_TREES = 3_000


@dataclass(frozen=True, eq=False)
class DecisionBoundary:
    """A polynomial logistic score, optionally replaced by boosted trees where it is in doubt."""

    polynomial: Polynomial
    trees: Any = None
    doubt: tuple[float, float] = (0.0, 0.0)
    edges: Any = None  # (features + 1, bins - 1), for the trees

    def score(self, features: Array) -> Array:
        """Log-odds that switching pays."""
        score = self.polynomial(features)
        rows = self._in_doubt(score)
        if self.trees is not None and rows.any():
            with _threads().limit(limits=1):
                score[rows] = self.trees.decision_function(self._binned(features[rows], score[rows]))
        return score

    def _binned(self, features: Array, score: Array) -> Array:
        """scikit-learn would bin by weight, slowly, and leave few bins for the light rows that matter."""
        return np.column_stack(
            [np.searchsorted(e, x) for e, x in zip(self.edges, (*features.T, score), strict=True)]
        )

    def _in_doubt(self, score: Array) -> Array:
        return (self.doubt[0] < score) & (score < self.doubt[1])

    def fitted(self, features: Array, stakes: Array, steps: int = 25) -> "DecisionBoundary":
        """Newton's method from the present coefficients, which makes a refit to like data quick."""
        matrix, beta = self.polynomial.design(features), self.polynomial.coefficients
        size = np.abs(stakes) / np.abs(stakes).sum()
        # Keeps separable or collinear readings finite; on the scale of the rarer side's rows.
        ridge = 0.01 * min(float(size[side] @ size[side]) or 1.0 for side in (stakes > 0, stakes < 0))

        def objective(b: Array) -> float:
            return _loss(matrix @ b, stakes) + 0.5 * ridge * float(b @ b)

        loss = objective(beta)
        for _ in range(steps):
            p = expit(matrix @ beta)
            gradient = matrix.T @ (size * (p - (stakes > 0))) + ridge * beta
            hessian = (matrix.T * (size * p * (1 - p))) @ matrix
            step = np.linalg.solve(
                hessian + (ridge + 1e-13 * np.trace(hessian)) * np.eye(len(beta)), gradient
            )
            if step @ gradient < 1e-5 * loss:
                break
            while (trial := objective(beta - step)) > loss and np.abs(step).max() > 1e-9:
                step /= 2
            beta, loss = beta - step, trial
        return DecisionBoundary(replace(self.polynomial, coefficients=beta))

    def boosted(self, features: Array, stakes: Array) -> "DecisionBoundary":
        """With trees over the scores at which both signs occur."""
        score, pays = self.polynomial(features), stakes > 0
        result = replace(self, doubt=(min(score[pays].min(), 0.0) - 1, max(score[~pays].max(), 0.0) + 1))
        rows = result._in_doubt(score)
        if min(np.sum(rows & pays), np.sum(rows & ~pays)) < 100:
            return self
        from sklearn.ensemble import HistGradientBoostingClassifier  # slow to import, and seldom needed

        trees = HistGradientBoostingClassifier(
            learning_rate=0.25,
            max_iter=50,
            max_leaf_nodes=16,
            l2_regularization=10.0,
            early_stopping=False,
            random_state=0,
        )
        edges = np.quantile(
            np.column_stack([features[rows], score[rows]]), np.linspace(0, 1, 252)[1:-1], axis=0
        )
        result, sizes = replace(result, edges=edges.T), np.abs(stakes[rows])
        unit = min(sizes[pays[rows]].mean(), sizes[~pays[rows]].mean())
        with _threads().limit(limits=1):
            trees.fit(result._binned(features[rows], score[rows]), pays[rows], sample_weight=sizes / unit)
        return replace(result, trees=trees)


@functools.cache
def _threads() -> ThreadpoolController:
    """Made once scikit-learn is loaded. Its threads stall on a busy machine, and gain little here."""
    return ThreadpoolController()


def _loss(score: Array, stakes: Array) -> float:
    return float(np.abs(stakes) @ np.logaddexp(0, -np.sign(stakes) * score) / np.abs(stakes).sum())


def _thin(features: Array, stakes: Array, pilot: DecisionBoundary | None) -> tuple[Array, Array]:
    """At most about _MOST_ROWS rows, with stakes that make up for the rest.

    Each sign gets the same number, however rare it is, and most go to the rows that `pilot` finds hard.
    """
    sizes, pays = np.abs(stakes), stakes > 0
    chance = (sizes > 0) * 1.0
    if chance.sum() > _MOST_ROWS:
        share = sizes / np.where(pays, sizes[pays].sum(), sizes[~pays].sum() or 1) / 2
        if pilot is not None:
            hard = sizes * np.sqrt(np.abs(pays - expit(pilot.score(features))))
            share = 0.3 * share + 0.7 * hard / (hard.sum() or 1)
        chance = np.minimum(1, share * _MOST_ROWS)
    rows = np.flatnonzero(np.random.default_rng(0).random(len(stakes)) < chance)
    return features[rows], stakes[rows] / chance[rows]


def _select(candidates: list[Polynomial], features: Array, stakes: Array) -> tuple[DecisionBoundary, float]:
    """The candidate that predicts the last third of the rows best from the rest, and its loss."""
    cut = len(stakes) * 2 // 3
    best, least = DecisionBoundary(candidates[0]), math.inf
    for candidate in candidates if cut >= 10 else ():
        trial = DecisionBoundary(candidate).fitted(features[:cut], stakes[:cut])
        if (loss := _loss(trial.score(features[cut:]), stakes[cut:])) < least:
            best, least = trial, loss
    return best, least


def learn_boundary(features: Array, stakes: Array, views: list[Array], coarse: bool) -> DecisionBoundary:
    """`views` are the sets of columns that a polynomial may be built on; trees see all of them."""
    rows, sizes = _thin(features, stakes, None)
    most = min(_MOST_TERMS / (2 if coarse else 1) + 1, len(rows) / 10)
    degrees = (2, 3) if coarse else (2, 3, 5)
    frames = [Polynomial.over(rows, view, logs) for view in views for logs in (False, True)]
    frames = [frame for k, frame in enumerate(frames) if k % 2 == 0 or frame.floor.any()]
    pilot, _ = _select(
        [frame.with_terms(bases(len(frame.columns), most, ())[-1]) for frame in frames], rows, sizes
    )
    if np.count_nonzero(stakes) > _MOST_ROWS:
        rows, sizes = _thin(features, stakes, pilot)
    frame = pilot.polynomial
    best, least = _select(
        [frame.with_terms(t) for t in bases(len(frame.columns), most, degrees)], rows, sizes
    )
    cut = len(rows) * 2 // 3
    if not coarse and len(rows) >= _ROWS_FOR_TREES and 0 < np.mean(sizes[:cut] > 0) < 1:
        trial = best.boosted(rows[:cut], sizes[:cut])
        if _loss(trial.score(rows[cut:]), sizes[cut:]) < 0.99 * least:
            return best.fitted(rows, sizes).boosted(rows, sizes)
    return best.fitted(rows, sizes)
