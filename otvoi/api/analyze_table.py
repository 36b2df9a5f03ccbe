"""The value of information in Monte Carlo rows that the user already has."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from otvoi.api.sweep import Population
from otvoi.arrays import Array
from otvoi.decision.assessment import as_stated, assess
from otvoi.decision.sample import Sample
from otvoi.engine.assembly import decision_fields, versions
from otvoi.engine.session import save_answer
from otvoi.errors import StudyError, located, number, unknown, whole
from otvoi.io.output_paths import check_folder, table_files
from otvoi.io.tables.action_costs import ActionCosts
from otvoi.io.tables.pairing import paired_rows
from otvoi.io.tables.table import Table, read_table
from otvoi.notices import Notice
from otvoi.problem.noise import NormalNoise
from otvoi.results.answers import CurvePoint, Result

_ROWS_PER_COLUMN, _MOST_RATES = 500, 200


def analyze_table(
    inputs: Any,
    *,
    costs: Any = None,
    effects: Any = None,
    wtp: float | Sequence[float] | None = None,
    benefits: Any = None,
    learn: Sequence[str | Sequence[str] | Mapping[str, float]] = (),
    each: bool = False,
    repeats: int = 1,
    price: float = 0.0,
    seed: int = 0,
    encoding: str | None = None,
    decimal: str | None = None,
    actions: Sequence[str] | None = None,
    effect_columns: Sequence[str] | None = None,
    input_columns: Sequence[str] | None = None,
    pair: str | None = None,
    population: Population | None = None,
    out: str | os.PathLike[str] | None = None,
) -> Result:
    """The VoPI of equally likely rows, and the value of learning some of their `inputs`.

    Each table is a DataFrame or a file. Give `costs`, `benefits`, or `costs` and `effects` with the
    willingness to pay `wtp`, with a column for each action; one column is the increment over a baseline.
    An entry of `learn` names columns, as "A,B" or a list. "A=0.1,B" or {"A": 0.1, "B": 0} reads A with
    noise of that sd, `repeats` times. `each` adds every column alone. `price` is that of each entry.

    `actions`, `effect_columns` and `input_columns` pick columns, so that `inputs` may hold everything.
    With several `wtp`, the result is for the first, and its `curve` has them all. `pair` is "number" or
    "position". With `out`, the result and its report are written there.
    """
    seed, repeats = whole(seed, "seed", minimum=0), whole(repeats, "repeats")
    price = number(price, "price", minimum=0)
    costs = inputs if costs is None and benefits is None and actions else costs
    effects = costs if effects is None and effect_columns else effects
    if (costs is None) == (benefits is None) or (effects is not None and costs is None):
        raise StudyError("give costs (with effects, if there are any) or benefits, but not both")
    if (effects is None) != (wtp is None):
        raise StudyError("effects and wtp, the willingness to pay for a unit of effect, go together")
    if pair not in (None, "number", "position"):
        raise unknown("value of pair", pair, ("number", "position"))
    rates = [number(own, "wtp", minimum=0) for own in (wtp if np.iterable(wtp) else [wtp or 0])]
    if not 1 <= len(rates) <= _MOST_RATES:
        raise StudyError(f"wtp takes 1 to {_MOST_RATES} values, not {len(rates)}")
    entries = [learn] if isinstance(learn, str) else list(learn)
    given = {"inputs": inputs, "costs": costs, "effects": effects, "benefits": benefits}
    if out is not None:
        check_folder(Path(out), table_files(given.values()))
    picked = {"inputs": input_columns, "costs": actions, "effects": effect_columns, "benefits": actions}
    picked = {role: [own] if isinstance(own, str) else own for role, own in picked.items()}
    asked = {
        "inputs": [str(name) for e in entries for name in (re.split("[,=]", e) if isinstance(e, str) else e)]
    }
    tables = {
        role: read_table(source, role, encoding, decimal, [*(picked[role] or ()), *asked.get(role, ())])
        for role, source in given.items()
        if source is not None or role == "inputs"
    }
    notices = list(dict.fromkeys(note for table in tables.values() for note in table.notes))
    tables = paired_rows(tables, pair, notices)
    found = ActionCosts.of(tables, picked, learning=bool(entries or each))
    columns, count = tables["inputs"], len(tables["inputs"])
    chosen = dict(_readings(columns, entry) for entry in [*entries, *([n] for n in found.inputs if each)])

    if repeats > 1 and not any(sd for sds in chosen.values() for sd in sds.values()):
        notices.append(Notice("unused_option", "repeats has no effect: no column is read with noise"))
    if price and not chosen:
        notices.append(Notice("unused_option", "price has no effect: no column is to be learned"))
    order = np.random.default_rng(seed).permutation(count)  # sorted rows would make unlike folds
    signals, channels, legends = {}, {}, {}
    for name, sds in chosen.items():
        values = np.column_stack(
            [(columns.numbers if sd else columns.codes)(c)[order] for c, sd in sds.items()]
        )
        for column in (column for column, sd in sds.items() if not sd):
            if words := columns.categories(column):
                numbered = ", ".join(f"{code} is {word!r}" for code, word in enumerate(words))
                legends[column] = f"In the rules, {column} is numbered: {numbered}."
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
    goal = "maximize" if costs is None or effects is not None else "minimize"
    size = population.size if population else 1.0
    prices = dict.fromkeys(chosen, price * (size if population and population.measure_each else 1))

    def fields_at(rate: float, rules: bool) -> dict[str, Any]:
        sample = Sample(np.full(count, 1 / count), size * found.net_costs(rate)[order], {}, signals)
        own = assess(sample, found.actions, channels, seed)
        figures = {f: as_stated(f, e, goal) for f, e in own.estimates.items()}
        return decision_fields(own, figures, prices, seed, rules)

    points = [fields_at(rate, rules=k == 0) for k, rate in enumerate(rates)]
    curve = [
        CurvePoint(
            rate,
            own["prior_action"],
            own["vopi"],
            {n: replace(m, rule=None) for n, m in own["measurements"].items()},
        )
        for rate, own in zip(rates, points, strict=True)
    ]
    read = [*found.account, *legends.values()]
    read += [f"The figures are for a willingness to pay of {rates[0]:,g}."] * (wtp is not None)
    result = Result(
        method="table",
        seed=seed,
        converged=True,
        samples=count,
        goal=goal,
        notices=notices,
        versions=versions(),
        read=read,
        curve=curve if len(curve) > 1 else [],
        population=size,
        **points[0],
    )
    if out is not None:
        save_answer(Path(out), result, "result")
    return result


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
        sds = {(table.find(column), sd) for column, sd in pairs}
        if len({column for column, _ in sds}) < len(sds):
            raise StudyError("a column is given two noises; for several readings of it, use repeats")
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
            # As many columns as rows would give any other away, so past half of that no more are added.
            exact = exact if sds[j] or exact.shape[1] > len(z) / 2 else np.column_stack([exact, z])
    return kept
