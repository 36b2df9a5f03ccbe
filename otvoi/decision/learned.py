"""Decision rules learned from simulated readings, for more readings than a grid can hold.

The rule starts as the fallback action. Each alternative in turn gets a classifier of the readings at which
it beats the rule so far, and each requirement gets one of the readings at which it is broken. `targets`
and `constrained` are as in `grid`.

Where costs jump at limit states, the best rule can be a thin band that no smooth function of the readings
follows. The limit states' margins are smooth, though, so they are first regressed on the readings, and
their predictions serve the classifiers as further features.
"""

from dataclasses import dataclass, replace

import numpy as np

from otvoi.arrays import Array
from otvoi.decision.decision_boundary import DecisionBoundary, learn_boundary
from otvoi.decision.polynomial import Polynomial, Terms, bases

# Limits on the regression of a margin.
_MOST_TERMS = 130
_FITTED_ROWS = 6_000
_CANDIDATE_ROWS = 200_000  # among which the fitted ones are chosen


@dataclass(frozen=True, eq=False)
class LearnedRule:
    """A decision rule made of classifiers. A later alternative overrides an earlier one."""

    boundaries: tuple[DecisionBoundary | None, ...]  # for each alternative; None if it never pays
    margin_predictors: tuple[Polynomial, ...] = ()
    constrained: tuple[int, ...] = ()
    breach_boundaries: tuple[DecisionBoundary | None, ...] = ()  # for each requirement; None if never broken

    def features(self, readings: Array) -> Array:
        """(n, m + margins): the (n, m) readings, followed by the margins that they predict."""
        if not self.margin_predictors:
            return readings
        return np.column_stack([readings, *(predict(readings) for predict in self.margin_predictors)])

    def decide(self, readings: Array) -> Array:
        """(n,) choices for (n, m) readings: 0 for the fallback or 1 + the alternative."""
        features = self.features(readings)
        choice = np.zeros(len(readings), dtype=int)
        for alternative, boundary in enumerate(self.boundaries):
            if boundary is not None:
                choice[(boundary.score(features) > 0) & self.allows(alternative, features)] = alternative + 1
        return choice

    def allows(self, alternative: int, features: Array) -> Array:
        """(n,) flags of the rows at which no requirement forbids the alternative."""
        allowed = np.ones(len(features), dtype=bool)
        for forbidden, breach in zip(self.constrained, self.breach_boundaries, strict=True):
            if forbidden == alternative and breach is not None:
                allowed &= breach.score(features) <= 0
        return allowed

    def savings(self, readings: Array, targets: Array) -> Array:
        """(..., n) savings s(i, d(y_i)) of the chosen actions, from (..., n, targets) targets."""
        choice = self.decide(readings)
        return np.where(choice > 0, targets[..., np.arange(len(readings)), choice - 1], 0.0)

    def refit(self, readings: Array, targets: Array, weights: Array) -> "LearnedRule":
        """A quick rule for similar data, which starts from this one's coefficients."""
        return learn(readings, targets, weights, start=self, constrained=self.constrained)


