"""Decision rules learned from simulated readings, for more readings than a grid can hold.

Options challenge the rule so far one at a time. Where costs jump at limit states, the best rule can be
a thin band that no smooth function of the readings follows. The limit states' margins are smooth,
though, so their predictions from the readings are learned first and serve as further features.
"""

from dataclasses import dataclass, replace

import numpy as np

from otvoi.arrays import Array
from otvoi.decision.decision_boundary import DecisionBoundary, learn_boundary
from otvoi.decision.polynomial import Polynomial, bases

_MOST_TERMS = 130
_NEAREST = 6_000  # rows to which a margin's prediction is fitted


@dataclass(frozen=True, eq=False)
class LearnedRule:
    boundaries: tuple[DecisionBoundary | None, ...]  # None: the option never pays
    margins: tuple[Polynomial, ...] = ()
    bans: tuple[int, ...] = ()  # as in grid.py
    breaches: tuple[DecisionBoundary | None, ...] = ()

    def features(self, readings: Array) -> Array:
        return np.column_stack([readings, *(margin(readings) for margin in self.margins)])

    def decide(self, readings: Array) -> Array:
        features, choice = self.features(readings), np.zeros(len(readings), dtype=int)
        for option, boundary in enumerate(self.boundaries):
            if boundary is not None:
                choice[(boundary.score(features) > 0) & self.allows(option, features)] = option + 1
        return choice

    def allows(self, option: int, features: Array) -> Array:
        allowed = np.ones(len(features), dtype=bool)
        for banned, breach in zip(self.bans, self.breaches, strict=True):
            if banned == option and breach is not None:
                allowed &= breach.score(features) <= 0
        return allowed

    def savings(self, values: Array, savings: Array) -> Array:
        choice = self.decide(values)
        return np.where(choice > 0, savings[..., np.arange(len(values)), choice - 1], 0.0)

    def refit(self, values: Array, savings: Array, weights: Array) -> "LearnedRule":
        return learn(values, savings, weights, start=self, bans=self.bans)


def _predict_margin(readings: Array, margin: Array) -> Polynomial:
    """Least squares, and again on the rows whose prediction is nearest to zero. Choosing rows by the
    prediction, and not by the margin itself, leaves the fit unbiased."""
    readings, margin = readings[:200_000], margin[:200_000]
    width, rows = readings.shape[1], np.arange(min(len(margin), _NEAREST))
    options = bases(width, min(_MOST_TERMS, len(rows) / 20), (2, 3))
    for terms in (options[0], options[-1], options[-1]):
        fits = []
        for logarithmic in (False, True):
            frame = Polynomial.over(readings[rows], np.arange(width), logarithmic).with_terms(terms)
            matrix = frame.design(readings[rows])
            beta = np.linalg.solve(matrix.T @ matrix + 1e-6 * np.eye(len(terms)), matrix.T @ margin[rows])
            fits.append(
                (np.std(matrix @ beta - margin[rows]), logarithmic, replace(frame, coefficients=beta))
            )
        best = min(fits)[2]
        # A sprinkling of all rows keeps the polynomial from turning back far from the limit state.
        rows = np.union1d(
            np.argsort(np.abs(best(readings)))[:_NEAREST], np.arange(min(len(margin), _NEAREST // 20))
        )
    return best


def learn(
    readings: Array,
    savings: Array,
    weights: Array,
    margins: Array | None = None,
    start: LearnedRule | None = None,
    bans: tuple[int, ...] = (),
) -> LearnedRule:
    """Without `margins`, which may have no columns, the rule is a coarse and quick one."""
    predicted = () if margins is None else tuple(_predict_margin(readings, column) for column in margins.T)
    features, width = LearnedRule((), predicted).features(readings), readings.shape[1]
    views = [np.arange(width), *([width + np.arange(len(predicted))] if predicted else [])]

    def fit(stakes: Array, earlier: DecisionBoundary | None) -> DecisionBoundary | None:
        if not (stakes > 0).any():
            return None
        if earlier:
            return earlier.fitted(features, stakes, steps=3)
        return learn_boundary(features, stakes, views, coarse=margins is None)

    options = savings.shape[1] - len(bans)
    breaches = (
        fit(weights * own, start.breaches[k] if start else None) for k, own in enumerate(savings.T[options:])
    )
    rule = LearnedRule((), predicted, bans, tuple(breaches))
    boundaries: list[DecisionBoundary | None] = []
    so_far = np.zeros(len(readings))
    for option, column in enumerate(savings.T[:options]):
        boundaries.append(
            boundary := fit(weights * (column - so_far), start.boundaries[option] if start else None)
        )
        if boundary and option + 1 < options:
            so_far = np.where((boundary.score(features) > 0) & rule.allows(option, features), column, so_far)
    return replace(rule, boundaries=tuple(boundaries))


def cross_fit(
    readings: Array,
    savings: Array,
    weights: Array,
    margins: Array,
    folds: list[slice],
    bans: tuple[int, ...] = (),
) -> tuple[LearnedRule, Array]:
    """The rule from all rows, and each row's saving under the rule learned without its fold."""
    held_out = []
    for fold in folds:
        rest = np.delete(np.arange(len(weights)), fold)
        rule = learn(readings[rest], savings[rest], weights[rest], margins[rest], bans=bans)
        held_out.append(rule.savings(readings[fold], savings[fold]))
    return learn(readings, savings, weights, margins, bans=bans), np.concatenate(held_out)
