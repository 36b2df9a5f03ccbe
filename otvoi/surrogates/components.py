"""The family for many responses of one model: a few principal components, each a Gaussian process.

Components of like size make a tier, and share one covariance and its fit (Gu and Berger, 2016). What the
components of the other runs leave of each run is the truncation error, and is drawn with the rest.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from otvoi import tuning
from otvoi.arrays import Array
from otvoi.gp.covariance import Data, optimised
from otvoi.gp.posterior import Posterior
from otvoi.surrogates.coordinates import Coordinates
from otvoi.surrogates.fitting import Options, Specification, options
from otvoi.surrogates.protocol import ALL, PathRequest, SamplePaths, Surrogate, TrainingSet, Which
from otvoi.surrogates.scatter import Scatter
from otvoi.surrogates.systems import standard_pdf
from otvoi.surrogates.transforms import Transform

_TIERS = (0.5, 0.1, 0.01, 1e-4)  # the least size of a component in each, over the largest
_MOST_COMPONENTS = 128
_LEAST_SCALE = 0.02  # of the largest sd: a smaller element is not blown up, since it may be rounding alone


class _Tier(NamedTuple):
    level: int
    posterior: Posterior  # of (runs, components) scores with unit variance
    loadings: Array  # (responses, components)


@dataclass(eq=False)
class ComponentModel(Surrogate):
    coordinates: Coordinates
    transform: Transform
    tiers: list[_Tier]
    truncation: Array  # (responses, runs)
    y: Array
    resolution: Array
    specification: Specification

    @cached_property
    def _loadings(self) -> Array:
        """On the transform's own scale, with a last column for the centre."""
        return np.hstack(
            [*(tier.loadings * self.transform.scale for tier in self.tiers), self.transform.centre]
        )

    def _scores(self, points: Array, z: Array, scatter: Scatter | None) -> Array:
        """(components + 1, rows), with a last row of ones."""
        scores = []
        for level, posterior, loadings in self.tiers:
            scores.append(posterior.mean(z).T)
            if scatter and posterior.has_scatter:
                scores[-1] += np.sqrt(posterior.nugget) * scatter.streams(points, loadings.shape[1], level)
        return np.vstack([*scores, np.ones(len(z))])

    def mean(self, points: Array, which: Which = ALL, scatter: Scatter | None = None) -> Array:
        scores = self._scores(points, self.coordinates(points), scatter)
        return self.transform.take(which).unscaled_inverse(self._loadings[which] @ scores)

    def _standardised(
        self, by_tier: Sequence[tuple[Array, Array]], rows: int, which: Which
    ) -> tuple[Array, Array]:
        """The mean and the sd of the transformed responses, from those of each tier's scores."""
        mean = np.zeros((len(self.truncation[which]), rows))
        variance = mean + np.mean(self.truncation[which] ** 2, axis=1, keepdims=True)
        for tier, (scores, sd) in zip(self.tiers, by_tier, strict=True):
            mean += tier.loadings[which] @ scores.T
            variance += np.outer(np.sum(tier.loadings[which] ** 2, axis=1), sd**2)
        return mean, np.sqrt(variance) + 1e-10

    def _at(self, points: Array, which: Which) -> tuple[Array, Array]:
        z = self.coordinates(points)
        return self._standardised([tier.posterior.predict(z) for tier in self.tiers], len(z), which)

    def _at_runs(self, by_tier: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
        """The same at the runs, each with what the other runs' components leave of it."""
        errors = [
            (mean - tier.posterior.data.t, sd) for tier, (mean, sd) in zip(self.tiers, by_tier, strict=True)
        ]
        error, sd = self._standardised(errors, len(self.y), ALL)
        return self.transform.forward(self.y.T) + error - self.truncation, sd

    @cached_property
    def _held_out(self) -> tuple[Array, Array]:
        return self._at_runs([tier.posterior.leave_one_out for tier in self.tiers])

    def _in_model_units(self, mean: Array, sd: Array, which: Which) -> tuple[Array, Array]:
        low, middle, high = (
            self.transform.take(which).inverse(mean + k * self.inflation * sd) for k in (-1, 0, 1)
        )
        return middle, (high - low) / 2

    def predict(self, points: Array, which: Which = ALL) -> tuple[Array, Array]:
        return self._in_model_units(*self._at(points, which), which)

    def leave_one_out(self, which: Which = ALL) -> tuple[Array, Array]:
        return self._in_model_units(self._held_out[0][which], self._held_out[1][which], which)

    @property
    def penalty(self) -> float:
        return tuning.process_cost(len(self.y), len(self.coordinates.varying))

    @cached_property
    def log_scores(self) -> Array:
        """The mean over the responses, so that a run counts once however many it has."""
        (mean, sd) = self._at_runs([tier.posterior.one_step_ahead for tier in self.tiers])
        varies = self.transform.scale[:, 0] > 0
        slopes = self.transform.slope(self.y.T)
        sd = np.hypot(sd, self.resolution.T * slopes)
        densities = standard_pdf((self.transform.forward(self.y.T) - mean) / sd, is_student=True)
        return np.log(densities * slopes / sd + 1e-300)[varies].sum(axis=0) / max(varies.sum(), 1)

    def residuals(self, points: Array, y: Array) -> Array:
        (mean, sd), varies = self._at(points, ALL), self.transform.scale[:, 0] > 0
        return np.sqrt(
            np.sum(((self.transform.forward(y.T) - mean) / sd)[varies] ** 2, axis=0) / max(varies.sum(), 1)
        )

    def correlation(self, points: Array) -> tuple[Array, Array]:
        """That of the tiers' errors taken together."""
        z, covariance, nugget = self.coordinates(points), 1e-30 * np.eye(len(points)), 0.0
        for _, posterior, loadings in self.tiers:
            covariance += np.sum(loadings**2) * posterior.error_covariance(z)
            nugget += np.sum(loadings**2) * posterior.nugget
        variance = np.diag(covariance)
        return covariance / np.sqrt(np.outer(variance, variance)), nugget / variance

    def sample_paths(self, request: PathRequest) -> SamplePaths:
        """The components of a tier take their errors from one pool of paths, with random signs. The
        truncation error is taken as the same at all points, which moves an estimate the most."""
        points, focus, pairs, rng, scatter = request
        z, runs = np.nan_to_num(self.coordinates(points)), len(self.y)
        scores = self._scores(points, z, scatter)
        pools, picks = [np.zeros((1, len(z)), np.float32)], []
        for _, posterior, loadings in self.tiers:
            count = loadings.shape[1]
            picks.append(sum(map(len, pools)) + np.arange(pairs)[:, None] + np.arange(count))
            _, errors = posterior.sample_errors(z, self.coordinates(focus), pairs + count - 1, rng)
            pools.append(errors.astype(np.float32))
        pool, picked = np.vstack(pools), np.hstack([*picks, np.zeros((pairs, 1), int)])
        signs = self.inflation * rng.choice([-1.0, 1.0], picked.shape)
        truncation = self.transform.scale * self.truncation
        shifts = self.inflation * truncation @ rng.standard_normal((runs, pairs)) / runs**0.5
        buffers: dict[tuple[int, ...], Array] = {}  # fresh memory would cost more than the product

        def path(pair: int, side: int, rows: slice, which: Which) -> Array:
            loadings, way = self._loadings[which].copy(), 1 - 2 * side
            loadings[:, -1] += way * shifts[which, pair]
            moved = scores[:, rows] + way * signs[pair, :, None] * pool[picked[pair], rows]
            if (key := (rows.start or 0, len(loadings), moved.shape[1])) not in buffers:
                buffers[key] = np.empty(key[1:])
            values = np.matmul(loadings, moved, out=buffers[key])
            return self.transform.take(which).unscaled_inverse(values)

        return path

    def has_scatter(self) -> bool:
        sizes = [np.sum(tier.loadings**2) for tier in self.tiers]
        nuggets = [tier.posterior.nugget for tier in self.tiers]
        return bool(np.dot(sizes, nuggets) > tuning.SLIGHT_SCATTER**2 * sum(sizes))

    def on_branch(self, branch: bool) -> Self:
        return replace(
            self,
            tiers=[tier._replace(posterior=replace(tier.posterior, branch=branch)) for tier in self.tiers],
        )

    def traits(self) -> dict[str, float]:
        return {"components": sum(tier.loadings.shape[1] for tier in self.tiers)}


@dataclass(frozen=True)
class PrincipalComponents(Specification):
    def choices(self, runs: TrainingSet, is_rough: bool) -> Iterator[Options]:
        """Each tier finds its own nugget."""
        yield next(super().choices(runs, is_rough))
        yield options("kernel", "gaussian", "matern52")

    def fit(self, runs: TrainingSet, start: ComponentModel | None, search: bool) -> ComponentModel | None:
        if not self.is_possible(runs):
            return None
        transform, count = Transform.named(self.transform, runs.y.T), len(runs.y)
        least = _LEAST_SCALE * transform.scale.max() * runs.is_one_unit
        transform = replace(transform, scale=np.maximum(transform.scale, least) * (transform.scale > 0))
        axes, sizes, scores = np.linalg.svd(transform.forward(runs.y.T), full_matrices=False)
        levels = np.searchsorted(-sizes[0] * np.array(_TIERS), -sizes, side="right")
        levels[_MOST_COMPONENTS:] = len(_TIERS)
        coordinates, tiers = runs.coordinates[self.coordinates], []
        earlier = (
            {tier.level: tier.posterior.covariance for tier in start.tiers}
            if start and start.specification == self
            else {}
        )
        for level in np.unique(levels[levels < len(_TIERS)]).tolist():
            data = Data.exact(coordinates(runs.points), scores[levels == level].T * count**0.5, runs.branch)
            fits = [optimised(earlier[level], data, tuning.REFIT_STEPS)] if level in earlier else []
            nuggets = (False, True) if level else (False,)  # the largest components start as exact
            for is_noisy in nuggets if search or not fits else ():
                vague = replace(self, is_noisy=is_noisy).vague_covariance(
                    runs, False, runs.dimension >= tuning.MANY_INPUTS
                )
                fits.append(optimised(vague, data, tuning.FRESH_STEPS))
            posterior = Posterior(max(fits, key=lambda fit: fit[1])[0], data)
            tiers.append(
                _Tier(level, posterior, axes[:, levels == level] * sizes[levels == level] / count**0.5)
            )
        truncation = _truncation_errors(axes, sizes, scores, int(np.sum(levels < len(_TIERS))))
        return ComponentModel(coordinates, transform, tiers, truncation, runs.y, runs.resolution, self)


def _truncation_errors(axes: Array, sizes: Array, scores: Array, kept: int) -> Array:
    """What ridge regression on the other runs leaves of each, from the SVD of all when centred. The ridge
    stands for the components that are not `kept`."""
    is_real = sizes > 1e-9 * sizes[0]
    ridge = max(sizes[kept:].max(initial=0), 1e-6 * sizes[0], 1e-150) ** 2
    shrunk, scores = ridge / (sizes[is_real] ** 2 + ridge), scores[is_real]
    spare = 1 - 1 / scores.shape[1] - np.sum(scores**2, axis=0)
    return (
        (axes[:, is_real] * sizes[is_real] * shrunk)
        @ scores
        / (spare * (spare > 1e-9) + shrunk @ scores**2 + 1e-300)
    )
