"""A response that is some rising function of a smooth process: one that blows up at a pole, or gives way
and then stiffens. The function is fitted with the process (Snelson, Rasmussen and Ghahramani, 2004)."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from otvoi.arrays import Array
from otvoi.gp.covariance import Data, Prior, tuned, whitener
from otvoi.gp.gp_posterior import Process
from otvoi.gp.kernels.protocol import Kernel
from otvoi.surrogates.coordinates import Coordinates, Response, Squeezed, bulk
from otvoi.surrogates.latent import Latent
from otvoi.surrogates.protocol import Form, TrainingSet
from otvoi.surrogates.smooth import MANY_INPUTS

_RUNS_PER_KNOT, _MOST_KNOTS = 6, 14
_BEND = 0.8  # prior sd of the change in the logarithm of the slope, from knot to knot
_ODDS = 1.5  # against each knot, in logarithms
_FINE = 16
_DECADES = 4  # of responses, past which the small ones need a logarithm too


@dataclass(frozen=True, eq=False)
class _Warp:
    """From squeezed responses, or their logarithms, `s` to `t`, and on as a line past both ends."""

    base: Squeezed | Response
    s: Array
    t: Array

    def forward(self, y: Array) -> Array:
        return _line(self.base.forward(y), self.s, self.t)

    def inverse(self, t: Array) -> Array:
        return self.base.inverse(_line(t, self.t, self.s))


def _line(x: Array, xs: Array, ys: Array) -> Array:
    first, last = ((ys[j] - ys[k]) / (xs[j] - xs[k]) for j, k in ((0, _FINE), (-1, -1 - _FINE)))
    return np.interp(x, xs, ys) + first * np.minimum(x - xs[0], 0) + last * np.maximum(x - xs[-1], 0)


def _basis(s: Array, knots: Array) -> tuple[Array, Array]:
    """(rows, knots) hat functions, which make up the slope, and their integrals."""
    widths = np.diff(knots)
    part = np.clip((s[:, None] - knots[:-1]) / widths, 0, 1)
    areas = np.zeros((len(s), len(knots)))
    areas[:, :-1] += widths * (part - part**2 / 2)
    areas[:, 1:] += widths * part**2 / 2
    return -np.diff(part, prepend=1, append=0), areas


def _slopes(hats: Array, whitened: Array, start: Array) -> tuple[Array, float]:
    """The likeliest logarithms of the slopes at the knots, and their log prior."""
    square = whitened.T @ whitened

    def objective(logs: Array) -> tuple[float, Array]:
        w, bends = np.exp(logs), np.diff(logs) / _BEND
        value = 0.5 * (w @ square @ w + bends @ bends) - np.log(hats @ w).sum()
        return value, w * (square @ w - hats.T @ (1 / (hats @ w))) - np.diff(
            bends, prepend=0, append=0
        ) / _BEND

    bounds = [(-12.0, 12.0)] * len(start)
    logs = minimize(objective, start, method="L-BFGS-B", jac=True, bounds=bounds, options={"maxfun": 60}).x
    return logs, -0.5 * float(np.sum((np.diff(logs) / _BEND) ** 2))


@dataclass(frozen=True)
class _Form(Form):
    coordinates: Coordinates
    kernel: Kernel
    logarithmic: bool = False

    def fit(self, runs: TrainingSet, last: Latent | None, thorough: bool) -> Latent | None:
        base = Response.of(runs.y, True) if self.logarithmic else Squeezed.of(runs.y)
        z = self.coordinates(runs.points)
        s, count = base.forward(runs.y), min(_MOST_KNOTS, len(runs.y) // _RUNS_PER_KNOT)
        ordered = np.sort(s)  # knots go partly where the runs are, and partly evenly
        places = np.linspace(0, 1, len(s)) + (ordered - ordered[0]) / np.ptp(s)
        knots = np.interp(np.linspace(0, 2, count), places, ordered)
        if np.diff(knots).min() < 1e-6:
            return None
        hats, areas = _basis(s, knots)
        centre, logs = areas.mean(axis=0), np.zeros(count)
        prior = (
            last.process.prior
            if last
            else Prior.vague(self.kernel, z.shape[1], sparse=z.shape[1] >= MANY_INPUTS)
        )
        prior = prior if last else tuned(prior, Data(z, s), 30)[0]
        for _ in range(3 if thorough or not last else 1):
            logs, odds = _slopes(hats, whitener(prior(z, z), prior.sizes[3]) @ (areas - centre), logs)
            logs -= np.log(np.std(areas @ np.exp(logs)))
            data = Data(z, (areas - centre) @ np.exp(logs))
            prior, evidence = tuned(prior, data, 20)
        evidence += odds + np.log(hats @ np.exp(logs)).sum() + base.log_jacobian(runs.y) - _ODDS * count
        fine = np.interp(np.arange(_FINE * 8 * (count - 1) + 1) / (_FINE * 8), np.arange(count), knots)
        link = _Warp(base, fine, (_basis(fine, knots)[1] - centre) @ np.exp(logs))
        return Latent(self.coordinates, link, Process(prior, data), float(evidence))


def forms(runs: TrainingSet) -> list[Form]:
    if not runs.rough or len(runs.y) < 3 * _RUNS_PER_KNOT or not bulk(runs.y):
        return []
    runaway = True in runs.transforms and np.ptp(np.log10(np.abs(runs.y))) > _DECADES
    return [
        _Form(own, runs.kernels[1], log) for own in runs.coordinates for log in (False, True)[: 1 + runaway]
    ]
