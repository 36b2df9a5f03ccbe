"""What every family of latent models has to choose, and how its processes are fitted."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from otvoi import tuning
from otvoi.arrays import Array
from otvoi.gp import expectation_propagation as ep
from otvoi.gp.covariance import Covariance, Data, optimised
from otvoi.gp.kernels import KERNELS
from otvoi.gp.posterior import Posterior
from otvoi.surrogates.latent import LatentModel, Mode
from otvoi.surrogates.protocol import Surrogate, TrainingSet
from otvoi.surrogates.systems import Envelope, System
from otvoi.surrogates.transforms import Transform, likeliest_power, median_deviation

Options = Sequence[dict[str, Any]]  # the ways to make one choice, each as the fields that it sets


@dataclass(frozen=True)
class Specification:
    """A candidate model. Equal ones hash alike, so that each fit can start from the last."""

    coordinates: int = 0  # among the training set's
    transform: str = "linear"
    kernel: str = "gaussian"
    is_noisy: bool = False
    is_sum: bool = False  # of several modes, or else their envelope

    def fit(self, runs: TrainingSet, start: Any, search: bool) -> Surrogate | None:
        """None if the runs show nothing of its kind. `start` is an earlier fit, of this or a similar
        specification, if there is one. With `search`, other starting points are tried too."""
        raise NotImplementedError

    def choices(self, runs: TrainingSet, is_rough: bool) -> Iterator[Options]:
        """Some are only worth their time if the response `is_rough`."""
        transforms = ["linear", "log"] if runs.can_log else ["linear"]
        if runs.y.ndim == 1 and runs.y.std() > tuning.WILD * median_deviation(runs.y) > 0:
            transforms.append("asinh")
        # A power law is linear only in the logarithms of both sides, so these two are chosen together.
        frames = itertools.product(range(len(runs.coordinates)), transforms)
        yield [{"coordinates": index, "transform": name} for index, name in frames]
        if not runs.likelihood.is_sign:
            yield options("kernel", *KERNELS)
            yield options("is_noisy", False, is_rough)

    def plainest(self, coordinates: int, transform: str) -> Self:
        """Of its family in this frame, for a quick look."""
        return type(self)(coordinates, transform, "matern52", self.is_noisy)

    def is_possible(self, runs: TrainingSet) -> bool:
        return {"log": runs.can_log, "asinh": median_deviation(runs.y) > 0}.get(self.transform, True)

    def continues(self, start: LatentModel | None, runs: TrainingSet) -> bool:
        return start is not None and (start.specification, start.likelihood) == (self, runs.likelihood)

    def vague_covariance(self, runs: TrainingSet, is_flat: bool, has_relevances: bool) -> Covariance:
        covariance = Covariance.vague(KERNELS[self.kernel], runs.dimension, is_flat, self.is_noisy)
        has_amplitude = bool(runs.likelihood.limits) and not runs.likelihood.is_sign
        return replace(covariance, has_relevances=has_relevances, has_amplitude=has_amplitude)

    def base_transform(self, runs: TrainingSet, governed: Array | slice = slice(None)) -> Transform:
        """Next to a plateau it is the distance from that, scaled to the runs that a mode has `governed`."""
        if runs.likelihood.is_sign:
            return Transform()
        if runs.likelihood.limits and self.transform == "linear":
            return Transform.from_limit(runs.likelihood.limits[0], 1.0, runs.y[governed])
        return Transform.named(self.transform, runs.y)


def options(name: str, *values: object) -> Options:
    return [{name: value} for value in values]


def fit_mode(transform: Transform, covariance: Covariance, data: Data, low: Array, high: Array) -> Mode:
    """One process, fitted from nothing to (runs,) bounds on the response. Of `data`, it takes the points."""
    has_value = np.isfinite(high - low) & (low != transform.origin)  # or else it is some share of a sum
    z, y = data.z[has_value], (low[has_value] + high[has_value]) / 2
    for _ in range(2 * _has_power(transform, z)):  # under a vague covariance, the Jacobian alone would decide
        covariance, _ = optimised(covariance, Data.exact(z, transform.forward(y)), tuning.REFIT_STEPS)
        if transform is (transform := _with_likeliest_power(transform, covariance, z, y)):
            break
    envelope = Envelope.of([transform], np.zeros(1, bool), low, high)
    (t_low,), (t_high,) = envelope.low, envelope.high
    # A range begins as a site at its middle, or half a unit inside it if it is open.
    is_free, width = np.isinf(t_low) & np.isinf(t_high), np.minimum(t_high - t_low, 1e9)
    inside = np.where(width < 1e9, width / 2, 0.5)
    t = np.where(is_free, 0.0, np.where(np.isinf(t_low), t_high - inside, t_low + inside))
    site_variance = np.where(is_free, np.inf, np.minimum(width**2 / 12, 1.0))
    posteriors = [Posterior(covariance, data._replace(t=t, site_variance=site_variance))]
    (posterior,) = _alternate(posteriors, envelope, rounds=3, steps=tuning.FRESH_STEPS)
    return Mode(transform, posterior)


def refitted(model: LatentModel, rounds: int = 1) -> LatentModel:
    """From its present sites and hyperparameters."""
    posteriors = [mode.posterior for mode in model.modes]
    posteriors = _alternate(posteriors, model.system(model.y), rounds, tuning.REFIT_STEPS)
    return replace(
        model, modes=[mode._replace(posterior=new) for mode, new in zip(model.modes, posteriors, strict=True)]
    )


def _alternate(posteriors: list[Posterior], system: System, rounds: int, steps: int) -> list[Posterior]:
    """The sites and the hyperparameters in turn, each for the other as it stands."""

    def optimise(posterior: Posterior, steps: int) -> Posterior:
        return Posterior(optimised(posterior.covariance, posterior.data, steps)[0], posterior.data)

    if len(posteriors) == 1 and not posteriors[0].data.site_variance.any():
        return [optimise(posteriors[0], steps)]
    for _ in range(rounds):
        posteriors = [
            optimise(posterior, tuning.CENSORED_STEPS)
            for posterior in ep.propagate(posteriors, system.tilted)
        ]
    return ep.propagate(posteriors, system.tilted)


def _has_power(transform: Transform, z: Array) -> bool:
    """Whether it is a distance from a plateau, and exact runs at these points are more than a plane needs."""
    return transform.is_from_limit and not transform.spline and len(z) >= z.shape[1] + 4


def _with_likeliest_power(transform: Transform, covariance: Covariance, z: Array, y: Array) -> Transform:
    if not _has_power(transform, z):
        return transform
    power = likeliest_power(np.abs(y - transform.origin), Posterior(covariance, Data.exact(z, y)).root)
    return transform if power == transform.power else Transform.from_limit(transform.origin, power, y)


def with_better_powers(model: LatentModel) -> LatentModel:
    """The likeliest powers rest on only the runs that one mode gives, so the score has the last word."""
    for k, rows in enumerate(_given_alone(model.governing(model.tilted, model.y), model.runs)):
        mode, modes = model.modes[k], list(model.modes)
        covariance, z = mode.posterior.covariance, mode.posterior.data.z
        transform = _with_likeliest_power(mode.transform, covariance, z[rows], model.y[rows])
        if transform is not mode.transform:
            modes[k] = _rescaled(mode, transform, model.y, rows)
            model = max(model, refitted(replace(model, modes=modes)), key=lambda fit: fit.score)
    return model


def _given_alone(governs: Array, runs: TrainingSet) -> Array:
    """(modes, runs): whether a run's value is that of one mode, from the chances that each `governs` it."""
    low, high = runs.likelihood.bounds(runs.y)
    return (governs > 0.9) & (governs.sum(axis=0) < 1.1) & np.isfinite(high - low)


