"""A random field: a quantity that varies from place to place, reduced to a few modes."""

import functools
import hashlib
from typing import Any

import numpy as np
import openturns as ot
from scipy.interpolate import RBFInterpolator

from otvoi import limits
from otvoi.arrays import Array, distinct_rows
from otvoi.errors import StudyError, brief, number, unknown, whole
from otvoi.problem.geometry import as_points, spell
from otvoi.sampling.karhunen_loeve import Modes, decompose

_VARIANCE = 0.95
_RESULTS = (ot.KarhunenLoeveResult, ot.KarhunenLoeveResultImplementation)
SOURCES = (ot.Process, ot.ProcessImplementation, *_RESULTS)


class RandomField:
    """A normal or lognormal field, to name among the `Inputs`.

    `covariance` is an OpenTURNS covariance model, with `points`: an `ot.Mesh`, or a list of places in one to
    three dimensions. An `ot.GaussianProcess` or an `ot.KarhunenLoeveResult` brings both. `mean` and `sd`
    are the field's own: a number, a value for each point, or a function of an (n, dimension) array. By
    default they are the process's trend and amplitude. The correlation is that of a lognormal field's
    logarithm. Models see the first `modes`, or as many as keep the share `variance`: by default 0.95, or
    all those of a `KarhunenLoeveResult`. `kept` is the share that they do keep. Sampling can steer
    `details` directions of the rest, which should be no fewer than the places at which readings are given.
    """

    def __init__(
        self,
        covariance: Any,
        points: Any = None,
        *,
        mean: Any = None,
        sd: Any = None,
        distribution: str = "Normal",
        variance: float | None = None,
        modes: int | None = None,
        details: int = 8,
    ) -> None:
        source = covariance.getImplementation() if isinstance(covariance, ot.Process) else covariance
        result = source if isinstance(source, _RESULTS) else None
        if isinstance(source, ot.ProcessImplementation) and source.getClassName() != "GaussianProcess":
            raise StudyError(
                f"a {source.getClassName()} cannot be used; start from a GaussianProcess, and state any "
                "readings of it in the study's `given`"
            )
        if isinstance(source, SOURCES):
            if points is not None:
                raise StudyError(f"a {source.getClassName()} has its own mesh, so give no points")
            points, covariance = source.getMesh(), source.getCovarianceModel()
            mean = source.getTrend().getTrendFunction() if mean is None and result is None else mean
        if not isinstance(covariance, ot.CovarianceModel | ot.CovarianceModelImplementation):
            kinds = "an OpenTURNS covariance model, a GaussianProcess or a KarhunenLoeveResult"
            raise StudyError(f"a field needs {kinds}, not {brief(covariance)}")
        if str(distribution).casefold() not in ("normal", "lognormal"):
            raise unknown("distribution of a field", distribution, ("Normal", "LogNormal"))
        self.points, self.covariance = as_points(points), ot.CovarianceModel(covariance)
        self.mesh = points if isinstance(points, ot.Mesh) and points.getSimplicesNumber() else None
        self.logarithmic, self._moments = distribution.casefold() == "lognormal", {"mean": mean, "sd": sd}
        shape = covariance.getInputDimension(), covariance.getOutputDimension()
        if shape != (self.points.shape[1], 1):
            raise StudyError(
                f"the covariance takes {shape[0]} coordinate(s) and gives {shape[1]} value(s), but the field "
                f"needs {self.points.shape[1]} and 1"
            )
        if variance is not None and modes is not None:
            raise StudyError("give variance or modes, not both")
        if variance is not None and not number(variance, "variance (a share, such as 0.95)", maximum=1) > 0:
            raise StudyError(f"variance must be a share above 0, not {variance:g}")
        modes = None if modes is None else whole(modes, "modes", maximum=min(limits.MODES, len(self.points)))
        # A result from a sample has no covariance but that of its modes.
        self._sampled = (
            result if self.covariance.getImplementation().getClassName() == "RankMCovarianceModel" else None
        )
        self.details = whole(details, "details", maximum=limits.MODES)
        self.centre, spread = self.normal_moments(self.points)
        if not spread.any():
            raise StudyError("the sd is 0 at every point, so nothing is uncertain")
        self._reduce(result, spread, variance or (None if result is not None else _VARIANCE), modes)

    def _reduce(self, result: Any, spread: Array, share: float | None, count: int | None) -> None:
        weights = np.ones(len(spread)) if self.mesh is None else np.array(self.mesh.computeWeights())
        weights = np.maximum(weights / weights.max(), 1e-9) if weights.max() > 0 else np.ones(len(spread))
        if result is None:
            self._modes = decompose(self.between, self.points, weights, count or limits.MODES)
        else:
            self._modes = Modes(self._scaled(result, self.points), functools.partial(self._scaled, result))
        shares = np.cumsum(weights @ self._modes.values**2) / (weights @ spread**2)
        if count is None and share is not None:
            if shares[-1] < share - 1e-6:
                raise StudyError(
                    f"{'its' if result is not None else 'the limit of'} {len(shares)} modes keep only "
                    f"{shares[-1]:.1%} of the variance; lower variance, or give modes"
                )
            count = int(np.argmax(shares >= share - 1e-6)) + 1
        self.modes = min(count or limits.MODES, len(shares))
        self.kept = min(1.0, float(shares[self.modes - 1]))
        self.shapes = self._modes.values[:, : self.modes]
        # To few digits, so that another machine's rounding does not make it another field.
        probes = np.random.default_rng(0).random((2, len(spread))) @ np.column_stack(
            [self.centre, self.shapes]
        )
        text = " ".join(f"{own:.4e}" for own in (*probes.ravel(), *self.points.sum(axis=0), spread.sum()))
        self.digest = hashlib.sha256(f"{text} {self.logarithmic}".encode()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RandomField) and (self.digest, self.details) == (other.digest, other.details)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"RandomField({len(self.points)} points, {self.modes} modes that keep {self.kept:.1%})"

    def values(self, coefficients: Any) -> Array:
        """The field at its points as a model gets it, for the modes' coefficients or for rows of them."""
        found = self.centre + np.asarray(coefficients, dtype=float) @ self.shapes.T
        return np.exp(found) if self.logarithmic else found

    def most_truncated(self) -> tuple[Array, float]:
        """The point at which the kept modes hold the least of the variance, and that share."""
        variance = self.normal_moments(self.points)[1] ** 2
        kept = np.sum(self.shapes**2, axis=1)
        shares = np.divide(kept, variance, out=np.ones(len(kept)), where=variance > 0)
        return self.points[np.argmin(shares)], float(shares.min())

    def shapes_at(self, places: Array) -> Array:
        return self._modes.elsewhere(places)[:, : self.modes]

    def between(self, left: Array, right: Array) -> Array:
        """The covariance of the underlying normal field."""
        if self._sampled is not None:
            return self._scaled(self._sampled, left) @ self._scaled(self._sampled, right).T
        matrix = np.array(self.covariance.computeCrossCovariance(ot.Sample(left), ot.Sample(right)))
        return matrix * self._gain(left)[:, None] * self._gain(right)

    def moments(self, places: Array) -> tuple[Array, Array]:
        """Its mean and its sd."""
        mean = np.zeros(len(places)) if self._moments["mean"] is None else self._moment("mean", places)
        sd = self._amplitude(places) if self._moments["sd"] is None else self._moment("sd", places)
        faults = {
            "the sd must not be negative": (sd, sd < 0),
            "the mean of a lognormal field must be positive": (mean, (mean <= 0) & self.logarithmic),
        }
        for text, (own, wrong) in faults.items():
            for row in np.flatnonzero(wrong)[:1]:
                raise StudyError(f"{text}, but is {own[row]:g} at ({spell(places[row])})")
        return mean, sd

    def normal_moments(self, places: Array) -> tuple[Array, Array]:
        """Those of the underlying normal field."""
        mean, sd = self.moments(places)
        if not self.logarithmic:
            return mean, sd
        variance = np.log1p((sd / mean) ** 2)
        return np.log(mean) - variance / 2, np.sqrt(variance)

    def _amplitude(self, places: Array) -> Array:
        if self._sampled is not None:
            return np.linalg.norm(_modes_of(self._sampled, places), axis=1)
        variances = np.array([self.covariance(own, own)[0, 0] for own in map(ot.Point, places)])
        if (variances < 0).any():
            raise StudyError("the covariance is not positive: it gives a negative variance")
        return np.sqrt(variances)

    def _gain(self, places: Array) -> Array:
        return self.normal_moments(places)[1] / (self._amplitude(places) + 1e-300)

    def _scaled(self, result: Any, places: Array) -> Array:
        return _modes_of(result, places) * self._gain(places)[:, None]

    def _moment(self, name: str, places: Array) -> Array:
        given = self._moments[name]
        try:
            values = np.array(given(places) if callable(given) else given, dtype=float).ravel()
        except StudyError:
            raise
        except (TypeError, ValueError):
            values = np.empty(0)
        if len(values) not in (1, len(places if callable(given) else self.points)):
            raise StudyError(f"{name} must be a number, or {len(self.points)} of them, not {brief(given)}")
        if not np.isfinite(values).all():
            raise StudyError(f"{name} must be finite at every point")
        if len(values) == 1 or callable(given) or places is self.points:
            return np.resize(values, len(places))
        rows = distinct_rows(self.points)
        nearest = 2 if places.shape[1] == 1 else 8
        return RBFInterpolator(self.points[rows], values[rows], nearest, kernel="linear")(places)


def _modes_of(result: Any, places: Array) -> Array:
    return np.hstack([np.array(mode(ot.Sample(places))) for mode in result.getScaledModes()])
