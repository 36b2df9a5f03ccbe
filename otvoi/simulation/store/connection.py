"""Access to the SQLite file, one process at a time, on whatever disk it lies.

The file is opened for each use, under the folder's lock, and closed again. A network disk shows one machine
what another has written only when the file is opened.
"""

import sqlite3
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from otvoi.errors import StudyError
from otvoi.simulation.execution import interrupts
from otvoi.simulation.store import folder_lock

FILE = "runs.sqlite"


class DamagedStore(StudyError):
    pass


class Connection:
    """To the database in `folder`, or to one in memory."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self.path = folder / FILE if folder else Path(":memory:")
        self._db = None if folder else self._connect()

    def _connect(self) -> sqlite3.Connection:
        # The default rollback journal, unlike a write-ahead log, works on network disks.
        return sqlite3.connect(self.path, timeout=0.2, isolation_level=None)

    def close(self) -> None:
        if self._db is not None:
            self._db.close()

    def damaged(self, sign: str) -> DamagedStore:
        return DamagedStore(
            f"the run store {self.path} is damaged ({sign}), and was left as it is. Restore a copy of it, or "
            f"save its whole runs with `otvoi study recover {self.folder}`"
        )

    @contextmanager
    def opened(self) -> Iterator[sqlite3.Connection]:
        try:
            if self._db is not None or self.folder is None:
                assert self._db is not None
                yield self._db
                return
            with folder_lock.locked(self.folder), closing(self._connect()) as db:
                try:
                    self._db = db
                    yield db
                finally:
                    self._db = None
        except (sqlite3.Error, UnicodeDecodeError) as error:
            is_corrupt = type(error) in (sqlite3.DatabaseError, UnicodeDecodeError)
            if is_corrupt or "decode" in str(error) or "file format" in str(error):
                raise self.damaged(str(error)[:100]) from None
            if self.folder:
                folder_lock.refuse_disk_without_locks(self.folder)
            raise StudyError(f"cannot use the run store {self.path}: {error}; it was left as it is") from None

    def execute(self, sql: str, parameters: Any = ()) -> list[Any]:
        """Its rows. Another program's lock is awaited in short spells, since SQLite would not hear Ctrl-C."""
        started = time.monotonic()
        with self.opened() as db:
            while True:
                try:
                    return db.execute(sql, parameters).fetchall()
                except sqlite3.OperationalError as error:
                    waited = time.monotonic() - started
                    if "locked" not in str(error) or waited > folder_lock.PATIENCE or self.folder is None:
                        raise
                    folder_lock.refuse_disk_without_locks(self.folder)
                    if waited > 0.7:
                        interrupts.check()

    def execute_many(self, sql: str, rows: Iterable[Any]) -> None:
        """Within a transaction."""
        with self.opened() as db:
            db.executemany(sql, rows)

    def value(self, sql: str, parameters: Any = ()) -> Any:
        """The first column of the first row, or None."""
        rows = self.execute(sql, parameters)
        return rows[0][0] if rows else None

    def has_table(self, name: str) -> bool:
        return bool(self.execute("SELECT 1 FROM sqlite_master WHERE name = ?", (name,)))

    @contextmanager
    def transaction(self, kind: str = "IMMEDIATE") -> Iterator[None]:
        with self.opened() as db:
            self.execute(f"BEGIN {kind}")
            with db:
                yield
                self.execute("COMMIT")
