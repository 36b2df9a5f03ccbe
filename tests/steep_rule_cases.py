"""A margin whose failures lie far in a tail, on a grid for quadrature, and studies of it."""

import numpy as np
import openturns as ot
from scipy import stats

import otvoi

X = otvoi.Inputs({"m": ot.Normal(5, 1), "e": ot.Normal(0, 0.5)})
FAILURE = X.m + X.e <= 0
M = np.linspace(-6, 16, 4401)
PRIOR, FAILS = stats.norm.pdf(M, 5) * (M[1] - M[0]), stats.norm.cdf(-M / 0.5)
NOISES = {  # each with its likelihood
    "normal": ({"noise_sd": 0.8}, lambda y: stats.norm.pdf(y, M, 0.8)),
    "relative": (
        {"noise_sd": 0.3, "relative_sd": 0.1},
        lambda y: stats.norm.pdf(y, M, np.hypot(0.3, 0.1 * M)),
    ),
    "laplace": ({"noise": ot.Laplace(0, 4)}, lambda y: stats.laplace.pdf(y, M, 0.25)),
    "uniform": ({"noise": ot.Uniform(-1, 1)}, lambda y: stats.uniform.pdf(y, M - 1, 2)),
}


def asked(measurements, **preferences):
    return otvoi.Study(
        {"keep": 1e4 * FAILURE, "replace": 100}, measurements, {"failure": FAILURE}, **preferences
    )


def failure_given(*likelihoods):
    weights = PRIOR * np.prod(likelihoods, axis=0)
    return weights @ FAILS / weights.sum()
