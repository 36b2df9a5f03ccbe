"""Repeating analyses over seeds, in this process or on workers, for `compare` and `compare_sharing`."""

import pickle
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from otvoi.engine.session import Session
from otvoi.errors import ModelError, StudyError, whole
from otvoi.notices import Notice
from otvoi.problem.graph import Graph
from otvoi.problem.study import Study
from otvoi.results.comparisons import Scatter
from otvoi.simulation.execution.shipping import pack

MOST_REPEATS = 10_000
_MOST_WORKERS = 1000

Progress = Callable[[int, int], None]  # called with the repeats done and their total
Arguments = tuple[Any, ...]


class Repeat(NamedTuple):
    """One analysis. Its `answer` has `model_calls` and `converged`, or is None if it failed."""

    answer: Any
    seconds: float
    failure: str = ""


def cold_session(graph: Graph, study: Study, options: Mapping[str, Any]) -> Session:
    """A session whose method does not start from stored runs, so that none profits from another's."""
    session = Session(graph, options, study)
    session.loop.warm_start = False
    return session


def run_repeats(
    analysis: Callable[..., Any],
    jobs: dict[str, list[Arguments]],
    workers: int | None,
    progress: Progress | None,
) -> dict[str, list[Repeat]]:
    """Call `analysis` with each job's arguments. The outcomes have the labels and the order of the jobs."""
    labels = [label for label, group in jobs.items() for _ in group]
    arguments = [job for group in jobs.values() for job in group]
    workers = 1 if workers is None else whole(workers, "workers", maximum=_MOST_WORKERS)
    by_label: dict[str, list[Repeat]] = {label: [] for label in jobs}
    with _outcomes(analysis, arguments, min(workers, len(arguments))) as outcomes:
        for done, (label, outcome) in enumerate(zip(labels, outcomes, strict=True), 1):
            by_label[label].append(outcome)
            if progress:
                progress(done, len(labels))
    return by_label


@contextmanager
def _outcomes(
    analysis: Callable[..., Any], jobs: list[Arguments], workers: int
) -> Iterator[Iterator[Repeat]]:
    """The jobs' outcomes in order, as they come. Any workers are stopped when the context is left."""
    if workers == 1:
        yield (_timed(analysis, arguments) for arguments in jobs)
        return
    import loky

    pool = loky.ProcessPoolExecutor(workers)
    try:
        futures = [pool.submit(_timed_on_worker, pack((analysis, arguments))) for arguments in jobs]
        yield map(_wait_for, futures)
    finally:
        pool.shutdown(kill_workers=True)


def _timed(analysis: Callable[..., Any], arguments: Arguments) -> Repeat:
    start = time.perf_counter()
    try:
        return Repeat(analysis(*arguments), time.perf_counter() - start)
    except (StudyError, ModelError) as error:
        return Repeat(None, 0.0, str(error))
    except Exception as error:  # whatever goes wrong, the other repeats have been paid for
        return Repeat(None, 0.0, f"{type(error).__name__}: {error}")


def _timed_on_worker(packed: bytes) -> Repeat:
    return _timed(*pickle.loads(packed))


def _wait_for(future: Any) -> Repeat:
    if error := future.exception():
        return Repeat(None, 0.0, f"its worker failed: {error}")
    return future.result()


def answers_of(repeats: list[Repeat]) -> list[Any]:
    """The answers of the repeats that finished."""
    return [repeat.answer for repeat in repeats if repeat.answer is not None]


def _failures_of(repeats: list[Repeat]) -> list[str]:
    return [repeat.failure for repeat in repeats if repeat.answer is None]


def effort_fields(repeats: list[Repeat]) -> dict[str, Any]:
    """The fields of an Effort: the calls and times of the finished repeats, and why the others failed."""
    answers = answers_of(repeats)
    calls = [answer.model_calls for answer in answers]
    seconds = [repeat.seconds for repeat in repeats if repeat.answer is not None]
    call_statistics = Scatter.of(calls)
    return {
        "mean_calls": call_statistics.mean,
        "calls_standard_error": call_statistics.standard_error,
        "min_calls": min(calls, default=None),
        "max_calls": max(calls, default=None),
        "converged": sum(answer.converged for answer in answers),
        "mean_seconds": Scatter.of(seconds).mean,
        "failures": _failures_of(repeats),
    }


def repeat_notices(by_label: dict[str, list[Repeat]]) -> list[Notice]:
    """Warnings of repeats that failed or did not converge."""
    notices = []
    for label, repeats in by_label.items():
        if failures := _failures_of(repeats):
            text = f"{label} gave no result in {len(failures)} of {len(repeats)} repeats: {failures[0]}"
            notices.append(Notice("failed_repeats", text))
        if unconverged := sum(not answer.converged for answer in answers_of(repeats)):
            text = f"{label} did not converge in {unconverged} of {len(repeats)} repeats"
            notices.append(Notice("unconverged_repeats", f"{text}; its figures include them"))
    return notices
