"""A random field: a quantity that varies from place to place, reduced to a few modes."""

import functools
import hashlib
from typing import Any, NamedTuple

import numpy as np
import openturns as ot
from scipy.interpolate import RBFInterpolator

from otvoi import limits
from otvoi.arrays import Array, distinct_rows
from otvoi.errors import StudyError, brief, number, unknown, whole
from otvoi.problem.geometry import as_points, spell
from otvoi.sampling.karhunen_loeve import Modes, decompose

_DEFAULT_VARIANCE = 0.95
_EXPANSIONS = (ot.KarhunenLoeveResult, ot.KarhunenLoeveResultImplementation)
SOURCES = (ot.Process, ot.ProcessImplementation, *_EXPANSIONS)  # they bring a mesh and a covariance


class RandomField:
    """A normal or lognormal random field, to name among the `Inputs`.

    Models see the leading modes of its Karhunen-Loeve expansion. Other expressions see the whole field.

    Parameters
    ----------
    covariance : ot.CovarianceModel, ot.GaussianProcess or ot.KarhunenLoeveResult
        For a lognormal field, the correlation is that of its logarithm.
    points : ot.Mesh or list, optional
        Places in one to three dimensions. Only a covariance model needs them; the others bring their mesh.
    mean, sd : float, list or callable, optional
        Those of the field itself: a number, a value for each point, or a function of an (n, dimension) array.
        By default they are the process's trend, or else 0, and the covariance's amplitude.
    distribution : {"Normal", "LogNormal"}, default "Normal"
        The distribution of the field at each place.
    variance : float, optional
        The share of the variance that the modes must keep. The default is 0.95, or all the modes of a
        `KarhunenLoeveResult`.
    modes : int, optional
        The number of modes to keep, instead of `variance`.
    details : int, default 8
        How many directions of the dropped modes importance sampling can steer. It should be no fewer than
        the places at which readings are given.

    Attributes
    ----------
    points : ndarray
        The (points, dimension) coordinates.
    modes : int
        The number of modes that are kept.
    kept : float
        The share of the variance that they keep.

    Examples
    --------
    >>> import openturns as ot, otvoi
    >>> mesh = ot.RegularGrid(0, 0.1, 21)
    >>> field = otvoi.RandomField(ot.SquaredExponential([0.5]), mesh, mean=10, sd=2, modes=4)
    >>> field.modes, field.kept > 0.95
    (4, True)
    >>> x = otvoi.Inputs({"strength": field})
    >>> x.strength.at(0.25) < 6
    at(strength, 0.25) < 6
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
        covariance, points, mean, expansion = _unpacked(covariance, points, mean)
        if str(distribution).casefold() not in ("normal", "lognormal"):
            raise unknown("distribution of a field", distribution, ("Normal", "LogNormal"))
        self.points = as_points(points)
        self.covariance = ot.CovarianceModel(covariance)
        self.mesh = points if isinstance(points, ot.Mesh) and points.getSimplicesNumber() else None
        self.logarithmic = distribution.casefold() == "lognormal"
        self._moments = {"mean": mean, "sd": sd}
        _check_dimensions(covariance, self.points)
        modes = _checked_mode_count(modes, variance, len(self.points))
        # An expansion that was estimated from a sample has no covariance but that of its modes.
        is_empirical = self.covariance.getImplementation().getClassName() == "RankMCovarianceModel"
        self._empirical_expansion = expansion if is_empirical else None
        self.details = whole(details, "details", maximum=limits.MODES)
        self.centre, normal_sd = self.normal_moments(self.points)
        if not normal_sd.any():
            raise StudyError("the sd is 0 at every point, so nothing is uncertain")
        self._truncate(expansion, normal_sd, variance, modes)
        self.digest = self._digest(normal_sd)

    def _truncate(self, expansion: Any, normal_sd: Array, variance: float | None, count: int | None) -> None:
        """Find the modes, unless an `expansion` brings them, and keep `count` or enough for `variance`.

        The first k modes keep the share sum(w * mode[:k]^2) / sum(w * sd^2), with quadrature weights w.
        """
        weights = self._quadrature_weights()
        if expansion is None:
            self._modes = decompose(self.between, self.points, weights, count or limits.MODES)
            variance = variance or _DEFAULT_VARIANCE
        else:
            modes_at = functools.partial(self._rescaled_modes, expansion)
            self._modes = Modes(modes_at(self.points), modes_at)
        shares = np.cumsum(weights @ self._modes.values**2) / (weights @ normal_sd**2)
        if count is None and variance is not None:
            if shares[-1] < variance - 1e-6:
                raise StudyError(
                    f"{'its' if expansion is not None else 'the limit of'} {len(shares)} modes keep only "
                    f"{shares[-1]:.1%} of the variance; lower variance, or give modes"
                )
            count = int(np.argmax(shares >= variance - 1e-6)) + 1
        self.modes = min(count or limits.MODES, len(shares))
        self.kept = min(1.0, float(shares[self.modes - 1]))
        self.shapes = self._modes.values[:, : self.modes]

    def _quadrature_weights(self) -> Array:
        """(points,) weights of at most 1: by the sizes of the mesh's cells, or equal if there are none."""
        if self.mesh is not None:
            weights = np.array(self.mesh.computeWeights())
            if weights.max() > 0:
                return np.maximum(weights / weights.max(), 1e-9)
        return np.ones(len(self.points))

    def _digest(self, normal_sd: Array) -> str:
        """A hash of the field that models see. Stored runs hold it, so its value must never change."""
        directions = np.random.default_rng(0).random((2, len(self.points)))
        projections = directions @ np.column_stack([self.centre, self.shapes])
        numbers = (*projections.ravel(), *self.points.sum(axis=0), normal_sd.sum())
        # Few digits, so that another machine's rounding does not make it another field.
        text = " ".join(f"{value:.4e}" for value in numbers)
        return hashlib.sha256(f"{text} {self.logarithmic}".encode()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RandomField) and (self.digest, self.details) == (other.digest, other.details)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"RandomField({len(self.points)} points, {self.modes} modes that keep {self.kept:.1%})"

    def values(self, coefficients: Any) -> Array:
        """The field at its points as a model gets it: mean + shapes @ coefficients, or its exponential.

        Parameters
        ----------
        coefficients : array_like
            The (modes,) standard normal coefficients of the modes, or (n, modes) rows of them.

        Returns
        -------
        ndarray
            The (points,) or (n, points) values.
        """
        normal_values = self.centre + np.asarray(coefficients, dtype=float) @ self.shapes.T
        return np.exp(normal_values) if self.logarithmic else normal_values

    def most_truncated(self) -> tuple[Array, float]:
        """The point at which the kept modes hold the least of the variance, and that share."""
        variance = self.normal_moments(self.points)[1] ** 2
        kept = np.sum(self.shapes**2, axis=1)
        shares = np.divide(kept, variance, out=np.ones(len(kept)), where=variance > 0)
        return self.points[np.argmin(shares)], float(shares.min())

    def shapes_at(self, places: Array) -> Array:
        """(places, modes) values of the kept modes at (places, dimension) places."""
        return self._modes.at(places)[:, : self.modes]

    def between(self, left: Array, right: Array) -> Array:
        """The (len(left), len(right)) covariance of the underlying normal field between two sets of places.

        It has the covariance model's correlation, and the sd of `normal_moments`.
        """
        expansion = self._empirical_expansion
        if expansion is not None:
            return self._rescaled_modes(expansion, left) @ self._rescaled_modes(expansion, right).T
        matrix = np.array(self.covariance.computeCrossCovariance(ot.Sample(left), ot.Sample(right)))
        return matrix * self._rescaling(left)[:, None] * self._rescaling(right)

    def moments(self, places: Array) -> tuple[Array, Array]:
        """The field's (places,) mean and sd."""
        mean = np.zeros(len(places)) if self._moments["mean"] is None else self._moment("mean", places)
        sd = self._amplitude(places) if self._moments["sd"] is None else self._moment("sd", places)
        _refuse_where(sd < 0, "the sd must not be negative", sd, places)
        if self.logarithmic:
            _refuse_where(mean <= 0, "the mean of a lognormal field must be positive", mean, places)
        return mean, sd

    def normal_moments(self, places: Array) -> tuple[Array, Array]:
        """The (places,) mean m and sd s of the underlying normal field.

        For a lognormal field, s^2 = log(1 + (sd / mean)^2) and m = log(mean) - s^2 / 2.
        """
        mean, sd = self.moments(places)
        if not self.logarithmic:
            return mean, sd
        variance = np.log1p((sd / mean) ** 2)
        return np.log(mean) - variance / 2, np.sqrt(variance)

    def _amplitude(self, places: Array) -> Array:
        """The (places,) sd that the covariance model itself gives."""
        if self._empirical_expansion is not None:
            return np.linalg.norm(_modes_of(self._empirical_expansion, places), axis=1)
        variances = np.array([self.covariance(point, point)[0, 0] for point in map(ot.Point, places)])
        if (variances < 0).any():
            raise StudyError("the covariance is not positive: it gives a negative variance")
        return np.sqrt(variances)

    def _rescaling(self, places: Array) -> Array:
        """(places,) factors that turn the covariance model's amplitude into the normal field's sd."""
        return self.normal_moments(places)[1] / (self._amplitude(places) + 1e-300)

    def _rescaled_modes(self, expansion: Any, places: Array) -> Array:
        return _modes_of(expansion, places) * self._rescaling(places)[:, None]

    def _moment(self, name: str, places: Array) -> Array:
        """(places,) values of the mean or sd that the user gave. Values by point are interpolated."""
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
        neighbours = 2 if places.shape[1] == 1 else 8
        return RBFInterpolator(self.points[rows], values[rows], neighbours, kernel="linear")(places)


