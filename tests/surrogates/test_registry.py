"""A kind of surrogate from outside the package competes in `adaptive`."""

import numpy as np
from support import holds, plane, plane_voi

import otvoi
from otvoi.surrogates import registry
from otvoi.surrogates.protocol import Form, Surrogate


class Plane(Surrogate):
    """Least squares, with a known sd of the runs."""

    SD = 1e-7

    def __init__(self, points, y):
        self.y, self.root = y, np.linalg.pinv(self.features(points))
        self.coefficients = self.root @ y
        misfit = (self.mean(points) - y) / self.SD
        self.evidence = -0.5 * misfit @ misfit - (len(y) - 3) * np.log(self.SD)

    def features(self, points):
        return np.column_stack([points, np.ones(len(points))])

    def loadings(self, points):
        rows = self.features(points) @ self.root
        return rows / np.linalg.norm(rows, axis=1, keepdims=True)

    def predict(self, points):
        return self.features(points) @ self.coefficients, np.full(len(points), self.SD)

    def leave_one_out(self):
        return self.y, np.full(len(self.y), self.SD)

    def correlation(self, points):
        return self.loadings(points) @ self.loadings(points).T

    def draw(self, points, focus, pairs, rng):
        mean, sd = self.predict(points)
        errors = sd * (rng.standard_normal((pairs, len(self.y))) @ self.loadings(points).T)
        return np.stack([mean + errors, mean - errors], axis=1)


class PlaneForm(Form):
    def fit(self, runs, last, thorough):
        return Plane(runs.points, runs.y)


def test_a_registered_surrogate_is_used_where_its_evidence_is_best():
    forms = [PlaneForm()]
    registry.KINDS.append(lambda runs: forms)
    try:
        flat, curved = (
            otvoi.analyze(plane(function))
            for function in (lambda a, b: a + b, lambda a, b: a + b + a * a / 9)
        )
    finally:
        registry.KINDS.pop()
    assert isinstance(flat.surrogates["plane"].predictors["y"], Plane)
    assert flat.converged
    assert holds(flat.measurements["gauge"].voi, plane_voi())
    assert not isinstance(curved.surrogates["plane"].predictors["y"], Plane)
