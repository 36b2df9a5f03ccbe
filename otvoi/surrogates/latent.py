"""A scalar response as latent Gaussian processes, seen through a transform and a likelihood.

    y = likelihood.observe(combine(transform_k.inverse(process_k(z))))

One process is a smooth response. Several are the modes of a system. With the likelihood of a sign, either is
a classifier.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtr, ndtri

from otvoi import tuning
from otvoi.arrays import Array
from otvoi.gp.expectation_propagation import Tilted, truncated_moments
from otvoi.gp.posterior import Posterior
from otvoi.gp.truncation import draw_within_bounds
from otvoi.surrogates.protocol import ALL, PathRequest, SamplePaths, Surrogate, TrainingSet, Which
from otvoi.surrogates.scatter import Scatter
from otvoi.surrogates.systems import Envelope, Sum, System, standard_pdf
from otvoi.surrogates.transforms import Transform


class Mode(NamedTuple):
    transform: Transform
    posterior: Posterior
    is_cap: bool = False


@dataclass(eq=False)
class LatentModel(Surrogate):
    specification: Any
    runs: TrainingSet
    modes: Sequence[Mode]  # the caps last

    def __post_init__(self) -> None:
        self.coordinates = self.runs.coordinates[self.specification.coordinates]
        self.y, self.likelihood, self.is_sum = self.runs.y, self.runs.likelihood, self.specification.is_sum

    @cached_property
    def is_cap(self) -> Array:
        return np.array([mode.is_cap for mode in self.modes])

    def envelope(self, low: Array, high: Array) -> Envelope:
        return Envelope.of([mode.transform for mode in self.modes], self.is_cap, low, high)

    def system(self, y: Array) -> System:
        """What runs with these responses say of the modes."""
        low, high = self.likelihood.bounds(y)
        if self.is_sum:
            return Sum([mode.transform for mode in self.modes], self.likelihood.floor, low, high)
        return self.envelope(low, high)

    @cached_property
    def cavities(self) -> Array:
        """(2, modes, runs): each process's mean and standard deviation at each run, from the other runs."""
        return np.swapaxes([mode.posterior.leave_one_out for mode in self.modes], 0, 1)

    @cached_property
    def tilted(self) -> Tilted:
        return self.system(self.y).tilted(*self.cavities)

    def governing(self, tilted: Tilted, y: Array) -> Array:
        """(modes, runs): the chance that each mode gives each run. On a plateau all rest, and none does."""
        low, high = self.likelihood.bounds(y)
        return tilted.within * np.isfinite(np.where(self.is_cap[:, None], high, low))

    def blurred(self, predictions: Array) -> tuple[Array, Array]:
        """With the runs' resolution added to the standard deviations."""
        mean, sd = predictions
        return mean, np.hypot(
            sd, self.runs.resolution * np.array([mode.transform.slope(self.y) for mode in self.modes])
        )

    @cached_property
    def log_scores(self) -> Array:
        """The terms of expectation propagation's log marginal likelihood (Rasmussen and Williams, 2006, eq.
        3.65): each run's score from all the other runs, less what its sites owe to the later ones."""
        from_others = self.blurred(self.cavities)
        from_earlier = self.blurred(np.swapaxes([mode.posterior.one_step_ahead for mode in self.modes], 0, 1))
        scores = np.log(self.system(self.y).likelihood(*from_others, is_student=True) + 1e-300)
        return scores + self._site_scores(*from_earlier) - self._site_scores(*from_others)

    def _site_scores(self, mean: Array, sd: Array) -> Array:
        """(runs,): the log density that these predictions give to the values of each run's sites."""
        values = np.array([mode.posterior.data.t for mode in self.modes])
        variances = np.array([mode.posterior.data.site_variance for mode in self.modes])
        is_used = np.isfinite(variances)
        sd = np.sqrt(sd**2 + np.where(is_used, variances, 0))
        densities = standard_pdf(np.where(is_used, values - mean, 0) / sd, is_student=True) / sd
        return np.sum(is_used * np.log(densities), axis=0)

    @cached_property
    def penalty(self) -> float:
        cost = 0.0
        governed = self.governing(self.tilted, self.y).sum(axis=1) * (not self.likelihood.is_sign)
        for (transform, posterior, _), runs in zip(self.modes, governed, strict=True):
            entries = posterior.covariance.directions.size
            cost += tuning.process_cost(runs, self.runs.dimension)
            cost += tuning.NOISE_COST * (self.specification.is_noisy or posterior.has_scatter)
            cost += tuning.PARAMETER_COST * (transform.parameters + entries + bool(entries))
        return cost + tuning.hidden_noise_cost(len(self.y)) * any(map(self._hides_noise, self.modes))

    def _hides_noise(self, mode: Mode) -> bool:
        """Whether most runs are unlike even their nearest neighbour, which is noise under another name."""
        covariance, z = mode.posterior.covariance, mode.posterior.data.z
        is_slight = covariance.sizes.stationary < (tuning.ROUGHNESS / 2) ** 2 * covariance.sizes.constant
        if is_slight or self.likelihood.is_sign or len(z) < tuning.starting_runs(self.runs.dimension) + 4:
            return False
        to_nearest, _ = KDTree(scaled := covariance.scaled(z)).query(scaled, k=[2])
        return bool(np.median(covariance.kernel.correlation(to_nearest**2)) < 0.7)

    def _underlying(self, latents: Sequence[Array]) -> Array:
        values = [mode.transform.inverse(t) for mode, t in zip(self.modes, latents, strict=True)]
        return (
            Sum.combine(values, self.likelihood.floor)
            if self.is_sum
            else Envelope.combine(values, self.is_cap)
        )

    def _response(self, latents: Sequence[Array]) -> Array:
        return self.likelihood.observe(self._underlying(latents))

    def _means(self, points: Array) -> list[Array]:
        z = self.coordinates(points)
        return [mode.posterior.mean(z) for mode in self.modes]

    def latent_predictions(self, points: Array) -> Array:
        """(2, modes, rows): each process's mean and standard deviation."""
        z = self.coordinates(points)
        return np.swapaxes([mode.posterior.predict(z) for mode in self.modes], 0, 1)

    def mean(self, points: Array, which: Which = ALL, scatter: Scatter | None = None) -> Array:
        latents = self._means(points)
        if scatter and self.has_scatter():
            noise = scatter(points)
            latents = [t + sd * noise for t, sd in zip(latents, self._scatter_sds, strict=True)]
        return self._response(latents)[None]

    @cached_property
    def _scatter_sds(self) -> list[float]:
        """Of each mode. Detail that many runs leave unresolved adds to rare events as a nugget does, so it
        counts too. It is judged at the later runs, which lie where it matters."""
        variances = [mode.posterior.nugget * mode.posterior.has_scatter for mode in self.modes]
        is_judged = len(self.modes) == 1 and len(self.y) >= 2 * tuning.starting_runs(self.runs.dimension)
        if is_judged and not self.likelihood.limits:
            unresolved = np.median(self.cavities[1, 0, len(self.y) // 2 :]) ** 2 - tuning.RESOLVED_DETAIL**2
            variances = [max(variances[0], unresolved)]
        return [variance**0.5 * (not self.likelihood.is_sign) for variance in variances]

    def uncensored(self, points: Array, which: Which = ALL) -> Array:
        return self._underlying(self._means(points))[None]

    def edges(self, points: Array) -> Array:
        if not (limits := np.array(self.likelihood.limits)).size:
            return np.empty((len(points), 0))
        by_mode = zip(self.modes, self._means(points), strict=True)
        return np.hstack([mean[:, None] - mode.transform.forward(limits) for mode, mean in by_mode])

    def predict(self, points: Array, which: Which = ALL) -> tuple[Array, Array]:
        return self._in_model_units(*self.latent_predictions(points))

    def leave_one_out(self, which: Which = ALL) -> tuple[Array, Array]:
        return self._in_model_units(*self.cavities)

    def _in_model_units(self, mean: Array, sd: Array) -> tuple[Array, Array]:
        low, middle, high = (self._response(list(mean + k * self.inflation * sd)) for k in (-1, 0, 1))
        return middle[None], (high - low)[None] / 2

    def chance_of(self, points: Array, y: float) -> Array:
        """(rows,), of a value that whole regions have, such as a classifier's side."""
        mean, sd = self.latent_predictions(points)
        return self.system(np.full(len(points), y)).likelihood(mean, self.inflation * sd).clip(0, 1)

    def residuals(self, points: Array, y: Array) -> Array:
        """The root mean square residual given the run, of the mode that it moves most."""
        mean, sd = self.latent_predictions(points)
        system, (low, high) = self.system(y), self.likelihood.bounds(y)
        sd *= self.inflation
        shift, variance, *_ = system.tilted(mean, sd)
        moved_most = np.argmax(shift**2 - variance, axis=0)
        was_certain = (low < high) & (system.likelihood(mean, sd) > 0.9)
        return self.inflation * np.choose(moved_most, np.sqrt(shift**2 + variance))[~was_certain]

    def correlation(self, points: Array) -> tuple[Array, Array]:
        z, (mean, sd) = self.coordinates(points), self.latent_predictions(points)
        correlation, noise = np.zeros((len(z), len(z))), np.zeros(len(z))
        for k, (mode, share) in enumerate(zip(self.modes, self._shares(mean, sd), strict=True)):
            covariance = mode.posterior.error_covariance(z)
            variance = covariance.diagonal()
            correlation += covariance * np.outer(share / np.sqrt(variance), share / np.sqrt(variance))
            noise += share**2 * (
                mode.posterior.nugget / variance
                + self._censored_variance(mode, mean[k], self.inflation * sd[k])
            )
        return correlation, noise

    def _shares(self, mean: Array, sd: Array) -> Array:
        """(modes, rows) of unit length: how much each mode's error moves the response at its likely value."""
        if len(self.modes) == 1:
            return np.ones(mean.shape)
        low, high = self.likelihood.bounds(self._response(list(mean)))
        level = np.where(np.isfinite(high), high, low)
        in_standard_units = replace(self.envelope(level, level), slopes=sd)
        return np.sqrt(in_standard_units.tilted(mean, self.inflation * sd).within)

    def _censored_variance(self, mode: Mode, mean: Array, sd: Array) -> Array | float:
        """The variance with which a run tells a process's value, over the process's own. It comes from the
        share of that which the ranges of five likely results would leave."""
        if not (self.likelihood.limits or self.likelihood.rounding):
            return 0.0
        quantiles = mean + sd * ndtri(np.linspace(0.1, 0.9, 5))[:, None]
        ranges = self.likelihood.bounds(self.likelihood.observe(mode.transform.inverse(quantiles)))
        low, high = ((mode.transform.forward(ends) - mean) / sd for ends in ranges)
        left = np.where(low < high, truncated_moments(low, high)[1], 0).mean(axis=0)
        told = 1 - left
        if self.likelihood.limits and not self.likelihood.is_sign:  # only a value tells the response's shape
            floor, ceiling = (
                mode.transform.forward(np.array([[self.likelihood.floor], [self.likelihood.ceiling]])) - mean
            ) / sd
            told = np.minimum(told, ndtr(ceiling) - ndtr(floor))
        return 1 / np.maximum(told, 1e-4) - 1

    def sample_paths(self, request: PathRequest) -> SamplePaths:
        z, focus = np.nan_to_num(self.coordinates(request.points)), self.coordinates(request.focus)
        cause = self._shares(*self.latent_predictions(request.focus)).argmax(axis=0)
        latents = [self._latent_paths(k, z, focus[cause == k], request) for k in range(len(self.modes))]
        paths = self._response(latents)
        return lambda pair, side, rows, which: paths[pair, side, None, rows]

    def _latent_paths(self, k: int, z: Array, focus: Array, request: PathRequest) -> Array:
        """(pairs, 2, rows), of one mode."""
        posterior, pairs, rng = self.modes[k].posterior, request.pairs, request.rng
        truncated = draw_within_bounds(
            posterior, self.tilted.low[k], self.tilted.high[k], self.inflation, 2 * pairs, rng
        )
        mean, errors = (truncated or posterior).sample_errors(z, focus, pairs, rng)
        errors *= self.inflation
        if request.scatter and posterior.has_scatter:  # whose size is itself known only from the runs
            noise = np.sqrt(posterior.nugget) * request.scatter(request.points)
            mean += noise
            errors += rng.standard_normal((pairs, 1)) / np.sqrt(len(self.y)) * noise
        paths = np.stack([errors, -errors], axis=1)
        paths += mean.reshape(paths.shape) if truncated else mean
        return paths

    def on_branch(self, branch: bool) -> Self:
        modes = [mode._replace(posterior=replace(mode.posterior, branch=branch)) for mode in self.modes]
        return replace(self, modes=modes)

    def has_scatter(self) -> bool:
        return any(self._scatter_sds)

    def traits(self) -> dict[str, float]:
        likelihood, caps, count = self.likelihood, int(self.is_cap.sum()), len(self.modes)
        moving = self.y[~np.isin(self.y, likelihood.limits)]
        typical = np.median(moving if len(moving) else self.y, keepdims=True)
        transform, posterior, _ = max(self.modes, key=lambda mode: mode.posterior.has_scatter)
        scattered = transform.inverse(
            transform.forward(typical) + np.sqrt(posterior.nugget) * np.array([-1, 1])
        )
        sizes = {
            "scatter": float(np.ptp(scattered)) / 2 * posterior.has_scatter,
            "directions": posterior.covariance.directions.shape[1],
            "sum_of" if self.is_sum else "greatest_of": (count - caps) * (count - caps > 1),
            "least_of": (caps + 1) * (caps > 0),
            "rounding": float(likelihood.rounding.unit(typical)[0]) if likelihood.rounding else 0,
        }
        limits = {"floor": likelihood.floor, "ceiling": likelihood.ceiling}
        traits = {name: size for name, size in sizes.items() if size}
        return traits | {name: limit for name, limit in limits.items() if np.isfinite(limit)}
