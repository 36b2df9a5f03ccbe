"""The processes that models start: marking them, waiting for them, and ending them.

A mark is the name of an environment variable. Children inherit it, so it identifies all that a run started.
"""

import contextlib
import functools
import os
import selectors
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import psutil

from otvoi.simulation.execution import guardian

_MARK_PREFIX = "OTVOI_OWNER_"
_HAS_GROUPS = hasattr(os, "killpg")  # Windows has none, so there a run's own mark stands in


def new_mark() -> str:
    """A mark of its own. A process that has it does not outlive this one."""
    return f"{_guarded_prefix(os.getpid())}_{os.urandom(4).hex()}"


@functools.cache
def _guarded_prefix(pid: int) -> str:
    """The start of all marks of the process `pid`. The first call starts the guardian that looks for it."""
    prefix = f"{_MARK_PREFIX}{pid}_{os.urandom(4).hex()}"
    # Unmarked, or the guardian of a worker's owner would end this one before it has done its work.
    environment = {name: value for name, value in os.environ.items() if not name.startswith(_MARK_PREFIX)}
    flags = ["-I", "-S"] if guardian.HAS_PROC else ["-P"]
    with contextlib.suppress(OSError):
        process = subprocess.Popen(
            [sys.executable, *flags, guardian.__file__, str(pid), prefix],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=environment,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),  # so it outlives our console
        )
        if hasattr(os, "fork"):
            process.wait()
        else:
            process.returncode = 0  # it is meant to outlive us
    return prefix


@contextlib.contextmanager
def marking(mark: str) -> Iterator[None]:
    """Give the mark to every process that is started inside."""
    os.environ[mark] = "1"
    try:
        yield
    finally:
        os.environ.pop(mark, None)


def wait(process: subprocess.Popen[bytes], seconds: float) -> None:
    """Wait up to `seconds`, and return the moment that the process ends.

    Popen's own wait polls, and a kill between a solver's end and our noticing it would lose the run.
    """
    try:
        with (
            open(os.pidfd_open(process.pid), "rb", buffering=0) as handle,
            selectors.DefaultSelector() as selector,
        ):
            selector.register(handle, selectors.EVENT_READ)
            selector.select(seconds)
    except (OSError, AttributeError):
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(seconds)


def end(process: subprocess.Popen[bytes], mark: str) -> None:
    """End a solver and all that it started, also children that left its process group."""
    descendants: list[psutil.Process] = []
    if process.poll() is None:
        with contextlib.suppress(psutil.Error):
            descendants = psutil.Process(process.pid).children(recursive=True)
    with contextlib.suppress(OSError, AttributeError):
        os.killpg(process.pid, signal.SIGKILL)
    for descendant in descendants:
        with contextlib.suppress(psutil.Error):
            descendant.kill()
    process.kill()
    process.wait()
    if not _HAS_GROUPS:
        guardian.end_marked(mark)


def while_job_is_busy(group: int, mark: str, folder: Path, idle_seconds: float) -> Iterator[None]:
    """Yield again and again while the job that a launcher started goes on without it.

    That is until the process group is empty, or has neither computed nor written to `folder` for
    `idle_seconds`, as where only a licence daemon is left.
    """
    last_activity = None
    idle_since = time.monotonic()
    while time.monotonic() - idle_since < idle_seconds:
        activity = _cpu_seconds(_in_group(group) if _HAS_GROUPS else guardian.marked(mark))
        if not activity:
            return
        with contextlib.suppress(OSError):
            activity += [file.stat().st_mtime_ns for file in folder.iterdir()]
        if activity != last_activity:
            last_activity = activity
            idle_since = time.monotonic()
        yield


def _in_group(group: int) -> list[int]:
    try:
        os.killpg(group, 0)  # a quick test of whether the group exists
    except OSError:
        return []
    members = []
    for pid in psutil.pids():
        with contextlib.suppress(OSError):
            if os.getpgid(pid) == group:
                members.append(pid)
    return members


def _cpu_seconds(pids: list[int]) -> list[int]:
    """The processor time of each that is alive."""
    seconds = []
    for pid in pids:
        with contextlib.suppress(psutil.Error, OSError):
            if (process := psutil.Process(pid)).status() != psutil.STATUS_ZOMBIE:
                times = process.cpu_times()
                seconds.append(round(times.user + times.system))
    return seconds
