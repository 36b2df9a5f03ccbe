"""Telling a damaged store from a sound one. SQLite itself reads the bytes that a file has lost as zeros."""

import zlib
from collections.abc import Iterable, Iterator, Sequence

from otvoi.arrays import blocks
from otvoi.simulation.store.connection import Connection
from otvoi.simulation.store.pending_runs import Row

_MOST_SINGLE_RUNS = 2000  # in one commit. More are cheap ones, of which many share a checksum.
RUNS_IN_GROUP = 1000
_QUICKLY_CHECKED_BYTES = 10**8  # past this, SQLite's own check would hold the lock for long
_RUNS_AT_A_TIME = 5000


def checksum(rows: Iterable[Row]) -> bytes:
    content = b"".join(b"%d%b%b" % (model, point, outputs or b"") for model, point, outputs, _ in rows)
    return zlib.crc32(content).to_bytes(4, "big")


def checksum_rows(first_id: int, rows: Sequence[Row]) -> Iterator[tuple[int, int, bytes]]:
    """For the table `checksums`, of runs with consecutive ids."""
    for group in blocks(len(rows), 1 if len(rows) <= _MOST_SINGLE_RUNS else RUNS_IN_GROUP):
        yield first_id + group.stop - 1, first_id + group.start, checksum(rows[group])


def check_file(db: Connection) -> None:
    """Within a transaction."""
    size = db.path.stat().st_size
    expected_size = db.value("PRAGMA page_count") * db.value("PRAGMA page_size")
    if size < expected_size:
        raise db.damaged(f"it has {size:,} of its {expected_size:,} bytes")
    if size < _QUICKLY_CHECKED_BYTES and (verdict := db.value("PRAGMA quick_check(1)")) != "ok":
        raise db.damaged(verdict.splitlines()[-1])


def check_runs(db: Connection) -> None:
    """Against their checksums. Runs that an earlier release stored have none."""
    next_groups = (
        "SELECT first_run, last_run, crc FROM checksums WHERE last_run > ?1 AND last_run < ?2 + "
        "(SELECT min(last_run) FROM checksums WHERE last_run > ?1)"
    )
    runs_between = "SELECT id, model, point, outputs, cause FROM runs WHERE id BETWEEN ? AND ?"
    checked = 0
    while db.has_table("checksums"):
        with db.transaction("DEFERRED"):
            if not (groups := db.execute(next_groups, (checked, _RUNS_AT_A_TIME))):
                return
            checked = groups[-1][1]
            runs = {row[0]: row[1:] for row in db.execute(runs_between, (groups[0][0], checked))}
        for first, last, crc in groups:
            if not is_sound(runs, first, last, crc):
                raise db.damaged(f"the checksum of run {last} is wrong")


def is_sound(runs: dict[int, Row], first: int, last: int, crc: bytes) -> bool:
    try:
        return checksum(runs[run] for run in range(first, last + 1)) == crc
    except (KeyError, TypeError):
        return False
