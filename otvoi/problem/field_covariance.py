"""Where a field's covariance comes from: an OpenTURNS model, a sample's expansion, or a regression."""

import tempfile
from pathlib import Path
from typing import Any, NamedTuple, Protocol
from xml.etree import ElementTree

import numpy as np
import openturns as ot

from otvoi.arrays import Array, blocks
from otvoi.errors import StudyError, brief

EXPANSIONS = (ot.KarhunenLoeveResult, ot.KarhunenLoeveResultImplementation)
SOURCES = (ot.Process, ot.ProcessImplementation, *EXPANSIONS)  # they bring a mesh and a covariance
_BLOCK = 256  # rows at a time, since OpenTURNS's matrices are copied


class Covariance(Protocol):
    """Places are (places, dimension) coordinates."""

    def between(self, left: Array, right: Array) -> Array:
        """(len(left), len(right))."""

    def variance(self, places: Array) -> Array:
        """(places,)."""


class OfModel(NamedTuple):
    model: ot.CovarianceModel
    rotation: float = 0.0  # of the first scale's axis from x towards y, in degrees

    def _along_axes(self, places: Array) -> ot.Sample:
        if not self.rotation:
            return ot.Sample(np.ascontiguousarray(places))
        cos, sin = np.cos(np.radians(self.rotation)), np.sin(np.radians(self.rotation))
        return ot.Sample(places @ np.array([[cos, -sin], [sin, cos]]))

    def between(self, left: Array, right: Array) -> Array:
        matrix, columns = np.empty((len(left), len(right))), self._along_axes(right)
        for rows in blocks(len(left), _BLOCK):
            matrix[rows] = self.model.computeCrossCovariance(self._along_axes(left[rows]), columns)
        return matrix

    def variance(self, places: Array) -> Array:
        distinct = places[:1] if self.model.isStationary() else places
        return np.resize(
            [self.model(point, point)[0, 0] for point in self._along_axes(distinct)], len(places)
        )


class OfSample(NamedTuple):
    """An expansion that was estimated from a sample has no covariance but that of its modes."""

    expansion: Any

    def between(self, left: Array, right: Array) -> Array:
        return scaled_modes(self.expansion, left) @ scaled_modes(self.expansion, right).T

    def variance(self, places: Array) -> Array:
        return np.sum(scaled_modes(self.expansion, places) ** 2, axis=1)


class OfRegression(NamedTuple):
    conditional: Any  # an ot.GaussianProcessConditionalCovariance

    def between(self, left: Array, right: Array) -> Array:
        if np.array_equal(left, right):
            return np.array(self.conditional.getConditionalCovariance(ot.Sample(left.copy())))
        joint = np.array(self.conditional.getConditionalCovariance(ot.Sample(np.vstack([left, right]))))
        return joint[: len(left), len(left) :]

    def variance(self, places: Array) -> Array:
        return np.maximum(
            np.ravel(self.conditional.getConditionalMarginalVariance(ot.Sample(places.copy()))), 0
        )


class Source(NamedTuple):
    model: ot.CovarianceModel
    covariance: Covariance
    points: Any
    mean: Any = None
    expansion: Any = None  # an ot.KarhunenLoeveResult


def unpacked(source: Any, points: Any) -> Source:
    """What a covariance model, a process or a Karhunen-Loeve result says of a field."""
    if isinstance(source, ot.Process):
        source = source.getImplementation()
    if isinstance(source, ot.CovarianceModel | ot.CovarianceModelImplementation):
        return Source(model := ot.CovarianceModel(source), OfModel(model), points)
    if not isinstance(source, SOURCES):
        kinds = "an OpenTURNS covariance model, a GaussianProcess or a KarhunenLoeveResult"
        raise StudyError(f"a field needs {kinds}, not {brief(source)}")
    kind = source.getClassName()
    if not isinstance(source, EXPANSIONS) and kind not in ("GaussianProcess", "ConditionedGaussianProcess"):
        raise StudyError(f"a {kind} cannot be used; start from a GaussianProcess")
    if points is not None:
        raise StudyError(f"a {kind} has its own mesh, so give no points")
    model, mesh = ot.CovarianceModel(source.getCovarianceModel()), source.getMesh()
    if isinstance(source, EXPANSIONS):
        is_empirical = model.getImplementation().getClassName() == "RankMCovarianceModel"
        return Source(model, OfSample(source) if is_empirical else OfModel(model), mesh, expansion=source)
    if kind == "GaussianProcess":
        return Source(model, OfModel(model), mesh, source.getTrend().getTrendFunction())
    regression = _regression_of(source)
    conditional = ot.GaussianProcessConditionalCovariance(regression)
    return Source(model, OfRegression(conditional), mesh, regression.getMetaModel())


def _regression_of(process: Any) -> Any:
    """A conditioned process gives only its prior covariance. Its regression is found in its saved form."""
    regression = ot.GaussianProcessRegressionResult()
    with tempfile.TemporaryDirectory() as folder:
        file = str(Path(folder, "process.xml"))
        try:
            saved = ot.Study(file)
            saved.add("process", ot.Process(process))
            saved.save()
            tree = ElementTree.parse(file)
            (entry,) = tree.findall("object[@class='GaussianProcessRegressionResult']")
            entry.attrib.update(StudyVisible="true", StudyLabel="regression")
            tree.write(file)
            saved = ot.Study(file)
            saved.load()
            saved.fillObject("regression", regression)
        except (TypeError, ValueError, RuntimeError):
            raise StudyError(
                "the readings of this ConditionedGaussianProcess cannot be recovered; give RandomField its "
                "covariance model and `readings`"
            ) from None
    return regression


def scaled_modes(expansion: Any, places: Array) -> Array:
    """(places, modes) values of an OpenTURNS expansion's modes, each times the root of its eigenvalue."""
    return np.hstack([np.array(mode(ot.Sample(places.copy()))) for mode in expansion.getScaledModes()])
