"""The runs of one model."""

import numpy as np

from otvoi.arrays import Array, distinct_rows, row_keys
from otvoi.problem.model import Model


class ExperimentalDesign:
    """The runs of one model that a surrogate learns from."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.points, self.outputs = np.empty((0, len(model.inputs))), np.empty((0, len(model.outputs)))
        self.failed = np.empty((0, len(model.inputs)))
        self.tried = np.empty(0, dtype=np.uint64)
        self.running = self.points  # asked for, and not back yet

    def __len__(self) -> int:
        return len(self.points)

    def untried(self, points: Array) -> Array:
        """Indices of the distinct rows that have not been run and could be."""
        rows, taken = distinct_rows(points), np.append(self.tried, row_keys(self.running))
        return rows[~np.isin(row_keys(points[rows]), taken) & np.isfinite(points[rows]).all(axis=1)]

    def add(self, points: Array, outputs: Array) -> None:
        self.running = self.running[~np.isin(row_keys(self.running), row_keys(points))]
        rows = self.untried(points)
        points, outputs = points[rows], outputs[rows]
        ok = np.isfinite(outputs).all(axis=1)
        self.tried = np.concatenate([self.tried, row_keys(points)])
        self.points = np.vstack([self.points, points[ok]])
        self.outputs = np.vstack([self.outputs, outputs[ok]])
        self.failed = np.vstack([self.failed, points[~ok]])

    def recall(self, points: Array) -> tuple[Array, Array]:
        """Which rows have been run, and their outputs."""
        keys, own = row_keys(points), row_keys(self.points)
        order = np.argsort(own)
        match = order[np.minimum(np.searchsorted(own[order], keys), len(own) - 1)]
        found = own[match] == keys
        return found, self.outputs[match[found]]
