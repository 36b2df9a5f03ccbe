"""The plane's study under evidence, risk aversion, requirements and random prices, by quadrature."""

import numpy as np
import pytest
from scipy import stats
from support import PLANE, holds

FREE = PLANE.replace('"y >= 3"', '"a + b >= 3"')  # with no costly model
A = np.linspace(-7, 7, 1401)
Y = np.linspace(-9, 9, 3601)
FAILS = stats.norm.sf(3 - A)


def by_quadrature(likelihood=1.0, tolerance=None, limit=1.0, price=0.0, noise=0.5):
    """The equivalents of accepting, of acting now, and of acting after the gauge."""
    prior = stats.norm.pdf(A) * likelihood
    prior /= prior.sum()
    weigh = (lambda cost: np.exp(cost / tolerance)) if tolerance else (lambda cost: cost + 0 * A)
    back = (lambda v: tolerance * np.log(v)) if tolerance else float

    def best(joint, paid):
        accept = joint @ (FAILS * weigh(1000 + paid) + (1 - FAILS) * weigh(paid))
        allowed = joint @ (FAILS - limit) <= 0
        return np.minimum(np.where(allowed, accept, np.inf), joint @ weigh(40 + paid)).sum()

    joint = stats.norm.pdf(Y[:, None], A, noise) * (Y[1] - Y[0]) * prior
    accept = prior @ (FAILS * weigh(1000) + (1 - FAILS) * weigh(0))
    return back(accept), back(best(prior[None], 0 * A)), back(best(joint, price + 0 * A))


def near(estimate, truth, share=0.05):
    return holds(estimate, truth) and estimate.value == pytest.approx(truth, rel=share)
