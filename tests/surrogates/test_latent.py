"""The score of runs that tell only a sign."""

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from otvoi.surrogates.coordinates import coordinates
from otvoi.surrogates.likelihoods import Likelihood
from otvoi.surrogates.modes import Modes
from otvoi.surrogates.protocol import TrainingSet
from otvoi.surrogates.smooth import Smooth


@pytest.fixture(autouse=True)
def quiet():
    with threadpool_limits(1), np.errstate(all="ignore"):
        yield


def closing_in(margin, runs, inputs):
    """Signs at points that lie ever closer to the boundary, so that the later runs imply the earlier ones."""
    pool = 1.5 * np.random.default_rng(1).standard_normal((runs, 300, inputs))
    reaches = np.geomspace(1, 300, runs).astype(int)
    x = np.array([pool[k, np.argmin(np.abs(margin(pool[k, :reach])))] for k, reach in enumerate(reaches)])
    return TrainingSet(x, (margin(x) > 0) * 1.0, [coordinates(pool[0])], Likelihood(is_sign=True))


def test_the_score_is_near_the_share_of_prior_draws_that_have_those_signs():
    runs = closing_in(lambda x: x[:, 0] + x[:, 1] - 0.5, 14, 2)
    fit = Smooth(kernel="matern52").fit(runs, None, True)
    posterior = fit.modes[0].posterior
    prior = posterior.covariance(posterior.data.z, posterior.data.z)
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(14), prior, 10**6, method="eigh")
    assert fit.log_scores.sum() == pytest.approx(np.log(np.mean(((draws > 0) == runs.y).all(axis=1))), abs=1)


def test_a_boundary_with_a_kink_scores_better_as_two_modes():
    runs = closing_in(lambda x: np.maximum(x[:, 0] + x[:, 1], x[:, 0] - x[:, 2]) - 1.5, 90, 3)
    smooth = Smooth(kernel="matern52").fit(runs, None, True)
    modes = Modes(kernel="matern52").fit(runs, smooth, True)
    assert modes.score > smooth.score + 5
