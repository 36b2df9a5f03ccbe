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

_CHECK_INTERVAL = 2.0  # seconds between looks at the cluster, while no run ends


class Cluster:
    """A connection to the scheduler at `address`. `slots` is how many runs its workers could make at once."""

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
        self._executor = self._client.get_executor(pure=False)
        self._address = address
        self.slots: int = sum(self._client.nthreads().values())
        self._last_check = time.monotonic()
        self._was_empty = False

    def submit(self, packed: bytes, points: Array) -> Future[Evaluation]:
        return self._executor.submit(_run_while_wanted, packed, points)

    def check_health(self) -> None:
        """Warn when the cluster has no workers, and raise when its scheduler has gone."""
        if time.monotonic() - self._last_check < _CHECK_INTERVAL:
            return
        self._last_check = time.monotonic()
        try:
            if self._client.status != "running":
                raise OSError
            is_empty = not self._client.nthreads()
        except OSError:
            raise ModelError(
                f"the Dask scheduler at {self._address} has gone; finished runs are kept"
            ) from None
        if is_empty and not self._was_empty:
            warnings.warn(
                f"the Dask cluster at {self._address} has no workers; waiting for one", stacklevel=2
            )
        self._was_empty = is_empty

    def close(self) -> None:
        self._client.close()


def _run_while_wanted(packed: bytes, points: Array) -> Evaluation:
    """Run a task on a worker, and end its processes if nobody waits for it any more.

    Dask cannot stop a task, but marks it as cancelled once its client has let go or died.
    """
    from distributed import Reschedule, get_worker

    worker: Any = get_worker()
    key = worker.get_current_task()
    mark = new_mark()
    finished = threading.Event()

    def end_if_cancelled() -> None:
        while not finished.wait(0.2):
            if getattr(worker.state.tasks.get(key), "state", "cancelled") == "cancelled":
                interrupts.abandoned.add(mark)
                end_marked(mark)

    threading.Thread(target=end_if_cancelled, daemon=True).start()
    try:
        return run_packed(packed, points, mark)
    except KeyboardInterrupt:  # which would end the worker; if anyone still waits, another can run it
        raise Reschedule from None
    finally:
        finished.set()
