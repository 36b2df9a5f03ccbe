"""How many runs does sharing a surrogate between limit states save? Each scheme gets the same seeds."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Unpack

from otvoi.engine.options import CompareOptions, with_documented_options
from otvoi.engine.repeats import (
    MOST_REPEATS,
    Progress,
    Repeat,
    answers_of,
    cold_session,
    effort_fields,
    repeat_notices,
    run_repeats,
)
from otvoi.engine.session import method_options, require_study
from otvoi.errors import StudyError, whole
from otvoi.methods.objectives import Probability
from otvoi.methods.paper import sharing
from otvoi.methods.paper.groups import trainable_states
from otvoi.methods.paper.settings import Settings
from otvoi.methods.registry import build_settings
from otvoi.problem.expression import Expression
from otvoi.problem.graph import Graph
from otvoi.problem.study import Study
from otvoi.results.comparisons import Scatter, Scheme, Sharing


class _Training(NamedTuple):
    """The outcome of one repeat of one scheme."""

    model_calls: int
    probabilities: list[float]  # of each limit state
    converged: bool


@with_documented_options
def compare_sharing(
    study: Study,
    events: Sequence[Any] | None = None,
    repeats: int = 5,
    *,
    shared: int = 50,
    workers: int | None = None,
    progress: Progress | None = None,
    **options: Unpack[CompareOptions],
) -> Sharing:
    """Count the model calls of four ways of sharing between limit states, as in the paper's Table IV.

    Each scheme trains Kriging surrogates until the error-based stopping criterion (ESC) is met. They are
    "separate" surrogates, "some_points" or "all_points" handed on from one limit state to the next, and
    one "shared_model". `settings` are those of the "paper" method.

    Parameters
    ----------
    study : Study
        The study whose limit states are trained.
    events : sequence, optional
        Two or more limit states, as events or their names. By default, all of them.
    repeats : int, default 5
        The number of trainings by each scheme. Repeat k of every scheme has the seed ``seed + k``.
    shared : int, default 50
        The number of points that "some_points" hands on.
    workers : int, optional
        The number of processes that share the repeats. It changes no result.
    progress : callable, optional
        Called as ``progress(done, total)`` after each repeat.

    Returns
    -------
    Sharing
        For each scheme, its calls and each limit state's probability.

    Examples
    --------
    >>> import openturns as ot
    >>> import otvoi
    >>> x = otvoi.Inputs({"a": ot.Normal(), "b": ot.Normal()})
    >>> y = otvoi.Model(lambda a, b: a + b, ["a", "b"])(x)
    >>> study = otvoi.Study({"keep": 10 * (y >= 1) + 50 * (y >= 2), "repair": 6})
    >>> list(otvoi.compare_sharing(study, repeats=1, settings={"later_pool": 2000}).schemes)
    ['separate', 'some_points', 'all_points', 'shared_model']
    """
    study = require_study(study)
    limit_states = _limit_states(study, events)
    common = method_options(options)
    repeats = whole(repeats, "repeats", maximum=MOST_REPEATS)
    shared = whole(shared, "shared")
    settings = build_settings(Settings, common.settings)
    seeded_options = [{**options, "seed": common.seed + k} for k in range(repeats)]
    jobs = {
        scheme: [(study, limit_states, scheme, shared, settings, seeded) for seeded in seeded_options]
        for scheme in sharing.SCHEMES
    }
    repeats_by_scheme = run_repeats(_train_once, jobs, workers, progress)
    names = [study.graph.name(state) for state in limit_states]
    return Sharing(
        seed=common.seed,
        repeats=repeats,
        events=names,
        schemes={scheme: _summarise(outcomes, names) for scheme, outcomes in repeats_by_scheme.items()},
        notices=repeat_notices(repeats_by_scheme),
    )


def _limit_states(study: Study, events: Sequence[Any] | None) -> list[Expression]:
    limit_states = trainable_states(study.graph, "sharing")  # refuses a study that ESC cannot train
    if events is not None:
        limit_states = list(dict.fromkeys(map(study.limit_state, events)))
    if len(limit_states) < 2:
        raise StudyError(f"sharing needs two or more limit states, but there are {len(limit_states)}")
    return limit_states


def _train_once(
    study: Study,
    limit_states: list[Expression],
    scheme: str,
    shared: int,
    settings: Settings,
    options: Mapping[str, Any],
) -> _Training:
    graph = Graph(limit_states, study.events, study.inputs)
    with cold_session(graph, study, options) as session:
        analysis = session.serve(
            Probability({graph.name(state): state for state in limit_states}, graph),
            lambda context: sharing.train(context, limit_states, scheme, shared, settings),
        )
    probabilities, converged = analysis.value
    return _Training(sum(table.calls for table in analysis.run_tables.values()), probabilities, converged)


def _summarise(repeats: list[Repeat], names: list[str]) -> Scheme:
    trainings = answers_of(repeats)
    probabilities = {
        name: Scatter.of([training.probabilities[j] for training in trainings])
        for j, name in enumerate(names)
    }
    calls = [training.model_calls for training in trainings]
    return Scheme(**effort_fields(repeats), calls=calls, probabilities=probabilities)
