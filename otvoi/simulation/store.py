"""Every run, in SQLite, committed as it finishes. The format is described in docs/solvers.md."""

import json
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import NamedTuple

import numpy as np

from otvoi.arrays import Array
from otvoi.errors import StudyError
from otvoi.simulation import notes

FORMAT = 1
FILE = "runs.sqlite"
_MOST_NOTED = 64  # runs that come in larger groups are cheap ones
_INSERT = "INSERT INTO runs (model, point, outputs, cause)"
_SCHEMA = (
    "CREATE TABLE models (id INTEGER PRIMARY KEY, name TEXT NOT NULL, inputs TEXT NOT NULL,"
    " outputs TEXT NOT NULL)",
    "CREATE TABLE fingerprints (id INTEGER PRIMARY KEY, model INTEGER NOT NULL, fingerprint TEXT NOT NULL)",
    "CREATE TABLE runs (id INTEGER PRIMARY KEY, model INTEGER NOT NULL, point BLOB NOT NULL,"
    " outputs BLOB, cause TEXT)",
    "CREATE TABLE asked (model INTEGER NOT NULL, point BLOB NOT NULL, batch INTEGER NOT NULL,"
    " UNIQUE (model, point))",
    "CREATE TABLE starts (last_run INTEGER PRIMARY KEY)",
    f"PRAGMA user_version = {FORMAT}",
)


class StoredModel(NamedTuple):
    id: int
    name: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]


class Runs(NamedTuple):
    ids: Array
    points: Array
    outputs: Array  # NaN where the run failed
    causes: dict[int, str]  # by row