class _Source(NamedTuple):
    covariance: Any
    points: Any
    mean: Any
    expansion: Any  # an ot.KarhunenLoeveResult, or None


def _unpacked(source: Any, points: Any, mean: Any) -> _Source:
    """A field's arguments, completed by what a process or a Karhunen-Loeve result brings."""
    if isinstance(source, ot.Process):
        source = source.getImplementation()
    if isinstance(source, ot.ProcessImplementation) and source.getClassName() != "GaussianProcess":
        raise StudyError(
            f"a {source.getClassName()} cannot be used; start from a GaussianProcess, and state any "
            "readings of it in the study's `given`"
        )
    if isinstance(source, ot.CovarianceModel | ot.CovarianceModelImplementation):
        return _Source(source, points, mean, None)
    if not isinstance(source, SOURCES):
        kinds = "an OpenTURNS covariance model, a GaussianProcess or a KarhunenLoeveResult"
        raise StudyError(f"a field needs {kinds}, not {brief(source)}")
    if points is not None:
        raise StudyError(f"a {source.getClassName()} has its own mesh, so give no points")
    if isinstance(source, _EXPANSIONS):
        return _Source(source.getCovarianceModel(), source.getMesh(), mean, source)
    if mean is None:
        mean = source.getTrend().getTrendFunction()
    return _Source(source.getCovarianceModel(), source.getMesh(), mean, None)


