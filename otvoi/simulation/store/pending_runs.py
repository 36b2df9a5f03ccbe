"""Plain files that hold runs while they are being committed to the database.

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

Row = tuple[int, bytes, bytes | None, str | None]  # model, point, outputs and cause, as in the table of runs
_PREFIX = f".pending-{socket.gethostname()}-"


def write(folder: Path, rows: Sequence[Row]) -> Path:
    """Write the rows to a new file, which is named for this machine and process."""
    file = folder / f"{_PREFIX}{os.getpid()}-{os.urandom(4).hex()}"
    entries = [
        [model, point.hex(), outputs and outputs.hex(), cause] for model, point, outputs, cause in rows
    ]
    text = json.dumps(entries)
    with suppress(OSError):  # the commit will say what is wrong with the disk
        file.write_text(text)
    return file


@contextmanager
def written(folder: Path, rows: Sequence[Row]) -> Iterator[None]:
    """Keep the rows in a file during a commit. If the commit fails, the file stays."""
    file = write(folder, rows)
    yield
    file.unlink(missing_ok=True)


def orphaned(folder: Path) -> Iterator[list[Row]]:
    """The rows of each file whose writer has gone. A file is removed when the next is asked for."""
    for file in sorted(folder.glob(".pending-*")):
        if not _has_living_writer(file):
            yield _read(file)
            file.unlink(missing_ok=True)


def _has_living_writer(file: Path) -> bool:
    """Whether another process on this machine wrote it, and is still running."""
    pid = file.name.removeprefix(_PREFIX).split("-")[0]
    return pid.isdigit() and int(pid) != os.getpid() and psutil.pid_exists(int(pid))


def _read(file: Path) -> list[Row]:
    try:
        return [
            (model, bytes.fromhex(point), outputs and bytes.fromhex(outputs), cause)
            for model, point, outputs, cause in json.loads(file.read_text())
        ]
    except (OSError, ValueError):  # cut short, or just taken by another process
        return []
