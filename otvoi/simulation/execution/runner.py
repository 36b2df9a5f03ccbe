"""Who runs the model: this process, local workers, any Executor, or a Dask cluster."""

import contextlib
import functools
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from otvoi.arrays import Array
from otvoi.errors import ModelError, StudyError, last_line, whole
from otvoi.problem.formulas import Formulas
from otvoi.problem.model import Model
from otvoi.simulation.execution import interrupts
from otvoi.simulation.execution.adapters import task_for
from otvoi.simulation.execution.cluster import Cluster
from otvoi.simulation.execution.faults import UNHARMED
from otvoi.simulation.execution.guardian import end_marked
from otvoi.simulation.execution.processes import new_mark
from otvoi.simulation.execution.shipping import pack, was_left_behind
from otvoi.simulation.execution.tasks import Evaluation, Task, run_packed, unpack
from otvoi.simulation.solvers.command import Command

_FEW = 256  # in a batch up to this size, every run is kept the moment that it ends
_MOMENT = 0.1  # seconds; in a larger batch, runs this quick are grouped
_CANCELLED = "the runs were cancelled: the executor or the Dask scheduler has gone. Finished runs are kept"
Record = Callable[[Model, Array, Evaluation], None]
Work = Sequence[tuple[Model, str, Array]]


@dataclass(eq=False)
class _Job:
    model: Model
    task: Task
    points: Array
    record: Record
    is_bulk: bool = False  # whether it is part of a batch so large that quick runs are grouped
    losses: int = 0  # times that its worker died


class _Queued(NamedTuple):
    """Points of one model that no worker has been given yet."""

    model: Model
    name: str
    points: Array
    record: Record
    is_bulk: bool


