"""The actions of Monte Carlo tables, and what each costs in each row."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from otvoi.arrays import Array
from otvoi.errors import StudyError
from otvoi.io.tables.pairing import paired_effects
from otvoi.io.tables.table import Table


@dataclass(frozen=True, eq=False)
class ActionCosts:
    actions: list[str]
    inputs: list[str]
    costs: Array
    effects: Array | float
    account: list[str]  # what was read, in words

    def net_costs(self, wtp: float) -> Array:
        values = self.costs - wtp * self.effects
        return values if values.shape[1] > 1 else np.column_stack([np.zeros(len(values)), values])

    @classmethod
    def of(
        cls, tables: Mapping[str, Table], picked: Mapping[str, Sequence[str] | None], learning: bool
    ) -> "ActionCosts":
        role = "costs" if "costs" in tables else "benefits"
        names = {own: [tables[own].find(name) for name in picked[own] or ()] for own in tables}
        chosen = dict(names)
        table, inputs = tables[role], tables["inputs"]
        actions = names[role] or _rest(role, tables, chosen)
        if not actions or (
            learning and not names[role] and not names["inputs"] and _shared(table, inputs) == table.names
        ):
            raise StudyError(
                f"{table.source} holds the inputs too, or no numbers; name the "
                f"actions' columns with --actions"
            )
        if len(units := {table.unit(name) for name in actions if name in table.units} - {""}) > 1:
            raise StudyError(
                f"{table.source}: the actions are in different units, "
                f"{' and '.join(sorted(units))}; convert them"
            )
        costs = np.column_stack([table.numbers(name) for name in actions]) * (1 if role == "costs" else -1)
        names[role], account = actions, [f"Read {len(table):,} rows. The actions are {', '.join(actions)}."]
        gains: Array | float = 0.0
        if effects := tables.get("effects"):
            own = names["effects"] or _rest("effects", tables, chosen)
            if len(own) != len(actions):
                raise StudyError(
                    f"{table.source} has {len(actions)} action(s), but {effects.source} "
                    f"has {len(own)}; pick the "
                    "columns with --actions and --effect-columns"
                )
            own = names["effects"] = (
                own if picked["effects"] and picked[role] else paired_effects(actions, own)
            )
            gains = np.column_stack([effects.numbers(name) for name in own])
            account.append(f"Their effects are {', '.join(own)}.")
        used = {
            name
            for other in tables
            if other != "inputs"
            for name in _shared(tables[other], inputs)
            if name in names[other]
        }
        names["inputs"] = names["inputs"] or [name for name in inputs.names if name not in used]
        for source in dict.fromkeys(own.source for own in tables.values()):
            alike = {r: own for r, own in tables.items() if own.source == source}
            first = next(iter(alike.values()))
            unused = [first.numbered_by or "the row names"] * (first.numbered_by is not None)
            unused += [name for name in first.names if not any(name in names[r] for r in alike)]
            unused += ["the row of units"] * bool(first.units)
            account += [f"Not used as data in {source}: {', '.join(unused)}."] * bool(unused)
        baseline = ["baseline" if actions != ["baseline"] else "none"] * (len(actions) == 1)
        return cls([*baseline, *actions], names["inputs"], costs, gains, account)


def _shared(table: Table, other: Table) -> list[str]:
    """Columns that are the same in both."""
    return [
        n for n in table.names if n in other.columns and np.array_equal(table.columns[n], other.columns[n])
    ]


def _rest(role: str, tables: Mapping[str, Table], names: Mapping[str, list[str]]) -> list[str]:
    """The columns of numbers that are nothing else."""
    table, taken = tables[role], set()
    for other in (other for other in tables if other != role):
        same = _shared(table, tables[other])
        taken |= set(same) & set(names[other])
        if other == "inputs" and not names[other] and same == tables[other].names != table.names:
            taken |= set(same)
    return [name for name in table.names if name not in taken and table.has_numbers(name)]
