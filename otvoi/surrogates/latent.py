"""A response that is a monotone function of one Gaussian process."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from otvoi.arrays import Array
from otvoi.gp.gp_posterior import Process
from otvoi.surrogates.coordinates import Coordinates
from otvoi.surrogates.protocol import Surrogate

SLIGHT = 0.01  # scatter under this share of the runs' sd is not worth a word, or a draw


class Link(Protocol):
    def forward(self, y: Array) -> Array: ...

    def inverse(self, t: Array) -> Array: ...


@dataclass(eq=False)
class Latent(Surrogate):
    """The process works in transformed units, and these methods in the model's."""

    coordinates: Coordinates
    link: Link
    process: Process
    evidence: float

    def mean(self, points: Array) -> Array:
        return self.link.inverse(self.process.mean(self.coordinates(points)))

    def predict(self, points: Array) -> tuple[Array, Array]:
        return self._in_model_units(*self.process.predict(self.coordinates(points)))

    def leave_one_out(self) -> tuple[Array, Array]:
        return self._in_model_units(*self.process.leave_one_out())

    def correlation(self, points: Array) -> Array:
        covariance = self.process.covariance(self.coordinates(points))
        variance = np.diag(covariance)
        unsaid = self.process.noise / variance + self.vagueness(points, np.sqrt(variance))
        return covariance / np.sqrt(np.outer(variance, variance)) + np.diag(unsaid)

    def vagueness(self, points: Array, sd: Array) -> Array | float:
        """The variance with which a run tells the process's value, over the process's own."""
        return 0.0

    def draw(self, points: Array, focus: Array, pairs: int, rng: np.random.Generator) -> Array:
        z = np.nan_to_num(self.coordinates(points))
        mean, errors = self.process.errors(z, self.coordinates(focus), pairs, rng)
        errors *= self.inflation
        if self.process.noise > SLIGHT**2:  # whose size is itself known only from the runs
            doubt = rng.standard_normal((pairs, 1)) / np.sqrt(len(self.process.data.t))
            jitter = np.sqrt(self.process.noise) * self._noise(points, z)
            mean, errors = mean + jitter, errors + doubt * jitter
        return self.link.inverse(np.stack([mean + errors, mean - errors], axis=1))

    def typical(self, focus: Array) -> Callable[[Array], Array]:
        """Detail that the runs leave unresolved adds to rare events on average, as noise does."""
        process, detail = self.process, 0.0
        if len(focus):
            detail = float(np.median(process.predict(self.coordinates(focus), False)[1]))

        def respond(points: Array) -> Array:
            z = self.coordinates(points)
            if detail > 2 * SLIGHT:  # capped, or sheer ignorance of far regions would count as failures
                t, sd = process.predict(z, noisy=False)
                t += np.minimum(sd, 1.5 * detail) * process.ripple(z)
            else:
                t = process.mean(z)
            if process.noise > SLIGHT**2:
                t += np.sqrt(process.noise) * self._noise(points, z)
            return self.link.inverse(t)

        return respond

    def surprises(self, points: Array, y: Array) -> Array:
        mean, sd = self.process.predict(self.coordinates(points))
        return np.abs(self.link.forward(y) - mean) / sd

    def traits(self) -> dict[str, float]:
        found: dict[str, float] = {}
        if self.process.noise > SLIGHT**2:
            middle = np.median(self.process.data.t) + np.sqrt(self.process.noise) * np.array([-1, 1])
            found["scatter"] = float(np.ptp(self.link.inverse(middle))) / 2
        if self.process.prior.directions.size:
            found["directions"] = self.process.prior.directions.shape[1]
        return found

    def _noise(self, points: Array, z: Array) -> Array:
        """Of unit variance."""
        return self.scatter(points) if self.scatter else self.process.jitter(z)

    def _in_model_units(self, mean: Array, sd: Array) -> tuple[Array, Array]:
        low, middle, high = (self.link.inverse(mean + k * self.inflation * sd) for k in (-1, 0, 1))
        return middle, np.abs(high - low) / 2
