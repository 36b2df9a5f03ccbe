"""A smooth response, perhaps under noise: one process, in the coordinates and transform that suit it."""

import itertools
from dataclasses import dataclass

import numpy as np

from otvoi.arrays import Array
from otvoi.gp.covariance import EXACT, NOISY, Data, Prior, tuned
from otvoi.gp.gp_posterior import Process
from otvoi.gp.kernels.protocol import Kernel
from otvoi.surrogates.coordinates import Coordinates, Response, Squeezed, bulk
from otvoi.surrogates.latent import Latent
from otvoi.surrogates.protocol import Form, TrainingSet

_NOISE_ODDS = 2.0  # against noise, in logarithms: most models have none
_WILD = 12.0  # an sd of this many times the bulk's width comes from a few runs that would drown the rest
MANY_INPUTS = 6


@dataclass(frozen=True)
class SmoothForm(Form):
    coordinates: Coordinates
    logarithmic: bool
    kernel: Kernel
    noisy: bool = False
    sparse: bool = False
    squeezed: bool = False

    def fit(self, runs: TrainingSet, last: Latent | None, thorough: bool) -> Latent:
        link = Squeezed.of(runs.y) if self.squeezed else Response.of(runs.y, self.logarithmic)
        data = Data(self.coordinates(runs.points), link.forward(runs.y))
        found = [tuned(last.process.prior, data, 25)] if last else []
        if thorough or not last:  # a fresh start now and then escapes an early local optimum
            vague = Prior.vague(self.kernel, data.z.shape[1], NOISY if self.noisy else EXACT, self.sparse)
            found.append(tuned(vague, data, 60))
        prior, evidence = max(found, key=lambda own: own[1])
        evidence += link.log_jacobian(runs.y)
        evidence -= _NOISE_ODDS * (self.noisy or (runs.rough and _is_unresolved(prior, data.z)))
        return Latent(self.coordinates, link, Process(prior, data), evidence)


def _is_unresolved(prior: Prior, z: Array) -> bool:
    """Whether most runs are unlike even their nearest neighbour, which is noise under another name."""
    placed = prior.place(z)
    return bool(np.median(np.sort(prior.stationary(placed, placed))[:, -2]) < 0.7)


def forms(runs: TrainingSet) -> list[Form]:
    frames = list(itertools.product(runs.coordinates, runs.transforms))
    found: list[Form] = [SmoothForm(*frame, kernel) for frame in frames for kernel in runs.kernels]
    if runs.rough:
        found += [SmoothForm(*frame, kernel, noisy=True) for frame in frames for kernel in runs.kernels[::2]]
    if runs.y.std() > _WILD * bulk(runs.y) > 0 and len(runs.kernels) > 1:
        own = itertools.product(runs.coordinates, runs.kernels[:2])
        found += [SmoothForm(frame, False, kernel, squeezed=True) for frame, kernel in own]
    if len(runs.coordinates[0].varying) >= MANY_INPUTS and len(runs.kernels) > 1:
        found += [SmoothForm(*frame, runs.kernels[0], sparse=True) for frame in frames]
    return found
