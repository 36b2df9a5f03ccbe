"""Fitting surrogates as the default method does, to runs that arrive in batches."""

import numpy as np
from threadpoolctl import threadpool_limits

from otvoi.surrogates.coordinates import coordinates
from otvoi.surrogates.likelihoods import find_likelihood
from otvoi.surrogates.protocol import ALL, PathRequest, TrainingSet
from otvoi.surrogates.scatter import Scatter
from otvoi.surrogates.selection import Selector


def learn(x, y, counts, may_log=False):
    ensemble, frames = None, [coordinates(x)]
    with threadpool_limits(1), np.errstate(all="ignore"):
        for count in counts:
            likelihood = find_likelihood(x[:count], y[:count])
            ensemble = Selector()(TrainingSet(x[:count], y[:count], frames, likelihood, may_log), ensemble)
    return ensemble


def sample_paths(fit, points, pairs):
    """(paths, responses, rows)."""
    scatter = Scatter([(1.0, np.arange(points.shape[1]))], {0: 1.0})
    paths = fit.sample_paths(PathRequest(points, points[:0], pairs, np.random.default_rng(0), scatter))
    return np.array([paths(pair, side, ALL, ALL).copy() for pair in range(pairs) for side in (0, 1)])
