"""How likely are these events?"""

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np

from otvoi import limits
from otvoi.arrays import Array
from otvoi.decision.estimate import Estimate
from otvoi.engine.assembly import answer_fields
from otvoi.engine.failed_run_review import review_failed_runs
from otvoi.engine.options import AnalyzeOptions, with_documented_options
from otvoi.engine.session import Session, method_options
from otvoi.errors import StudyError, located, unknown
from otvoi.methods.adaptive import method as adaptive
from otvoi.methods.objectives import Probability
from otvoi.methods.paper import probabilities
from otvoi.methods.paper.settings import Settings
from otvoi.methods.registry import build_settings
from otvoi.problem.evaluation import substitute
from otvoi.problem.events import as_event
from otvoi.problem.expression import Expression
from otvoi.problem.field_values import joint_expansions
from otvoi.problem.graph import Graph
from otvoi.results.answers import Reliability

_METHODS = ("esc", "adaptive")


@with_documented_options
def reliability(
    events: Any,
    *,
    method: str = "esc",
    explore: bool = True,
    pool: Any = None,
    start: Any = None,
    **options: Unpack[AnalyzeOptions],
) -> Reliability:
    """Estimate the probabilities of events, from surrogates that they all share.

    Parameters
    ----------
    events : event, list or mapping
        An OpenTURNS event or an expression, or a list or mapping of them. Unnamed ones are called "event",
        or "event_1", "event_2" and so on.
    method : {"esc", "adaptive"}, default "esc"
        "esc" trains a Kriging model on a pool of candidates as the "paper" method does, until the
        error-based stopping criterion is met. "adaptive" is the default method of `analyze`: it reaches
        rarer events, and takes responses that jump or scatter. `settings` are those of "paper" or of
        "adaptive". Only "esc" takes `explore`, `pool` and `start`.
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
        Each event's probability, with the surrogate's error and the sampling error.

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
    if method not in _METHODS:
        raise unknown("method of reliability", method, _METHODS)
    objective = _probability_objective(named_events)
    if method == "esc":
        return _by_esc(objective, explore, pool, start, options)
    is_given = {"explore": not explore, "pool": pool is not None, "start": start is not None}
    if refused := [name for name, given in is_given.items() if given]:
        raise StudyError(f"the method adaptive takes no {' or '.join(refused)}; only esc does")
    return _by_adaptive(objective, options)


def _by_adaptive(objective: Probability, options: Mapping[str, Any]) -> Reliability:
    session_options = {"method": "adaptive", **options}
    settings = build_settings(adaptive.Settings, method_options(session_options).settings)
    with Session(objective.graph, session_options) as session:
        analysis = session.serve(objective, lambda context: adaptive.solve(context, objective, settings))
    finding = analysis.value
    review_failed_runs(objective.graph, analysis, finding, objective)
    events = finding.probabilities
    if not finding.trusted:
        events = {name: Estimate(estimate.value, 0.0, 1.0) for name, estimate in events.items()}
    common = answer_fields(session, objective.graph, analysis, finding)
    common["samples"] = finding.probability_samples
    result = Reliability(**common, events=events, on_pool=events)
    session.save(result, "reliability")
    return result


def _by_esc(
    objective: Probability, explore: bool, pool: Any, start: Any, options: Mapping[str, Any]
) -> Reliability:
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
    """With one set of inputs for all the events, and one expansion of each field."""
    nodes = list(events.values())
    graph = Graph(nodes, events)
    if graph.choices:
        raise StudyError(
            f"reliability cannot take the choice {graph.choices[0]}; give it a value, or use analyze"
        )
    replacements = graph.aliases(nodes) | joint_expansions(graph.nodes, observed=())
    merged = {name: substitute(node, replacements) for name, node in events.items()}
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