def _check_dimensions(covariance: Any, points: Array) -> None:
    takes, gives = covariance.getInputDimension(), covariance.getOutputDimension()
    if (takes, gives) != (points.shape[1], 1):
        raise StudyError(
            f"the covariance takes {takes} coordinate(s) and gives {gives} value(s), but the field "
            f"needs {points.shape[1]} and 1"
        )


def _checked_mode_count(modes: int | None, variance: float | None, point_count: int) -> int | None:
    """`modes` as a whole number, if it is given. `variance`, its alternative, is checked too."""
    if variance is not None and modes is not None:
        raise StudyError("give variance or modes, not both")
    if variance is not None and number(variance, "variance (a share, such as 0.95)", maximum=1) <= 0:
        raise StudyError(f"variance must be a share above 0, not {variance:g}")
    return None if modes is None else whole(modes, "modes", maximum=min(limits.MODES, point_count))


def _refuse_where(is_wrong: Array, rule: str, values: Array, places: Array) -> None:
    if is_wrong.any():
        row = np.argmax(is_wrong)
        raise StudyError(f"{rule}, but is {values[row]:g} at ({spell(places[row])})")


def _modes_of(expansion: Any, places: Array) -> Array:
    """(places, modes) values of an OpenTURNS expansion's modes, each times the root of its eigenvalue."""
    return np.hstack([np.array(mode(ot.Sample(places))) for mode in expansion.getScaledModes()])
