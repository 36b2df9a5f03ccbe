"""Whether a model still gives what was stored, allowing for its own scatter."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from otvoi.arrays import Array

_SLIGHT = 1e-3  # of the stored outputs' sd
_MOST_RUNS = 4
Verdict = Literal["same", "changed", "unclear", "failed"]


def verification_row(outputs: Array) -> int:
    """The row of a successful run that is far from the usual, but not the farthest. A change of scale
    does not show at zero, or on a plateau."""
    rows = np.flatnonzero(np.isfinite(outputs).all(axis=1))
    own = outputs[rows]
    distance = np.sum(
        (np.abs(own - np.median(own, axis=0)) + 0.1 * np.abs(own)) / (own.std(axis=0) + 1e-300), axis=1
    )
    order = np.argsort(distance, kind="stable")
    order = order[distance[order] > distance.min()] if np.ptp(distance) else order
    return int(rows[order[len(order) * 4 // 5]])


def verify(outputs: Array, row: int, run: Callable[[], Array]) -> Verdict:
    """One run settles it if it agrees. Otherwise more are made, to see how far they scatter."""
    stored, results = outputs[row], []
    slight = _SLIGHT * np.nanstd(outputs, axis=0) + 1e-9 * np.abs(stored)
    for count in range(1, _MOST_RUNS + 1):
        results.append(run())
        if not np.isfinite(results[-1]).all():
            return "failed"
        # A told result may have been rounded.
        rounded = [
            any(float(f"{a:.{n}g}") == b for n in range(3, 9))
            for a, b in zip(results[0], stored, strict=True)
        ]
        gap = np.abs(np.mean(results, axis=0) - stored) * ~np.array(rounded)
        scatter = np.std(results, axis=0, ddof=1) if count > 1 else 0 * gap
        if (gap <= slight + 4 * scatter).all():
            return "same"
        if count > 1 and (gap > slight + (12 if count == _MOST_RUNS else 1000) * scatter).any():
            return "changed"
    return "unclear"
