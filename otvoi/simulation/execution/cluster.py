"""A Dask cluster as the runner sees it."""

import time
import warnings
from concurrent.futures import Executor
from typing import Any

from otvoi.arrays import Array
from otvoi.errors import ModelError, StudyError, last_line
from otvoi.simulation.execution.isolation import Parcel, run_isolated
from otvoi.simulation.execution.tasks import Evaluation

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
        self.executor: Executor = self._client.get_executor(pure=False)
        self._address = address
        self.slots: int = sum(self._client.nthreads().values())
        self._last_check = time.monotonic()
        self._was_empty = False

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


def is_dask_executor(executor: object) -> bool:
    return type(executor).__module__.startswith("distributed.")


def run_while_wanted(parcel: Parcel, points: Array) -> Evaluation:
    """Run a task on a worker, and end its processes if nobody waits for it any more.

    Dask cannot stop a task, but marks it as cancelled once its client has let go or died.
    """
    from distributed import Reschedule, get_worker

    worker: Any = get_worker()
    key = worker.get_current_task()

    def is_wanted() -> bool:
        is_cancelled = getattr(worker.state.tasks.get(key), "state", "cancelled") == "cancelled"
        return not is_cancelled and worker.status.name not in ("closing", "closed")

    try:
        return run_isolated(parcel, points, is_wanted=is_wanted)
    except KeyboardInterrupt:  # which would end the worker; if anyone still waits, another can run it
        raise Reschedule from None