def learn(
    readings: Array,
    targets: Array,
    weights: Array,
    margins: Array | None = None,
    start: LearnedRule | None = None,
    constrained: tuple[int, ...] = (),
    may_boost: bool = True,
) -> LearnedRule:
    """Fit a rule to (n, m) readings, (n, targets) targets and (n,) weights.

    `margins` is (n, k), where k may be zero. Without it the rule is a coarse and quick one. The classifiers
    of a `start` keep their terms, and only take a few steps towards the new data.
    """
    margin_predictors = start.margin_predictors if start else ()  # which its classifiers may use
    if margins is not None:
        margin_predictors = tuple(_regress_margin(readings, margin) for margin in margins.T)
    rule = LearnedRule((), margin_predictors, constrained)
    features = rule.features(readings)
    # A polynomial classifier takes either the readings or the predicted margins.
    dimension = readings.shape[1]
    column_sets = [np.arange(dimension)]
    if margin_predictors:
        column_sets.append(dimension + np.arange(len(margin_predictors)))

    def fit_boundary(stakes: Array, earlier: DecisionBoundary | None) -> DecisionBoundary | None:
        if not (stakes > 0).any():
            return None
        if earlier is not None:
            return earlier.fitted(features, stakes, steps=3)
        return learn_boundary(features, stakes, column_sets, coarse=margins is None, may_boost=may_boost)

    alternative_count = targets.shape[1] - len(constrained)
    breach_boundaries = []
    for k, breaches in enumerate(targets.T[alternative_count:]):
        earlier = start.breach_boundaries[k] if start else None
        breach_boundaries.append(fit_boundary(weights * breaches, earlier))
    rule = replace(rule, breach_boundaries=tuple(breach_boundaries))

    boundaries = []
    savings_so_far = np.zeros(len(readings))
    for alternative, savings in enumerate(targets.T[:alternative_count]):
        earlier = start.boundaries[alternative] if start else None
        boundary = fit_boundary(weights * (savings - savings_so_far), earlier)
        boundaries.append(boundary)
        if boundary is not None and alternative + 1 < alternative_count:
            is_taken = (boundary.score(features) > 0) & rule.allows(alternative, features)
            savings_so_far = np.where(is_taken, savings, savings_so_far)
    return replace(rule, boundaries=tuple(boundaries))


def cross_fit(
    readings: Array,
    targets: Array,
    weights: Array,
    margins: Array,
    folds: list[slice],
    constrained: tuple[int, ...] = (),
) -> tuple[LearnedRule, Array]:
    """The rule learned from all states, and the (n,) savings of each under the rule without its fold."""
    final_rule = learn(readings, targets, weights, margins, constrained=constrained)
    # Trees are slow to try, and those that did not help with all the states will not with fewer.
    boundaries = (*final_rule.boundaries, *final_rule.breach_boundaries)
    may_boost = any(boundary is not None and boundary.trees is not None for boundary in boundaries)
    held_out_savings = []
    for fold in folds:
        rest = np.delete(np.arange(len(weights)), fold)
        rule = learn(
            readings[rest], targets[rest], weights[rest], margins[rest], None, constrained, may_boost
        )
        held_out_savings.append(rule.savings(readings[fold], targets[fold]))
    return final_rule, np.concatenate(held_out_savings)


def _regress_margin(readings: Array, margin: Array) -> Polynomial:
    """A polynomial of (n, m) readings that predicts an (n,) margin, best near the limit state.

    A linear fit comes first. The richest basis is then fitted twice, each time to the rows whose prediction
    is nearest to zero. Choosing rows by the prediction, and not by the margin, leaves the fit unbiased.
    """
    readings, margin = readings[:_CANDIDATE_ROWS], margin[:_CANDIDATE_ROWS]
    rows = np.arange(min(len(margin), _FITTED_ROWS))
    candidates = bases(readings.shape[1], min(_MOST_TERMS, len(rows) / 20), degrees=(2, 3))
    linear, richest = candidates[0], candidates[-1]
    # A few rows from anywhere keep the polynomial from turning back far from the limit state.
    anchor_rows = np.arange(min(len(margin), _FITTED_ROWS // 20))
    predictor = _least_squares(readings[rows], margin[rows], linear)
    for _ in range(2):
        nearest_rows = np.argsort(np.abs(predictor(readings)))[:_FITTED_ROWS]
        rows = np.union1d(nearest_rows, anchor_rows)
        predictor = _least_squares(readings[rows], margin[rows], richest)
    return predictor


def _least_squares(readings: Array, margin: Array, terms: Terms) -> Polynomial:
    """beta = (X'X + 1e-6 I)^-1 X' margin, on the readings or their logarithms, whichever fits better."""
    all_columns = np.arange(readings.shape[1])
    fits, residual_sds = [], []
    for logarithmic in (False, True):
        polynomial = Polynomial.zero(readings, all_columns, logarithmic).with_terms(terms)
        design = polynomial.design_matrix(readings)
        beta = np.linalg.solve(design.T @ design + 1e-6 * np.eye(len(terms)), design.T @ margin)
        fits.append(replace(polynomial, coefficients=beta))
        residual_sds.append(np.std(design @ beta - margin))
    return fits[1] if residual_sds[1] < residual_sds[0] else fits[0]