class Store:
    """With no folder, the store lives in memory."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self._path = folder / FILE if folder else ":memory:"
        try:
            if folder:
                folder.mkdir(parents=True, exist_ok=True)
            # The default rollback journal, unlike a write-ahead log, works on a cluster's network disks.
            self._db = sqlite3.connect(self._path, timeout=600, isolation_level=None)
        except (OSError, sqlite3.Error) as error:
            raise StudyError(f"cannot keep runs in {folder}: {getattr(error, 'strerror', error)}") from None
        with self._transaction():
            version = self._db.execute("PRAGMA user_version").fetchone()[0]
            if version == 0 and not self._db.execute("SELECT 1 FROM sqlite_master").fetchone():
                for statement in _SCHEMA:
                    self._db.execute(statement)
            elif version != FORMAT:
                made_by = "a newer otvoi; upgrade to open it" if version > FORMAT else "another program"
                raise StudyError(f"{self._path} has format {version}, and was written by {made_by}")
        for rows in notes.orphaned(folder) if folder else ():
            with self._transaction():
                held = "SELECT 1 FROM runs WHERE model = ?1 AND point = ?2 AND outputs IS ?3"
                self._db.executemany(f"{_INSERT} SELECT ?1, ?2, ?3, ?4 WHERE NOT EXISTS ({held})", rows)

    def close(self) -> None:
        self._db.close()

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        try:
            self._db.execute("BEGIN IMMEDIATE")
            with self._db:
                yield
        except sqlite3.Error as error:
            raise StudyError(
                f"cannot use the run store {self._path}: {error}; it was left as it is"
            ) from None

    def models(self) -> list[StoredModel]:
        rows = self._db.execute("SELECT id, name, inputs, outputs FROM models ORDER BY id")
        return [
            StoredModel(key, name, tuple(json.loads(a)), tuple(json.loads(b))) for key, name, a, b in rows
        ]

    def register(
        self, name: str, inputs: Sequence[str], outputs: Sequence[str], fingerprint: str, if_changed: str
    ) -> StoredModel:
        """The entry that holds this model's runs. A changed model is refused, or `reuse`s its former
        runs, or starts `fresh` beside them."""
        shape = (tuple(inputs), tuple(outputs))
        with self._transaction():
            models = {model.id: model for model in self.models() if model.name == name}
            rows = self._db.execute("SELECT model, fingerprint FROM fingerprints ORDER BY id").fetchall()
            if matches := [key for key, stored in rows if stored == fingerprint and key in models]:
                return models[matches[-1]]
            # A model that never gave a result has nothing to protect: the change is likely its repair.
            query = "SELECT 1 FROM runs WHERE model = ? AND outputs IS NOT NULL LIMIT 1"
            former = [model for model in models.values() if self._db.execute(query, (model.id,)).fetchone()]
            if former and if_changed == "refuse":
                raise StudyError(
                    f"model {name!r} has changed since the runs in {self.folder} were made. Pass "
                    "--if-changed fresh to run it anew (the old runs are kept), or --if-changed reuse if its "
                    "results are the same"
                )
            if former and if_changed == "reuse":
                model = former[-1]
                if (model.inputs, model.outputs) != shape:
                    raise StudyError(
                        f"model {name!r} has other inputs or outputs now, so its runs cannot be reused"
                    )
            else:
                values = (name, *map(json.dumps, shape))
                key = self._db.execute(
                    "INSERT INTO models (name, inputs, outputs) VALUES (?, ?, ?)", values
                ).lastrowid
                model = StoredModel(int(key or 0), name, *shape)
            self._db.execute(
                "INSERT INTO fingerprints (model, fingerprint) VALUES (?, ?)", (model.id, fingerprint)
            )
        return model

    def add(self, model: StoredModel, points: Array, outputs: Array, causes: dict[int, str]) -> None:
        rows = [
            (model.id, point, None if k in causes else result, causes.get(k))
            for k, (point, result) in enumerate(zip(_blobs(points), _blobs(outputs), strict=True))
        ]
        note = notes.noted(self.folder, rows) if self.folder and len(rows) <= _MOST_NOTED else nullcontext()
        with note, self._transaction():
            self._db.executemany(f"{_INSERT} VALUES (?, ?, ?, ?)", rows)

    def read(self, model: StoredModel, after: int = 0) -> Iterator[Runs]:
        """The runs stored after the run `after`, oldest first, in blocks."""
        query = (
            "SELECT id, point, outputs, cause FROM runs WHERE id > ? AND model = ? ORDER BY id LIMIT 100000"
        )
        blank = np.full(len(model.outputs), np.nan, dtype="<f8").tobytes()
        while rows := self._db.execute(query, (after, model.id)).fetchall():
            ids, points, outputs, causes = zip(*rows, strict=True)
            results = _rows([result or blank for result in outputs], len(model.outputs))
            failed = {k: cause for k, cause in enumerate(causes) if cause is not None}
            yield Runs(np.array(ids), _rows(points, len(model.inputs)), results, failed)
            after = ids[-1]

    def note_asked(self, model: StoredModel, points: Array, batch: int) -> None:
        rows = ((model.id, point, batch) for point in _blobs(points))
        with self._transaction():
            self._db.executemany("INSERT OR REPLACE INTO asked VALUES (?, ?, ?)", rows)

    def asked_batch(self) -> int | None:
        """The size of batch that was last planned for the user to run."""
        row = self._db.execute("SELECT batch FROM asked ORDER BY rowid DESC LIMIT 1").fetchone()
        return row[0] if row else None

    def asked(self, model: StoredModel) -> Array:
        rows = self._db.execute("SELECT point FROM asked WHERE model = ?", (model.id,)).fetchall()
        return _rows([point for (point,) in rows], len(model.inputs))

    def starts(self) -> list[int]:
        """For each analysis that began from stored runs, the last run that it began with."""
        return [row[0] for row in self._db.execute("SELECT last_run FROM starts ORDER BY last_run")]

    def note_start(self, last_run: int) -> None:
        with self._transaction():
            self._db.execute("INSERT OR IGNORE INTO starts VALUES (?)", (last_run,))


def _blobs(rows: Array) -> Iterator[bytes]:
    return (row.tobytes() for row in np.ascontiguousarray(rows, dtype="<f8"))


def _rows(blobs: Sequence[bytes], width: int) -> Array:
    return np.frombuffer(b"".join(blobs), dtype="<f8").reshape(-1, width).astype(float)
