"""The progress display, on a terminal only."""

import contextlib
import datetime
import math
import sys
import time
from typing import TYPE_CHECKING

from otvoi.terminal import printable

if TYPE_CHECKING:
    from otvoi.methods.protocol import Step


class Progress(contextlib.ExitStack):
    """Shows the runs so far, each interval against its target, and the forecast of further runs."""

    def __init__(self) -> None:
        super().__init__()
        self._headline = "starting"
        self._details = ""
        self._display = None
        self._first_run_time = 0.0
        self._stored_runs = 0  # those that were done before the first new run began
        self._new_runs = 0
        if sys.stderr.isatty():
            from rich import console, progress

            # What a model prints passes through this console, and is no markup.
            terminal = console.Console(stderr=True, markup=False, emoji=False, highlight=False)
            text = progress.TextColumn("{task.description}", markup=False)
            columns = progress.SpinnerColumn(), progress.TimeElapsedColumn(), text
            self._display = self.enter_context(progress.Progress(*columns, console=terminal, transient=True))
            self._task = self._display.add_task(self._headline, total=None)

    def __call__(self, step: "Step") -> None:
        summary = printable(f"{step.stage}: {', '.join(_estimate_texts(step) or _error_texts(step))}")
        self._details = f"{summary}\n{self._forecast_text(step)}"
        self._show(self._headline)

    def _forecast_text(self, step: "Step") -> str:
        """The time needed is extrapolated from the new runs alone, since stored ones cost none."""
        if step.forecast is None:
            return ""
        more_runs = step.forecast.more_calls
        if more_runs is None:
            return f"the tolerance is out of reach; twice the runs would reach {step.forecast.tolerance:g}"
        if not self._new_runs:
            return f"about {more_runs:,} more runs"
        seconds = round(more_runs * (time.monotonic() - self._first_run_time) / self._new_runs)
        return f"about {more_runs:,} more runs, which would take {datetime.timedelta(seconds=seconds)}"

    def runs(self, done: int, running: int, failed: int) -> None:
        if running and not self._first_run_time:
            self._first_run_time = time.monotonic()
            self._stored_runs = done
        if self._first_run_time:
            self._new_runs = done - self._stored_runs
        self._show(f"{done:,} runs done, {running:,} running, {failed:,} failed")

    def repeats(self, done: int, total: int) -> None:
        self._show(f"{done} of {total} repeats")

    def _show(self, headline: str) -> None:
        self._headline = headline
        if self._display:
            self._display.update(self._task, description=f"{headline}\n{self._details}".strip())


def _estimate_texts(step: "Step") -> list[str]:
    from otvoi.report.wording import figure

    texts = []
    for name, estimate in step.estimates.items():
        text = f"{name} {figure(estimate.value)} +/- {figure(estimate.half_width, 2)}"
        if name in step.targets:
            text += f" (target {figure(step.targets[name], 2)})"
        texts.append(text)
    return texts


def _error_texts(step: "Step") -> list[str]:
    from otvoi.report.wording import figure

    return [
        f"{name} {figure(error, 2) if math.isfinite(error) else 'unbounded'}"
        for name, error in step.errors.items()
    ]
