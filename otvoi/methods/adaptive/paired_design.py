"""An experimental design that keeps apart the second run of each pair across scenarios."""

import numpy as np

from otvoi.arrays import Array, first_occurrences, row_keys
from otvoi.methods.experimental_design import ExperimentalDesign
from otvoi.problem.model import Model


class PairedDesign(ExperimentalDesign):
    """Two runs are a pair if they agree in every argument that the scenarios have in common.

    The surrogates take scatter as independent between runs. Shown two runs that share theirs, they would
    mistake it for fine detail of the response. So the second run, the twin, only tests the correlation.
    """

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.common_columns: Array | None = None  # None while twins are runs like any other
        self.twin_points, self.twin_outputs = self.points, self.outputs

    def add(self, points: Array, outputs: Array) -> None:
        earlier_count = len(self)
        super().add(points, outputs)
        if self.common_columns is not None:
            is_kept = np.arange(len(self)) < earlier_count
            is_kept[first_occurrences(row_keys(self.points[:, self.common_columns]))] = True
            self._withhold_others(is_kept)

    def look_up(self, points: Array) -> tuple[Array, Array]:
        """Among the twins too."""
        if not len(self.twin_points):
            return super().look_up(points)
        whole = ExperimentalDesign(self.model)
        whole.add(np.vstack([self.points, self.twin_points]), np.vstack([self.outputs, self.twin_outputs]))
        return whole.look_up(points)

    def withhold_stored_twins(self, common_columns: Array) -> None:
        """Keep one run of each state, from each scenario in turn, so that all are trained on."""
        self.common_columns = common_columns
        rows_by_state: dict[int, list[int]] = {}
        for row, key in enumerate(row_keys(self.points[:, common_columns]).tolist()):
            rows_by_state.setdefault(key, []).append(row)
        kept = [rows[turn % len(rows)] for turn, rows in enumerate(rows_by_state.values())]
        self._withhold_others(np.isin(np.arange(len(self)), kept))

    def _withhold_others(self, is_kept: Array) -> None:
        self.twin_points = np.vstack([self.twin_points, self.points[~is_kept]])
        self.twin_outputs = np.vstack([self.twin_outputs, self.outputs[~is_kept]])
        self.points, self.outputs = self.points[is_kept], self.outputs[is_kept]

    def release_twins(self) -> None:
        """Append the twins to the training set, and withhold no more."""
        self.points = np.vstack([self.points, self.twin_points])
        self.outputs = np.vstack([self.outputs, self.twin_outputs])
        self.twin_points, self.twin_outputs = self.points[:0], self.outputs[:0]
        self.common_columns = None

    def partners(self) -> Array:
        """(twins,) for each twin, the row of the other run of its pair."""
        if self.common_columns is None:
            return np.empty(0, dtype=int)
        keys = row_keys(self.points[:, self.common_columns]).tolist()
        row_of = {key: row for row, key in enumerate(keys)}
        twin_keys = row_keys(self.twin_points[:, self.common_columns]).tolist()
        return np.array([row_of[key] for key in twin_keys], dtype=int)
