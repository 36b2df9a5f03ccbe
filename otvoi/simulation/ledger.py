"""One model's runs, found by point, so that none is paid for twice."""

from typing import NamedTuple

import numpy as np

from otvoi.arrays import Array, distinct_rows, row_keys
from otvoi.simulation.store import Store, StoredModel

_POINTS_KEPT = 5_000  # a Monte Carlo study has millions; past these, only their hashes are held


class FailedRun(NamedTuple):
    point: Array
    cause: str


class Ledger:
    """Runs are numbered by entry. A later success at a point supersedes what was there."""

    def __init__(self, inputs: int, outputs: int, kept: tuple[Store, StoredModel] | None) -> None:
        self.kept = kept
        self.size = 0
        self.outputs = np.empty((0, outputs))
        self.ids = np.empty(0, dtype=np.int64)  # in the store when it was opened; 0 for later runs
        self.used = np.empty(0, dtype=bool)  # by the analysis in progress
        self.points = np.empty((0, inputs))  # of the first entries
        self.failures: dict[int, FailedRun] = {}
        self._index: list[tuple[Array, Array]] = []  # sorted keys and their entries, by falling length
        self._read = 0
        self.refresh(opening=True)

    @property
    def successes(self) -> int:
        return self.size - len(self.failures)

    def refresh(self, opening: bool = False) -> None:
        """Take in what has been stored since, also by other processes."""
        if self.kept is not None:
            for runs in self.kept[0].read(self.kept[1], self._read):
                self._enter(runs.points, runs.outputs, runs.causes, runs.ids * opening)
                self._read = int(runs.ids[-1])

    def record(self, points: Array, outputs: Array, causes: dict[int, str]) -> None:
        if self.kept is None:
            self._enter(points, outputs, causes, np.zeros(len(points), dtype=np.int64))
        else:
            self.kept[0].add(self.kept[1], points, outputs, causes)
            self.refresh()

    def find(self, points: Array) -> Array:
        """The entry of each point, or -1."""
        keys = row_keys(points)
        order = np.argsort(keys)  # sorted probes are several times faster
        keys, entries = keys[order], np.full(len(keys), -1)
        for own, rows in self._index:
            at = np.minimum(np.searchsorted(own, keys), len(own) - 1)
            found = own[at] == keys
            entries[order[found]] = rows[at[found]]
        return entries

    def _enter(self, points: Array, outputs: Array, causes: dict[int, str], ids: Array) -> None:
        new = distinct_rows(points)
        new = new[self.find(points[new]) < 0]
        entries = np.arange(self.size, self.size + len(new))
        self.size += len(new)
        if self.size > len(self.ids):
            room = self.size + len(self.ids) // 2 - len(self.ids)
            self.outputs = np.pad(self.outputs, ((0, room), (0, 0)))
            self.ids, self.used = np.pad(self.ids, (0, room)), np.pad(self.used, (0, room))
        self.outputs[entries], self.ids[entries] = outputs[new], ids[new]
        self.points = np.vstack([self.points, points[new[: _POINTS_KEPT - len(self.points)]]])
        self._add_to_index(row_keys(points[new]), entries)
        for k in np.flatnonzero(np.isin(new, list(causes))):
            self.failures[int(entries[k])] = FailedRun(points[new[k]].copy(), causes[int(new[k])])
        repeats = np.setdiff1d(np.arange(len(points)), new) if len(new) < len(points) else new[:0]
        for row, entry in zip(repeats.tolist(), self.find(points[repeats]).tolist(), strict=True):
            if row not in causes:
                self.failures.pop(entry, None)
                self.outputs[entry] = outputs[row]

    def _add_to_index(self, keys: Array, entries: Array) -> None:
        """Merging runs of like length keeps the total work at n log n."""
        if len(keys):
            while self._index and len(self._index[-1][0]) <= 2 * len(keys):
                older = self._index.pop()
                keys, entries = np.concatenate([older[0], keys]), np.concatenate([older[1], entries])
            order = np.argsort(keys, kind="stable")
            self._index.append((keys[order], entries[order]))
