"""What a run says of several modes, against Monte Carlo."""

import numpy as np
import pytest

from otvoi.surrogates.systems import Envelope, Sum
from otvoi.surrogates.transforms import Transform

MEAN, SD = np.array([[0.5], [0.3], [0.9]]), np.array([[0.1], [0.3], [0.2]])
DRAWS = MEAN + SD * np.random.default_rng(0).standard_normal((3, 2_000_000))
TRANSFORMS = [Transform.from_limit(0.0, power, np.ones(1)) for power in (1.0, 0.5, 1.0)]
VALUES = [transform.inverse(t) for transform, t in zip(TRANSFORMS, DRAWS, strict=True)]


@pytest.mark.parametrize("caps", [0, 1, 2])
@pytest.mark.parametrize("bounds", [(0.6, 0.6), (-np.inf, 0.55), (0.55, np.inf), (0.4, 0.7)])
def test_an_envelope(caps, bounds):
    is_cap = np.arange(3) >= 3 - caps
    system = Envelope.of(TRANSFORMS, is_cap, *np.array(bounds)[:, None])
    assert_agrees(system, Envelope.combine(VALUES, is_cap), bounds, 3, tolerance=0.04)


@pytest.mark.parametrize("y", [0.45, 0.7])
def test_a_sum_of_linear_losses(y):
    system = Sum([TRANSFORMS[0]] * 2, 0.0, np.array([y]), np.array([y]))
    assert_agrees(system, np.maximum(DRAWS[:2], 0).sum(axis=0), (y, y), 2, tolerance=0.1)


def test_a_sum_of_a_linear_and_a_square_loss():
    system = Sum(TRANSFORMS[:2], 0.0, np.array([0.9]), np.array([0.9]))
    assert_agrees(system, Sum.combine(VALUES[:2], 0.0), (0.9, 0.9), 2, tolerance=0.25)  # which is linearised


def assert_agrees(system, response, bounds, count, tolerance):
    window = 0.01 * (bounds[0] == bounds[1])
    is_kept = (response >= bounds[0] - window / 2) & (response <= bounds[1] + window / 2)
    mean, sd = MEAN[:count], SD[:count]
    kept, tilted = (DRAWS[:count, is_kept] - mean) / sd, system.tilted(mean, sd)
    assert system.likelihood(mean, sd)[0] == pytest.approx(is_kept.mean() / (window or 1), rel=tolerance)
    assert tilted.shift[:, 0] == pytest.approx(kept.mean(axis=1), abs=tolerance)
    assert np.sqrt(tilted.variance[:, 0]) == pytest.approx(kept.std(axis=1), abs=tolerance)
