"""How likely are these events?"""

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np

from otvoi import limits
from otvoi.arrays import Array
from otvoi.engine.assembly import answer_fields
from otvoi.engine.failed_run_review import review_failed_runs
from otvoi.engine.options import AnalyzeOptions, with_documented_options
from otvoi.engine.session import Session, method_options
from otvoi.errors import StudyError, located
from otvoi.methods.objectives import Probability
from otvoi.methods.paper import probabilities
from otvoi.methods.paper.settings import Settings
from otvoi.methods.registry import build_settings
from otvoi.problem.evaluation import substitute
from otvoi.problem.events import as_event
from otvoi.problem.expression import Expression
from otvoi.problem.graph import Graph
from otvoi.results.answers import Reliability


@with_documented_options
def reliability(
    events: Any,
    *,
    explore: bool = True,
    pool: Any = None,
    start: Any = None,
    **options: Unpack[AnalyzeOptions],
) -> Reliability:
    """Estimate the probabilities of events, from one Kriging surrogate that they all share.

    The surrogate is trained as the "paper" method trains it, until the error-based stopping criterion (ESC)
    is met, and `settings` are that method's.

    Parameters
    ----------
    events : event, list or mapping
        An OpenTURNS event or an expression, or a list or mapping of them. Unnamed ones are called "event",
        or "event_1", "event_2" and so on.
    explore : bool, default True
        Whether to run the candidates farthest from all runs as well. False gives the paper's plain ESC,
        which can miss a separate failure region.
    pool : array_like of shape (n, inputs), optional
        The candidate points, as a sample of the inputs. It needs at least 100 rows.
    start : array_like of shape (m, inputs), optional
        The first points to run. It needs at least 2 rows.

    Returns
    -------
    Reliability
        Each event's probability, with ESC's bounds and the sampling error.

    Examples
    --------
    >>> import openturns as ot
    >>> import otvoi
    >>> x = otvoi.Inputs({"resistance": ot.Normal(5, 1), "load": ot.Normal(3, 1)})
    >>> margin = otvoi.Model(lambda resistance, load: resistance - load, ["resistance", "load"])(x)
    >>> result = otvoi.reliability({"failure": margin <= 0}, samples=20000)
    >>> round(result.events["failure"].value, 2)
    0.08
    """
    named_events = _named_events(events)
    if "method" in options:
        raise StudyError("reliability has one method; explore=False makes it plain ESC")
    objective = _probability_objective(named_events)
    graph = objective.graph
    session_options = {"method": "esc+exploration" if explore else "esc", **options}
    settings = build_settings(Settings, method_options(session_options).settings)
    pool = _input_sample(pool, "pool", graph, fewest_rows=100)
    start = _input_sample(start, "start", graph, fewest_rows=2)
    with Session(graph, session_options) as session:
        analysis = session.serve(
            objective, lambda context: probabilities.solve(context, objective, settings, explore, pool, start)
        )
    solution = analysis.value
    review_failed_runs(graph, analysis, solution.finding, objective)
    common = answer_fields(session, graph, analysis, solution.finding)
    common["samples"] = solution.samples
    result = Reliability(**common, events=solution.events, on_pool=solution.on_pool)
    session.save(result, "reliability")
    return result


def _named_events(events: Any) -> dict[str, Expression]:
    if isinstance(events, list | tuple):
        events = {f"event_{k}": event for k, event in enumerate(events, 1)}
    elif not isinstance(events, Mapping):
        events = {"event": events}
    if not events:
        raise StudyError("give at least one event")
    expressions = {}
    for name, event in events.items():
        with located(str(name)):
            expressions[name] = as_event(event)
    return expressions


def _probability_objective(events: dict[str, Expression]) -> Probability:
    """The components of OpenTURNS random vectors in the events are replaced by the inputs they stand for."""
    nodes = list(events.values())
    aliases = Graph(nodes, events).aliases(nodes)
    merged = {name: substitute(node, aliases) for name, node in events.items()}
    return Probability(merged, Graph(list(merged.values()), merged))


def _input_sample(given: Any, argument: str, graph: Graph, fewest_rows: int) -> Array | None:
    """The user's sample as a checked array (rows, inputs)."""
    if given is None:
        return None
    try:
        rows = np.array(given, dtype=float)
    except (TypeError, ValueError):
        rows = np.empty(0)  # refused below, for its shape
    dimension = len(graph.inputs)
    if rows.shape[1:] != (dimension,) or not fewest_rows <= len(rows) <= limits.SAMPLES:
        raise StudyError(
            f"{argument} must have {fewest_rows} to {limits.SAMPLES:,} rows of {dimension} inputs"
        )
    if not np.isfinite(rows).all():
        raise StudyError(f"{argument} has a value that is not finite")
    return rows
