"""One model's runs, found by point, so that none is paid for twice."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from otvoi.arrays import Array, first_occurrences, lengthened, row_keys
from otvoi.simulation.store import pending_runs
from otvoi.simulation.store.database import Store, StoredModel, as_rows
from otvoi.simulation.store.hash_index import HashIndex

_POINTS_KEPT = 5_000  # a Monte Carlo study has millions; past these, only their hashes are held


class FailedRun(NamedTuple):
    point: Array
    cause: str


class RunTable:
    """Runs are numbered by entry. A later success at a point supersedes what was there."""

    def __init__(self, inputs: int, outputs: int, kept: tuple[Store, StoredModel] | None) -> None:
        self.kept = kept
        self.outputs = np.empty((0, outputs))
        self.ids = np.empty(0, dtype=np.int64)  # in the store when it was opened; 0 for later runs
        self.used = np.empty(0, dtype=bool)  # by the analysis in progress
        self.points = np.empty((0, inputs))  # of the first entries
        self.failures: dict[int, FailedRun] = {}
        self._index = HashIndex()
        self._read = 0
        self.refresh(opening=True)

    @property
    def folder(self) -> Path | None:
        """Where the runs are stored, if they outlive the process."""
        return self.kept[0].folder if self.kept else None

    @property
    def successes(self) -> int:
        return self._index.size - len(self.failures)

    @property
    def calls(self) -> int:
        return int(self.used.sum())

    @property
    def failed_calls(self) -> list[FailedRun]:
        return [run for entry, run in self.failures.items() if self.used[entry]]

    def refresh(self, opening: bool = False) -> None:
        """Take in what has been stored since, also by other processes."""
        if self.kept is not None:
            for runs in self.kept[0].read(self.kept[1], self._read):
                self._enter(runs.points, runs.outputs, runs.causes, runs.ids * opening)
                self._read = int(runs.ids[-1])

    def record(
        self, points: Array, outputs: Array, causes: dict[int, str], seconds: float | None = None
    ) -> None:
        if self.kept is None:
            self._enter(points, outputs, causes, np.zeros(len(points), dtype=np.int64))
        else:
            self.kept[0].add(self.kept[1], points, outputs, causes, seconds)
            self.refresh()

    def write_pending(self, points: Array, outputs: Array, causes: dict[int, str]) -> Path | None:
        """Keep runs in a plain file, from which they are recovered if `record` is never reached."""
        if self.kept is None or self.folder is None:
            return None
        return pending_runs.write(self.folder, as_rows(self.kept[1], points, outputs, causes))

    def find(self, points: Array) -> Array:
        """The entry of each point, or -1."""
        return self._index.find(row_keys(points))

    def _enter(self, points: Array, outputs: Array, causes: dict[int, str], ids: Array) -> None:
        keys = row_keys(points)
        new = first_occurrences(keys)
        new = new[self._index.find(keys[new]) < 0]
        entries = self._index.add(keys[new])
        if self._index.size > len(self.ids):
            room = self._index.size + len(self.ids)
            self.outputs = lengthened(self.outputs, room)
            self.ids, self.used = lengthened(self.ids, room), lengthened(self.used, room)
        self.outputs[entries], self.ids[entries] = outputs[new], ids[new]
        self.points = np.vstack([self.points, points[new[: _POINTS_KEPT - len(self.points)]]])
        for k in np.flatnonzero(np.isin(new, list(causes))):
            self.failures[int(entries[k])] = FailedRun(points[new[k]].copy(), causes[int(new[k])])
        repeats = np.setdiff1d(np.arange(len(points)), new) if len(new) < len(points) else new[:0]
        for row, entry in zip(repeats.tolist(), self.find(points[repeats]).tolist(), strict=True):
            if row not in causes:
                self.failures.pop(entry, None)
                self.outputs[entry] = outputs[row]
