"""Which rows of two tables are one run, and which of their columns are one action."""

import re
from collections.abc import Sequence

import numpy as np
from scipy.stats import rankdata

from otvoi.errors import StudyError
from otvoi.io.tables.table import Table
from otvoi.notices import Notice

_FEWEST_ROWS = 100


def paired_rows(tables: dict[str, Table], pair: str | None, notices: list[Notice]) -> dict[str, Table]:
    """By run number where they have one. `pair` settles what a table without any goes by."""
    named = {role: own for role, own in tables.items() if own.labels and len(set(own.labels)) == len(own)}
    if pair != "position" and len(named) > 1:
        tables = tables | _by_label(
            named,
            notices,
            all(own.numbered_by is not None for own in named.values()) and len(named) == len(tables),
        )
    if len({len(table) for table in tables.values()}) > 1:
        counts = ", ".join(f"{table.source} has {len(table):,}" for table in tables.values())
        raise StudyError(f"the tables need the same number of rows, but {counts}")
    first = next(iter(tables.values()))
    if len(first) < _FEWEST_ROWS:
        raise StudyError(
            f"{first.source} has too few rows: {len(first)}, where at least {_FEWEST_ROWS} are needed"
        )
    # A DataFrame's index that merely counts is no run number.
    plain = [r for r, t in tables.items() if r not in named or (t.numbered_by is None and _order(t) is None)]
    shuffled = {
        role: order
        for role in tables
        if role not in plain and tables[role].numbered_by is not None and (order := _order(tables[role]))
    }
    if pair == "position" or not plain or not shuffled:
        return tables
    ordered = {role: tables[role].take(order) for role, order in shuffled.items()}
    if pair is None:
        scores = [
            max(_dependence(tables[a], own[b]) for a in plain for b in shuffled) for own in (tables, ordered)
        ]
        if min(scores) > 5 or max(scores) < 5:
            raise StudyError(
                f"{tables[next(iter(shuffled))].source} is not in the order of its run numbers, and "
                f"{tables[plain[0]].source} has none; pass --pair number if that "
                f"one is in the order of the runs, or "
                "--pair position if both are sorted alike"
            )
        pair = "number" if scores[1] > scores[0] else "position"
        text = (
            f"only some of the tables have run numbers; their rows were paired by {pair}, "
            f"since only then do they depend on each other"
        )
        notices.append(Notice("assumed_pairing", text))
    return tables | ordered if pair == "number" else tables


def _order(table: Table) -> list[int] | None:
    """The rows by rising run number, if they are not so already."""
    if not all(label.isdecimal() for label in table.labels):
        return None
    order = sorted(range(len(table.labels)), key=lambda row: int(table.labels[row]))
    return order if order != sorted(order) else None


def _by_label(tables: dict[str, Table], notices: list[Notice], stated: bool) -> dict[str, Table]:
    first = next(iter(tables.values()))
    common = set.intersection(*(set(table.labels) for table in tables.values()))
    most = max(map(len, tables.values()))
    if len(common) < most:
        counting = all(_counts_on(table) and len(table) == most for table in tables.values())
        if counting or not stated or len(common) < most / 2:  # such as from 0 in one, and from 1 in the other
            return {
                role: table.take(_order(table) or range(most)) if counting else table
                for role, table in tables.items()
            }
        for table in (table for table in tables.values() if len(table) > len(common)):
            alone = [label for label in table.labels if label not in common]
            text = (
                f"{table.source}: {len(alone):,} run(s), first {alone[0]}, are "
                f"not in every table and were left out"
            )
            notices.append(Notice("set_aside", text))
    order = [label for label in first.labels if label in common]
    rows = {role: {label: row for row, label in enumerate(table.labels)} for role, table in tables.items()}
    return {role: table.take([rows[role][label] for label in order]) for role, table in tables.items()}


def _counts_on(table: Table) -> bool:
    numbers = [int(label) for label in table.labels if label.isdecimal()]
    return len(numbers) == len(table) and max(numbers) - min(numbers) == len(table) - 1


def _dependence(one: Table, other: Table) -> float:
    """The largest rank correlation between their columns, in standard errors."""

    def scores(table: Table) -> np.ndarray:
        columns = [table.numbers(name, gaps=True) for name in table.names[:200] if table.has_numbers(name)]
        ranks = rankdata(np.nan_to_num(np.column_stack(columns or [np.zeros(len(table))])), axis=0)
        return (ranks - ranks.mean(axis=0)) / (ranks.std(axis=0) + 1e-300)

    return float(np.abs(scores(one).T @ scores(other)).max() / np.sqrt(len(one)))


def paired_effects(actions: Sequence[str], effects: Sequence[str]) -> list[str]:
    """The effect of each action: by name, less what all of a table's names share, or else by position."""
    for key in (lambda names: [name.casefold() for name in names], _stems):
        ours, theirs = key(actions), key(effects)
        if len(set(ours)) == len(ours) and set(ours) == set(theirs):
            return [effects[theirs.index(stem)] for stem in ours]
    if any(stem in theirs and theirs.index(stem) != k for k, stem in enumerate(ours)):
        raise StudyError(
            f"the effects {', '.join(effects)} match the actions {', '.join(actions)} "
            f"only in part; list them in "
            "the actions' order with --effect-columns"
        )
    return list(effects)


def _stems(names: Sequence[str]) -> list[str]:
    words = [
        re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()) for name in names
    ]
    shared = set.intersection(*map(set, words))
    return [" ".join(word for word in own if word not in shared) for own in words]
