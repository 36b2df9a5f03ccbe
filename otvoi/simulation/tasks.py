"""Running a model at some points, wherever that happens. Workers import little more than this."""

import time
import traceback
from dataclasses import dataclass
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from otvoi.arrays import Array, describe_point
from otvoi.errors import ModelError, StudyError, brief


class RunFailed(Exception):
    """One run failed, for a reason that needs no traceback."""


class Evaluation(NamedTuple):
    outputs: Array  # NaN in the rows that failed
    causes: dict[int, str]  # by row
    seconds: float


@dataclass(frozen=True)
class Calling:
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
            return np.array(self.function(ot.Sample(x) if x.ndim == 2 else ot.Point(x)))[..., self.outputs]
        return self.function(*x.T) if self.spread else self.function(x)


@dataclass(frozen=True, eq=False)
class Task:
    name: str
    function: Any  # takes one point as an array or, if vectorized, an (n, d) array
    vectorized: bool
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]

    def __call__(self, points: Array) -> Evaluation:
        """A failed run is part of the outcome. A wrong shape or a missing solver raises."""
        began = time.perf_counter()
        outputs = np.full((len(points), len(self.outputs)), np.nan)
        causes: dict[int, str] = {}
        pending = (
            [slice(0, len(points))] if self.vectorized else [slice(k, k + 1) for k in range(len(points))]
        )
        for rows in pending:
            try:
                value = self.function(points[rows].copy() if self.vectorized else points[rows.start].copy())
            except (StudyError, ModelError):
                raise
            except (Exception, SystemExit) as error:
                if rows.stop - rows.start > 1:  # find out which of the points it was
                    pending += [slice(k, k + 1) for k in range(rows.start, rows.stop)]
                else:
                    causes[rows.start] = _cause(error)
            else:
                outputs[rows] = self._shaped(value, points[rows])
        for row in np.flatnonzero(~np.isfinite(outputs).all(axis=1)).tolist():
            column = int(np.argmin(np.isfinite(outputs[row])))
            causes.setdefault(row, f"{self.outputs[column]} is {outputs[row, column]}")
            outputs[row] = np.nan
        return Evaluation(outputs, causes, time.perf_counter() - began)

    def _shaped(self, value: Any, points: Array) -> Array:
        shape = (len(points), len(self.outputs))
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
        raise StudyError(
            f"model {self.name!r} returned {got}, but its outputs ({', '.join(self.outputs)}) need {wanted}, "
            f"at {describe_point(self.inputs, points[0])}"
        )


def _cause(error: BaseException) -> str:
    if isinstance(error, RunFailed):
        return str(error)
    frame = traceback.extract_tb(error.__traceback__, limit=-1)[0]
    return f"{type(error).__name__}: {str(error).strip()[:2000]} ({frame.filename}, line {frame.lineno})"


def run_packed(packed: bytes, points: Array) -> Evaluation:
    """For executors whose plain pickle cannot carry a closure."""
    return cloudpickle.loads(packed)(points)
