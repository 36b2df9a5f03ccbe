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
    """The runs so far, and the present interval against its target, with the forecast."""

    def __init__(self) -> None:
        super().__init__()
        self._runs, self._state, self._display = "starting", "", None
        self._began, self._stored, self._done = 0.0, 0, 0
        if sys.stderr.isatty():
            from rich import console, progress

            # What a model prints passes through this console, and is no markup.
            terminal = console.Console(stderr=True, markup=False, emoji=False, highlight=False)
            text = progress.TextColumn("{task.description}", markup=False)
            columns = progress.SpinnerColumn(), progress.TimeElapsedColumn(), text
            self._display = self.enter_context(progress.Progress(*columns, console=terminal, transient=True))
            self._task = self._display.add_task(self._runs, total=None)

    def __call__(self, step: "Step") -> None:
        from otvoi.report.wording import figure

        parts = [
            f"{name} {figure(e.value)} +/- {figure(e.half_width, 2)}"
            + (f" (target {figure(step.targets[name], 2)})" if name in step.targets else "")
            for name, e in step.estimates.items()
        ]
        errors = (f"{n} {figure(e, 2) if math.isfinite(e) else 'unbounded'}" for n, e in step.errors.items())
        state = printable(f"{step.stage}: {', '.join(parts or errors)}")
        self._state = f"{state}\n{self._outlook(step)}"
        self._show(self._runs)

    def _outlook(self, step: "Step") -> str:
        """The forecast, at the pace of the runs made since the start: stored ones cost no time."""
        if step.forecast is None:
            return ""
        more = step.forecast.more_calls
        if more is None:
            return f"the tolerance is out of reach; twice the runs would reach {step.forecast.tolerance:g}"
        if not self._done:
            return f"about {more:,} more runs"
        seconds = round(more * (time.monotonic() - self._began) / self._done)
        return f"about {more:,} more runs, which would take {datetime.timedelta(seconds=seconds)}"

    def runs(self, done: int, running: int, failed: int) -> None:
        if running and not self._began:
            self._began, self._stored = time.monotonic(), done
        self._done = done - self._stored if self._began else 0
        self._show(f"{done:,} runs done, {running:,} running, {failed:,} failed")

    def repeats(self, done: int, total: int) -> None:
        self._show(f"{done} of {total} repeats")

    def _show(self, runs: str) -> None:
        self._runs = runs
        if self._display:
            self._display.update(self._task, description=f"{runs}\n{self._state}".strip())
