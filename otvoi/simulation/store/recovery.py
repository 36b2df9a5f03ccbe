"""A new store from what is whole in a damaged one."""

import json
import mmap
import shutil
import tempfile
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any

from otvoi.errors import StudyError
from otvoi.simulation.store import folder_lock, integrity
from otvoi.simulation.store.carving import whole_rows
from otvoi.simulation.store.connection import FILE, Connection
from otvoi.simulation.store.database import Store, StoredModel, is_run_of

_Tables = dict[str, dict[int, Any]]  # each table's rows by their ids, without those


def _table_of(columns: list[Any]) -> str | None:
    """Known by the types of its columns. The tables that are left out hold nothing that was paid for."""
    match columns:
        case [None, str(), str(), str()]:
            return "models"
        case [None, int(), str()]:
            return "fingerprints"
        case [None, int(), bytes(), _, _]:
            return "runs"
        case [None, int(), bytes()]:
            return "checksums"
        case [None, str()]:
            return "witnesses"
    return None


def _carved(file: Path) -> _Tables:
    tables: _Tables = defaultdict(dict)
    if file.stat().st_size:
        with open(file, "rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as content:
            for rowid, columns in whole_rows(content):
                if table := _table_of(columns):
                    tables[table][rowid] = tuple(columns[1:])
    return tables


def _sound(tables: _Tables) -> _Tables:
    models, runs = {}, tables["runs"]
    for model_id, (name, inputs, outputs) in tables["models"].items():
        with suppress(ValueError, TypeError):
            models[model_id] = StoredModel(
                model_id, name, tuple(json.loads(inputs)), tuple(json.loads(outputs))
            )
    checksums, spoilt = {}, set[int]()
    for last, (first, crc) in tables["checksums"].items():
        if integrity.is_sound(runs, first, last, crc):
            checksums[last] = first, crc
        else:
            spoilt.update(range(max(first, last - integrity.RUNS_IN_GROUP), last + 1))
    witnesses = {}
    for model_id, (items,) in tables["witnesses"].items():
        with suppress(ValueError):
            witnesses[model_id] = (json.dumps(json.loads(items)),)
    return {
        "models": {model_id: tables["models"][model_id] for model_id in models},
        "fingerprints": {key: row for key, row in tables["fingerprints"].items() if row[0] in models},
        "runs": {
            run: row
            for run, row in runs.items()
            if run not in spoilt and row[0] in models and is_run_of(models[row[0]], *row[1:])
        },
        "checksums": checksums,
        "witnesses": witnesses,
    }


def recover(folder: Path, kept_as: Path) -> int:
    """Replace the folder's store, keep the damaged one, and return the number of runs that were saved."""
    file = folder / FILE
    try:
        with tempfile.TemporaryDirectory(prefix=".recovered-", dir=folder) as draft:
            tables = _sound(_carved(file))
            if not tables["runs"]:
                raise StudyError(f"no whole run is left in {file}; move it away to start anew")
            Store(Path(draft)).close()
            db = Connection(Path(draft))
            with db.transaction():
                for table, rows in tables.items():
                    marks = ", ?" * len(next(iter(rows.values()), ()))
                    if rows:
                        db.execute_many(
                            f"INSERT INTO {table} VALUES (?{marks})",
                            ((key, *row) for key, row in rows.items()),
                        )
            with folder_lock.locked(folder):
                shutil.copy2(file, kept_as)
                with suppress(FileNotFoundError):  # it would be played back into the new store
                    file.with_name(f"{FILE}-journal").rename(f"{kept_as}-journal")
                db.path.replace(file)
    except OSError as error:
        raise StudyError(f"cannot recover the runs in {folder}: {error.strerror}") from None
    return len(tables["runs"])
