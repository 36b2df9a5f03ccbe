"""Columns of a Monte Carlo table as measurements: the entries of `learn` in `analyze_table`."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from otvoi.arrays import Array
from otvoi.errors import StudyError, located, number
from otvoi.io.tables.table import Table
from otvoi.notices import Notice
from otvoi.problem.noise import NormalNoise

_ROWS_PER_COLUMN = 500  # with fewer, a learned rule misses some of the value
_COLLINEAR_SD = 1e-7  # of the residual of a standardised column

LearnEntry = str | Sequence[str] | Mapping[str, float]


def mentioned_columns(entries: Sequence[LearnEntry]) -> list[str]:
    """Every word in the entries that may be a column's name. It is needed before the table is read."""
    words: list[str] = []
    for entry in entries:
        words += re.split("[,=]", entry) if isinstance(entry, str) else map(str, entry)
    return words


def parse_entry(table: Table, entry: LearnEntry) -> tuple[str, dict[str, float]]:
    """An entry's name, and the noise sd of each of its columns, which is zero for an exact reading."""
    name, readings = _name_and_readings(table, entry)
    with located(f"learn {name!r}"):
        if not readings:
            raise StudyError("name at least one column")
        distinct = {(table.find(column), sd) for column, sd in readings}
        if len({column for column, _ in distinct}) < len(distinct):
            raise StudyError("a column is given two noises; for several readings of it, use repeats")
        sds = {table.find(column): number(sd, f"the noise of {column}", minimum=0) for column, sd in readings}
    return name, sds


def _name_and_readings(table: Table, entry: LearnEntry) -> tuple[str, list[tuple[str, float]]]:
    if isinstance(entry, Mapping):
        name = ",".join(f"{column}={sd}" if sd else str(column) for column, sd in entry.items())
        return name, list(entry.items())
    if not isinstance(entry, str):
        columns = [str(column) for column in entry]
        return ",".join(columns), [(column, 0.0) for column in columns]
    if table.has(entry):  # a column's name may itself hold a comma
        return entry, [(entry, 0.0)]
    return entry, [_parse_reading(table, text) for text in entry.split(",")]


def _parse_reading(table: Table, text: str) -> tuple[str, float]:
    """The column and noise sd of "COLUMN" or "COLUMN=SD"."""
    column, equals, sd = text.rpartition("=")
    if table.has(text) or not equals:
        return text, 0.0
    try:
        return column, float(sd)
    except ValueError:
        raise StudyError(f"learn {text!r}: a noisy reading is written COLUMN=SD") from None


class LearnedColumns:
    """The signals and noise of each measurement. `noise_sds` has the sd of each of its columns.

    `signals` are (rows, informative columns), with the table's rows in the given `order`. A column of words
    is numbered, and `legends` say how.
    """

    def __init__(
        self, table: Table, order: Array, noise_sds: Mapping[str, dict[str, float]], repeats: int
    ) -> None:
        self._table, self._order, self._repeats = table, order, repeats
        self.signals: dict[str, Array] = {}
        self.channels: dict[str, list[NormalNoise]] = {}
        self.legends: dict[str, str] = {}
        self.notices: list[Notice] = []
        for name, sd_by_column in noise_sds.items():
            self._add(name, list(sd_by_column), list(sd_by_column.values()))

    def _add(self, name: str, columns: list[str], sds: list[float]) -> None:
        values = np.column_stack(list(map(self._read, columns, sds)))
        kept = _informative_columns(values, sds)
        if idle := [column for j, column in enumerate(columns) if j not in kept]:
            text = f"{name}: {', '.join(idle)} adds nothing, being constant or collinear with the rest"
            self.notices.append(Notice("idle_columns", text))
        if len(values) < _ROWS_PER_COLUMN * len(kept):
            text = f"{name}: {len(values):,} rows are few to learn from, so its value may be understated"
            self.notices.append(Notice("few_rows", text))
        kept = kept or [0]  # a measurement needs a reading, even one that tells nothing
        self.signals[name] = values[:, kept]
        self.channels[name] = [NormalNoise((columns[j],), self._repeats, np.array([sds[j]])) for j in kept]

    def _read(self, column: str, sd: float) -> Array:
        """The column's values (rows,). Only one that is read exactly may hold words."""
        if sd:
            return self._table.numbers(column)[self._order]
        codes = self._table.codes(column)[self._order]
        if words := self._table.categories(column):
            numbered = ", ".join(f"{code} is {word!r}" for code, word in enumerate(words))
            self.legends[column] = f"In the rules, {column} is numbered: {numbered}."
        return codes


def _informative_columns(values: Array, sds: list[float]) -> list[int]:
    """The columns of `values` (rows, columns) that vary, and that earlier exact readings do not give away.

    A column is given away if, once standardised, it has no residual from its least-squares fit on a constant
    and the kept columns before it that have no noise.
    """
    kept: list[int] = []
    regressors = np.ones((len(values), 1))
    for j, column in enumerate(values.T):
        if np.ptp(column) == 0:
            continue
        z = (column - column.mean()) / column.std()
        residual = z - regressors @ np.linalg.lstsq(regressors, z)[0]
        if residual.std() > _COLLINEAR_SD:
            kept.append(j)
            # As many regressors as rows would give any column away, so past half of that no more are added.
            if not sds[j] and regressors.shape[1] <= len(z) / 2:
                regressors = np.column_stack([regressors, z])
    return kept
