"""Rows at either end of a table that are its totals, means or extremes, though nothing says so."""

from collections.abc import Callable

import numpy as np

from otvoi.arrays import Array

_MOST = 8
_BY_CHANCE = 2e-5  # a row of data is hardly ever as close to a statistic as this


def summary_rows(
    values: Array, places: Callable[[int], Array], apart: Callable[[int], bool]
) -> dict[int, str]:
    """The statistic that each such row is. `values` are NaN where a cell is no number, `places` gives the
    last digit's size in a row's cells, and `apart` whether an empty line comes before a row."""
    count = len(values)
    for size in range(min(_MOST, count // 4), 0, -1):
        for rows, core, gap in (
            (range(count - size, count), values[:-size], apart(count - size)),
            (range(size), values[size:], apart(size)),
        ):
            found = _explained(values, rows, core, places)
            if (
                found
                and np.prod([chance for _, chance in found.values()]) < (0.05 if gap else _BY_CHANCE)
                and max(chance for _, chance in found.values()) < (1 if gap else 0.02)
            ):
                return {row: name for row, (name, _) in found.items()}
    return {}


def _explained(
    values: Array, rows: range, core: Array, places: Callable[[int], Array]
) -> dict[int, tuple[str, float]]:
    """Nothing, unless each of the rows is another statistic of the core."""
    usable = np.isfinite(core).sum(axis=0) > 2
    core = core[:, usable]
    found: dict[int, tuple[str, float]] = {}
    mean, sd, count = np.nanmean(core, axis=0), np.nanstd(core, axis=0, ddof=1), np.isfinite(core).sum(axis=0)
    ordered, spread = np.sort(core, axis=0), np.nanmax(core, axis=0) - np.nanmin(core, axis=0)

    def quantile(share: float) -> Array:
        return np.mean(
            [
                ordered[end(share * (count - 1)).astype(int), np.arange(len(count))]
                for end in (np.floor, np.ceil)
            ],
            axis=0,
        )

    statistics = {
        **{
            "total": mean * count,
            "mean": mean,
            "median": quantile(0.5),
            "least": quantile(0),
            "greatest": quantile(1),
        },
        **{"sd": sd, "sd of the population": sd * np.sqrt(1 - 1 / count), "variance": sd**2, "count": count},
    }
    for row in rows:
        own, place = values[row, usable], places(row)[usable]
        given = np.isfinite(own)
        for name, value in statistics.items():
            # A statistic may have been taken before the rows were rounded.
            reach = 0.51 * place * {"total": 1 + 2 * np.sqrt(count), "mean": 1.5, "sd": 1.5}.get(
                name, 1
            ) + 1e-9 * np.abs(value)
            if (
                name not in dict(found.values())
                and given.any()
                and (np.abs(own - value) <= reach)[given].all()
            ):
                near = np.mean(np.abs(core - own) <= reach, axis=0)
                ties = near - 1 / count * (name in ("least", "greatest", "median"))  # it must be one of them
                inside = np.abs(own - mean) < 5 * sd
                chances = np.maximum(ties, np.where(inside, 4, 1e-3) * reach / (spread + 1e-300)).clip(0, 1)
                found[row] = name, float(np.prod(chances[given]))
                break
        else:
            return {}
    return found
