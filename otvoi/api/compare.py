"""Which method is better? Each is repeated with the same seeds."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Unpack

from otvoi.engine.assembly import study_fields, to_result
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
from otvoi.engine.session import method_options, require_study, save_answer
from otvoi.errors import StudyError, number, unknown, whole
from otvoi.io.output_paths import check_folder, files_of
from otvoi.methods.objectives import ValueOfInformation
from otvoi.methods.registry import build_settings, method_named, parse_settings
from otvoi.methods.undefined import check_without_models
from otvoi.problem.study import Study
from otvoi.results.answers import Result
from otvoi.results.comparisons import Comparison, MethodRuns, Scatter


class _Reference(NamedTuple):
    """The values against which errors are measured, and where those of the VoI come from."""

    source: str
    voi: dict[str, float]
    vopi: float = math.nan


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
    """Compare methods by their error and their model calls over repeats, as in the paper's Table III.

    No method starts from the runs of another. One that fails keeps its row, with the cause.

    Parameters
    ----------
    study : Study
        The decision and its measurements.
    methods : sequence of str, default ("adaptive", "paper", "mcs", "is")
        The methods to compare. Each may carry settings, as in ``"ak-mcs:learning=eff"``.
    repeats : int, default 5
        The number of analyses by each method. Repeat k of every method has the seed ``seed + k``.
    reference : float or mapping of str to float, optional
        The true VoI, or one for each measurement. Without it, the mean of "mcs" serves, if that ran.
    workers : int, optional
        The number of processes that share the repeats. It changes no result.
    progress : callable, optional
        Called as ``progress(done, total)`` after each repeat.

    Returns
    -------
    Comparison
        For each method, the mean, sd and error of its estimates, and its calls and time.

    Examples
    --------
    >>> import otvoi
    >>> study = otvoi.load("wildcatter")
    >>> comparison = otvoi.compare(study, ["mcs"], repeats=2, reference=12.5, samples=4096)
    >>> runs = comparison.methods["mcs"]
    >>> runs.converged, runs.voi["seismic"].reference
    (2, 12.5)
    """
    study = require_study(study)
    check_without_models(study)
    given_vois = _given_vois(study, reference)
    if out := options.get("out"):
        check_folder(Path(out), files_of(study))
    common = method_options(options)
    repeats = whole(repeats, "repeats", maximum=MOST_REPEATS)
    jobs = {
        label: [(study, {**options, **choice, "seed": common.seed + k}) for k in range(repeats)]
        for label, choice in _method_choices(methods, common.settings).items()
    }
    repeats_by_method = run_repeats(_analyze_once, jobs, workers, progress)
    truth = _reference(study, given_vois, answers_of(repeats_by_method.get("mcs", [])))
    comparison = Comparison(
        seed=common.seed,
        repeats=repeats,
        reference=truth.source,
        methods={
            label: _method_runs(study, outcomes, truth) for label, outcomes in repeats_by_method.items()
        },
        notices=repeat_notices(repeats_by_method),
        **study_fields(study),
    )
    if out:
        save_answer(Path(out), comparison, "compare")
    return comparison


def _given_vois(study: Study, reference: float | Mapping[str, float] | None) -> dict[str, float]:
    if reference is None:
        return {}
    if not isinstance(reference, Mapping):
        only_name, _ = study.measurement(None)
        reference = {only_name: reference}
    for name in reference:
        if name not in study.measurements:
            raise unknown("measurement", name, study.measurements)
    return {name: number(voi, "reference", minimum=0) for name, voi in reference.items()}


def _method_choices(methods: Sequence[str], common_settings: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The options `method` and `settings` that each label, such as "ak-mcs:learning=eff", stands for."""
    labels = [methods] if isinstance(methods, str) else methods
    choices = {}
    for label in labels:
        name, *assignments = label.split(":")
        settings = {**common_settings, **parse_settings(assignments)}
        build_settings(method_named(name).settings, settings)  # refuses bad ones before any repeat is run
        choices[label] = {"method": name, "settings": settings}
    if not choices:
        raise StudyError("name at least one method")
    return choices


def _analyze_once(study: Study, options: Mapping[str, Any]) -> Result:
    """One repeat, without the bulky fields that a comparison has no use for."""
    with cold_session(study.graph, study, options) as session:
        result = to_result(session, study, session.answer(ValueOfInformation(study)), with_rules=False)
    return replace(result, surrogates={}, validation=[], study="", problem=None)


def _reference(study: Study, given_vois: dict[str, float], mcs_results: list[Result]) -> _Reference:
    """The VoIs that were given, or else the means of the Monte Carlo repeats that converged."""
    converged = [result for result in mcs_results if result.converged]
    vopi = Scatter.of(_vopis(converged)).mean  # NaN if there are none
    if given_vois:
        return _Reference("given", given_vois, vopi)
    if not converged:
        return _Reference("", {})
    mean_vois = {name: Scatter.of(_vois(converged, name)).mean for name in study.measurements}
    return _Reference("the mean of mcs", mean_vois, vopi)


def _method_runs(study: Study, repeats: list[Repeat], truth: _Reference) -> MethodRuns:
    results = answers_of(repeats)
    return MethodRuns(
        **effort_fields(repeats),
        runs=results,
        vopi=Scatter.of(_vopis(results), truth.vopi),
        voi={
            name: Scatter.of(_vois(results, name), truth.voi.get(name, math.nan))
            for name in study.measurements
        },
    )


def _vopis(results: Sequence[Result]) -> list[float]:
    return [result.vopi.value for result in results]


def _vois(results: Sequence[Result], measurement: str) -> list[float]:
    return [result.measurements[measurement].voi.value for result in results]
