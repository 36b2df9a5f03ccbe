"""How likely are these events?"""

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np

from otvoi import limits
from otvoi.arrays import Array
from otvoi.engine.assembly import run_fields
from otvoi.engine.failed_run_review import review_failed_runs
from otvoi.engine.options import AnalyzeOptions, with_documented_options
from otvoi.engine.session import Session, method_options
from otvoi.errors import StudyError, located
from otvoi.methods.objectives import Probability
from otvoi.methods.paper import probabilities as method
from otvoi.methods.paper.settings import Settings
from otvoi.methods.registry import build_settings
from otvoi.problem.evaluation import substitute
from otvoi.problem.events import as_event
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
    """Probabilities with ESC bounds, from one surrogate that all the events share.

    `events` is an OpenTURNS event or an expression, or a list or mapping of them; unnamed ones are
    called "event", or "event_1", "event_2" and so on. `explore=False` is the paper's plain ESC, which
    can miss a separate failure region. `pool` fixes the candidates and `start` the first runs, as
    samples of the inputs. `settings` are those of the `paper` method.
    """
    if isinstance(events, list | tuple):
        events = {f"event_{k}": event for k, event in enumerate(events, 1)}
    named = {}
    for name, event in (events if isinstance(events, Mapping) else {"event": events}).items():
        with located(str(name)):
            named[name] = as_event(event)
    if not named:
        raise StudyError("give at least one event")
    if "method" in options:
        raise StudyError("reliability has one method; explore=False makes it plain ESC")
    aliases = Graph(list(named.values()), named).aliases(list(named.values()))
    named = {name: substitute(node, aliases) for name, node in named.items()}
    graph = Graph(list(named.values()), named)
    objective = Probability(named, graph)
    setup = {"method": "esc+exploration" if explore else "esc", **options}
    settings = build_settings(Settings, method_options(setup).settings)
    samples = _sample(pool, "pool", graph, 100), _sample(start, "start", graph, 2)
    with Session(graph, setup) as session:
        analysis = session.serve(
            objective, lambda context: method.solve(context, objective, settings, explore, *samples)
        )
    found = analysis.value
    review_failed_runs(graph, analysis, found.finding, objective)
    common = run_fields(session, graph, analysis, found.finding)
    common["samples"] = found.samples
    result = Reliability(**common, events=found.events, on_pool=found.on_pool)
    session.keep(result, "reliability")
    return result


def _sample(given: Any, what: str, graph: Graph, least: int) -> Array | None:
    if given is None:
        return None
    try:
        rows = np.array(given, dtype=float)
    except (TypeError, ValueError):
        rows = np.empty(0)
    if rows.shape[1:] != (len(graph.inputs),) or not least <= len(rows) <= limits.SAMPLES:
        raise StudyError(f"{what} must have {least} to {limits.SAMPLES:,} rows of {len(graph.inputs)} inputs")
    if not np.isfinite(rows).all():
        raise StudyError(f"{what} has a value that is not finite")
    return rows
