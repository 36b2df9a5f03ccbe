"""Every run, in SQLite, committed as it finishes. The format is described in docs/solvers.md."""

import json
import os
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from otvoi.arrays import Array
from otvoi.errors import StudyError
from otvoi.simulation.execution import interrupts
from otvoi.simulation.store import pending_runs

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
# The first release does without these, and is not disturbed by them.
_ADDED = (
    "CREATE TABLE IF NOT EXISTS times (run INTEGER PRIMARY KEY, ended REAL NOT NULL, seconds REAL NOT NULL)",
    "CREATE TABLE IF NOT EXISTS checks (model INTEGER NOT NULL, point BLOB NOT NULL,"
    " outputs BLOB, cause TEXT)",
    "CREATE TABLE IF NOT EXISTS witnesses (model INTEGER PRIMARY KEY, items TEXT NOT NULL)",
)
_PATIENCE = 600  # seconds to wait for another process


class _Connection(sqlite3.Connection):
    """SQLite's own wait for a lock would not hear Ctrl-C."""

    def execute(self, sql: str, parameters: Any = (), /) -> sqlite3.Cursor:
        began = time.monotonic()
        while True:
            try:
                return super().execute(sql, parameters)
            except sqlite3.OperationalError as error:
                waited = time.monotonic() - began
                if "locked" not in str(error) or waited > _PATIENCE:
                    raise
                if waited > 0.7:
                    interrupts.check()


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
    """With no folder, the store lives in memory. A reader does not wait for a writer."""

    def __init__(self, folder: Path | None, reading: bool = False) -> None:
        self.folder = folder
        self._path = folder / FILE if folder else ":memory:"
        try:
            if folder:
                folder.mkdir(parents=True, exist_ok=True)
            # The default rollback journal, unlike a write-ahead log, works on a cluster's network disks.
            self._db = sqlite3.connect(self._path, timeout=0.2, isolation_level=None, factory=_Connection)
            self._db.execute("PRAGMA page_size = 2048")  # of a new store: each of its tables takes a page
        except (OSError, sqlite3.Error) as error:
            raise StudyError(f"cannot keep runs in {folder}: {getattr(error, 'strerror', error)}") from None
        with self._transaction("DEFERRED" if reading else "IMMEDIATE"):
            version = self._db.execute("PRAGMA user_version").fetchone()[0]
            if version == 0 and not self._db.execute("SELECT 1 FROM sqlite_master").fetchone():
                if reading:
                    raise StudyError(f"{folder} holds no runs yet")
                for statement in _SCHEMA:
                    self._db.execute(statement)
            elif version != FORMAT:
                made_by = "a newer otvoi; upgrade to open it" if version > FORMAT else "another program"
                raise StudyError(f"{self._path} has format {version}, and was written by {made_by}")
            for statement in () if reading else _ADDED:
                self._db.execute(statement)
        for rows in pending_runs.orphaned(folder) if folder and os.access(folder, os.W_OK) else ():
            with self._transaction():
                held = "SELECT 1 FROM runs WHERE model = ?1 AND point = ?2 AND outputs IS ?3"
                self._db.executemany(f"{_INSERT} SELECT ?1, ?2, ?3, ?4 WHERE NOT EXISTS ({held})", rows)

    def close(self) -> None:
        self._db.close()

    @contextmanager
    def _transaction(self, kind: str = "IMMEDIATE") -> Iterator[None]:
        try:
            self._db.execute(f"BEGIN {kind}")
            with self._db:
                yield
                self._db.execute("COMMIT")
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
            first = fingerprint.partition("+")[0]
            known = {key for key, stored in rows if stored.startswith(f"{first}+")}
            if matches := [key for key, stored in rows if stored == first and key in models.keys() - known]:
                self._accept(models[matches[-1]], fingerprint)  # stored by a release that saw less
                return models[matches[-1]]
            # A model that never gave a result has nothing to protect: the change is likely its repair.
            query = "SELECT 1 FROM runs WHERE model = ? AND outputs IS NOT NULL LIMIT 1"
            former = [model for model in models.values() if self._db.execute(query, (model.id,)).fetchone()]
            fields = {stored.rpartition("/")[0] for key, stored in rows if former and key == former[-1].id}
            if former and if_changed != "fresh" and fingerprint.rpartition("/")[0] not in fields:
                raise StudyError(
                    f"a field of model {name!r} has changed since the runs in {self.folder} were made. "
                    "They are stored by its modes, so they cannot be reused; pass --if-changed fresh (the "
                    "old runs are kept)"
                )
            if former and if_changed == "refuse":
                raise self.changed(name)
            if former and if_changed == "reuse":
                model = former[-1]
                if (model.inputs, model.outputs) != shape:
                    raise StudyError(
                        f"model {name!r} has other inputs or outputs now, so its runs cannot be reused"
                    )
            else:
                model = self._new_model(name, *shape)
            self._accept(model, fingerprint)
        return model

    def changed(self, name: str, evidence: str = "") -> StudyError:
        return StudyError(
            f"model {name!r} has changed since the runs in {self.folder} were made{evidence}. Pass "
            "--if-changed fresh to run it anew (the old runs are kept), or --if-changed reuse if its "
            "results are the same"
        )

    def _new_model(self, name: str, inputs: tuple[str, ...], outputs: tuple[str, ...]) -> StoredModel:
        values = (name, json.dumps(inputs), json.dumps(outputs))
        key = self._db.execute(
            "INSERT INTO models (name, inputs, outputs) VALUES (?, ?, ?)", values
        ).lastrowid
        return StoredModel(int(key or 0), name, inputs, outputs)

    def _accept(self, model: StoredModel, fingerprint: str) -> None:
        self._db.execute(
            "INSERT INTO fingerprints (model, fingerprint) VALUES (?, ?)", (model.id, fingerprint)
        )

    def revisions(self, name: str, fingerprint: str) -> list[StoredModel]:
        """Those that look the same, and differ only in what they gave. The one in use is first."""
        query = "SELECT model FROM fingerprints WHERE fingerprint = ? ORDER BY id DESC"
        keys = dict.fromkeys(key for (key,) in self._db.execute(query, (fingerprint,)).fetchall())
        models = {model.id: model for model in self.models() if model.name == name}
        return [models[key] for key in keys if key in models]

    def switch(self, model: StoredModel, fingerprint: str, anew: bool) -> StoredModel:
        """Make this revision, or a new one like it, the one that the fingerprint finds."""
        with self._transaction():
            model = self._new_model(*model[1:]) if anew else model
            self._accept(model, fingerprint)
        return model

    def add(
        self,
        model: StoredModel,
        points: Array,
        outputs: Array,
        causes: dict[int, str],
        seconds: float | None = None,
    ) -> None:
        rows = as_rows(model, points, outputs, causes)
        note = (
            pending_runs.noted(self.folder, rows)
            if self.folder and len(rows) <= _MOST_NOTED
            else nullcontext()
        )
        with note, self._transaction():
            self._db.executemany(f"{_INSERT} VALUES (?, ?, ?, ?)", rows)
            if seconds is not None and len(rows) <= _MOST_NOTED:
                timed = "INSERT INTO times SELECT id, ?, ? FROM runs ORDER BY id DESC LIMIT ?"
                self._db.execute(timed, (time.time(), seconds / len(rows), len(rows)))

    def add_check(self, model: StoredModel, points: Array, outputs: Array, causes: dict[int, str]) -> None:
        with self._transaction():
            self._db.executemany(
                "INSERT INTO checks VALUES (?, ?, ?, ?)", as_rows(model, points, outputs, causes)
            )

    def dependencies(self, model: StoredModel) -> dict[str, str] | None:
        row = self._db.execute("SELECT items FROM witnesses WHERE model = ?", (model.id,)).fetchone()
        return json.loads(row[0]) if row else None

    def note_dependencies(self, model: StoredModel, items: dict[str, str]) -> None:
        if items != self.dependencies(model):
            with self._transaction():
                self._db.execute(
                    "INSERT OR REPLACE INTO witnesses VALUES (?, ?)", (model.id, json.dumps(items))
                )

    def _added(self, table: str, query: str, model: StoredModel) -> list[Any]:
        """The rows of a query on a table that a store of the first release lacks."""
        exists = self._db.execute("SELECT 1 FROM sqlite_master WHERE name = ?", (table,)).fetchone()
        return self._db.execute(query, (model.id,)).fetchall() if exists else []

    def times(self, model: StoredModel) -> list[tuple[float, float]]:
        """When each timed run ended, and how many seconds it took."""
        return self._added(
            "times", "SELECT ended, seconds FROM times JOIN runs ON run = id WHERE model = ?", model
        )

    def checks(self, model: StoredModel) -> int:
        return len(self._added("checks", "SELECT 1 FROM checks WHERE model = ?", model))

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


def as_rows(
    model: StoredModel, points: Array, outputs: Array, causes: dict[int, str]
) -> list[pending_runs.Row]:
    pairs = enumerate(zip(_blobs(points), _blobs(outputs), strict=True))
    return [(model.id, point, None if k in causes else result, causes.get(k)) for k, (point, result) in pairs]


def open_to_read(out: str | os.PathLike[str]) -> Store:
    if not (Path(out) / FILE).is_file():
        raise StudyError(f"{out} holds no runs: it has no {FILE}")
    return Store(Path(out), reading=True)


def _blobs(rows: Array) -> Iterator[bytes]:
    return (row.tobytes() for row in np.ascontiguousarray(rows, dtype="<f8"))


def _rows(blobs: Sequence[bytes], width: int) -> Array:
    return np.frombuffer(b"".join(blobs), dtype="<f8").reshape(-1, width).astype(float)
