"""Running a task in a child of the worker.

A model that crashes, keeps the GIL or changes directory then harms neither the worker nor its other runs.
Each thread of a worker keeps one child for a whole analysis, so a model is loaded only once. On Linux the
child is forked, and so has whatever the worker was set up with.
"""

import contextlib
import ctypes
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from otvoi.arrays import Array
from otvoi.errors import ModelError, last_line
from otvoi.simulation.execution import interrupts
from otvoi.simulation.execution.faults import NOT_STORED_ADVICE, Killed, fault_of_exit_status
from otvoi.simulation.execution.guardian import end_marked
from otvoi.simulation.execution.processes import marking, new_mark
from otvoi.simulation.execution.tasks import Evaluation, allow_children, run_packed, unpack

_PR_SET_PDEATHSIG = 1  # of Linux's prctl: the signal that a process gets when its parent dies
_this_thread = threading.local()
_starting = threading.Lock()  # or a child could inherit the mark of another thread's


class Parcel(NamedTuple):
    """A task, as it is sent to a worker."""

    packed: bytes
    name: str  # of its model
    output_count: int
    analysis: str  # tells one analysis from the next


class _Crashed(Exception):
    def __init__(self, status: int) -> None:
        self.came_from_outside = isinstance(fault_of_exit_status(status), Killed)


class _Child:
    def __init__(self, analysis: str) -> None:
        self.analysis, self.mark = analysis, new_mark()
        context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        self._connection, other_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(other_end,), daemon=True)
        allow_children()
        with _starting, marking(self.mark):
            self._process.start()
        other_end.close()

    @property
    def is_alive(self) -> bool:
        return bool(self._process.is_alive())

    def call(self, is_wanted: Callable[[], bool], function: Callable[..., Any], *arguments: Any) -> Any:
        """The function's value in the child. That is ended unless it answers."""
        try:
            self._connection.send((function, arguments))
            # The pipe would not tell of a crash while a process that the model has forked holds it too.
            while not self._connection.poll(0.1):
                if not is_wanted():
                    raise KeyboardInterrupt
                if not self.is_alive and not self._connection.poll():
                    raise EOFError
            value = cloudpickle.loads(self._connection.recv_bytes())
        except (EOFError, OSError):
            raise _Crashed(self.end()) from None
        except BaseException:
            self.end()
            raise
        if isinstance(value, BaseException):
            raise value
        return value

    def end(self) -> int:
        """End it and all that it started, and return its exit status."""
        self._process.kill()
        with contextlib.suppress(OSError, AttributeError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.join()
        end_marked(self.mark)
        self._connection.close()
        return int(self._process.exitcode)


def _serve(connection: Connection) -> None:
    """The child's life."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        signal.set_wakeup_fd(-1)  # the worker's handlers were inherited
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if hasattr(os, "setsid"):
        os.setsid()
    with contextlib.suppress(EOFError, OSError):
        while True:
            function, arguments = connection.recv()
            try:
                value = function(*arguments)
            except BaseException as error:
                value = error
            try:
                reply = cloudpickle.dumps(value)
            except Exception:
                reply = cloudpickle.dumps(RuntimeError(last_line(value)))
            for stream in filter(None, (sys.stdout, sys.stderr)):
                with contextlib.suppress(OSError, ValueError):
                    stream.flush()
            connection.send_bytes(reply)


def _child_for(analysis: str) -> _Child:
    child: _Child | None = getattr(_this_thread, "child", None)
    if child is not None and child.analysis == analysis and child.is_alive:
        return child
    if child is not None:
        child.end()
    _this_thread.child = child = _Child(analysis)
    return child


def run_isolated(
    parcel: Parcel, points: Array, mark: str = "", is_wanted: Callable[[], bool] = lambda: True
) -> Evaluation:
    """Run the task at (n, d) points. A crash is the failure of its own point, and of no other.

    The processes that the model starts get the `mark`, beside the child's own.
    """

    def attempt(rows: Array) -> Evaluation:
        child = _child_for(parcel.analysis)
        return child.call(is_wanted, run_packed, parcel.packed, rows, mark or child.mark)

    started = time.perf_counter()
    try:
        return attempt(points)
    except _Crashed as crash:
        came_from_outside = crash.came_from_outside
    if came_from_outside:
        interrupts.stopping.wait(0.25)  # a batch system signals the child a moment before the worker
    interrupts.check(mark)
    _refuse_undeliverable(parcel, is_wanted)
    if len(points) > 1:
        return _joined([run_isolated(parcel, point, mark, is_wanted) for point in points[:, None]])
    if came_from_outside:
        with contextlib.suppress(_Crashed):
            return attempt(points)
    outputs = np.full((1, parcel.output_count), np.nan)
    return Evaluation(outputs, {0: "the worker process crashed"}, time.perf_counter() - started)


def _refuse_undeliverable(parcel: Parcel, is_wanted: Callable[[], bool]) -> None:
    """A child that dies on merely receiving the model says nothing of any point."""
    try:
        _child_for(parcel.analysis).call(is_wanted, unpack, parcel.packed)
    except _Crashed:
        raise ModelError(
            f"the workers crash on receiving model {parcel.name!r}, before any run. {NOT_STORED_ADVICE}"
        ) from None


def _joined(single_runs: list[Evaluation]) -> Evaluation:
    causes = {row: run.causes[0] for row, run in enumerate(single_runs) if run.causes}
    outputs = np.vstack([run.outputs for run in single_runs])
    return Evaluation(outputs, causes, sum(run.seconds for run in single_runs))
