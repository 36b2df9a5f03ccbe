"""Running a model at some points, wherever that happens. Workers import little more than this."""

import json
import multiprocessing
import os
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from otvoi.arrays import Array, describe_point
from otvoi.errors import ModelError, StudyError, brief
from otvoi.simulation.execution import interrupts
from otvoi.simulation.execution.faults import UNHARMED, Killed, MachineFault, RunFailed, of_exception
from otvoi.simulation.execution.layout import Layout
from otvoi.simulation.execution.processes import marking


class Evaluation(NamedTuple):
    outputs: Array  # NaN in the rows that failed
    causes: dict[int, str]  # by row
    seconds: float


@dataclass(frozen=True)
class FunctionCaller:
    """Calls a user's function in the way that it expects."""

    function: Any
    native: bool
    spread: bool
    inputs: list[int] | slice  # our columns in the function's order
    outputs: list[int] | slice  # its columns in ours

    def __call__(self, x: Array) -> Any:
        x = x[..., self.inputs]
        if self.native:
            import openturns as ot  # half a second that other models' workers are spared

            x = np.ascontiguousarray(x)
            given, function = ot.Sample(x) if x.ndim == 2 else ot.Point(x), self.function
            function = function.ready() if hasattr(function, "ready") else function  # a Python file
            with interrupts.through_openturns():
                value = function(given)
            return np.array(value)[..., self.outputs]
        return self.function(*x.T) if self.spread else self.function(x)


@dataclass(frozen=True, eq=False)
class Task:
    name: str
    function: Any  # takes one point as an array or, if vectorized, an (n, d) array
    vectorized: bool
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    takes_mark: bool = False  # a command marks its own process, and needs no interrupting
    layout: Layout | None = None  # if it gives vectors
    folder: Path | None = None  # where a result of the wrong shape is kept

    def __call__(self, points: Array, mark: str = "") -> Evaluation:
        """A failed run is part of the outcome. A wrong shape or a fault of the machine raises.

        The processes that it starts get the `mark`.
        """
        began = time.perf_counter()
        outputs = np.full((len(points), len(self.outputs)), np.nan)
        causes: dict[int, str] = {}
        pending = (
            [slice(0, len(points))] if self.vectorized else [slice(k, k + 1) for k in range(len(points))]
        )
        with _surroundings("" if self.takes_mark else mark):
            for rows in pending:
                value = self._attempt(points[rows] if self.vectorized else points[rows.start], mark)
                if not isinstance(value, RunFailed):
                    outputs[rows] = self._shaped(value, points[rows])
                elif rows.stop - rows.start > 1:  # find out which of the points it was
                    pending += [slice(k, k + 1) for k in range(rows.start, rows.stop)]
                else:
                    causes[rows.start] = str(value)
        for row in np.flatnonzero(~np.isfinite(outputs).all(axis=1)).tolist():
            column = int(np.argmin(np.isfinite(outputs[row])))
            causes.setdefault(row, f"{self.outputs[column]} is {outputs[row, column]}")
            outputs[row] = np.nan
        if causes:  # a wrapper may turn the end of its solver into NaN
            interrupts.check(mark)
        return Evaluation(outputs, causes, time.perf_counter() - began)

    def _attempt(self, x: Array, mark: str, again: bool = True) -> Any:
        """The function's value, or the RunFailed that it earned."""
        interrupts.check(mark)
        began = time.perf_counter()
        try:
            if self.takes_mark:
                return self.function(x.copy(), mark)
            with interrupts.held(False):
                return self.function(x.copy())
        except (StudyError, ModelError):
            raise
        except (Exception, SystemExit) as error:
            kind = of_exception(error)
            if kind is Killed or time.perf_counter() - began > 0.2:
                interrupts.stopping.wait(0.25)  # a batch system signals the solver a moment before us
            interrupts.check(mark)
            if interrupts.came_through_openturns(error) and not self.takes_mark:
                raise KeyboardInterrupt from None
            if kind is MachineFault:
                raise MachineFault(
                    f"model {self.name!r} cannot run here: {_cause(error)}. {UNHARMED}"
                ) from None
            return self._attempt(x, mark, False) if kind is Killed and again else RunFailed(_cause(error))

    def _shaped(self, value: Any, points: Array) -> Array:
        try:
            joined = self.layout.joined(value, len(points), self.vectorized) if self.layout else value
            return self._as_rows(joined, len(points))
        except StudyError as error:
            where = describe_point(self.inputs, points[0])
            raise StudyError(
                f"model {self.name!r} returned {error}, at {where}{self._set_aside(value, points)}"
            ) from None

    def _set_aside(self, value: Any, points: Array) -> str:
        """The run was paid for, though the store cannot take it."""
        if self.folder is None or value is None or len(points) > 1000:
            return ""
        try:
            run = json.dumps({"inputs": self.inputs, "points": points, "returned": value}, default=_listed)
            self.folder.mkdir(parents=True, exist_ok=True)
            with open(file := self.folder / "wrong_shape.jsonl", "a", encoding="utf-8") as kept:
                print(run, file=kept)
        except (OSError, TypeError, ValueError):
            return ""
        return f". What it returned is kept in {file}"

    def _as_rows(self, value: Any, count: int) -> Array:
        shape = (count, len(self.outputs))
        try:
            array = None if value is None or np.iscomplexobj(value) else np.array(value, dtype=float)
        except (TypeError, ValueError):
            array = None
        if value is not None and array is None and isinstance(value, complex):
            return np.full(shape, np.nan)  # Python's root of a negative number
        if array is not None and isinstance(value, tuple) and self.vectorized and array.shape == shape[::-1]:
            return array.T  # one array per output
        if array is not None and (array.shape == shape or (1 in shape and array.size == shape[0] * shape[1])):
            return array.reshape(shape)
        got = brief(value)
        if array is not None:
            got = f"shape {array.shape}" if self.vectorized else f"{array.size} value(s)"
        wanted = f"shape {shape}" if self.vectorized else f"{shape[1]} number(s)"
        raise StudyError(f"{got}, but its outputs ({self.layout or ', '.join(self.outputs)}) need {wanted}")


def _listed(value: Any) -> Any:
    return np.array(value, dtype=float).tolist()


def _cause(error: BaseException) -> str:
    if isinstance(error, RunFailed):
        return str(error)
    frame = traceback.extract_tb(error.__traceback__, limit=-1)[0]
    return f"{type(error).__name__}: {str(error).strip()[:2000]} ({frame.filename}, line {frame.lineno})"


@contextmanager
def _surroundings(mark: str) -> Iterator[None]:
    """Solver wrappers often move into a scratch folder, and stay there."""
    if not mark:
        yield
        return
    with marking(mark), staying():
        yield


@contextmanager
def staying() -> Iterator[None]:
    """Come back to the current folder."""
    try:
        folder = os.getcwd()
    except OSError:
        folder = ""
    try:
        yield
    finally:
        with suppress(OSError):
            os.chdir(folder)


def unpack(packed: bytes) -> None:
    cloudpickle.loads(packed)


def run_packed(packed: bytes, points: Array, mark: str = "") -> Evaluation:
    """For executors whose plain pickle cannot carry a closure."""
    if multiprocessing.parent_process() is not None:
        # A model's own pool must work as it does in the main process, whatever started this one.
        vars(multiprocessing.current_process())["_config"]["daemon"] = False
        multiprocessing.set_start_method(multiprocessing.get_all_start_methods()[0], force=True)
    return cloudpickle.loads(packed)(points, mark)
