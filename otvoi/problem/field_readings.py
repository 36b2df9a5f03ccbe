"""Earlier readings of a field, on which it is conditioned by simple kriging."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import openturns as ot
from scipy.linalg import solve_triangular
from scipy.special import softmax

from otvoi import limits
from otvoi.arrays import Array
from otvoi.errors import StudyError, brief, located
from otvoi.notices import Notice
from otvoi.problem.geometry import as_place, spell

_KEYS = ("places", "values", "noise_sd")
# Of the noise over a lognormal field's reading. Up to the first, its logarithm is all but normal.
_SLIGHT_NOISE, _MOST_NOISE = 0.15, 0.4
_SWEEPS = 6
_UNLIKELY = 5.0  # standard deviations from what the field and the other readings predict


class Readings(NamedTuple):
    places: Array  # (readings, dimension)
    values: Array
    noise_sd: Array

    @classmethod
    def checked(cls, given: Any, points: Array, mesh: ot.Mesh | None) -> Self:
        if not isinstance(given, Mapping) or set(given) != set(_KEYS):
            raise StudyError(f"give a mapping with the keys {', '.join(_KEYS)}, not {brief(given)}")
        try:
            places, values, noise_sd = (np.array(given[key], dtype=float) for key in _KEYS)
            values = values.ravel()
            places, noise_sd = places.reshape(len(values), -1), np.broadcast_to(noise_sd.ravel(), len(values))
        except (TypeError, ValueError):
            raise StudyError(
                "give one or more values, a place for each, and one noise_sd or one for each"
            ) from None
        if len(values) > limits.FIELD_READINGS:
            raise StudyError(f"{len(values):,} are more than the limit of {limits.FIELD_READINGS:,}")
        snapped = []
        for row, (place, value, sd) in enumerate(zip(places, values, noise_sd, strict=True), 1):
            with located(f"reading {row}"):
                if not (np.isfinite(value) and 0 <= sd < np.inf):
                    raise StudyError(
                        f"it needs a finite value and a noise_sd of 0 or more, not {value:g} and {sd:g}"
                    )
                snapped.append(as_place(place, points, mesh))
        return cls(np.array(snapped), values, noise_sd)

    def in_logarithms(self, mean: Array, covariance: Array) -> tuple[Self, list[Notice]]:
        """Readings of the logarithm, with normal noise, that give it the same mean and covariance. The
        arguments are the logarithm's prior ones at these places."""
        for row in np.flatnonzero((self.values <= 0) | (self.noise_sd > _MOST_NOISE * self.values)):
            raise StudyError(
                f"reading {row + 1}: a lognormal field needs a positive value and a noise_sd under "
                f"{_MOST_NOISE:.0%} of it, not {self.values[row]:g} and {self.noise_sd[row]:g}; state such "
                "readings in `given`"
            )
        shares, notices = self.noise_sd / self.values, []
        if shares.max() > _SLIGHT_NOISE:
            text = (
                f"a reading's noise is up to {shares.max():.0%} of its value, and is taken as normal in the "
                "logarithm; for the exact effect of such readings, state them in `given`"
            )
            notices.append(Notice("approximate_readings", text))
        values, variances = np.log(self.values), shares**2
        for _ in range(_SWEEPS):
            values, variances = self._matched(values, variances, mean, covariance)
        return self._replace(values=values, noise_sd=np.sqrt(variances)), notices

    def _matched(
        self, values: Array, variances: Array, mean: Array, covariance: Array
    ) -> tuple[Array, Array]:
        """One sweep of expectation propagation, with the tilted moments by quadrature."""
        precision = np.linalg.inv(covariance + np.diag(variances + 1e-10 * covariance.max() + 1e-300))
        cavity_variance = 1 / precision.diagonal() - variances
        rows = np.flatnonzero(np.minimum(variances, cavity_variance) > 1e-8)  # the others are all but exact
        cavity_mean = (values - precision @ (values - mean) / precision.diagonal())[rows]
        cavity_variance, noise_sd = cavity_variance[rows], self.noise_sd[rows]
        variance = 1 / (1 / cavity_variance + 1 / variances[rows])
        centre = variance * (cavity_mean / cavity_variance + values[rows] / variances[rows])
        grid = centre + np.sqrt(variance) * np.linspace(-8, 8, 161)[:, None]
        misfits = (grid - cavity_mean) ** 2 / cavity_variance + (
            (self.values[rows] - np.exp(grid)) / noise_sd
        ) ** 2
        weights = softmax(-misfits / 2, axis=0)
        centre = np.sum(weights * grid, axis=0)
        variance = np.sum(weights * (grid - centre) ** 2, axis=0) + 1e-12
        # A normal reading cannot widen its cavity, so each keeps some of its first precision.
        site_precision = np.maximum(
            1 / variance - 1 / cavity_variance, (self.values[rows] / noise_sd) ** 2 / 10
        )
        values, variances = values.copy(), variances.copy()
        values[rows] = centre + (centre - cavity_mean) / (cavity_variance * site_precision)
        variances[rows] = 1 / site_precision
        return values, variances


class Kriging(NamedTuple):
    """With K = L L' the readings' covariance, and A = L^-1 k their `loadings` on some places, the mean there
    gains A' L^-1 (y - m), and the covariance loses A' A."""

    sites: Array
    prior: Callable[[Array, Array], Array]
    root: Array  # L^-1
    whitened: Array  # L^-1 (y - m)

    @classmethod
    def of(
        cls, sites: Array, prior: Callable[[Array, Array], Array], residuals: Array, noise_sd: Array
    ) -> Self:
        matrix = prior(sites, sites)
        jitter = 1e-10 * matrix.diagonal().max() + 1e-300  # exact readings may lie close together
        try:
            factor = np.linalg.cholesky(matrix + np.diag(noise_sd**2 + jitter))
        except np.linalg.LinAlgError:
            raise StudyError("the covariance is not positive at their places") from None
        root = solve_triangular(factor, np.eye(len(sites)), lower=True)
        return cls(sites, prior, root, root @ residuals)

    def loadings(self, sites: Array) -> Array:
        """(readings, sites)."""
        return self.root @ self.prior(self.sites, sites)

    def notices(self, readings: Readings) -> list[Notice]:
        """Readings in other units miss the field together, and a mistyped one misses the other readings."""
        left_out = self.root.T @ self.whitened / np.linalg.norm(self.root, axis=0)
        misses = np.maximum(np.abs(left_out), np.abs(self.whitened))
        if misses[row := int(np.argmax(misses))] < _UNLIKELY:
            return []
        text = (
            f"reading {row + 1}, {readings.values[row]:g} at ({spell(tuple(readings.places[row]))}), lies "
            f"{misses[row]:.3g} standard deviations from what the field and the other readings predict; "
            "check its value, the units, noise_sd and the covariance"
        )
        return [Notice("outlying_reading", text)]
