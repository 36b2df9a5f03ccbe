"""For solvers that otvoi cannot launch: which points to run, and their results."""

import os
import re
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
from scipy.spatial import KDTree

from otvoi.api.plan import planning, to_plan
from otvoi.arrays import Array, distinct_rows
from otvoi.engine.assembly import save_result
from otvoi.engine.imported_run_review import review_told, usual_arguments
from otvoi.engine.loop import RunsNeeded
from otvoi.engine.options import AskOptions, with_documented_options
from otvoi.engine.screening import value_measurements
from otvoi.engine.session import Session, require_study
from otvoi.errors import StudyError, brief, unknown, whole
from otvoi.io.tables.table import Table, read_table
from otvoi.notices import Notice
from otvoi.problem.graph import Graph
from otvoi.problem.model import Model
from otvoi.problem.study import Study
from otvoi.results.answers import Result
from otvoi.results.plans import Plan
from otvoi.results.record import DataFrame
from otvoi.simulation.store.database import open_to_read

_CAUSE = "failure"  # the column that says why a run failed
_NO_FAILURE = re.compile(
    r"false|falsch|faux|no?|nein|non|0(\.0*)?|ok|none|nan|n/?a|<na>|[-–]|pending|"
    r"queued|running|to ?do|not (yet )?run",
    re.I,
)
_NOT_RUN = re.compile(r"[-–—?]|pending|queued|running|waiting|to ?do|tbd|not (yet )?run", re.I)
# A told point is an asked one if it is that point's rounding, and this near in value and in spread.
_SHARE_OF_VALUE, _SHARE_OF_SPREAD = 0.006, 0.05


@dataclass(frozen=True, eq=False)
class Request:
    """The points to run next. When none are left for any model, `result` holds the answer."""

    model: str
    points: DataFrame
    others: list[str]  # models that are waiting for runs too
    result: Result | Plan | None = None


@dataclass(frozen=True)
class Receipt:
    model: str
    added: int
    failed: int  # of those added
    known: int  # rows that the store held already
    pending: int  # rows with no results yet
    notices: list[Notice]

    @property
    def warnings(self) -> list[str]:
        return [notice.text for notice in self.notices]


@with_documented_options
def ask(
    study: Study,
    out: str | os.PathLike[str],
    count: int | None = None,
    model: str | None = None,
    **options: Unpack[AskOptions],
) -> Request:
    """Up to `count` points at which the analysis needs the model. Asking again gives the same ones.

    Models that otvoi can run are run, unless they are named or there are no others. Keep the
    options the same from one call to the next. With a lifetime, the analysis is that of `plan`.
    """
    import pandas as pd

    graph = require_study(study, lifetime=True).graph
    candidates = _models(graph, model)
    if count is not None:
        options["batch"] = options.get("batch") or whole(count, "count")
    with Session(graph, {**options, "out": out}, study) as session:
        session.loop.withheld = frozenset(candidates)
        try:
            result: Result | Plan
            if study.lifetime:
                objective = planning(study, session.method)
                result = to_plan(session, study, objective, session.answer(objective))
            else:
                study, result, finding = value_measurements(session, study)
        except RunsNeeded as needed:
            chosen = next((own for own in candidates if own in needed.points), candidates[0])
            points = needed.points.get(chosen, np.empty((0, len(chosen.inputs))))[:count]
            others = [graph.models[own] for own in needed.points if own != chosen]
            return Request(graph.models[chosen], session.hand_out(graph, chosen, points), others)
    if isinstance(result, Plan):
        session.keep(result, "plan")
    else:
        save_result(session, study, result, finding)
    return Request(graph.models[candidates[0]], pd.DataFrame(columns=candidates[0].inputs), [], result)


