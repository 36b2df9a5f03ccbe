"""Refusing what cannot have been observed, before any run is paid for."""

from otvoi.errors import StudyError
from otvoi.methods.adaptive import method as adaptive
from otvoi.methods.objectives import PosteriorAnalysis
from otvoi.methods.protocol import Context, Options, without_runs
from otvoi.problem.cost_table import can_hold
from otvoi.problem.evaluation import outputs_in
from otvoi.problem.evidence import Evidence
from otvoi.problem.expression import AGE, constant, fold
from otvoi.problem.inputs import crowded_fields
from otvoi.problem.study import Study, changed


def refuse_impossible(study: Study) -> None:
    """By logic for any events, and by a search for whatever needs no model. An update's own reading is
    left to the analysis, which warns of it."""
    for name, count in crowded_fields(study.graph.inputs, study.graph.nodes).items():
        raise StudyError(f"{name} is read at {count} places, so give that field details = {count} or more")
    given = [own for own in study.given.values() if not own.place.startswith("measurements.")]
    given = [changed(own, {AGE: constant(0)}) for own in given]
    modelled = {own.place for own in given if outputs_in(own.measurement.signals)}
    stated = [own for own in given if own.facts]
    if stated and not can_hold(fold("and", [fact for own in stated for fact in own.facts])):
        raise _impossible(stated)
    free = [own for own in given if own.place not in modelled]
    if free and not _is_explained(study, free):
        raise _impossible([own for own in free if not _is_explained(study, [own])] or free)


def _impossible(given: list[Evidence]) -> StudyError:
    return StudyError(
        f"{', '.join(dict.fromkeys(own.place for own in given))}: no plausible state gives that "
        f"{' and '.join(map(str, given))}; check the values, their units and the inputs' laws"
    )


def _is_explained(study: Study, given: list[Evidence]) -> bool:
    alone = Study(
        {"one": 0, "other": 1}, given={str(k): own for k, own in enumerate(given)}, inputs=study.inputs
    )
    context = Context(alone.graph, Options(seed=0, samples=2**13), inherit=lambda *_: NotImplemented)
    finding = without_runs(adaptive.solve(context, PosteriorAnalysis(alone), adaptive.Settings()))
    return all(notice.code != "unexplained_reading" for notice in finding.notices)
