"""The processes that models start: marking them, waiting for them, and ending them."""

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


@functools.cache
def _mark(pid: int) -> str:
    mark = f"OTVOI_OWNER_{pid}_{os.urandom(4).hex()}"
    if os.path.isdir("/proc"):
        # Unmarked, or the guardian of a worker's owner would end this one before it has done its work.
        env = {name: value for name, value in os.environ.items() if not name.startswith("OTVOI_OWNER_")}
        argv, nowhere = [sys.executable, "-I", "-S", guardian.__file__, str(pid), mark], subprocess.DEVNULL
        with contextlib.suppress(OSError):
            subprocess.run(
                argv, stdin=nowhere, stdout=nowhere, stderr=nowhere, env=env, start_new_session=True
            )
    return mark


def new_mark() -> str:
    """The name of an environment variable. A process that has it does not outlive this one."""
    return f"{_mark(os.getpid())}_{os.urandom(4).hex()}"


@contextlib.contextmanager
def marking(mark: str) -> Iterator[None]:
    """Whatever is started inside has the mark."""
    os.environ[mark] = "1"
    try:
        yield
    finally:
        os.environ.pop(mark, None)


def wait(process: subprocess.Popen[bytes], seconds: float) -> None:
    """Popen's own wait polls, and a kill between a solver's end and our noticing it would lose the run."""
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


def end(process: subprocess.Popen[bytes]) -> None:
    """End a solver and all that it started, also children that left its process group."""
    family: list[psutil.Process] = []
    with contextlib.suppress(psutil.Error):
        family = psutil.Process(process.pid).children(recursive=True) if process.poll() is None else []
    with contextlib.suppress(OSError, AttributeError):
        os.killpg(process.pid, signal.SIGKILL)
    for member in family:
        with contextlib.suppress(psutil.Error):
            member.kill()
    process.kill()
    process.wait()


def lingering(group: int, folder: Path, patience: float) -> Iterator[None]:
    """Yields while a launcher's job goes on without it: until the process group is empty, or has neither
    computed nor written for `patience` seconds, as a licence daemon has not."""
    last, since = None, time.monotonic()
    while time.monotonic() - since < patience:
        try:
            os.killpg(group, 0)
        except (OSError, AttributeError):
            return
        work: list[object] = []
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error, OSError):
                if os.getpgid(process.pid) == group and process.status() != psutil.STATUS_ZOMBIE:
                    work.append(round(sum(process.cpu_times()[:2])))
        if not work:
            return
        with contextlib.suppress(OSError):
            work += [file.stat().st_mtime_ns for file in folder.iterdir()]
        last, since = work, since if work == last else time.monotonic()
        yield
