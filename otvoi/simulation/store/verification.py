"""Whether a model still gives what was stored, allowing for its own numerical noise.

`outputs` are those of the stored runs, of shape (runs, outputs), with NaN where a run failed.
"""

from collections.abc import Callable
from typing import Literal

import numpy as np

from otvoi.arrays import Array

_TOLERANCE = 1e-3  # as a share of the stored outputs' standard deviation
_MOST_RUNS = 4
# In standard deviations of the new runs. Two or three runs may agree by chance, so they prove much less.
_SAME_WITHIN = 4
_CHANGED_BEYOND = 12
_CHANGED_EARLY_BEYOND = 1000
Verdict = Literal["same", "changed", "unclear", "failed"]


def verification_row(outputs: Array) -> int:
    """The row of a successful run that is far from the usual, but not the farthest.

    A change of scale does not show at zero, or on a plateau. So the runs are ranked by the sum over outputs
    of (|y - median| + 0.1 |y|) / sd. Of those above the least, the one at the 80th percentile is taken.
    """
    successes = np.flatnonzero(np.isfinite(outputs).all(axis=1))
    y = outputs[successes]
    distance = np.sum((np.abs(y - np.median(y, axis=0)) + 0.1 * np.abs(y)) / (y.std(axis=0) + 1e-300), axis=1)
    order = np.argsort(distance, kind="stable")
    if np.ptp(distance):
        order = order[distance[order] > distance.min()]
    return int(successes[order[len(order) * 4 // 5]])


def verify(outputs: Array, row: int, run: Callable[[], Array]) -> Verdict:
    """Compare the stored run in `row` with what `run` gives now, of shape (outputs,).

    One run settles it if it agrees. Otherwise more are made, and |their mean - stored| is compared with
    the tolerance plus a multiple of their standard deviation.
    """
    stored = outputs[row]
    tolerance = _TOLERANCE * np.nanstd(outputs, axis=0) + 1e-9 * np.abs(stored)
    new_runs = []
    for count in range(1, _MOST_RUNS + 1):
        new_runs.append(run())
        if not np.isfinite(new_runs[-1]).all():
            return "failed"
        # A result that the user gave to `tell` may have been rounded.
        was_rounded = np.array([_rounds_to(new, old) for new, old in zip(new_runs[0], stored, strict=True)])
        difference = np.abs(np.mean(new_runs, axis=0) - stored) * ~was_rounded
        noise_sd = np.std(new_runs, axis=0, ddof=1) if count > 1 else 0 * difference
        if (difference <= tolerance + _SAME_WITHIN * noise_sd).all():
            return "same"
        changed_beyond = _CHANGED_BEYOND if count == _MOST_RUNS else _CHANGED_EARLY_BEYOND
        if count > 1 and (difference > tolerance + changed_beyond * noise_sd).any():
            return "changed"
    return "unclear"


def _rounds_to(value: float, rounded: float) -> bool:
    """Whether it does so with any number of significant digits from three to eight."""
    return any(float(f"{value:.{digits}g}") == rounded for digits in range(3, 9))
