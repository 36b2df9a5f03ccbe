"""Every run, in SQLite, committed as it finishes. The format is described in docs/solvers.md."""

import json
import os
import sqlite3
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from otvoi.arrays import Array
from otvoi.errors import StudyError
from otvoi.simulation.execution import interrupts
from otvoi.simulation.store import pending_runs, schema

FILE = "runs.sqlite"
# Runs that come in larger groups are cheap ones, which are neither timed nor written to a pending file.
_SMALL_GROUP = 64
_MOST_VALUES_READ = 2**24  # at a time
_LOCK_TIMEOUT = 600  # seconds to wait for another process
_INSERT_RUN = "INSERT INTO runs (model, point, outputs, cause)"


class _Connection(sqlite3.Connection):
    """Waits for a lock in short spells, since SQLite's own wait would not hear Ctrl-C."""

    def execute(self, sql: str, parameters: Any = (), /) -> sqlite3.Cursor:
        started = time.monotonic()
        while True:
            try:
                return super().execute(sql, parameters)
            except sqlite3.OperationalError as error:
                waited = time.monotonic() - started
                if "locked" not in str(error) or waited > _LOCK_TIMEOUT:
                    raise
                if waited > 0.7:
                    interrupts.check()


class StoredModel(NamedTuple):
    """One revision of a model. A model that has changed has several, under one name."""

    id: int
    name: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]


_Accepted = list[tuple[StoredModel, str]]  # revisions and their fingerprints, oldest first


class Runs(NamedTuple):
    ids: Array  # (n,)
    points: Array  # (n, inputs)
    outputs: Array  # (n, outputs), with NaN where the run failed
    causes: dict[int, str]  # of the failures, by row


