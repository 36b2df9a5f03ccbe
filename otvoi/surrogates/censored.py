"""A process of which each run tells only a range: what flat, stepped and saturating responses share."""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from scipy.special import ndtr, ndtri

from otvoi.arrays import Array
from otvoi.gp.covariance import Prior
from otvoi.gp.expectation_propagation import fit_between, truncated_moments
from otvoi.surrogates.coordinates import Coordinates
from otvoi.surrogates.latent import Latent, Link


class Censoring(Link, Protocol):
    """A link that gives one response for a whole range of the process."""

    @property
    def cuts(self) -> tuple[float, ...]:
        """Of the process, where the response steps or comes to rest."""

    def bounds(self, y: Array) -> tuple[Array, Array]:
        """The range that gives each response."""

    def uncut(self, t: Array) -> Array:
        """Like `inverse`, but strictly monotone."""


@dataclass(eq=False)
class Censored(Latent):
    link: Censoring

    @classmethod
    def fit(
        cls,
        coordinates: Coordinates,
        link: Censoring,
        prior: Prior,
        points: Array,
        y: Array,
        last: Latent | None,
    ) -> Self:
        process = fit_between(prior, coordinates(points), *link.bounds(y), last.process if last else None)
        return cls(coordinates, link, process, process.evidence)

    def vagueness(self, points: Array, sd: Array) -> Array:
        """From the share of the variance that the ranges of five likely results would leave."""
        mean = self.process.mean(self.coordinates(points))
        likely = mean + sd * ndtri(np.linspace(0.1, 0.9, 5))[:, None]
        low, high = self.link.bounds(self.link.inverse(likely))
        left = np.where(low < high, truncated_moments((low - mean) / sd, (high - mean) / sd)[2], 0).mean(
            axis=0
        )
        return np.minimum(left / (1 - left), 20)

    def surprises(self, points: Array, y: Array) -> Array:
        return self.misses(*self.process.predict(self.coordinates(points)), y)

    def misses(self, mean: Array, sd: Array, y: Array) -> Array:
        """The root mean square miss within each range. A range that was certain has tested nothing."""
        low, high = self.link.bounds(y)
        a, b = (low - mean) / sd, (high - mean) / sd
        _, shift, variance = truncated_moments(a, b)
        return np.where(low < high, np.sqrt(shift**2 + variance), np.abs(a))[ndtr(b) - ndtr(a) < 0.9]

    def slope(self, points: Array) -> Array:
        return self.link.uncut(self.process.mean(self.coordinates(points)))

    def edges(self, points: Array) -> Array:
        return self.process.mean(self.coordinates(points))[:, None] - np.array(self.link.cuts)
