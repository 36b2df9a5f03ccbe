"""One model's runs, found by point, so that none is paid for twice."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from otvoi.arrays import Array, first_occurrences, lengthened, row_keys
from otvoi.simulation.store import pending_runs
from otvoi.simulation.store.database import Store, StoredModel, as_rows
from otvoi.simulation.store.hash_index import HashIndex

_POINTS_KEPT = 5_000  # a Monte Carlo study has millions; past these, only their hashes are held
_BYTES_HELD = 4e8  # of the entries that were not in the store when it was opened


class FailedRun(NamedTuple):
    point: Array
    cause: str


class RunTable:
    """An entry for each distinct point, numbered in order. A later success there supersedes what it held.

    `inputs` and `outputs` are the model's dimensions. With `storage`, the table mirrors that model's runs in
    the store. The arrays `outputs`, `ids` and `used` have a row for each entry, and spare rows after those.
    """

    def __init__(self, inputs: int, outputs: int, storage: tuple[Store, StoredModel] | None) -> None:
        self.outputs = np.empty((0, outputs))
        self.ids = np.empty(0, dtype=np.int64)  # in the store when it was opened; 0 for later runs
        self.used = np.empty(0, dtype=bool)  # by the analysis in progress
        self.points = np.empty((0, inputs))  # of the first entries
        self.failures: dict[int, FailedRun] = {}  # by entry
        self._storage = storage
        self._index = HashIndex()
        self._last_id_read = self._shed_count = 0
        self.refresh(keep_ids=True)
        self._stored_count = self._index.size

    @property
    def folder(self) -> Path | None:
        """Where the runs are stored, if they outlive the process."""
        return self._storage[0].folder if self._storage else None

    @property
    def successes(self) -> int:
        return self._shed_count + self._index.size - len(self.failures)

    @property
    def calls(self) -> int:
        """The number of runs that the analysis in progress has used."""
        return self._shed_count + int(self.used.sum())

    @property
    def failed_calls(self) -> list[FailedRun]:
        return [run for entry, run in self.failures.items() if self.used[entry]]

    def find(self, points: Array) -> Array:
        """The entry of each row of `points`, or -1."""
        return self._index.find(row_keys(points))

    def refresh(self, keep_ids: bool = False) -> None:
        """Take in what has been stored since the last call, also by other processes."""
        if self._storage is None:
            return
        store, model = self._storage
        for runs in store.read(model, after=self._last_id_read):
            self._enter(runs.points, runs.outputs, runs.causes, runs.ids if keep_ids else None)
            self._last_id_read = int(runs.ids[-1])

    def shed(self) -> None:
        """If they take much memory, forget the later successes that have been used. A store still has them.

        Only Monte Carlo has so many, and its samples do not come again.
        """
        first, size = max(self._stored_count, _POINTS_KEPT), self._index.size
        if (size - first) * (40 + 16 * self.outputs.shape[1]) < _BYTES_HELD:
            return
        is_kept = ~self.used[:size] | (np.arange(size) < first)
        is_kept[list(self.failures)] = True
        kept, keys = np.flatnonzero(is_kept), self._index.keys
        self._shed_count += size - len(kept)
        self.failures = {int(np.searchsorted(kept, entry)): run for entry, run in self.failures.items()}
        self.outputs, self.ids, self.used = self.outputs[kept], self.ids[kept], self.used[kept]
        self._index = HashIndex()
        self._index.add(keys[kept])

    def record(
        self, points: Array, outputs: Array, causes: dict[int, str], seconds: float | None = None
    ) -> None:
        """Add runs, through the store if there is one. `causes` are those of the failures, by row."""
        if self._storage is None:
            self._enter(points, outputs, causes, ids=None)
        else:
            store, model = self._storage
            store.add(model, points, outputs, causes, seconds)
            self.refresh()

    def write_pending(self, points: Array, outputs: Array, causes: dict[int, str]) -> Path | None:
        """Keep runs in a plain file, from which they are recovered if `record` is never reached."""
        if self._storage is None or self.folder is None:
            return None
        return pending_runs.write(self.folder, as_rows(self._storage[1], points, outputs, causes))

    def _enter(self, points: Array, outputs: Array, causes: dict[int, str], ids: Array | None) -> None:
        keys = row_keys(points)
        distinct_rows = first_occurrences(keys)
        new_rows = distinct_rows[self._index.find(keys[distinct_rows]) < 0]
        entries = self._index.add(keys[new_rows])
        self._make_room()
        self.outputs[entries] = outputs[new_rows]
        self.ids[entries] = 0 if ids is None else ids[new_rows]
        if room := _POINTS_KEPT - len(self.points):
            self.points = np.vstack([self.points, points[new_rows[:room]]])
        has_failed = np.isin(new_rows, list(causes))
        for row, entry in zip(new_rows[has_failed].tolist(), entries[has_failed].tolist(), strict=True):
            self.failures[entry] = FailedRun(points[row].copy(), causes[row])
        if len(new_rows) < len(points):
            self._supersede(np.setdiff1d(np.arange(len(points)), new_rows), points, outputs, causes)

    def _make_room(self) -> None:
        if self._index.size > len(self.ids):
            capacity = self._index.size + len(self.ids)
            self.outputs = lengthened(self.outputs, capacity)
            self.ids = lengthened(self.ids, capacity)
            self.used = lengthened(self.used, capacity)

    def _supersede(self, rows: Array, points: Array, outputs: Array, causes: dict[int, str]) -> None:
        """Take the successes among `rows`, whose points all have an entry already."""
        for row, entry in zip(rows.tolist(), self.find(points[rows]).tolist(), strict=True):
            if row not in causes:
                self.failures.pop(entry, None)
                self.outputs[entry] = outputs[row]
