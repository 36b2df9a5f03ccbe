"""Doubts about runs that the user made: other units, and two results for one point."""

import numpy as np

from otvoi.arrays import Array, row_keys
from otvoi.errors import StudyError
from otvoi.io.tables.table import Table
from otvoi.notices import Notice
from otvoi.problem.evaluation import evaluate
from otvoi.problem.field_values import variables
from otvoi.problem.graph import Graph
from otvoi.problem.inputs import from_normal
from otvoi.problem.model import Model
from otvoi.problem.study import Study
from otvoi.problem.vectors import stem


def usual_arguments(graph: Graph, model: Model) -> dict[str, Array]:
    """Values of each input, over all scenarios and out to as far as any method asks."""
    u = np.random.default_rng(0).standard_normal((512, graph.width))
    u[:2], u[2:130] = [[-8], [8]], 3 * u[2:130]
    known, found = graph.bind(from_normal(graph.inputs, u)), {}
    for j, name in enumerate(model.inputs):
        args = [call.args[j] for call in graph.calls_of(model)]
        if graph.modelled.isdisjoint(args):
            found[name] = np.nan_to_num(evaluate(args, known, len(u))).ravel()
    return found


def review_told(
    study: Study, model: Model, table: Table, points: Array, outputs: Array, rows: Array
) -> list[Notice]:
    """`rows` are the table's rows for those points."""
    notices = []
    _refuse_other_fields(model, table, points, rows)
    for name in (*model.inputs, *model.outputs):
        label = study.labels.get(name) or study.labels.get(stem(name))
        stated, given = label.unit if label else "", table.unit(name)
        if stated and given and stated.replace(" ", "") != given.replace(" ", ""):
            raise StudyError(
                f"{table.source}: {name} is in {given}, but the study has {stated}; units are never converted"
            )
        if given and not stated and given != "-":
            text = f"{table.source}: {name} is in {given}, which was taken to be the study's unit"
            notices.append(Notice("assumed_unit", text))
    for name, values in usual_arguments(study.graph, model).items():
        own, (low, high) = points[:, model.inputs.index(name)], np.quantile(values, [0.05, 0.95])
        reach = np.ptp(values) / 4 or abs(low) / 2
        far = (own < values.min() - reach) | (own > values.max() + reach)
        if low > 0 and len(own):  # a long upper tail hides values that are a thousand times too small
            far |= (np.median(own) < low / 20) | (np.median(own) > 20 * high)
        if far.any():
            text = (
                f"{table.source}: {far.sum()} run(s), first {table.place(rows[far][0])}, "
                f"have {name} = {own[far][0]:g}, "
            )
            text += (
                f"where the study has about {low:.3g} to {high:.3g}; they were stored, so check their units"
            )
            notices.append(Notice("far_runs", text))
    ok = np.isfinite(outputs).all(axis=1)
    _, first, kind = np.unique(row_keys(points[ok]), return_index=True, return_inverse=True)
    if (differ := ~np.isclose(outputs[ok], outputs[ok][first[kind]], rtol=0.006, atol=0).all(axis=1)).any():
        places = (table.place(rows[ok][k]) for k in (first[kind][differ][0], np.argmax(differ)))
        text = (
            f"{table.source}: {' and '.join(places)} give different results for "
            f"one point, and the later was taken"
        )
        notices.append(Notice("conflicting_results", text))
    return notices


def _refuse_other_fields(model: Model, table: Table, points: Array, rows: Array) -> None:
    """A run is stored by its modes, so the values beside them must be theirs, but for rounding."""
    for name, field in model.fields.items():
        start = model.inputs.index(variables(name, field)[0][0])
        values = field.values(points[:, start : start + field.modes])
        slack = 0.05 * np.abs(field.values(np.eye(field.modes)) - field.values(np.zeros(field.modes))).max()
        for j in (j for j in range(len(field.points)) if f"{name}[{j}]" in table.columns):
            given = table.numbers(f"{name}[{j}]", gaps=True)[rows]
            for k in np.flatnonzero(np.abs(given - values[:, j]) > slack + 0.006 * np.abs(given))[:1]:
                raise StudyError(
                    f"{table.source}, {table.place(rows[k])}: {name}[{j}] is {given[k]:g}, but its modes "
                    f"give {values[k, j]:g}; tell these runs with the field as it was when they were asked"
                )
