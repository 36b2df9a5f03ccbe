"""Seeing an analysis from outside, while it runs."""

import contextlib
import datetime
import json
import math
import os
import re
import socket
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from otvoi.errors import StudyError
from otvoi.io.saved_results import load_result, write_text
from otvoi.methods.protocol import Step
from otvoi.results.status import Runs, Status
from otvoi.simulation.store.database import Store, StoredModel, open_to_read
from otvoi.simulation.store.run_table import RunTable

_FILE = ".progress"


class ProgressFile:
    """Keeps the latest step in the folder, and hands it on to the user's own listener."""

    def __init__(self, folder: Path, listener: Callable[[Step], object] | None) -> None:
        self._file, self._listener = folder / _FILE, listener
        self._status, self._written = Status(state="running"), -math.inf

    def __call__(self, step: Step) -> None:
        self._status = replace(self._status, latest=step)
        self._write()
        if self._listener:
            self._listener(step)

    def runs(self, done: int, running: int, failed: int) -> None:
        changed, self._status = running != self._status.running, replace(self._status, running=running)
        self._write(changed and running > 0)
        if tell := getattr(self._listener, "runs", None):
            tell(done, running, failed)

    def close(self) -> None:
        if self._written > -math.inf:
            self._status = replace(self._status, state="stopped", running=0)
            self._write(True)

    def _write(self, now: bool = False) -> None:
        if now or time.monotonic() - self._written > 0.5:
            self._written = time.monotonic()
            owner = {
                "host": socket.gethostname(),
                "pid": os.getpid(),
                "began": psutil.Process().create_time(),
            }
            with contextlib.suppress(StudyError):  # no reason to stop an analysis
                write_text(self._file, json.dumps(self._status.to_dict() | owner))


def status(out: str | os.PathLike[str]) -> Status:
    """The runs in a folder, with their times and causes of failure, and the latest estimate."""
    with contextlib.closing(open_to_read(out)) as store:
        models = {entry.name: _runs(store, entry) for entry in store.models()}
    file, result = Path(out) / _FILE, Path(out) / "result.json"
    try:
        data = json.loads(file.read_text())
        found = Status.from_dict(data)
        found = found if found.state == "stopped" else replace(found, state=_state(data))
        answered = any(own.stat().st_mtime >= file.stat().st_mtime for own in Path(out).glob("*.json"))
    except (OSError, ValueError, KeyError, StudyError):
        found, answered = Status(state="stopped"), result.exists()
    if found.state == "stopped":
        found = replace(found, state="finished" if answered else "stopped", running=0)
        if answered and result.exists():
            last = load_result(result)
            estimates = {name: own.voi for name, own in last.measurements.items()}
            found = replace(
                found, latest=Step(last.model_calls, "result", {}, estimates, forecast=last.forecast)
            )
    return replace(found, models=models)


def _state(owner: dict[str, Any]) -> str:
    if owner["host"] != socket.gethostname():
        return "unknown"
    with contextlib.suppress(psutil.Error):
        process = psutil.Process(owner["pid"])
        if abs(process.create_time() - owner["began"]) < 2 and process.status() != psutil.STATUS_ZOMBIE:
            return "running"
    return "stopped"


def _runs(store: Store, entry: StoredModel) -> Runs:
    ledger = RunTable(len(entry.inputs), len(entry.outputs), (store, entry))
    causes = Counter(re.sub(r" \(kept in .*\)$", "", run.cause)[:200] for run in ledger.failures.values())
    ended, seconds = np.reshape(store.times(entry), (-1, 2)).T
    last = (
        datetime.datetime.fromtimestamp(ended.max()).astimezone().isoformat(timespec="seconds")
        if len(ended)
        else ""
    )
    times = [float(own(seconds)) if len(seconds) else math.nan for own in (np.median, np.max, np.sum)]
    return Runs(
        ledger.successes,
        len(ledger.failures),
        store.checks(entry),
        times[0],
        times[1],
        times[2],
        last,
        dict(causes.most_common(10)),
    )