def _rescaled(mode: Mode, transform: Transform, y: Array, is_own: Array) -> Mode:
    """The sites that are not exact or its own are near enough for expectation propagation to start from."""
    covariance, data = mode.posterior.covariance, mode.posterior.data
    t = np.where((data.site_variance == 0) | is_own, transform.forward(y), data.t)
    return Mode(transform, Posterior(covariance, data._replace(t=t)), mode.is_cap)


def extended(start: LatentModel, runs: TrainingSet, transform: Transform | None) -> LatentModel:
    """An earlier fit, with sites for the runs that have come since. A `transform` replaces the modes' own."""
    known, z = len(start.y), start.coordinates(runs.points)
    mean, sd = start.latent_predictions(runs.points[known:])
    tilted = start.system(runs.y[known:]).tilted(mean, sd)
    new_values, new_variances = ep.first_sites(mean, sd, tilted)
    governs = np.hstack([start.governing(start.tilted, start.y), start.governing(tilted, runs.y[known:])])
    is_alone, modes = _given_alone(governs, runs), []
    for k, mode in enumerate(start.modes):
        t = np.append(mode.posterior.data.t, new_values[k])
        variance = np.append(mode.posterior.data.site_variance, new_variances[k])
        mode = mode._replace(
            posterior=Posterior(mode.posterior.covariance, Data(z, t, variance, runs.branch))
        )
        modes.append(_rescaled(mode, transform, runs.y, is_alone[k]) if transform else mode)
    return replace(start, runs=runs, modes=modes)
