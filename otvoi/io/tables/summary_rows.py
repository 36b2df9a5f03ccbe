"""Rows at either end of a table that are its totals, means or extremes, though no label says so.

They are found by recomputing the statistics from the other rows. A match counts only if a row of data
would be unlikely to come as close by chance.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from otvoi.arrays import Array

_MOST_SUMMARY_ROWS = 8
_NEGLIGIBLE_CHANCE = 2e-5  # a row of data is hardly ever as close to a statistic as this


class _Match(NamedTuple):
    statistic: str
    chance: float  # that a row of data would come as close to it


def summary_rows(
    values: Array, resolutions_of: Callable[[int], Array], follows_blank_line: Callable[[int], bool]
) -> dict[int, str]:
    """By row, the statistic that it is, for the largest block of such rows at the bottom or the top.

    `values` has shape (rows, columns), with NaN where a cell is no number. `resolutions_of(row)` gives the
    size of the last digit in each of the row's cells, with shape (columns,).
    """
    count = len(values)
    for size in range(min(_MOST_SUMMARY_ROWS, count // 4), 0, -1):
        at_bottom = range(count - size, count), values[:-size], follows_blank_line(count - size)
        at_top = range(size), values[size:], follows_blank_line(size)
        for block, other_rows, is_set_apart in (at_bottom, at_top):
            matches = _match_block(values, block, other_rows, resolutions_of)
            if matches and _is_no_coincidence([match.chance for match in matches.values()], is_set_apart):
                return {row: match.statistic for row, match in matches.items()}
    return {}


def _is_no_coincidence(chances: list[float], is_set_apart: bool) -> bool:
    """Less evidence is needed for rows that a blank line sets apart from the others."""
    joint_limit, single_limit = (0.05, 1) if is_set_apart else (_NEGLIGIBLE_CHANCE, 0.02)
    return bool(np.prod(chances) < joint_limit and max(chances) < single_limit)


def _match_block(
    values: Array, block: range, other_rows: Array, resolutions_of: Callable[[int], Array]
) -> dict[int, _Match]:
    """The match of each row of the block. Empty, unless each is a different statistic of the other rows."""
    usable_columns = np.isfinite(other_rows).sum(axis=0) > 2
    statistics = _ColumnStatistics(other_rows[:, usable_columns])
    matches: dict[int, _Match] = {}
    for row in block:
        taken = {match.statistic for match in matches.values()}
        match = statistics.match(values[row, usable_columns], resolutions_of(row)[usable_columns], taken)
        if match is None:
            return {}
        matches[row] = match
    return matches


class _ColumnStatistics:
    """The statistics of `data`, of shape (rows, columns). Every other array has shape (columns,)."""

    def __init__(self, data: Array) -> None:
        self.data = data
        self.count = np.isfinite(data).sum(axis=0)
        self.mean = np.nanmean(data, axis=0)
        self.sd = np.nanstd(data, axis=0, ddof=1)
        self.range = np.nanmax(data, axis=0) - np.nanmin(data, axis=0)
        ordered = np.sort(data, axis=0)
        self.by_name = {
            "total": self.mean * self.count,
            "mean": self.mean,
            "median": self._quantile(ordered, 0.5),
            "least": self._quantile(ordered, 0),
            "greatest": self._quantile(ordered, 1),
            "sd": self.sd,
            "sd of the population": self.sd * np.sqrt(1 - 1 / self.count),
            "variance": self.sd**2,
            "count": self.count,
        }

    def match(self, row: Array, resolutions: Array, taken: set[str]) -> _Match | None:
        """The first statistic not yet `taken` that all the row's numbers equal, to within rounding."""
        is_number = np.isfinite(row)
        if not is_number.any():
            return None
        for name, statistic in self.by_name.items():
            tolerance = self._tolerance(name, resolutions)
            if name not in taken and (np.abs(row - statistic) <= tolerance)[is_number].all():
                chances = self._chances_of_coincidence(name, row, tolerance)
                return _Match(name, float(np.prod(chances[is_number])))
        return None

    def _quantile(self, ordered: Array, level: float) -> Array:
        """The mean of the order statistics on either side of the position level * (count - 1)."""
        position, columns = level * (self.count - 1), np.arange(len(self.count))
        below = ordered[np.floor(position).astype(int), columns]
        above = ordered[np.ceil(position).astype(int), columns]
        return np.mean([below, above], axis=0)

    def _tolerance(self, name: str, resolutions: Array) -> Array:
        """0.51 * resolution * factor + 1e-9 * |statistic|.

        The factor allows for a statistic that was computed before the rows were rounded.
        """
        factors = {"total": 1 + 2 * np.sqrt(self.count), "mean": 1.5, "sd": 1.5}
        return 0.51 * resolutions * factors.get(name, 1) + 1e-9 * np.abs(self.by_name[name])

    def _chances_of_coincidence(self, name: str, row: Array, tolerance: Array) -> Array:
        """The chance that a value of data lies within the tolerance of the row's, in each column.

        It is the share of the data that do, and at least density * tolerance / range, with a relative
        density of 4 within five sd of the mean and of 0.001 beyond.
        """
        observed_share = np.mean(np.abs(self.data - row) <= tolerance, axis=0)
        if name in ("least", "greatest", "median"):  # one of the data must equal it
            observed_share = observed_share - 1 / self.count
        density = np.where(np.abs(row - self.mean) < 5 * self.sd, 4, 1e-3)
        return np.maximum(observed_share, density * tolerance / (self.range + 1e-300)).clip(0, 1)
