"""Which method, or which way of sharing, is better? Repeat each with the same seeds."""

import math
import pickle
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Unpack

from otvoi.engine.assembly import study_fields, to_result
from otvoi.engine.options import CompareOptions, RunOptions, with_documented_options
from otvoi.engine.session import Session, method_options, require_study, save_answer
from otvoi.errors import ModelError, StudyError, number, unknown, whole
from otvoi.io.output_paths import check_folder, files_of
from otvoi.methods.objectives import Probability, ValueOfInformation
from otvoi.methods.paper import sharing
from otvoi.methods.paper.groups import trainable_states
from otvoi.methods.paper.settings import Settings
from otvoi.methods.registry import build_settings, method_named, parse_settings
from otvoi.methods.undefined import check_without_models
from otvoi.notices import Notice
from otvoi.problem.graph import Graph
from otvoi.problem.study import Study
from otvoi.results.answers import Result
from otvoi.results.comparisons import Comparison, MethodRuns, Scatter, Scheme, Sharing
from otvoi.simulation.execution.shipping import pack

Progress = Callable[[int, int], None]


class _Repeat(NamedTuple):
    value: Any  # None if it failed
    seconds: float
    failure: str = ""


class _Trained(NamedTuple):
    model_calls: int
    probabilities: list[float]
    converged: bool


@with_documented_options
def compare(
    study: Study,
    methods: Sequence[str] = ("adaptive", "paper", "mcs", "is"),
    repeats: int = 5,
    *,
    reference: float | Mapping[str, float] | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
    **options: Unpack[CompareOptions],
) -> Comparison:
    """The paper's Table III. Repeat k of every method has the seed `seed + k`.

    A method may carry settings, as in "ak-mcs:learning=eff". `reference` is the true VoI, or one for each
    measurement; without it, the mean of `mcs` serves if that ran. `workers` processes share the repeats,
    and `progress(done, total)` follows them.
    """
    check_without_models(study := require_study(study))
    truth = _references(study, reference)
    if out := options.get("out"):
        check_folder(Path(out), files_of(study))
    base, repeats = method_options(options), whole(repeats, "repeats", maximum=10_000)
    setups = {}
    for label in [methods] if isinstance(methods, str) else methods:
        name, *texts = label.split(":")
        settings = {**base.settings, **parse_settings(texts)}
        setups[label] = {**options, "method": name, "settings": settings}
        build_settings(method_named(name).settings, settings)
    if not setups:
        raise StudyError("name at least one method")
    jobs = {
        label: [(study, s | {"seed": base.seed + k}) for k in range(repeats)] for label, s in setups.items()
    }
    done = _repeat(_analyze, jobs, workers, progress)
    results = {label: [r.value for r in own if r.value] for label, own in done.items()}

    source, perfect = "given" if truth else "", math.nan
    if sampled := [result for result in results.get("mcs", ()) if result.converged]:
        perfect = Scatter.of([result.vopi.value for result in sampled]).mean
        source = source or "the mean of mcs"
        truth = truth or {name: Scatter.of(_values(sampled, name)).mean for name in study.measurements}
    rows = {
        label: MethodRuns(
            **_effort(done[label]),
            runs=runs,
            vopi=Scatter.of([result.vopi.value for result in runs], perfect),
            voi={n: Scatter.of(_values(runs, n), truth.get(n, math.nan)) for n in study.measurements},
        )
        for label, runs in results.items()
    }
    answer = Comparison(
        seed=base.seed,
        repeats=repeats,
        reference=source,
        methods=rows,
        notices=_notices(done),
        **study_fields(study),
    )
    if out:
        save_answer(Path(out), answer, "compare")
    return answer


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
    """The paper's Table IV: the calls that ESC needs for some limit states (all, if none are named)
    with separate models, `shared` points handed on, all points handed on, or one shared model."""
    graph = (study := require_study(study)).graph
    trainable = trainable_states(graph, "sharing")
    states = trainable if events is None else list(dict.fromkeys(map(study.limit_state, events)))
    if len(states) < 2:
        raise StudyError(f"sharing needs two or more limit states, but there are {len(states)}")
    base, repeats = method_options(options), whole(repeats, "repeats", maximum=10_000)
    common = (study, states, whole(shared, "shared"), build_settings(Settings, base.settings))
    jobs = {
        scheme: [(*common, scheme, {**options, "seed": base.seed + k}) for k in range(repeats)]
        for scheme in sharing.SCHEMES
    }
    done = _repeat(_share, jobs, workers, progress)
    names, schemes = [graph.name(state) for state in states], {}
    for scheme, own in done.items():
        trained = [repeat.value for repeat in own if repeat.value]
        found = {name: Scatter.of([t.probabilities[j] for t in trained]) for j, name in enumerate(names)}
        schemes[scheme] = Scheme(**_effort(own), calls=[t.model_calls for t in trained], probabilities=found)
    return Sharing(seed=base.seed, repeats=repeats, events=names, schemes=schemes, notices=_notices(done))


