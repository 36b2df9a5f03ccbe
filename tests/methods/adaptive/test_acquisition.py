"""The acquisition function, against conditioning a normal vector literally."""

import numpy as np
import pytest

from otvoi import tuning
from otvoi.methods.adaptive.acquisition import VarianceReduction

X = np.linspace(-2, 2, 9)
CORRELATION = np.exp(-0.5 * (X[:, None] - X) ** 2)
INFLUENCE = np.array([np.exp(-((X - 1) ** 2)), np.sin(X)])
NOISE = np.linspace(0.01, 0.5, 9)


def variance_left(runs):
    told = CORRELATION[np.ix_(runs, runs)] + np.diag(NOISE[runs])
    left = CORRELATION - CORRELATION[:, runs] @ np.linalg.solve(told, CORRELATION[runs])
    sizes = np.abs(INFLUENCE)
    return (
        np.trace(INFLUENCE @ left @ INFLUENCE.T)
        + tuning.LOCAL_WEIGHT * sizes.sum(axis=1) @ sizes @ left.diagonal()
    )


def test_a_gain_is_the_variance_that_a_run_removes_after_those_already_planned():
    reduction = VarianceReduction(INFLUENCE, CORRELATION, NOISE)
    reduction.run(6)
    reduction.run(1)
    literal = [variance_left([6, 1]) - variance_left([6, 1, run]) for run in range(9)]
    assert reduction.gains() == pytest.approx(literal)


def test_a_run_that_would_tell_nothing_gains_nothing_whatever_its_influence():
    noise = np.where(X == 1, 1e4, 0.0)  # as deep on a plateau
    gains = VarianceReduction(INFLUENCE[:1], CORRELATION, noise).gains()
    assert gains[X == 1] < gains.max() / 1000
