"""The family of one process, in the coordinates, transform and covariance that suit the response."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from otvoi import tuning
from otvoi.arrays import Array
from otvoi.gp.covariance import Covariance, Data, optimised
from otvoi.gp.posterior import Posterior
from otvoi.surrogates.fitting import (
    Options,
    Specification,
    extended,
    fit_mode,
    options,
    refitted,
    with_better_powers,
)
from otvoi.surrogates.latent import LatentModel
from otvoi.surrogates.protocol import TrainingSet
from otvoi.surrogates.transforms import Transform, fit_spline, spline_knots


@dataclass(frozen=True)
class Smooth(Specification):
    has_relevances: bool = False
    has_direction: bool = False  # an active one, along which it mostly varies (Constantine, 2015)
    has_spline: bool = False

    def choices(self, runs: TrainingSet, is_rough: bool) -> Iterator[Options]:
        yield from super().choices(runs, is_rough)
        if not runs.likelihood.is_sign:
            yield options("has_relevances", False, runs.dimension >= tuning.MANY_INPUTS)
            # The direction is taken as known, so there must be runs to spare beyond those that set it.
            may_direct = 2 <= runs.dimension <= min(len(runs.y) / 2, tuning.MOST_DIRECTION_INPUTS)
            # Both at once would have too many free parameters for the score to judge.
            pairs = [(False, False), (may_direct, False), (False, True)] if is_rough else [(False, False)]
            yield [{"has_direction": direction, "has_spline": spline} for direction, spline in pairs]

    def fit(self, runs: TrainingSet, start: LatentModel | None, search: bool) -> LatentModel | None:
        if not self.is_possible(runs):
            return None
        fits = []
        if start and self.continues(start, runs):
            if start.modes[0].posterior.covariance.has_amplitude and not self.has_spline:
                fits.append(with_better_powers(refitted(extended(start, runs, None))))
            elif transform := self._transform(runs, start.modes[0].posterior.covariance, rounds=0):
                fits.append(refitted(extended(start, runs, transform)))
        if search or not fits:  # a fresh start now and then escapes an early local optimum
            coordinates = runs.coordinates[self.coordinates]
            data = Data.exact(coordinates(runs.points), runs.y, runs.branch)
            for covariance in self._covariances(runs, start):
                if transform := self._transform(runs, covariance, rounds=3):
                    mode = fit_mode(transform, covariance, data, *runs.likelihood.bounds(runs.y))
                    fits.append(LatentModel(self, runs, [mode]))
        return max(fits, key=lambda fit: fit.score, default=None)

    def _covariances(self, runs: TrainingSet, start: LatentModel | None) -> list[Covariance]:
        """From which to search."""
        is_sign = runs.likelihood.is_sign
        vague = self.vague_covariance(runs, is_flat=is_sign, has_relevances=self.has_relevances or is_sign)
        if not self.has_direction or start is None:
            return [vague]
        directions = _active_directions(start.modes[0].posterior)
        vague.theta[: runs.dimension] += 1  # longer scales along the inputs, which leave it to the direction
        return [vague.directed(0.7 * direction) for direction in directions.T]

    def _transform(self, runs: TrainingSet, covariance: Covariance, rounds: int) -> Transform | None:
        """With any spline fitted to the uncensored runs, in turn with the covariance for so many rounds."""
        transform = self.base_transform(runs)
        if not self.has_spline:
            return transform
        uncensored = ~np.isin(runs.y, runs.likelihood.limits)
        base = transform.forward(runs.y[uncensored])
        if (knots := spline_knots(base)) is None:
            return None
        z = runs.coordinates[self.coordinates](runs.points[uncensored])
        data = Data.exact(z, base, None if runs.branch is None else runs.branch[uncensored])
        for _ in range(max(rounds, 1)):
            covariance = optimised(covariance, data, tuning.REFIT_STEPS)[0] if rounds else covariance
            spline = fit_spline(base, knots, Posterior(covariance, data).root)
            data = data._replace(t=np.interp(base, *spline))
        return replace(transform, spline=spline)


def _active_directions(posterior: Posterior) -> Array:
    """(inputs, 2): the unit direction of the mean slope, and that in which the slope changes most."""
    z = posterior.data.z[-60:]  # the latest runs lie where it matters
    steps = 0.3 * np.eye(z.shape[1])
    up, down = (posterior.mean((z[:, None] + sign * steps).reshape(-1, len(steps))) for sign in (1, -1))
    slopes = (up - down).reshape(z.shape)
    mean = slopes.mean(axis=0)
    return np.column_stack([mean / (np.linalg.norm(mean) or 1), np.linalg.svd(slopes - mean)[2][0]])