def tell(
    study: Study,
    out: str | os.PathLike[str],
    runs: Any,
    model: str | None = None,
    *,
    replace: bool = False,
    if_changed: str = "refuse",
    encoding: str | None = None,
    decimal: str | None = None,
) -> Receipt:
    """Store runs from a file or DataFrame with a column for each input and output of the model.

    They may be asked points, in any order, in part or rounded, or any past runs. An output of NaN or
    "failed" marks a failed run. In a file, a row whose outputs are all empty has not been run yet.
    With `replace`, a result supersedes another one that is stored for its point.
    """
    graph = require_study(study, lifetime=True).graph
    named = _models(graph, model) if model else list(graph.models) or _models(graph, None)
    usual = {name: values for model in named for name, values in usual_arguments(graph, model).items()}
    sizes = {name: float(np.median(np.abs(values))) for name, values in usual.items()}
    table = read_table(
        runs, "runs", encoding, decimal, [n for m in named for n in (*m.inputs, *m.outputs)], sizes
    )
    fitting = [own for own in named if all(map(table.has, (*own.inputs, *own.outputs)))]
    if len(fitting) > 1:
        raise StudyError(
            f"{table.source} fits models {', '.join(graph.models[m] for m in fitting)}; name one"
        )
    chosen = max(named, key=lambda own: (own in fitting, sum(map(table.has, (*own.inputs, *own.outputs)))))
    points, outputs, causes, ran = _runs(table, chosen)
    notices = [
        *table.notes,
        *review_told(study, chosen, table, points[ran], outputs[ran], np.flatnonzero(ran)),
    ]
    with Session(graph, {"out": out, "if_changed": if_changed}) as session:
        store, entry = session.cache.entry(graph, chosen)
        ledger = session.cache.run_tables(graph)[chosen]
        points, coarse = _unround(points, store.asked(entry))
        if coarse:
            text = (
                f"{coarse} row(s) look like asked points with too few digits, and were stored as they stand"
            )
            notices.append(Notice("rounded_points", f"{text}; keep four or more significant digits"))
        ok = np.isfinite(outputs[:, 0])
        # As in the store, a success outranks a failure, and then the later row.
        rows = np.flatnonzero(ran)[::-1]
        rows = rows[np.argsort(~ok[rows], kind="stable")]
        rows = rows[distinct_rows(points[rows])]
        held = ledger.find(points[rows])
        taken = (held < 0) | (ok[rows] & np.isin(held, list(ledger.failures)))
        others = np.flatnonzero(~taken & ok[rows])
        tolerance = 0 if replace else _SHARE_OF_VALUE
        same = np.isclose(outputs[rows[others]], ledger.outputs[held[others]], rtol=tolerance, atol=0)
        others = others[~np.all(same, axis=1)]
        taken[others] = replace
        new = np.sort(rows[taken])
        ledger.record(points[new], outputs[new], {k: causes[row] for k, row in enumerate(new) if not ok[row]})
    if len(others) and not replace:
        text = (
            f"{len(others)} row(s), first {table.place(rows[others].min())}, give other results for points "
            "already stored, and were not taken. Pass --replace to correct those; if the model has changed, "
            "give it a new version"
        )
        notices.append(Notice("conflicting_results", text))
    counts = len(new), int(np.sum(~ok[new])), int(ran.sum()) - len(new), int(np.sum(~ran))
    return Receipt(graph.models[chosen], *counts, notices)


def stored_runs(
    out: str | os.PathLike[str], model: str | None = None, revision: int | None = None
) -> DataFrame:
    """A model's runs, in the form that `tell` takes. A model that was changed has revisions, counted
    from 1; the default is the last with any runs."""
    import pandas as pd

    store = open_to_read(out)
    try:
        names = list(dict.fromkeys(entry.name for entry in store.models()))
        if model is None and len(names) != 1:
            raise StudyError(f"name the model; {out} has {', '.join(names) or 'none'}")
        if model is not None and model not in names:
            raise unknown("model", model, names)
        entries = [entry for entry in store.models() if model in (None, entry.name)]
        if revision is None:
            entry = next((e for e in reversed(entries) if next(store.read(e), None)), entries[-1])
        else:
            entry = entries[whole(revision, "revision", maximum=len(entries)) - 1]
        values, causes = [np.empty((0, len(entry.inputs + entry.outputs)))], []
        for runs in store.read(entry):
            values.append(np.hstack([runs.points, runs.outputs]))
            causes += [runs.causes.get(row, "") for row in range(len(runs.ids))]
    finally:
        store.close()
    table = pd.DataFrame(np.vstack(values), columns=entry.inputs + entry.outputs)
    table[_cause_column(entry.inputs + entry.outputs)] = causes
    return table


