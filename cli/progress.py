"""The progress display, on a terminal only."""

import contextlib
import math
import sys
from typing import TYPE_CHECKING

from otvoi.terminal import printable

if TYPE_CHECKING:
    from otvoi.methods.protocol import Step


class Progress(contextlib.ExitStack):
    """The runs so far, and the present interval against its target."""

    def __init__(self) -> None:
        super().__init__()
        self._runs, self._state, self._display = "starting", "", None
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
        self._state = printable(f"{step.stage}: {', '.join(parts or errors)}")
        self._show(self._runs)

    def runs(self, done: int, running: int, failed: int) -> None:
        self._show(f"{done:,} runs done, {running:,} running, {failed:,} failed")

    def repeats(self, done: int, total: int) -> None:
        self._show(f"{done} of {total} repeats")

    def _show(self, runs: str) -> None:
        self._runs = runs
        if self._display:
            self._display.update(self._task, description=f"{runs}\n{self._state}".strip())
