import numpy as np
import pytest

from otvoi.methods.adaptive.half_spaces import HalfSpaces, far_candidates

RNG = np.random.default_rng(0)
Z = 2 * RNG.standard_normal((8000, 4))
MASSES = np.exp(-3 / 8 * np.sum(Z**2, axis=1)) * 2**4 / len(Z)  # the weights of a standard normal variable
FAILS = Z[:, 0] > 2.3
SPACES = HalfSpaces.draw(Z, MASSES * ~FAILS, MASSES * FAILS, RNG)


def test_each_half_space_adds_the_probability_that_it_claims():
    u = RNG.standard_normal((400_000, 4))
    added = np.mean((u @ SPACES.normals[:, -20:] > SPACES.offsets[-20:]) & (u[:, :1] <= 2.3), axis=0)
    assert added == pytest.approx(SPACES.masses[-20:], rel=0.35)
    assert SPACES.masses.max() == pytest.approx(0.3 * MASSES @ FAILS)


def test_aimed_runs_rule_out_far_more_than_random_ones():
    runs = np.zeros((1, 4))
    for _ in range(18):
        candidates = far_candidates(4, [0, 1, 2, 3], 1e-3, RNG)
        candidates = candidates[candidates[:, 0] < 2.3]
        runs = np.vstack([runs, candidates[np.argmax(SPACES.tested(candidates, runs).sum(axis=1))]])

    def left(runs):
        return SPACES.masses @ ~(runs @ SPACES.normals > SPACES.offsets).any(axis=0) / SPACES.masses.sum()

    assert left(runs) < 0.05 < 0.3 < left(Z[~FAILS][:18])
    assert np.abs(runs).max() < 4.1
