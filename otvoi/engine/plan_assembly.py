"""From a study and its history to the objective of a plan, and from the method's finding to the Plan."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from otvoi import limits
from otvoi.decision.assessment import Estimand, as_stated
from otvoi.decision.estimate import UNKNOWN, Estimate
from otvoi.engine.aleatory import aleatory_notices
from otvoi.engine.assembly import answer_fields, study_fields, warn_of_few_samples, without_bounds
from otvoi.engine.loop import Analysis
from otvoi.engine.session import Session
from otvoi.errors import StudyError, whole
from otvoi.methods.objectives import LifetimePlan, PurchasePlan
from otvoi.methods.protocol import Finding, LifetimePolicyResult
from otvoi.planning.sequential.preposterior import PlanAssessment
from otvoi.planning.steps import BEST, BOUND, FIXED, WITHOUT, PricedFixedPlan
from otvoi.problem.history import entries, services
from otvoi.problem.study import Study
from otvoi.results.plans import Plan


def plan_objective(
    study: Study, method: str, history: Sequence[Any] = (), year: int | None = None
) -> PurchasePlan | LifetimePlan:
    """The objective of `plan`, which goes on from the `history` and, over a lifetime, from the `year`."""
    if choices := study.graph.choices:
        raise StudyError(
            f"a plan cannot be combined with the choice {choices[0]}; list its values as actions"
        )
    past = entries(study, history)
    if method not in ("adaptive", "mcs"):
        raise StudyError(f"plan needs the method adaptive or mcs, not {method}")
    if study.lifetime is None:
        return _purchase_objective(study, past, year)
    _check_measurement_count(len(study.measurements))
    _refuse_unsupported_over_lifetime(study)
    if year is None:
        year = max((entry.year or 0 for entry in past), default=0)
    else:
        year = whole(year, "year", minimum=0, maximum=study.lifetime.years - 1)
    return LifetimePlan(study, services=services(study.lifetime, past, year))


def _purchase_objective(study: Study, past: Sequence[Any], year: int | None) -> PurchasePlan:
    """The readings of what was bought become evidence, and the other measurements are left to plan."""
    readings = {entry.name: entry.reading for entry in past}
    unbought = {name: measurement for name, measurement in study.measurements.items() if name not in readings}
    _check_measurement_count(len(unbought))
    if year is not None:
        raise StudyError("a year needs a [lifetime]")
    if len(readings) < len(past):
        raise StudyError("history: a measurement is listed twice, but each is bought at most once")
    evidence = {f"history {name}": reading for name, reading in readings.items()}
    return PurchasePlan(replace(study, given={**study.given, **evidence}).with_measurements(unbought))


def _check_measurement_count(count: int) -> None:
    if count > limits.PLANNED_MEASUREMENTS:
        raise StudyError(
            f"measurements: {count} are more than a plan's limit of {limits.PLANNED_MEASUREMENTS}; "
            "rank can tell which to keep, and each candidate of a family counts as one"
        )


def _refuse_unsupported_over_lifetime(study: Study) -> None:
    if study.requirements:
        raise StudyError(
            "requirements cannot be combined with a plan over a [lifetime]; to cap the yearly failure "
            "probability, write max_yearly_failure = 1e-4 in [lifetime]"
        )
    unsupported = {
        "risk_tolerance": study.risk_tolerance,
        "aleatory": study.aleatory,
        'goal = "maximize"': study.goal == "maximize",
    }
    hints = {"aleatory": "; list the inputs that are drawn afresh every year as its yearly"}
    for key, is_used in unsupported.items():
        if is_used:
            raise StudyError(f"{key} cannot be combined with a plan over a [lifetime]{hints.get(key, '')}")


def to_plan(
    session: Session,
    study: Study,
    objective: PurchasePlan | LifetimePlan,
    analysis: Analysis[Finding],
    history: Sequence[Any] = (),
) -> Plan:
    """The Plan of an analysis. `study` is the user's, before the history was added to its evidence."""
    finding = analysis.value
    finding.notices += aleatory_notices(study)
    fields = answer_fields(session, objective.study.graph, analysis, finding) | study_fields(study)
    if plans := _plans_of(finding):
        fields |= {"steps": plans.steps, "fixed": plans.fixed}
    if finding.life is not None and study.lifetime is not None and isinstance(objective, LifetimePlan):
        present_component = objective.services[-1]
        fields |= {
            "years": study.lifetime.years,
            "year": present_component.born + present_component.age,
            "failure_probability": finding.life.failures,
            "samples": finding.life.samples,
            "after_failure": finding.life.after_failure,
            "max_yearly_failure": study.lifetime.max_yearly_failure,
            "cap_broken_in": finding.life.cap_broken_in,
            "bound": _reported_estimate(study, finding, BOUND),
            "simple_plans": {
                kind: PricedFixedPlan(plan, _reported_estimate(study, finding, Estimand("simple", kind)))
                for kind, plan in finding.life.simple.items()
            },
            "spending": {
                name: _reported_estimate(study, finding, Estimand("price", name))
                for name in study.measurements
            },
        }
    costs = {plan.name: _reported_estimate(study, finding, plan) for plan in (WITHOUT, FIXED, BEST)}
    saving = _reported_estimate(study, finding, Estimand("saving", BEST.name))
    tolerance = session.options.tolerance
    imprecise = [
        name
        for name, cost in costs.items()
        if cost.half_width > tolerance * max(abs(cost.value), abs(saving.value))
    ]
    if imprecise:
        warn_of_few_samples(finding, ", ".join(imprecise), tolerance)
    fields |= costs
    return Plan(**fields, saving=saving, so_far=list(map(str, entries(study, history))))


def _plans_of(finding: Finding) -> LifetimePolicyResult | PlanAssessment | None:
    """The plans and their estimates. There are none if no state gives the evidence."""
    if finding.life is not None:
        return finding.life
    return finding.assessment if isinstance(finding.assessment, PlanAssessment) else None


def _reported_estimate(study: Study, finding: Finding, estimand: Estimand) -> Estimate:
    plans = _plans_of(finding)
    estimate = plans.estimates.get(estimand, UNKNOWN) if plans else UNKNOWN
    if not finding.trusted:
        estimate = without_bounds(estimate)
    return as_stated(estimand, estimate, study.goal)
