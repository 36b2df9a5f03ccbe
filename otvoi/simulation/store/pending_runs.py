"""A note of runs that are about to be committed.

A commit waits for the disk, for a long moment if it is busy, and SQLite undoes it if the process is
killed meanwhile. A plain write does not wait and outlives the process.
"""

import json
import os
import socket
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

Row = tuple[int, bytes, bytes | None, str | None]  # as in the table of runs
_PREFIX = f".pending-{socket.gethostname()}-"


def write(folder: Path, rows: Sequence[Row]) -> Path:
    file = folder / f"{_PREFIX}{os.getpid()}-{os.urandom(4).hex()}"
    text = json.dumps([[model, point.hex(), y and y.hex(), cause] for model, point, y, cause in rows])
    with suppress(OSError):  # the commit will say what is wrong with the disk
        file.write_text(text)
    return file


@contextmanager
def noted(folder: Path, rows: Sequence[Row]) -> Iterator[None]:
    """If the commit inside fails, the note stays."""
    file = write(folder, rows)
    yield
    file.unlink(missing_ok=True)


def orphaned(folder: Path) -> Iterator[list[Row]]:
    """The rows of notes whose writers have gone. Each is removed when the next is asked for."""
    for file in sorted(folder.glob(".pending-*")):
        writer = file.name.removeprefix(_PREFIX).split("-")[0]
        if writer.isdigit() and int(writer) != os.getpid() and psutil.pid_exists(int(writer)):
            continue
        try:
            entries = json.loads(file.read_text())
            rows = [
                (model, bytes.fromhex(x), y and bytes.fromhex(y), cause) for model, x, y, cause in entries
            ]
        except (OSError, ValueError):  # cut short, or just taken by another process
            rows = []
        yield rows
        file.unlink(missing_ok=True)
