"""Decision rules learned from simulated readings, for more readings than a grid can hold.

Switching action pays where E[saving | reading] > 0. A classifier of the saving's sign, with each row
weighted by the saving's size, has exactly that boundary, and it spends its accuracy there however
rare the costly states are. Options challenge the rule so far one at a time.
"""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit
from threadpoolctl import threadpool_limits

from otvoi.arrays import Array, blocks

_MOST_ROWS = 40_000
_MOST_TERMS = 130
_ROWS_FOR_TREES = 3_000


@dataclass(frozen=True, eq=False)
class Boundary:
    """A polynomial logistic score, optionally corrected by boosted trees."""

    centre: Array
    scale: Array
    terms: tuple[tuple[int, ...], ...]
    coefficients: Array
    trees: Any = None

    def standardise(self, readings: Array) -> Array:
        return np.clip((readings - self.centre) / self.scale, -8, 8)

    def design(self, readings: Array) -> Array:
        z = self.standardise(readings)
        matrix = np.ones((len(z), len(self.terms)), order="F")
        position = {term: k for k, term in enumerate(self.terms)}
        for k, term in enumerate(self.terms[1:], 1):
            np.multiply(matrix[:, position[term[:-1]]], z[:, term[-1]], out=matrix[:, k])
        return matrix

    def score(self, readings: Array) -> Array:
        """Log-odds that switching pays."""
        score = np.concatenate(
            [self.design(readings[b]) @ self.coefficients for b in blocks(len(readings), 8192)]
        )
        if self.trees is None:
            return score
        with threadpool_limits(1):
            return self.trees.decision_function(np.column_stack([self.standardise(readings), score]))

    def fitted(self, readings: Array, stakes: Array, steps: int = 25) -> "Boundary":
        """Newton's method from the present coefficients, which makes a refit to like data quick."""
        matrix, beta = self.design(readings), self.coefficients
        size = np.abs(stakes) / np.abs(stakes).sum()
        ridge = 0.01 * float(size @ size)  # keeps separable or collinear readings finite

        def objective(b: Array) -> float:
            return _loss(matrix @ b, stakes) + 0.5 * ridge * float(b @ b)

        loss = objective(beta)
        for _ in range(steps):
            p = expit(matrix @ beta)
            gradient = matrix.T @ (size * (p - (stakes > 0))) + ridge * beta
            hessian = (matrix.T * (size * p * (1 - p))) @ matrix + ridge * np.eye(len(beta))
            step = np.linalg.solve(hessian, gradient)
            if step @ gradient < 1e-6 * loss:
                break
            while (trial := objective(beta - step)) > loss and np.abs(step).max() > 1e-9:
                step /= 2
            beta, loss = beta - step, trial
        return replace(self, coefficients=beta)

    def boosted(self, readings: Array, stakes: Array) -> "Boundary":
        from sklearn.ensemble import HistGradientBoostingClassifier  # slow to import, and seldom needed

        features = np.column_stack([self.standardise(readings), self.score(readings)])
        trees = HistGradientBoostingClassifier(
            learning_rate=0.2,
            max_iter=60,
            max_leaf_nodes=24,
            l2_regularization=1.0,
            early_stopping=False,
            random_state=0,
        )
        with threadpool_limits(1):  # more threads stall on a busy machine, and gain little here
            trees.fit(features, stakes > 0, sample_weight=np.abs(stakes) / np.abs(stakes).mean())
        return replace(self, trees=trees)


def _loss(score: Array, stakes: Array) -> float:
    return float(np.abs(stakes) @ np.logaddexp(0, -np.sign(stakes) * score) / np.abs(stakes).sum())


def _bases(width: int, rows: int, coarse: bool) -> list[tuple[tuple[int, ...], ...]]:
    """Polynomial bases from the simplest up, as far as the rows can support."""
    most = min(_MOST_TERMS / (2 if coarse else 1) + 1, rows / 10)

    def full(degree: int) -> tuple[tuple[int, ...], ...]:
        return tuple(
            t for k in range(degree + 1) for t in itertools.combinations_with_replacement(range(width), k)
        )

    bases = [full(1)]
    if 1 + 3 * width <= most:
        bases.append(((), *((j,) * k for k in (1, 2, 3) for j in range(width))))
    degrees = (2, 3) if coarse else (2, 3, 5)
    bases += [full(degree) for degree in degrees if math.comb(width + degree, degree) <= most]
    return sorted(dict.fromkeys(bases), key=len)


