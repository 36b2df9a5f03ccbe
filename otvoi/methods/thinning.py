"""Keeping a sample that is too large for memory as a smaller, weighted one.

Each row is kept with a known probability, and its weight is divided by that (Horvitz and Thompson, 1952).
Rows whose costs or events are unusual are the likeliest to be kept, so a rare failure loses next to nothing.
The intervals follow from the weights, and so include what is lost.
"""

import numpy as np

from otvoi.arrays import Array
from otvoi.problem.study import Study

_BYTES = 2.7e9  # for a sample and all that its analysis makes of it


def capacity(study: Study) -> int:
    """The most rows to keep. The sizes are measured ones, with every copy that an analysis holds at once."""
    signals = sum(len(measurement.signals) for measurement in study.measurements.values())
    row_bytes = 200 + 64 * len(study.actions) + 100 * min(signals, 16) + 16 * (signals + len(study.observed))
    return int(_BYTES / (row_bytes + 2 * len(study.events)))


def thinned(
    values: Array, log_weights: Array, share: float, needed_rows: Array, seed: int
) -> tuple[Array, Array]:
    """About this share of the rows of (n, columns) events and costs, and their new log weights."""
    weights = np.exp(log_weights - log_weights.max())
    deviations = np.abs(values - np.median(values[:1024], axis=0))
    deviations /= np.sqrt(weights @ deviations**2 / weights.sum()) + 1e-300
    # A row that seems to matter little may still be the one that a reading or a requirement makes decisive.
    sizes = np.sqrt(weights) * (1 + deviations.max(axis=1)) + 1e-3
    wanted, chances = share * len(sizes), np.zeros(len(sizes))
    for _ in range(8):  # what the certain rows cannot take goes to the others
        if not (is_open := chances < 1).any():
            break
        chances[is_open] = sizes[is_open] * (wanted - np.sum(~is_open)) / sizes[is_open].sum()
        chances = chances.clip(1e-6, 1)
    chances[needed_rows] = 1
    rows = np.flatnonzero(np.random.default_rng(seed).random(len(chances)) < chances)
    return rows, log_weights[rows] - np.log(chances[rows])
