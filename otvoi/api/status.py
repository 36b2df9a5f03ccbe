"""How far has the work in a folder come?"""

import datetime
import math
import os
import re
from collections import Counter
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from otvoi.engine.progress_file import PROGRESS_FILE, read_progress
from otvoi.errors import StudyError
from otvoi.io.saved_results import load_result
from otvoi.methods.protocol import Step
from otvoi.results.answers import Result
from otvoi.results.status import Runs, Status
from otvoi.simulation.store.database import Store, StoredModel, open_to_read
from otvoi.simulation.store.run_table import RunTable

_MOST_CAUSES = 10
_CAUSE_LENGTH = 200


def status(out: str | os.PathLike[str]) -> Status:
    """Read the state of the analysis in a folder, also while it runs.

    Parameters
    ----------
    out : path
        The folder that keeps the runs.

    Returns
    -------
    Status
        Whether an analysis is running, each model's runs with their times and causes of failure, and the
        latest estimate.

    Examples
    --------
    >>> import otvoi
    >>> _ = otvoi.check(otvoi.load("two_tests"), run=True, out="work")
    >>> runs = otvoi.status("work").models["member"]
    >>> runs.done, runs.failed
    (1, 0)
    """
    with closing(open_to_read(out)) as store:
        # A later revision of a model takes the place of an earlier one.
        models = {stored.name: _summarise_runs(store, stored) for stored in store.models()}
    return replace(_analysis_status(Path(out)), models=models)


def _analysis_status(folder: Path) -> Status:
    """An analysis that has stopped is finished if an answer was saved after its last sign of progress."""
    progress_file, result_file = folder / PROGRESS_FILE, folder / "result.json"
    try:
        progress = read_progress(progress_file)
        has_answer = any(
            file.stat().st_mtime >= progress_file.stat().st_mtime for file in folder.glob("*.json")
        )
    except (OSError, ValueError, KeyError, StudyError):
        progress = Status(state="stopped")
        has_answer = result_file.exists()
    if progress.state != "stopped":
        return progress
    if not has_answer:
        return replace(progress, running=0)
    return replace(progress, state="finished", running=0, latest=_final_step(result_file) or progress.latest)


def _final_step(result_file: Path) -> Step | None:
    try:
        result = load_result(result_file)
    except StudyError:  # missing or damaged
        return None
    if not isinstance(result, Result):
        return None
    estimates = {name: valuation.voi for name, valuation in result.measurements.items()}
    return Step(result.model_calls, "result", {}, estimates, forecast=result.forecast)


def _summarise_runs(store: Store, stored: StoredModel) -> Runs:
    table = RunTable(len(stored.inputs), len(stored.outputs), (store, stored))
    # Without the folder in which each failed run was kept, like causes are counted together.
    causes = Counter(
        re.sub(r" \(kept in .*\)$", "", run.cause)[:_CAUSE_LENGTH] for run in table.failures.values()
    )
    end_times, seconds = np.reshape(store.times(stored), (-1, 2)).T
    is_timed = len(seconds) > 0
    return Runs(
        done=table.successes,
        failed=len(table.failures),
        checks=store.checks(stored),
        median_seconds=float(np.median(seconds)) if is_timed else math.nan,
        longest_seconds=float(np.max(seconds)) if is_timed else math.nan,
        total_seconds=float(np.sum(seconds)) if is_timed else math.nan,
        last_ended=_local_time(end_times.max()) if is_timed else "",
        causes=dict(causes.most_common(_MOST_CAUSES)),
    )


def _local_time(timestamp: float) -> str:
    return datetime.datetime.fromtimestamp(timestamp).astimezone().isoformat(timespec="seconds")