class Runner:
    def __init__(
        self, workers: int | None, executor: Executor | None, scheduler: str | None, folder: Path | None
    ) -> None:
        if executor is not None and scheduler is not None:
            raise StudyError("give an executor or a scheduler, not both")
        asked = workers is not None and whole(workers, "workers", maximum=1000)
        self._folder = folder if scheduler is None else None  # a cluster may not see our disk
        self._given, self._cluster = executor, None if scheduler is None else Cluster(scheduler)
        slots = (
            self._cluster.slots or 4
            if self._cluster
            else getattr(executor, "_max_workers", 4)
            if executor
            else 1
        )
        self.workers: int = asked or slots
        self._own = executor is None and scheduler is None
        self._pools: dict[bool, Any] = {}  # our own, by whether they are threads
        self._group: dict[Model, int] = {}
        self._tasks: dict[tuple[Model, bool], Task] = {}
        self._queue: deque[_Queued] = deque()
        self._flying: dict[Future[Evaluation], _Job] = {}
        self._mark = ""

    @property
    def running(self) -> int:
        """With those that wait for a worker."""
        return len(self._flying)

    def stop(self) -> None:
        """End every process that the models have started here. Any thread may call it."""
        if self._mark:
            end_marked(self._mark)

    def close(self) -> None:
        """Give up the runs under way, and keep whatever has finished."""
        with interrupts.held():
            if self._flying:
                interrupts.abandoned.add(self._mark)
                for future in self._flying:
                    future.cancel()
                self.stop()
                wait([future for future in self._flying if not future.cancelled()], 0.5)
            for future, job in list(self._flying.items()):
                if future.done() and not future.cancelled() and future.exception() is None:
                    with contextlib.suppress(KeyboardInterrupt, ModelError):
                        self._land(future, job)
            for threads in list(self._pools):
                self._end_pool(threads)
            if self._cluster:
                self._cluster.close()

    def _end_pool(self, threads: bool) -> None:
        pool = self._pools.pop(threads)
        feeder = getattr(getattr(pool, "_call_queue", None), "_thread", None)
        pool.shutdown(**({"cancel_futures": True} if threads else {"kill_workers": True}))
        if feeder is not None:  # it frees loky's locks; a script that ends first is warned of a leak
            feeder.join(0.5)

    def _task(self, model: Model, name: str, bulk: bool = False) -> Task:
        if not isinstance(model.function, Formulas):
            self._mark = self._mark or new_mark()
        if (model, bulk) not in self._tasks:
            self._tasks[model, bulk] = task_for(model, name, self._folder and self._folder / "runs", bulk)
        return self._tasks[model, bulk]

    def submit(self, work: Work, record: Record, on_end: Record | None = None) -> None:
        """Queue each named model at its points. `wait` calls `record` as their results arrive.

        With `on_end`, the runs go to the workers at once and singly, so that they go on between waits. It
        hears of each success as it ends, in another thread.
        """
        for model, name, points in work:
            if on_end is None:
                self._queue.append(_Queued(model, name, points, record, len(points) > _FEW))
                continue
            for point in points[:, None]:
                job = _Job(model, self._task(model, name), point, record)
                self._submit(job).add_done_callback(functools.partial(_report_success, on_end, job))

    def wait(self, until: Callable[[], bool]) -> None:
        """Keep the workers busy, and record the runs that end, until the condition holds."""
        try:
            self._collect(block=False)
            while (self._queue or self._flying) and not until():
                self._dispatch()
                self._collect(block=True)
        finally:
            self._queue.clear()

    def _dispatch(self) -> None:
        """Run the queue in this process, or hand out a short backlog, so that groups can still adapt."""
        while self._queue and self._own and self.workers == 1:
            job = self._next_job()
            with interrupts.held():
                self._finish(job, job.points, job.task(job.points, self._mark))
            interrupts.check()
        while self._queue and self.running < self.workers * (1 if self._own else 4):
            self._submit(self._next_job())

    def _next_job(self) -> _Job:
        queued = self._queue.popleft()
        model, points = queued.model, queued.points
        size = self._group.get(model, 1) if queued.is_bulk else 1
        if model.vectorized and not queued.is_bulk:
            size = -(-len(points) // self.workers)
        if size < len(points):
            self._queue.appendleft(queued._replace(points=points[size:]))
        task = self._task(model, queued.name, size > 16)
        return _Job(model, task, points[:size], queued.record, queued.is_bulk)

    def _finish(self, job: _Job, points: Array, outcome: Evaluation) -> None:
        """Record a job's runs, and size the next groups so that each takes about a moment."""
        if job.is_bulk and not isinstance(job.model.function, Command):
            per_moment = int(len(points) * _MOMENT / max(outcome.seconds, 1e-9))
            largest = 4 * max(len(points), self._group.get(job.model, 1))
            self._group[job.model] = max(1, min(largest, per_moment, 2**16))
        job.record(job.model, points, outcome)

    def withdraw(self) -> int:
        """Take back the runs that have not begun, and say how many. Dask cannot tell which those are."""
        idle = [] if self._cluster else [future for future in reversed(self._flying) if future.cancel()]
        return sum(len(self._flying.pop(future).points) for future in idle)

    def _collect(self, block: bool) -> None:
        """Record the runs that have ended. With `block`, wait for one."""
        with interrupts.held():
            try:
                self._land_finished(block)
            except (StudyError, ModelError):
                self.withdraw()
                while self._flying:  # the others are being paid for, so they may finish
                    with contextlib.suppress(StudyError, ModelError):
                        self._land_finished(block=True)
                raise

    def _land_finished(self, block: bool) -> None:
        while self._flying:
            interrupts.check()
            if done := wait(self._flying, 0.1 * block, FIRST_COMPLETED).done:
                for future in [future for future in self._flying if future in done]:
                    if future in self._flying:
                        self._land(future, self._flying[future])
            if done or not block:
                return
            try:
                if self._cluster:
                    self._cluster.watch()
            except ModelError:
                self._flying.clear()
                raise

    def _land(self, future: Future[Evaluation], job: _Job) -> None:
        error = ModelError(_CANCELLED) if future.cancelled() else future.exception()
        if error is not None:
            interrupts.stopping.wait(0.2)  # a batch system signals the workers a moment before us
            interrupts.check()
        if self._own and isinstance(error, BrokenExecutor):
            return self._recover()
        del self._flying[future]
        if error is None:
            return self._record(job, future.result())
        if (
            type(error).__name__ == "KilledWorker"
        ):  # Dask has tried several, but jobs also just run out of time
            job.losses += 1
            if job.losses < 2:
                self._submit(job)
                return None
            return self._finish(job, job.points, _crashed(job, "it crashed every Dask worker that ran it"))
        if isinstance(error, StudyError | ModelError | KeyboardInterrupt):
            raise error
        raise ModelError(f"the workers could not run model {job.task.name!r}: {last_line(error)}") from error

    def _record(self, job: _Job, outcome: Evaluation) -> None:
        """All but the runs that failed because the model reached its worker incomplete."""
        shipped = not isinstance(self._given, ThreadPoolExecutor) and not job.task.takes_mark
        lost = [cause for cause in outcome.causes.values() if shipped and was_left_behind(cause)]
        if not lost:
            return self._finish(job, job.points, outcome)
        if sound := [row for row in range(len(job.points)) if row not in outcome.causes]:
            self._finish(job, job.points[sound], Evaluation(outcome.outputs[sound], {}, outcome.seconds))
        raise ModelError(
            f"model {job.task.name!r} reached the workers incomplete: {lost[0]}. Put it in a module or a "
            f"file of its own. {UNHARMED}"
        )

    def _refuse_undeliverable(self, task: Task) -> None:
        """A worker that dies on merely receiving the model says nothing of any point."""
        if isinstance(self._pool(threads=False).submit(unpack, pack(task)).exception(), BrokenExecutor):
            self._end_pool(threads=False)
            raise ModelError(
                f"the workers crash on receiving model {task.name!r}, before any run. {UNHARMED}"
            )

    def _recover(self) -> None:
        """A crash takes the whole pool down. Run its points one by one, to blame only the guilty."""
        self._end_pool(threads=False)
        broken = [f for f, job in self._flying.items() if not isinstance(job.model.function, Command)]
        wait(broken, 5)
        broken = [f for f in broken if not f.done() or f.cancelled() or f.exception() is not None]
        jobs = [self._flying.pop(future) for future in broken]
        for task in {job.task for job in jobs}:
            self._refuse_undeliverable(task)
        for lost in jobs:
            for point in lost.points[:, None]:
                job = _Job(lost.model, lost.task, point, lost.record)
                retry = self._submit(job)
                while not wait([retry], 0.1).done:
                    interrupts.check()
                if isinstance(retry.exception(), BrokenExecutor) and not interrupts.stopping.wait(0.2):
                    del self._flying[retry]
                    self._end_pool(threads=False)
                    self._finish(job, point, _crashed(job, "the worker process crashed"))
                else:
                    self._land(retry, job)

    def _submit(self, job: _Job) -> Future[Evaluation]:
        executor = self._given or (
            None if self._cluster else self._pool(isinstance(job.model.function, Command))
        )
        future: Future[Evaluation] = Future()
        try:
            if isinstance(executor, ThreadPoolExecutor):
                future = executor.submit(job.task, job.points, self._mark)
            elif executor is not None:
                future = executor.submit(run_packed, pack(job.task), job.points, self._mark)
            elif self._cluster:
                future = self._cluster.submit(pack(job.task), job.points)
        except BrokenExecutor as error:
            future.set_exception(error)
        except Exception as error:
            text = f"model {job.task.name!r} cannot be sent to the workers: {last_line(error)}"
            raise ModelError(text) from error
        self._flying[future] = job
        return future

    def _pool(self, threads: bool) -> Any:
        """Threads for a solver, which is a process already."""
        if threads not in self._pools:
            import loky

            self._mark = self._mark or new_mark()
            self._pools[threads] = (
                ThreadPoolExecutor(self.workers)
                if threads
                else loky.ProcessPoolExecutor(self.workers, env={self._mark: "1"})
            )
        return self._pools[threads]


def _report_success(on_end: Record, job: _Job, future: Future[Evaluation]) -> None:
    if not future.cancelled() and future.exception() is None and not future.result().causes:
        on_end(job.model, job.points, future.result())


def _crashed(job: _Job, cause: str) -> Evaluation:
    count = len(job.points)
    return Evaluation(
        np.full((count, len(job.task.outputs)), np.nan), dict.fromkeys(range(count), cause), 1.0
    )
