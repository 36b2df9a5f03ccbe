"""The local workers that otvoi starts itself, each pool when it is first needed."""

import contextlib
from concurrent.futures import Executor, Future, InvalidStateError, ThreadPoolExecutor
from typing import Any


class LocalPools:
    """Threads for a solver, which is a process already, and processes for any other model."""

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._threads: ThreadPoolExecutor | None = None
        self._processes: Any = None

    def threads(self) -> Executor:
        if self._threads is None:
            self._threads = ThreadPoolExecutor(self._workers)
        return self._threads

    def processes(self, mark: str) -> Executor:
        """The workers carry the `mark`, so that they do not outlive this process."""
        if self._processes is None:
            import loky

            self._processes = loky.ProcessPoolExecutor(self._workers, env={mark: "1"})
        return self._processes

    def end_processes(self) -> None:
        """Kill the worker processes. The next call of `processes` starts new ones."""
        pool = self._processes
        if pool is None:
            return
        self._processes = None
        feeder = getattr(getattr(pool, "_call_queue", None), "_thread", None)
        pool.shutdown(kill_workers=True)
        if feeder is not None:  # this thread frees loky's locks; a script that ends first is warned of a leak
            feeder.join(0.5)

    def close(self) -> None:
        self.end_processes()
        if self._threads is not None:
            self._threads.shutdown(cancel_futures=True)
            self._threads = None


def tolerate_cancellation(future: Future[Any]) -> None:
    """As it shuts down, loky fails every future that it still holds, which raises if one was cancelled."""
    set_exception = future.set_exception

    def unless_cancelled(exception: BaseException | None) -> None:
        with contextlib.suppress(InvalidStateError):
            set_exception(exception)

    vars(future)["set_exception"] = unless_cancelled
