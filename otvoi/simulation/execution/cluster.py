"""A Dask cluster as the runner sees it."""

import threading
import time
import warnings
from concurrent.futures import Future
from typing import Any

from otvoi.arrays import Array
from otvoi.errors import ModelError, StudyError, last_line
from otvoi.simulation.execution import interrupts
from otvoi.simulation.execution.guardian import end_marked
from otvoi.simulation.execution.processes import new_mark
from otvoi.simulation.execution.tasks import Evaluation, run_packed

_PATIENCE = 2.0  # seconds between looks at the cluster, while nothing ends


class Cluster:
    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise StudyError(
                "--scheduler needs Dask: install otvoi with its dask extra, or `pip install distributed`"
            ) from None
        try:
            self._client = Client(address, timeout=10, set_as_default=False)
        except ValueError as error:
            raise StudyError(f"scheduler {address!r}: {last_line(error)}") from None
        except OSError as error:
            raise ModelError(f"cannot reach the Dask scheduler at {address}: {last_line(error)}") from None
        self._executor, self._address = self._client.get_executor(pure=False), address
        self.slots: int = sum(self._client.nthreads().values())
        self._looked, self._empty = time.monotonic(), False

    def submit(self, packed: bytes, points: Array) -> Future[Evaluation]:
        return self._executor.submit(_run_while_wanted, packed, points)

    def watch(self) -> None:
        """Say when the wait is for workers, and stop when it is for nothing."""
        if time.monotonic() - self._looked < _PATIENCE:
            return
        self._looked = time.monotonic()
        try:
            if self._client.status != "running":
                raise OSError
            empty = not self._client.nthreads()
        except OSError:
            raise ModelError(
                f"the Dask scheduler at {self._address} has gone; finished runs are kept"
            ) from None
        if empty and not self._empty:
            warnings.warn(
                f"the Dask cluster at {self._address} has no workers; waiting for one", stacklevel=2
            )
        self._empty = empty

    def close(self) -> None:
        self._client.close()


def _run_while_wanted(packed: bytes, points: Array) -> Evaluation:
    """Dask cannot stop a task, but marks it as cancelled once its client has let go or died."""
    from distributed import Reschedule, get_worker

    worker: Any = get_worker()
    key, mark, over = worker.get_current_task(), new_mark(), threading.Event()

    def watch() -> None:
        while not over.wait(0.2):
            if getattr(worker.state.tasks.get(key), "state", "cancelled") == "cancelled":
                interrupts.abandoned.add(mark)
                end_marked(mark)

    threading.Thread(target=watch, daemon=True).start()
    try:
        return run_packed(packed, points, mark)
    except KeyboardInterrupt:  # which would end the worker; if anyone still waits, another can run it
        raise Reschedule from None
    finally:
        over.set()