def _thin(stakes: Array) -> tuple[Array, Array]:
    """At most about _MOST_ROWS rows, drawn in proportion to their stakes, and their new stakes."""
    if np.count_nonzero(stakes) <= _MOST_ROWS:
        rows = np.flatnonzero(stakes)
        return rows, stakes[rows]
    chance = np.minimum(1, np.abs(stakes) * (_MOST_ROWS / np.abs(stakes).sum()))
    rows = np.flatnonzero(np.random.default_rng(0).random(len(stakes)) < chance)
    return rows, stakes[rows] / chance[rows]


def _boundary(readings: Array, stakes: Array, coarse: bool) -> Boundary:
    """The candidate that predicts held-out rows best, refitted to all of them."""
    rows, stakes = _thin(stakes)
    readings = readings[rows]
    centre = np.average(readings, axis=0, weights=np.abs(stakes))
    scale = np.sqrt(np.average((readings - centre) ** 2, axis=0, weights=np.abs(stakes)))
    scale = np.where(scale > 1e-12 * np.abs(centre), scale, np.inf)  # a constant reading drops out
    candidates = [
        Boundary(centre, scale, t, np.zeros(len(t))) for t in _bases(len(centre), len(rows), coarse)
    ]
    if len(candidates) == 1 and len(rows) < _ROWS_FOR_TREES:
        return candidates[0].fitted(readings, stakes)
    cut = len(rows) * 2 // 3
    train, test = (readings[:cut], stakes[:cut]), (readings[cut:], stakes[cut:])
    best, least = candidates[0], math.inf
    for candidate in candidates:
        trial = candidate.fitted(*train)
        if (loss := _loss(trial.score(test[0]), test[1])) < least:
            best, least = trial, loss
    try_trees = not coarse and len(rows) >= _ROWS_FOR_TREES and 0 < np.mean(train[1] > 0) < 1
    if try_trees and _loss(best.boosted(*train).score(test[0]), test[1]) < 0.99 * least:
        return best.fitted(readings, stakes).boosted(readings, stakes)
    return best.fitted(readings, stakes)


@dataclass(frozen=True, eq=False)
class LearnedRule:
    boundaries: tuple[Boundary | None, ...]  # None: the option never pays

    def decide(self, readings: Array) -> Array:
        choice = np.zeros(len(readings), dtype=int)
        for option, boundary in enumerate(self.boundaries):
            if boundary is not None:
                choice[boundary.score(readings) > 0] = option + 1
        return choice

    def savings(self, values: Array, savings: Array) -> Array:
        choice = self.decide(values)
        return np.where(choice > 0, savings[..., np.arange(len(values)), choice - 1], 0.0)

    def refit(self, values: Array, savings: Array, weights: Array) -> "LearnedRule":
        return learn(values, savings, weights, coarse=True, start=self)


def learn(
    readings: Array, savings: Array, weights: Array, coarse: bool, start: LearnedRule | None = None
) -> LearnedRule:
    boundaries: list[Boundary | None] = []
    so_far = np.zeros(len(readings))
    for option, column in enumerate(savings.T):
        stakes = weights * (column - so_far)
        earlier = start.boundaries[option] if start else None
        if not (stakes > 0).any():
            boundaries.append(None)
            continue
        boundary = (
            earlier.fitted(readings, stakes, steps=3) if earlier else _boundary(readings, stakes, coarse)
        )
        boundaries.append(boundary)
        if option + 1 < savings.shape[1]:
            so_far = np.where(boundary.score(readings) > 0, column, so_far)
    return LearnedRule(tuple(boundaries))


def cross_fit(
    readings: Array, savings: Array, weights: Array, folds: list[slice]
) -> tuple[LearnedRule, Array]:
    """The rule from all rows, and each row's saving under the rule learned without its fold."""
    held_out = []
    for fold in folds:
        rest = np.delete(np.arange(len(weights)), fold)
        rule = learn(readings[rest], savings[rest], weights[rest], coarse=False)
        held_out.append(rule.savings(readings[fold], savings[fold]))
    return learn(readings, savings, weights, coarse=False), np.concatenate(held_out)
