"""The value of information in Monte Carlo rows that the user already has."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from otvoi.arrays import Array
from otvoi.decision.assessment import assess
from otvoi.decision.sample import Sample
from otvoi.errors import StudyError, located, number, whole
from otvoi.files.tables import Table, read_table
from otvoi.notices import Notice
from otvoi.problem.noise import NormalNoise
from otvoi.questions.assembly import decision_fields, versions
from otvoi.results.answers import Result

_FEWEST_ROWS, _ROWS_PER_COLUMN = 100, 500


def analyze_table(
    inputs: Any,
    *,
    costs: Any = None,
    effects: Any = None,
    wtp: float | None = None,
    benefits: Any = None,
    learn: Sequence[str | Sequence[str] | Mapping[str, float]] = (),
    each: bool = False,
    repeats: int = 1,
    price: float = 0.0,
    seed: int = 0,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Result:
    """The VoPI of equally likely rows, and the value of learning some of their `inputs`.

    Each table is a DataFrame or a file. Give `costs`, `benefits`, or `costs` and `effects` with the
    willingness to pay `wtp`, with a column for each action; one column is the increment over a baseline.
    An entry of `learn` names columns, as "A,B" or a list. "A=0.1,B" or {"A": 0.1, "B": 0} reads A with
    noise of that sd, `repeats` times. `each` adds every column alone. `price` is that of each entry.
    """
    seed, repeats = whole(seed, "seed", minimum=0), whole(repeats, "repeats")
    price = number(price, "price", minimum=0)
    if (costs is None) == (benefits is None) or (effects is not None and costs is None):
        raise StudyError("give costs (with effects, if there are any) or benefits, but not both")
    if (effects is None) != (wtp is None):
        raise StudyError("effects and wtp, the willingness to pay for a unit of effect, go together")
    given = {"inputs": inputs, "costs": costs, "effects": effects, "benefits": benefits}
    given = {role: source for role, source in given.items() if source is not None or role == "inputs"}
    tables = {role: read_table(source, role, encoding, decimal) for role, source in given.items()}
    count = _common_rows(list(tables.values()))
    actions, outcomes = _costs(tables, wtp)
    columns = tables["inputs"]
    entries = [*([learn] if isinstance(learn, str) else learn), *([n] for n in columns.names if each)]
    chosen = dict(_readings(columns, entry) for entry in entries)

    notices = [note for table in tables.values() for note in table.notes]
    order = np.random.default_rng(seed).permutation(count)  # sorted rows would make unlike folds
    signals, channels = {}, {}
    for name, sds in chosen.items():
        values = np.column_stack(
            [(columns.numbers if sd else columns.codes)(c)[order] for c, sd in sds.items()]
        )
        kept = _informative(values, np.array(list(sds.values())))
        if idle := [column for j, column in enumerate(sds) if j not in kept]:
            text = f"{name}: {', '.join(idle)} adds nothing, being constant or collinear with the rest"
            notices.append(Notice("idle_columns", text))
        if count < _ROWS_PER_COLUMN * len(kept):
            text = f"{name}: {count:,} rows are few to learn from, so its value may be understated"
            notices.append(Notice("few_rows", text))
        kept = kept or [0]
        signals[name] = values[:, kept]
        channels[name] = [
            NormalNoise((c,), repeats, np.array([sd])) for j, (c, sd) in enumerate(sds.items()) if j in kept
        ]
    assessment = assess(
        Sample(np.full(count, 1 / count), outcomes[order], {}, signals), actions, channels, seed
    )
    maximize = costs is None or effects is not None
    figures = {
        f: e.scaled(-1) if maximize and f.kind == "expected" else e for f, e in assessment.estimates.items()
    }
    return Result(
        method="table",
        seed=seed,
        converged=True,
        samples=count,
        goal="maximize" if maximize else "minimize",
        notices=notices,
        versions=versions(),
        **decision_fields(assessment, figures, dict.fromkeys(chosen, price), seed),
    )


def _common_rows(tables: list[Table]) -> int:
    if len({len(table) for table in tables}) > 1:
        counts = ", ".join(f"{table.source} has {len(table):,}" for table in tables)
        raise StudyError(f"the tables need the same number of rows, but {counts}")
    first, *others = [table for table in tables if table.labels] or [tables[0]]
    for table in others:
        if table.labels != first.labels and sorted(table.labels) == sorted(first.labels):
            raise StudyError(
                f"{first.source} and {table.source} name their rows in different orders; sort them alike"
            )
    if len(first) < _FEWEST_ROWS:
        raise StudyError(
            f"{first.source} has too few rows: {len(first)}, where at least {_FEWEST_ROWS} are needed"
        )
    return len(first)


def _costs(tables: dict[str, Table], wtp: float | None) -> tuple[list[str], Array]:
    """The actions, and their net costs."""
    table = tables["costs"] if "costs" in tables else tables["benefits"]
    actions = list(table.names)
    values = np.column_stack([table.numbers(name) for name in actions]) * (1 if "costs" in tables else -1)
    if "effects" in tables:
        effects = tables["effects"]
        if len(effects.names) != len(actions):
            raise StudyError(
                f"{table.source} has {len(actions)} action(s), but {effects.source} has {len(effects.names)}"
            )
        by_name = {name.casefold() for name in effects.names} == {name.casefold() for name in actions}
        gains = np.column_stack([effects.numbers(name) for name in (actions if by_name else effects.names)])
        values -= number(wtp, "wtp", minimum=0) * gains
    if len(actions) == 1:
        baseline = "baseline" if actions != ["baseline"] else "none"
        return [baseline, *actions], np.column_stack([np.zeros(len(values)), values])
    return actions, values


def _readings(table: Table, entry: str | Sequence[str] | Mapping[str, float]) -> tuple[str, dict[str, float]]:
    """An entry's name, and the noise of each of its columns."""
    if isinstance(entry, Mapping):
        name, pairs = ",".join(f"{c}={sd}" if sd else str(c) for c, sd in entry.items()), list(entry.items())
    elif isinstance(entry, str) and not table.has(entry):
        name, pairs = entry, [_noisy(table, part) for part in entry.split(",")]
    else:
        names = [entry] if isinstance(entry, str) else [str(column) for column in entry]
        name, pairs = ",".join(names), [(column, 0.0) for column in names]
    with located(f"learn {name!r}"):
        if not pairs:
            raise StudyError("name at least one column")
        return name, {
            table.find(column): number(sd, f"the noise of {column}", minimum=0) for column, sd in pairs
        }


def _noisy(table: Table, text: str) -> tuple[str, float]:
    column, equals, sd = text.rpartition("=")
    if table.has(text) or not equals:
        return text, 0.0
    try:
        return column, float(sd)
    except ValueError:
        raise StudyError(f"learn {text!r}: a noisy reading is written COLUMN=SD") from None


def _informative(values: Array, sds: Array) -> list[int]:
    """The columns that vary, and that exact readings of those before them do not give away."""
    kept: list[int] = []
    exact = np.ones((len(values), 1))
    for j, column in enumerate(values.T):
        if np.ptp(column) == 0:
            continue
        z = (column - column.mean()) / column.std()
        if (z - exact @ np.linalg.lstsq(exact, z)[0]).std() > 1e-7:
            kept.append(j)
            exact = exact if sds[j] else np.column_stack([exact, z])
    return kept
