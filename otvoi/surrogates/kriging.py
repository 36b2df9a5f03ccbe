"""The paper's surrogate: ordinary Kriging with a Gaussian kernel (eq. 14-19)."""

from collections.abc import Callable

import numpy as np
import openturns as ot
from scipy.linalg import cholesky, solve_triangular
from scipy.linalg.blas import dtrmm

from otvoi.arrays import Array, blocks
from otvoi.errors import ModelError
from otvoi.quiet import quiet_openturns
from otvoi.surrogates.protocol import Predictor

# In standard deviations of each input. OpenTURNS's default upper bound, twice the range of the
# design, is far too short for a smooth response.
_SCALE_BOUNDS = (0.05, 300.0)
_NUGGETS = (1e-10, 1e-8, 1e-6, 1e-4)
_BLOCK = 512  # rows of candidates at a time, so that a block's correlations stay in cache


def covariance_model(scales: Array, nugget: float, amplitude: float = 1.0) -> ot.CovarianceModel:
    """exp(-(d/s)^2 / 2), so the paper's theta is 1 / (2 s^2)."""
    model = ot.SquaredExponential(scales, [amplitude])
    model.setNuggetFactor(nugget)
    return model


def fit_scales(z: Array, y: Array, start: Array | None = None) -> Array:
    """Maximum-likelihood length scales by OpenTURNS, from `start` if an earlier fit is at hand."""
    width = z.shape[1]
    if np.ptp(y) == 0:  # the likelihood of a constant has no maximum
        return np.ones(width)
    model = covariance_model(np.ones(width), _NUGGETS[0])
    basis = ot.ConstantBasisFactory(width).build()
    fitter = ot.GaussianProcessFitter(z, ((y - y.mean()) / y.std())[:, None], model, basis)
    likelihood = fitter.getReducedLogLikelihoodFunction()

    def objective(logs: ot.Point) -> list[float]:
        try:
            return [max(likelihood(np.exp(logs))[0], -1e9)]
        except (RuntimeError, TypeError):  # scales at which the correlations cannot be factorised
            return [-1e9]

    # Searched in logarithms, and by BOBYQA: the default optimiser often stops after a few steps.
    bounds = np.log(_SCALE_BOUNDS)
    starts = [np.full(width, np.log(s * np.sqrt(width))) for s in (0.25, 0.7, 2.0)]
    starts += [] if start is None else [np.log(start)]
    problem = ot.OptimizationProblem(ot.PythonFunction(width, 1, objective))
    problem.setMinimization(False)
    problem.setBounds(ot.Interval([bounds[0]] * width, [bounds[1]] * width))
    search = ot.NLopt(problem, "LN_BOBYQA")
    search.setStartingPoint(np.clip(max(starts, key=objective), *bounds))
    search.setInitialStep([0.7 if start is None else 0.25] * width)
    search.setMaximumCallsNumber((40 if start is None else 12) * (width + 1))
    search.setMaximumAbsoluteError(1e-2)
    search.setCheckStatus(False)  # running out of calls still leaves the best point so far
    with quiet_openturns():
        search.run()
    return np.exp(search.getResult().getOptimalPoint())


class Kriging(Predictor):
    """The predictor for given length scales; equal to OpenTURNS's, by matrix products in blocks."""

    def __init__(
        self, z: Array, y: Array, scales: Array, locate: Callable[[Array], Array] = np.asarray
    ) -> None:
        self.y, self.scales, self._locate = y, scales, locate
        points = locate(z) / scales  # (m, d)
        self._right = np.vstack([points.T, np.ones(len(z)), -0.5 * np.sum(points**2, axis=1)])
        correlation = self._correlation(locate(z))
        for self.nugget in _NUGGETS:  # noqa: B020
            try:
                factor = cholesky(correlation + self.nugget * np.eye(len(z)), lower=True)
                break
            except np.linalg.LinAlgError:
                continue
        else:
            raise ModelError("Kriging cannot factorise its correlations; use the adaptive method")
        self._whiten = np.asfortranarray(solve_triangular(factor, np.eye(len(z)), lower=True))
        self._ones = self._whiten.sum(axis=1)
        whitened = self._whiten @ (y - y[0])
        shift = self._ones @ whitened / (self._ones @ self._ones)
        residual = whitened - shift * self._ones
        self.trend = float(y[0] + shift)
        self.variance = float(residual @ residual) / max(len(z) - 1, 1)
        self._weights = self._whiten.T @ residual

    def _correlation(self, z: Array) -> Array:
        points = z / self.scales
        exponent = np.column_stack([points, -0.5 * np.sum(points**2, axis=1), np.ones(len(z))]) @ self._right
        return np.exp(exponent, out=exponent)

    def mean(self, z: Array) -> Array:
        z = self._locate(z)
        return self.trend + np.concatenate(
            [self._correlation(z[b]) @ self._weights for b in blocks(len(z), _BLOCK)]
        )

    def predict(self, z: Array) -> tuple[Array, Array]:
        """The mean and standard deviation at each row (eq. 18 and 19)."""
        z, mean, share = self._locate(z), np.empty(len(z)), np.empty(len(z))
        for block in blocks(len(z), _BLOCK):
            r = self._correlation(z[block])  # (b, m)
            mean[block] = r @ self._weights
            v = dtrmm(1.0, self._whiten, r.T, lower=True, overwrite_b=True)  # (m, b)
            trend_term = (self._ones @ v - 1) ** 2 / (self._ones @ self._ones)
            share[block] = 1 + self.nugget - np.einsum("ij,ij->j", v, v) + trend_term
        return self.trend + mean, np.sqrt(self.variance * np.maximum(share, 0))

    def leave_one_out(self) -> tuple[Array, Array]:
        """Each run's mean and sd as predicted from the others (Dubrule's formula)."""
        trend = self._whiten.T @ self._ones
        precision = np.sum(self._whiten**2, axis=0) - trend**2 / (self._ones @ self._ones)
        return self.y - self._weights / precision, np.sqrt(self.variance / precision)
