"""A response that varies mostly along one or two directions, which need not be inputs."""

import itertools
from dataclasses import dataclass

import numpy as np

from otvoi.arrays import Array
from otvoi.gp.covariance import Data, Prior, tuned
from otvoi.gp.gp_posterior import Process
from otvoi.gp.kernels.protocol import Kernel
from otvoi.surrogates.coordinates import Coordinates, Response
from otvoi.surrogates.latent import Latent
from otvoi.surrogates.protocol import Form, TrainingSet
from otvoi.surrogates.smooth import MANY_INPUTS

_FREE_INPUTS = 12  # with more, the direction is that of the mean slope, and only its length is fitted
_ODDS = 1.2  # against each fitted number, in logarithms


@dataclass(frozen=True)
class _Form(Form):
    coordinates: Coordinates
    logarithmic: bool
    kernel: Kernel

    def fit(self, runs: TrainingSet, last: Latent | None, thorough: bool) -> Latent:
        link = Response.of(runs.y, self.logarithmic)
        data = Data(self.coordinates(runs.points), link.forward(runs.y))
        width = data.z.shape[1]
        found = []
        if last is not None:
            prior = last.process.prior
            if width > _FREE_INPUTS:
                prior = prior.directed(_axes(last.process)[:, :1], prior.theta[-1:])
            found.append(tuned(prior, data, 30))
        if thorough or last is None:
            plain, _ = tuned(Prior.vague(self.kernel, width, sparse=width >= MANY_INPUTS), data, 30)
            axes = _axes(Process(plain, data))
            vague = Prior.vague(self.kernel, width, sparse=plain.sparse)
            vague.theta[:width] += 1
            if width > _FREE_INPUTS:
                found.append(tuned(plain.directed(axes[:, :1], np.array([0.3])), data, 50))
            else:
                found += [tuned(vague.directed(np.eye(width), 0.7 * axis), data, 50) for axis in axes.T[:2]]
        prior, evidence = max(found, key=lambda own: own[1])
        evidence += link.log_jacobian(runs.y) - _ODDS * (1 + prior.span.shape[1])
        return Latent(self.coordinates, link, Process(prior, data), evidence)


def _axes(process: Process) -> Array:
    """The unit direction of the mean slope, and that in which the slope changes most (Constantine, 2015)."""
    z = process.data.z[-60:]
    steps = 0.3 * np.eye(z.shape[1])
    up, down = (process.mean((z[:, None] + sign * steps).reshape(-1, len(steps))) for sign in (1, -1))
    slopes = (up - down).reshape(z.shape)
    mean = slopes.mean(axis=0)
    return np.column_stack([mean / (np.linalg.norm(mean) or 1), np.linalg.svd(slopes - mean)[2][0]])


def forms(runs: TrainingSet) -> list[Form]:
    width = len(runs.coordinates[0].varying)
    # The direction is taken as known, so there must be runs to spare beyond those that set it.
    if not runs.rough or width < 2 or len(runs.y) < 2 * width:
        return []
    return [
        _Form(*parts) for parts in itertools.product(runs.coordinates, runs.transforms, runs.kernels[1:2])
    ]