def _references(study: Study, reference: float | Mapping[str, float] | None) -> dict[str, float]:
    if reference is None:
        return {}
    given = reference if isinstance(reference, Mapping) else {study.measurement(None)[0]: reference}
    for name in given.keys() - study.measurements.keys():
        raise unknown("measurement", name, study.measurements)
    return {name: number(value, "reference", minimum=0) for name, value in given.items()}


def _values(results: Sequence[Result], name: str) -> list[float]:
    return [result.measurements[name].voi.value for result in results]


def _session(graph: Graph, study: Study, setup: RunOptions) -> Session:
    session = Session(graph, setup, study)
    session.loop.warm_start = False  # a method must not profit from the runs of another
    return session


def _analyze(study: Study, setup: RunOptions) -> Result:
    with _session(study.graph, study, setup) as session:
        result = to_result(session, study, session.answer(ValueOfInformation(study)), rules=False)
    return replace(result, surrogates={}, validation=[], study="", problem=None)


def _share(
    study: Study, states: list[Any], shared: int, settings: Settings, scheme: str, setup: RunOptions
) -> _Trained:
    graph = Graph(states, study.events, study.inputs)
    with _session(graph, study, setup) as session:
        analysis = session.serve(
            Probability({graph.name(state): state for state in states}, graph),
            lambda context: sharing.train(context, states, scheme, shared, settings),
        )
    return _Trained(sum(own.calls for own in analysis.run_tables.values()), *analysis.value)


def _timed(function: Callable[..., Any], job: tuple[Any, ...]) -> _Repeat:
    began = time.perf_counter()
    try:
        return _Repeat(function(*job), time.perf_counter() - began)
    except (StudyError, ModelError) as error:
        return _Repeat(None, 0.0, str(error))
    except Exception as error:  # whatever goes wrong, the other rows have been paid for
        return _Repeat(None, 0.0, f"{type(error).__name__}: {error}")


def _timed_on_worker(packed: bytes) -> _Repeat:
    return _timed(*pickle.loads(packed))


def _repeat(
    function: Callable[..., Any],
    jobs: dict[str, list[tuple[Any, ...]]],
    workers: int | None,
    progress: Progress | None,
) -> dict[str, list[_Repeat]]:
    flat = [(label, job) for label, own in jobs.items() for job in own]
    count = min(whole(1 if workers is None else workers, "workers", maximum=1000), len(flat))
    done: dict[str, list[_Repeat]] = {label: [] for label in jobs}

    def collect(outcomes: Iterable[_Repeat]) -> dict[str, list[_Repeat]]:
        for index, ((label, _), outcome) in enumerate(zip(flat, outcomes, strict=True)):
            done[label].append(outcome)
            if progress:
                progress(index + 1, len(flat))
        return done

    if count == 1:
        return collect(_timed(function, job) for _, job in flat)
    import loky

    pool = loky.ProcessPoolExecutor(count)
    try:
        futures = [pool.submit(_timed_on_worker, pack((function, job))) for _, job in flat]
        return collect(_awaited(future) for future in futures)
    finally:
        pool.shutdown(kill_workers=True)


def _awaited(future: Any) -> _Repeat:
    return _Repeat(None, 0.0, f"its worker failed: {e}") if (e := future.exception()) else future.result()


def _effort(repeats: list[_Repeat]) -> dict[str, Any]:
    finished = [repeat for repeat in repeats if repeat.value]
    calls = [repeat.value.model_calls for repeat in finished]
    return {
        "mean_calls": Scatter.of(calls).mean,
        "calls_standard_error": Scatter.of(calls).standard_error,
        "min_calls": min(calls, default=None),
        "max_calls": max(calls, default=None),
        "converged": sum(repeat.value.converged for repeat in finished),
        "mean_seconds": Scatter.of([repeat.seconds for repeat in finished]).mean,
        "failures": [repeat.failure for repeat in repeats if not repeat.value],
    }


def _notices(done: dict[str, list[_Repeat]]) -> list[Notice]:
    notices = []
    for label, own in done.items():
        if failed := [repeat.failure for repeat in own if not repeat.value]:
            text = f"{label} gave no result in {len(failed)} of {len(own)} repeats: {failed[0]}"
            notices.append(Notice("failed_repeats", text))
        if stopped := sum(not repeat.value.converged for repeat in own if repeat.value):
            text = f"{label} did not converge in {stopped} of {len(own)} repeats; its figures include them"
            notices.append(Notice("unconverged_repeats", text))
    return notices
