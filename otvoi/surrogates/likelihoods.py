"""What a run says of the underlying response: its value, or a range if it is rounded or rests on a limit.

The likelihood is read from the ties among the runs before any model is fitted. All candidates then give a
probability to the same runs and a density to the others, so their scores compare.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from otvoi import tuning
from otvoi.arrays import Array

_FINEST = 0.004  # of the runs' sd: a smaller step is left to the nugget


class Rounding(NamedTuple):
    """To multiples of `step`, or to `digits` significant ones."""

    step: float = 0.0
    digits: int = 0

    def unit(self, y: Array) -> Array:
        if self.step:
            return np.full(np.shape(y), self.step)
        return 10.0 ** (np.floor(np.log10(np.abs(y) + 1e-290) + 1e-12) + 1 - self.digits)

    def __call__(self, y: Array) -> Array:
        """Divided, where that can be, so that 0.3 comes out as the very number that a threshold has."""
        unit = self.unit(y)
        per_one, count = np.round(1 / unit), np.round(y / unit)
        return np.where(np.abs(per_one * unit - 1) < 1e-9, count / np.maximum(per_one, 1), count * unit)


class Likelihood(NamedTuple):
    floor: float = -np.inf
    ceiling: float = np.inf
    rounding: Rounding | None = None
    levels: tuple[float, ...] = ()  # of a flag or a grade, which takes no other value
    is_sign: bool = False  # of a classifier, whose runs are 0 or 1 for the sign of the response

    @property
    def limits(self) -> list[float]:
        """Where the observed response comes to rest or steps."""
        return (
            [0.0] if self.is_sign else [limit for limit in (self.floor, self.ceiling) if np.isfinite(limit)]
        )

    def bounds(self, y: Array) -> tuple[Array, Array]:
        """The range of the underlying response that gives each run."""
        if self.is_sign:
            return np.where(y == 1, 0.0, -np.inf), np.where(y == 1, np.inf, 0.0)
        low = high = y
        if self.rounding:
            low, high = (y + side * self.rounding.unit(y + side * 1e-9 * np.abs(y)) / 2 for side in (-1, 1))
        return np.where(y == self.floor, -np.inf, low), np.where(y == self.ceiling, np.inf, high)

    def observe(self, underlying: Array) -> Array:
        if self.is_sign:
            return (underlying > 0) * 1.0
        rounded = self.rounding(underlying) if self.rounding else underlying
        return np.clip(rounded, self.floor, self.ceiling) if self.limits else rounded

    def gives_exactly(self, value: float) -> bool:
        """Whether whole regions of the inputs have this value."""
        is_rounded = self.rounding is not None and self.rounding(np.array(value)) == value
        return value in (self.floor, self.ceiling, *self.levels) or bool(is_rounded)

    def within(self, y: Array) -> "Likelihood":
        """For some of the runs."""
        floor = self.floor if self.floor in y else -np.inf
        ceiling = self.ceiling if self.ceiling in y else np.inf
        return Likelihood(floor, ceiling, self.rounding, tuple(level for level in self.levels if level in y))


def find_likelihood(points: Array, y: Array, thresholds: Sequence[float] = ()) -> Likelihood:
    """`thresholds` are values of the study at which the response is likely to rest."""
    if y.ndim > 1:
        return Likelihood()
    values, counts = np.unique(y, return_counts=True)
    # At inputs that are round numbers, exact results are round too, and repeat.
    off_grid = y[(np.abs(Rounding(0, 4)(points) - points) > 1e-9 * np.abs(points)).any(axis=1)]
    rounding = _find_rounding(y, _FINEST * y.std()) if len(np.unique(off_grid)) >= 4 else None
    are_few = 2 <= len(values) <= min(tuning.MOST_LEVELS, len(y) / 2.4) and np.mean(counts > 1) >= 0.5
    if are_few and (len(values) <= 3 or len(off_grid)):
        return Likelihood(rounding=rounding, levels=tuple(values.tolist()))
    inner = counts[1:-1]
    are_distinct = len(inner) >= 0.9 * inner.sum()
    if (
        len(values) < 2
        or (len(values) == 2 and counts.min() > 1)
        or not (are_distinct or _find_rounding(y, 0.0))
    ):
        return Likelihood(rounding=rounding)
    fewest = 3 if are_distinct else max(4, 3 * inner.max())
    floor, ceiling = (
        float(values[end])
        if counts[end] >= fewest or (are_distinct and counts[end] > 1 and values[end] in thresholds)
        else none
        for end, none in ((0, -np.inf), (-1, np.inf))
    )
    if np.isfinite(floor) or np.isfinite(ceiling):  # next to a plateau, even a fine step matters
        rounding = _find_rounding(y, 0.0) if len(np.unique(off_grid)) >= 6 else rounding
    return Likelihood(floor, ceiling, rounding)


def _find_rounding(y: Array, finest: float) -> Rounding | None:
    """The coarsest that leaves every run as it is, if chance would hardly have done so."""
    values = np.unique(y)
    if len(values) < 4:
        return None
    gap = float(f"{np.diff(values).min():.6g}")
    powers = (int(np.floor(np.log10(gap))) + np.arange(-2, 1)).tolist()
    steps = [float(f"{factor * 10.0**power:.6g}") for power in powers for factor in (1, 2, 2.5, 5)]
    # A step such as 2 fits k whole numbers by chance once in 2^k, so it needs a good few of them.
    steps = [step for step in (*steps, gap) if len(values) >= 8 or f"{step:e}".startswith("1.000")]
    options = [*map(Rounding, steps), *(Rounding(0, digits) for digits in range(1, 6))]
    fitting = [
        option for option in options if np.all(np.abs(option(values) - values) <= 1e-4 * option.unit(values))
    ]
    nonzero = values[values != 0]
    best = max(fitting, key=lambda option: round(float(np.log(option.unit(nonzero)).sum()), 6), default=None)
    return best if best and np.median(best.unit(nonzero)) > finest else None