def _cause_column(names: tuple[str, ...]) -> str:
    return f"{_CAUSE} of the run" if _CAUSE in map(str.casefold, names) else _CAUSE


def _models(graph: Graph, name: str | None) -> list[Model]:
    """The named model; or else those that only the user can run; or else all."""
    if not graph.models:
        raise StudyError("the study has no costly model, so it needs no runs")
    if name is not None and name not in graph.models.values():
        raise unknown("model", name, graph.models.values())
    chosen = [m for m, own in graph.models.items() if (own == name if name else m.function is None)]
    return chosen or list(graph.models)


def _runs(table: Table, model: Model) -> tuple[Array, Array, list[str], Array]:
    """The points, their outputs, the cause if each failed, and which rows have been run."""
    names = (*model.inputs, *model.outputs)
    if missing := [name for name in names if not table.has(name)]:
        raise StudyError(f"{table.source} has no column {missing[0]!r}, only {brief(table.names, 200)}")
    for name in (name for name, own in model.vectors.items() if table.has(f"{name}[{own.size}]")):
        size = model.vectors[name].size
        raise StudyError(
            f"{table.source} has a column {name}[{size}], but {name} has {size} values, counted from 0"
        )
    if len(set(map(table.find, names))) < len(names):
        raise StudyError(f"{table.source}: names that differ only in letter case each need their own column")
    points = np.column_stack([table.numbers(name) for name in model.inputs])
    for name in map(table.find, model.outputs):
        if isinstance(cells := table.columns[name], list):
            table.columns[name] = ["" if _NOT_RUN.fullmatch(cell) else cell for cell in cells]
    outputs = np.column_stack([table.numbers(name, gaps=True) for name in model.outputs])
    column = _cause_column(names)
    causes = table.texts(column) if table.has(column) else [""] * len(table)
    causes = ["" if _NO_FAILURE.fullmatch(cause) else cause for cause in causes]
    ran = np.array(
        [any(cells) for cells in zip(causes, *map(table.texts, model.outputs), strict=True)], dtype=bool
    )
    outputs[~np.isfinite(outputs).all(axis=1)] = np.nan
    return points, outputs, [cause or "reported as failed" for cause in causes], ran


def _unround(points: Array, asked: Array) -> tuple[Array, int]:
    """The points with their lost digits put back, and how many had lost too many to be sure of."""
    if not len(asked) or not len(points):
        return points, 0
    spread = np.where(np.ptp(asked, axis=0) > 0, asked.std(axis=0), np.inf)
    scale = np.where(np.isfinite(spread), spread, np.abs(asked[0]) + 1e-300)
    nearest = asked[KDTree(asked / scale).query(np.clip(points / scale, -1e100, 1e100))[1]]
    gap = np.abs(points - nearest)
    rounded = (gap <= 1e-12 * np.abs(nearest)).all(axis=1)
    for row in np.flatnonzero(~rounded & (gap < scale).all(axis=1)):
        rounded[row] = (gap[row] <= [_last_digit(value) for value in points[row]]).all()
    near = np.minimum(_SHARE_OF_VALUE * np.maximum(np.abs(nearest), scale), _SHARE_OF_SPREAD * spread)
    sure = rounded & (gap <= np.maximum(near, 1e-12 * np.abs(nearest))).all(axis=1)
    return np.where(sure[:, None], nearest, points), int(np.sum(rounded & ~sure))


def _last_digit(value: float) -> float:
    """One unit in the last digit that the value shows, and no finer than a double can be read."""
    mantissa, exponent = np.format_float_scientific(value, trim="-").split("e")
    return max(10.0 ** (int(exponent) - len(mantissa.partition(".")[2])), 1e-12 * abs(value))