class Store:
    """The database in `folder`, or in memory without one. One that is `reading` waits for no writer."""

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
            self._prepare_tables(reading)
        if folder and os.access(folder, os.W_OK):
            self._recover_pending_runs(folder)

    def _prepare_tables(self, reading: bool) -> None:
        version = self._db.execute("PRAGMA user_version").fetchone()[0]
        is_new = version == 0 and not self._db.execute("SELECT 1 FROM sqlite_master").fetchone()
        if is_new and reading:
            raise StudyError(f"{self.folder} holds no runs yet")
        if is_new:
            for statement in schema.TABLES:
                self._db.execute(statement)
        elif version != schema.FORMAT:
            made_by = "a newer otvoi; upgrade to open it" if version > schema.FORMAT else "another program"
            raise StudyError(f"{self._path} has format {version}, and was written by {made_by}")
        if not reading:
            for statement in schema.LATER_TABLES:
                self._db.execute(statement)

    def _recover_pending_runs(self, folder: Path) -> None:
        """Add the runs of a process that was killed while committing them, unless the commit got through."""
        same_run = "SELECT 1 FROM runs WHERE model = ?1 AND point = ?2 AND outputs IS ?3"
        for rows in pending_runs.orphaned(folder):
            with self._transaction():
                self._db.executemany(
                    f"{_INSERT_RUN} SELECT ?1, ?2, ?3, ?4 WHERE NOT EXISTS ({same_run})", rows
                )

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
            StoredModel(model_id, name, tuple(json.loads(inputs)), tuple(json.loads(outputs)))
            for model_id, name, inputs, outputs in rows
        ]

    def _models_named(self, name: str) -> dict[int, StoredModel]:
        return {model.id: model for model in self.models() if model.name == name}

    def accepted(self, name: str) -> _Accepted:
        models = self._models_named(name)
        rows = self._db.execute("SELECT model, fingerprint FROM fingerprints ORDER BY id").fetchall()
        return [(models[model_id], stored) for model_id, stored in rows if model_id in models]

    def copy(
        self,
        converters: Mapping[StoredModel, Callable[[Array], Array]],
        inputs: Sequence[str],
        fingerprint: str,
    ) -> None:
        """Make a new revision with all that these hold. Each converter gives its points the new `inputs`."""
        latest = list(converters)[-1]
        with self._transaction():
            if any(stored == fingerprint for _, stored in self.accepted(latest.name)):
                return  # another process has just done it
            copy = self._new_model(latest.name, tuple(inputs), latest.outputs)
            self._accept(copy, fingerprint)
            self._db.execute(
                "INSERT INTO witnesses SELECT ?, items FROM witnesses WHERE model = ?", (copy.id, latest.id)
            )
            for source, convert in converters.items():
                for runs in self.read(source, block=1000):
                    rows = as_rows(copy, convert(runs.points), runs.outputs, runs.causes)
                    for run, row in zip(runs.ids.tolist(), rows, strict=True):
                        new_run = self._db.execute(f"{_INSERT_RUN} VALUES (?, ?, ?, ?)", row).lastrowid
                        self._db.execute(
                            "INSERT INTO times SELECT ?, ended, seconds FROM times WHERE run = ?",
                            (new_run, run),
                        )
                asked = self._db.execute(
                    "SELECT point, batch FROM asked WHERE model = ?", (source.id,)
                ).fetchall()
                for point, batch in asked:
                    (converted,) = _to_blobs(convert(_from_blobs([point], len(source.inputs))))
                    self._db.execute(
                        "INSERT OR REPLACE INTO asked VALUES (?, ?, ?)", (copy.id, converted, batch)
                    )

    def register(
        self, name: str, inputs: Sequence[str], outputs: Sequence[str], fingerprint: str, if_changed: str
    ) -> StoredModel:
        """The revision that holds this model's runs.

        As `if_changed` says, a changed model is refused, reuses its former runs, or starts fresh beside them.
        """
        with self._transaction():
            models = self._models_named(name)
            accepted = self.accepted(name)
            if matches := [model for model, stored in accepted if stored == fingerprint]:
                return matches[-1]
            model = _stored_by_first_release(accepted, fingerprint)
            if model is None:
                # A model that never gave a result has nothing to protect: the change is likely its repair.
                former = [model for model in models.values() if self.has_success(model)]
                if former and if_changed != "fresh":
                    model = former[-1]
                    self._require_same_fields(model, accepted, fingerprint)
                    self._require_reusable(model, inputs, outputs, if_changed)
                else:
                    model = self._new_model(name, tuple(inputs), tuple(outputs))
            self._accept(model, fingerprint)
        return model

    def has_success(self, model: StoredModel) -> bool:
        query = "SELECT 1 FROM runs WHERE model = ? AND outputs IS NOT NULL LIMIT 1"
        return self._db.execute(query, (model.id,)).fetchone() is not None

    def _require_same_fields(self, former: StoredModel, accepted: _Accepted, fingerprint: str) -> None:
        """A fingerprint begins with the digests of the model's random fields, up to its last slash."""
        former_fields = {stored.rpartition("/")[0] for model, stored in accepted if model == former}
        if fingerprint.rpartition("/")[0] not in former_fields:
            raise StudyError(
                f"a field of model {former.name!r} has changed since the runs in {self.folder} were made. "
                "They are stored by its modes, so they cannot be reused; pass --if-changed fresh (the "
                "old runs are kept)"
            )

    def _require_reusable(
        self, former: StoredModel, inputs: Sequence[str], outputs: Sequence[str], if_changed: str
    ) -> None:
        if if_changed == "refuse":
            raise self.changed(former.name)
        if (former.inputs, former.outputs) != (tuple(inputs), tuple(outputs)):
            raise StudyError(
                f"model {former.name!r} has other inputs or outputs now, so its runs cannot be reused"
            )

    def changed(self, name: str, evidence: str = "") -> StudyError:
        """The error that refuses a changed model."""
        return StudyError(
            f"model {name!r} has changed since the runs in {self.folder} were made{evidence}. Pass "
            "--if-changed fresh to run it anew (the old runs are kept), or --if-changed reuse if its "
            "results are the same"
        )

    def _new_model(self, name: str, inputs: tuple[str, ...], outputs: tuple[str, ...]) -> StoredModel:
        values = (name, json.dumps(inputs), json.dumps(outputs))
        cursor = self._db.execute("INSERT INTO models (name, inputs, outputs) VALUES (?, ?, ?)", values)
        return StoredModel(int(cursor.lastrowid or 0), name, inputs, outputs)

    def _accept(self, model: StoredModel, fingerprint: str) -> None:
        self._db.execute(
            "INSERT INTO fingerprints (model, fingerprint) VALUES (?, ?)", (model.id, fingerprint)
        )

    def revisions(self, name: str, fingerprint: str) -> list[StoredModel]:
        """The revisions with this fingerprint, which differ only in their results. That in use is first."""
        query = "SELECT model FROM fingerprints WHERE fingerprint = ? ORDER BY id DESC"
        ids = dict.fromkeys(model_id for (model_id,) in self._db.execute(query, (fingerprint,)).fetchall())
        models = self._models_named(name)
        return [models[model_id] for model_id in ids if model_id in models]

    def switch(self, model: StoredModel, fingerprint: str, anew: bool) -> StoredModel:
        """Make this revision, or a new one like it, the one that the fingerprint finds."""
        with self._transaction():
            if anew:
                model = self._new_model(model.name, model.inputs, model.outputs)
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
        """Commit runs that together took `seconds`. `causes` are those of the failures, by row."""
        rows = as_rows(model, points, outputs, causes)
        is_small_group = len(rows) <= _SMALL_GROUP
        pending_file = (
            pending_runs.written(self.folder, rows) if self.folder and is_small_group else nullcontext()
        )
        with pending_file, self._transaction():
            self._db.executemany(f"{_INSERT_RUN} VALUES (?, ?, ?, ?)", rows)
            if seconds is not None and is_small_group:
                time_newest_runs = "INSERT INTO times SELECT id, ?, ? FROM runs ORDER BY id DESC LIMIT ?"
                self._db.execute(time_newest_runs, (time.time(), seconds / len(rows), len(rows)))

    def add_check(self, model: StoredModel, points: Array, outputs: Array, causes: dict[int, str]) -> None:
        """Keep runs that were made again, to verify the model or to check the truncation of its fields."""
        with self._transaction():
            self._db.executemany(
                "INSERT INTO checks VALUES (?, ?, ?, ?)", as_rows(model, points, outputs, causes)
            )

    def read_checks(self, model: StoredModel, width: int) -> tuple[Array, Array]:
        """The points and outputs (NaN if it failed) of each check whose point has so many columns."""
        query = "SELECT point, outputs FROM checks WHERE model = ? AND length(point) = ?"
        rows = self._db.execute(query, (model.id, 8 * width)).fetchall()
        outputs = [blob or _no_outputs(model) for _, blob in rows]
        return _from_blobs([point for point, _ in rows], width), _from_blobs(outputs, len(model.outputs))

    def dependencies(self, model: StoredModel) -> dict[str, str] | None:
        """The digests of the values and files that the model read, if they were noted."""
        row = self._db.execute("SELECT items FROM witnesses WHERE model = ?", (model.id,)).fetchone()
        return json.loads(row[0]) if row else None

    def note_dependencies(self, model: StoredModel, items: dict[str, str]) -> None:
        if items != self.dependencies(model):
            with self._transaction():
                self._db.execute(
                    "INSERT OR REPLACE INTO witnesses VALUES (?, ?)", (model.id, json.dumps(items))
                )

    def _query_later_table(self, table: str, query: str, model: StoredModel) -> list[Any]:
        """The rows of a query on a table that a store of the first release lacks."""
        exists = self._db.execute("SELECT 1 FROM sqlite_master WHERE name = ?", (table,)).fetchone()
        return self._db.execute(query, (model.id,)).fetchall() if exists else []

    def times(self, model: StoredModel) -> list[tuple[float, float]]:
        """When each timed run ended, and how many seconds it took."""
        return self._query_later_table(
            "times", "SELECT ended, seconds FROM times JOIN runs ON run = id WHERE model = ?", model
        )

    def checks(self, model: StoredModel) -> int:
        """The number of runs that were made again to verify the model."""
        return len(self._query_later_table("checks", "SELECT 1 FROM checks WHERE model = ?", model))

    def read(self, model: StoredModel, after: int = 0, block: int = 100_000) -> Iterator[Runs]:
        """The runs stored after the run `after`, oldest first, in blocks."""
        query = "SELECT id, point, outputs, cause FROM runs WHERE id > ? AND model = ? ORDER BY id LIMIT ?"
        no_outputs = _no_outputs(model)
        block = min(block, 1 + _MOST_VALUES_READ // len(model.inputs))
        while rows := self._db.execute(query, (after, model.id, block)).fetchall():
            ids, points, outputs, causes = zip(*rows, strict=True)
            yield Runs(
                np.array(ids),
                _from_blobs(points, len(model.inputs)),
                _from_blobs([blob or no_outputs for blob in outputs], len(model.outputs)),
                {row: cause for row, cause in enumerate(causes) if cause is not None},
            )
            after = ids[-1]

    def note_asked(self, model: StoredModel, points: Array, batch: int) -> None:
        """Keep the points that were handed to the user, and the size of batch that they were planned in."""
        rows = ((model.id, point, batch) for point in _to_blobs(points))
        with self._transaction():
            self._db.executemany("INSERT OR REPLACE INTO asked VALUES (?, ?, ?)", rows)

    def asked_batch(self) -> int | None:
        """The size of batch that was last planned for the user to run."""
        row = self._db.execute("SELECT batch FROM asked ORDER BY rowid DESC LIMIT 1").fetchone()
        return row[0] if row else None

    def asked(self, model: StoredModel) -> Array:
        rows = self._db.execute("SELECT point FROM asked WHERE model = ?", (model.id,)).fetchall()
        return _from_blobs([point for (point,) in rows], len(model.inputs))

    def starts(self) -> list[int]:
        """For each analysis that started from stored runs, the last run that it started with."""
        return [row[0] for row in self._db.execute("SELECT last_run FROM starts ORDER BY last_run")]

    def note_start(self, last_run: int) -> None:
        with self._transaction():
            self._db.execute("INSERT OR IGNORE INTO starts VALUES (?)", (last_run,))


def _stored_by_first_release(accepted: _Accepted, fingerprint: str) -> StoredModel | None:
    """The revision that has the fingerprint up to its `+`, which is all that the first release saw.

    Once a revision has been given a longer fingerprint, the short one no longer finds it.
    """
    short = fingerprint.partition("+")[0]
    upgraded = {model for model, stored in accepted if stored.startswith(f"{short}+")}
    matches = [model for model, stored in accepted if stored == short and model not in upgraded]
    return matches[-1] if matches else None


def as_rows(
    model: StoredModel, points: Array, outputs: Array, causes: dict[int, str]
) -> list[pending_runs.Row]:
    """Runs as rows of the table `runs`. A failed one has a cause in place of its outputs."""
    blobs = zip(_to_blobs(points), _to_blobs(outputs), strict=True)
    return [
        (model.id, point, None if row in causes else result, causes.get(row))
        for row, (point, result) in enumerate(blobs)
    ]


def open_to_read(out: str | os.PathLike[str]) -> Store:
    if not (Path(out) / FILE).is_file():
        raise StudyError(f"{out} holds no runs: it has no {FILE}")
    return Store(Path(out), reading=True)


def _no_outputs(model: StoredModel) -> bytes:
    return np.full(len(model.outputs), np.nan, dtype="<f8").tobytes()


def _to_blobs(rows: Array) -> Iterator[bytes]:
    return (row.tobytes() for row in np.ascontiguousarray(rows, dtype="<f8"))


def _from_blobs(blobs: Sequence[bytes], dimension: int) -> Array:
    return np.frombuffer(b"".join(blobs), dtype="<f8").reshape(-1, dimension).astype(float)
