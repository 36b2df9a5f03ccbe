"""Which points should be run next, on a solver that otvoi cannot launch?"""

import os
from dataclasses import dataclass
from typing import Unpack

import numpy as np

from otvoi.engine.assembly import save_result
from otvoi.engine.loop import RunsNeeded
from otvoi.engine.manual_runs import select_models
from otvoi.engine.options import AskOptions, with_documented_options
from otvoi.engine.plan_assembly import plan_objective, to_plan
from otvoi.engine.screening import value_measurements
from otvoi.engine.session import Session, require_study
from otvoi.errors import whole
from otvoi.problem.graph import Graph
from otvoi.problem.model import Model
from otvoi.problem.study import Study
from otvoi.results.answers import Result
from otvoi.results.plans import Plan
from otvoi.results.record import DataFrame


@dataclass(frozen=True, eq=False)
class Request:
    """The points to run next, as `ask` returns them.

    Attributes
    ----------
    model : str
        The model to run.
    points : DataFrame
        A row for each run, with a column for each of the model's inputs.
    others : list of str
        The other models that are waiting for runs.
    result : Result, Plan or None
        The answer, once no points are left for any model.
    """

    model: str
    points: DataFrame
    others: list[str]
    result: Result | Plan | None = None


@with_documented_options
def ask(
    study: Study,
    out: str | os.PathLike[str],
    count: int | None = None,
    model: str | None = None,
    **options: Unpack[AskOptions],
) -> Request:
    """Get the points at which the analysis needs the model next, to run them yourself.

    Return their results with `tell`, and ask again with the same options until the request has a `result`.
    Asking again without telling gives the same points. The analysis is that of `analyze` or, if the study
    has a lifetime, that of `plan`.

    Parameters
    ----------
    study : Study
        The decision. Those of its models that otvoi can run are run, unless they are named in `model` or
        there are no others.
    out : path
        The folder that keeps the runs, and in the end the result and its report.
    count : int, optional
        The most points to return. It is also the default of `batch`.
    model : str, optional
        The model whose points are wanted, if there are several.

    Returns
    -------
    Request
        It has the `model` to run, its `points` as a DataFrame, and the `others` that are waiting for runs.
        Its `result` is None until no more runs are needed.

    See Also
    --------
    tell : Store the results of the runs.

    Examples
    --------
    >>> import otvoi
    >>> request = otvoi.ask(otvoi.load("two_tests"), "work", count=4)
    >>> request.model, list(request.points.columns), len(request.points)
    ('member', ['resistance', 'load'], 4)
    >>> request.result is None
    True
    """
    import pandas as pd

    graph = require_study(study, keep_lifetime=True).graph
    withheld = _withheld_models(graph, model)
    if count is not None:
        options["batch"] = options.get("batch") or whole(count, "count")
    result: Result | Plan
    with Session(graph, {**options, "out": out}, study) as session:
        session.loop.withheld = frozenset(withheld)
        try:
            if study.lifetime:
                objective = plan_objective(study, session.method)
                result = to_plan(session, study, objective, session.answer(objective))
            else:
                valued_study, result, finding = value_measurements(session, study)
        except RunsNeeded as needed:
            return _next_request(session, graph, withheld, needed, count)
    if isinstance(result, Plan):
        session.save(result, "plan")
    else:
        save_result(session, valued_study, result, finding)
    no_points = pd.DataFrame(columns=withheld[0].inputs)
    return Request(graph.models[withheld[0]], no_points, [], result)


def _withheld_models(graph: Graph, name: str | None) -> list[Model]:
    """The models whose runs are left to the user: the named one, or those that otvoi cannot run, or all."""
    models = select_models(graph, name)
    return [model for model in models if model.function is None] or models


def _next_request(
    session: Session, graph: Graph, withheld: list[Model], needed: RunsNeeded, count: int | None
) -> Request:
    """The points of the first withheld model that needs any. There are none if only other models do."""
    chosen = next((model for model in withheld if model in needed.points), withheld[0])
    points = needed.points.get(chosen, np.empty((0, len(chosen.inputs))))[:count]
    others = [graph.models[model] for model in needed.points if model != chosen]
    return Request(graph.models[chosen], session.hand_out(graph, chosen, points), others)
