"""Who runs the model: this process, local workers, any Executor, or a Dask cluster."""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from otvoi.arrays import Array
from otvoi.errors import ModelError, StudyError, last_line, whole
from otvoi.problem.model import Model
from otvoi.simulation.adapters import task_for
from otvoi.simulation.command import Command, stop_solvers
from otvoi.simulation.tasks import Evaluation, Task, run_packed

_FEW = 256  # in a batch up to this size, every run is kept the moment that it ends
_MOMENT = 0.1  # seconds; in a larger batch, runs this quick are grouped
Record = Callable[[Model, Array, Evaluation], None]


class Runner:
    def __init__(
        self, workers: int | None, executor: Executor | None, scheduler: str | None, folder: Path | None
    ) -> None:
        if executor is not None and scheduler is not None:
            raise StudyError("give an executor or a scheduler, not both")
        self._stack = ExitStack()
        self._folder = folder if scheduler is None else None  # a cluster may not see our disk
        self._given = executor
        slots = getattr(executor, "_max_workers", 4) if executor else 1
        if scheduler is not None:
            client = self._stack.enter_context(_connect(scheduler))
            self._given, slots = client.get_executor(pure=False), sum(client.nthreads().values()) or 4
        self.workers = slots if workers is None else whole(workers, "workers", maximum=1000)
        self._pools: dict[bool, Any] = {}  # our own, by whether they are threads
        self._group: dict[Model, int] = {}
        self._tasks: dict[tuple[Model, bool], Task] = {}

    def close(self) -> None:
        for threads in list(self._pools):
            self._end_pool(threads)
        self._stack.close()

    def _end_pool(self, threads: bool) -> None:
        pool = self._pools.pop(threads)
        feeder = getattr(getattr(pool, "_call_queue", None), "_thread", None)
        pool.shutdown(**({"cancel_futures": True} if threads else {"kill_workers": True}))
        if feeder is not None:  # it frees loky's locks; a script that ends first is warned of a leak
            feeder.join(1)

    def run(self, work: Sequence[tuple[Model, str, Array]], record: Record) -> None:
        """Run each named model at its points, calling `record` as results arrive."""
        queue = deque(work)
        bulk = {model: len(points) > _FEW for model, _, points in work}

        def take() -> tuple[Model, Task, Array]:
            model, name, points = queue.popleft()
            size = self._group.get(model, 1) if bulk[model] else 1
            if model.vectorized and not bulk[model]:
                size = -(-len(points) // self.workers)
            if size < len(points):
                queue.appendleft((model, name, points[size:]))
            key = (model, size > 16)
            if key not in self._tasks:
                self._tasks[key] = task_for(model, name, self._folder and self._folder / "runs", key[1])
            return model, self._tasks[key], points[:size]

        def finished(model: Model, points: Array, outcome: Evaluation) -> None:
            if bulk[model] and not isinstance(model.function, Command):
                fits = int(len(points) * _MOMENT / max(outcome.seconds, 1e-9))
                self._group[model] = max(1, min(4 * max(len(points), self._group.get(model, 1)), fits, 2**16))
            record(model, points, outcome)

        if self._given is None and self.workers == 1:
            while queue:
                model, task, points = take()
                finished(model, points, task(points))
        else:
            self._run_parallel(lambda: take() if queue else None, finished)

    def _run_parallel(self, take: Callable[[], tuple[Model, Task, Array] | None], finished: Record) -> None:
        flying: dict[Future[Evaluation], tuple[Model, Task, Array]] = {}
        try:
            while True:
                # A pool of ours gets no backlog, so that nothing new starts after Ctrl-C.
                while len(flying) < self.workers * (4 if self._given else 1) and (job := take()):
                    flying[self._submit(*job)] = job
                if not flying:
                    return
                done = wait(flying, return_when=FIRST_COMPLETED).done
                if self._given is None and any(isinstance(f.exception(), BrokenExecutor) for f in done):
                    self._recover(flying, finished)
                    continue
                for future in [future for future in flying if future in done]:
                    model, task, points = flying[future]
                    outcome = _outcome(future, task, points)
                    del flying[future]
                    finished(model, points, outcome)
        except BaseException:
            for future in flying:
                future.cancel()
            stop_solvers()
            for future, (model, _, points) in flying.items():  # keep whatever had finished
                if future.done() and not future.cancelled() and future.exception() is None:
                    finished(model, points, future.result())
            raise

    def _recover(self, flying: dict[Future[Evaluation], tuple[Model, Task, Array]], finished: Record) -> None:
        """A crash takes the whole pool down. Run its points one by one, to blame only the guilty."""
        wait(flying)
        self._end_pool(threads=False)
        for future in sorted(flying, key=lambda f: f.exception() is not None):
            model, task, points = flying.pop(future)
            if not isinstance(future.exception(), BrokenExecutor):
                finished(model, points, _outcome(future, task, points))
                continue
            for point in points[:, None]:
                retry = self._submit(model, task, point)
                if isinstance(retry.exception(), BrokenExecutor):
                    self._end_pool(threads=False)
                    finished(model, point, _crashed(task, point, "the worker process crashed"))
                else:
                    finished(model, point, _outcome(retry, task, point))

    def _submit(self, model: Model, task: Task, points: Array) -> Future[Evaluation]:
        executor = self._given
        if executor is None:
            threads = isinstance(model.function, Command)  # a solver is a process already
            if threads not in self._pools:
                import loky

                self._pools[threads] = (ThreadPoolExecutor if threads else loky.ProcessPoolExecutor)(
                    self.workers
                )
            executor = self._pools[threads]
        try:
            if isinstance(executor, ThreadPoolExecutor):
                return executor.submit(task, points)
            return executor.submit(run_packed, cloudpickle.dumps(task), points)
        except BrokenExecutor as error:
            broken: Future[Evaluation] = Future()
            broken.set_exception(error)
            return broken
        except Exception as error:
            raise ModelError(
                f"model {task.name!r} cannot be sent to the workers: {last_line(error)}"
            ) from error


def _crashed(task: Task, points: Array, cause: str) -> Evaluation:
    return Evaluation(
        np.full((len(points), len(task.outputs)), np.nan), dict.fromkeys(range(len(points)), cause), 1.0
    )


def _outcome(future: Future[Evaluation], task: Task, points: Array) -> Evaluation:
    try:
        return future.result()
    except (StudyError, ModelError):
        raise
    except Exception as error:
        if type(error).__name__ == "KilledWorker":  # Dask has tried it on several workers
            return _crashed(task, points, "it crashed every Dask worker that ran it")
        raise ModelError(f"the workers could not run model {task.name!r}: {last_line(error)}") from error


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise StudyError(
            "--scheduler needs Dask: install otvoi with its dask extra, or `pip install distributed`"
        ) from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except ValueError as error:
        raise StudyError(f"scheduler {address!r}: {last_line(error)}") from None
    except OSError as error:
        raise ModelError(f"cannot reach the Dask scheduler at {address}: {last_line(error)}") from None
