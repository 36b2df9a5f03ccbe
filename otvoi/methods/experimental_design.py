"""The experimental design of a surrogate: the points at which one model was run, and the results."""

import numpy as np

from otvoi.arrays import Array, distinct_rows, row_keys
from otvoi.problem.model import Model


class ExperimentalDesign:
    """The runs of one model that a surrogate learns from."""

    def __init__(self, model: Model, width: int | None = None) -> None:
        """Its points have the first `width` of the model's inputs, or all."""
        self.model, width = model, width or len(model.inputs)
        self.points = np.empty((0, width))  # (runs, inputs), of the successful runs
        self.outputs = np.empty((0, len(model.outputs)))  # (runs, outputs)
        self.failed = np.empty((0, width))  # the points of the failed runs
        self.running = np.empty((0, width))  # asked for, and not back yet
        self.tried = np.empty(0, dtype=np.uint64)  # the hashes of all points that were run

    def __len__(self) -> int:
        return len(self.points)

    def untried(self, points: Array) -> Array:
        """The indices of the distinct, finite rows of `points` that have not been run and are not running."""
        rows = distinct_rows(points)
        taken = np.append(self.tried, row_keys(self.running))
        is_new = ~np.isin(row_keys(points[rows]), taken)
        return rows[is_new & np.isfinite(points[rows]).all(axis=1)]

    def add(self, points: Array, outputs: Array) -> None:
        """Record (n, inputs) points and their (n, outputs) results. A row that is not finite has failed."""
        self.running = self.running[~np.isin(row_keys(self.running), row_keys(points))]
        rows = self.untried(points)
        points, outputs = points[rows], outputs[rows]
        succeeded = np.isfinite(outputs).all(axis=1)
        self.tried = np.concatenate([self.tried, row_keys(points)])
        self.points = np.vstack([self.points, points[succeeded]])
        self.outputs = np.vstack([self.outputs, outputs[succeeded]])
        self.failed = np.vstack([self.failed, points[~succeeded]])

    def look_up(self, points: Array) -> tuple[Array, Array]:
        """An (n,) mask of the `points` that were run with success, and the outputs of just those rows."""
        keys = row_keys(points)
        design_keys = row_keys(self.points)
        order = np.argsort(design_keys)
        positions = np.searchsorted(design_keys[order], keys)
        match = order[np.minimum(positions, len(design_keys) - 1)]
        was_run = design_keys[match] == keys
        return was_run, self.outputs[match[was_run]]
