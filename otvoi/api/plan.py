"""What do we buy first, and what then? Over a lifetime, when do we inspect and repair?"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

from otvoi import limits
from otvoi.decision.assessment import Estimand, as_stated
from otvoi.decision.estimate import UNKNOWN, Estimate
from otvoi.engine.aleatory import unlearnable
from otvoi.engine.assembly import run_fields, study_fields
from otvoi.engine.loop import Analysis
from otvoi.engine.options import RunOptions, with_defaults, with_documented_options
from otvoi.engine.session import Session, require_study
from otvoi.errors import StudyError, whole
from otvoi.methods.objectives import LifetimePlan, PurchasePlan
from otvoi.methods.protocol import Finding
from otvoi.notices import Notice
from otvoi.planning.sequential.preposterior import PlanAssessment
from otvoi.planning.steps import BEST, FIXED, WITHOUT
from otvoi.problem.history import entries, services
from otvoi.problem.study import Study
from otvoi.results.plans import Plan


@with_documented_options
def plan(
    study: Study, history: Sequence[Any] = (), year: int | None = None, **options: Unpack[RunOptions]
) -> Plan:
    """The best order in which to buy the measurements or, with a lifetime, when to inspect and repair.

    With a `history`, the plan goes on from there, and its first step is what to do next. It lists what was
    bought, as ("hammer", 70), or over a lifetime as (8, "scan", 0) and (14, "replace"). `year` is the last
    that has ended without failure; by default, the history's last.
    """
    objective = planning(require_study(study, lifetime=True), with_defaults(options)["method"], history, year)
    with Session(objective.study.graph, options, study) as session:
        result = to_plan(session, study, objective, session.answer(objective), history)
    session.keep(result, "plan")
    return result


def planning(
    study: Study, method: str, history: Sequence[Any] = (), year: int | None = None
) -> PurchasePlan | LifetimePlan:
    found, life = entries(study, history), study.lifetime
    if method not in ("adaptive", "mcs"):
        raise StudyError(f"plan needs the method adaptive or mcs, not {method}")
    bought = {own.name: own.reading for own in found if life is None}
    if len(left := [name for name in study.measurements if name not in bought]) > limits.PLANNED_MEASUREMENTS:
        raise StudyError(
            f"measurements: {len(left)} are more than a plan's limit of {limits.PLANNED_MEASUREMENTS}; "
            "rank can tell which to keep, and each candidate of a family counts as one"
        )
    if life is None:
        if year is not None:
            raise StudyError("a year needs a [lifetime]")
        if len(bought) < len(found):
            raise StudyError("history: a measurement is listed twice, but each is bought at most once")
        after = replace(
            study, given={**study.given, **{f"history {name}": own for name, own in bought.items()}}
        )
        return PurchasePlan(after.with_measurements({name: study.measurements[name] for name in left}))
    others = {
        "risk_tolerance": study.risk_tolerance,
        "aleatory": study.aleatory,
        "requirements": study.requirements,
    }
    for key in (
        key for key, used in (others | {'goal = "maximize"': study.goal == "maximize"}).items() if used
    ):
        raise StudyError(f"{key} cannot be combined with a plan over a [lifetime]")
    last = max((own.year or 0 for own in found), default=0)
    now = last if year is None else whole(year, "year", minimum=0, maximum=life.years - 1)
    return LifetimePlan(study, services=services(found, now))


def to_plan(
    session: Session,
    study: Study,
    objective: PurchasePlan | LifetimePlan,
    analysis: Analysis[Finding],
    history: Sequence[Any] = (),
) -> Plan:
    finding, own = analysis.value, dict[str, Any]()
    finding.notices += unlearnable(study)
    common = run_fields(session, objective.study.graph, analysis, finding) | study_fields(study)
    found = finding.life or (finding.assessment if isinstance(finding.assessment, PlanAssessment) else None)
    if finding.life is not None and study.lifetime is not None and isinstance(objective, LifetimePlan):
        part = objective.services[-1]
        own = {
            "years": study.lifetime.years,
            "year": part.born + part.age,
            "failure_probability": finding.life.failures,
        }
        common["samples"] = finding.life.samples

    def estimate(figure: Estimand) -> Estimate:
        e = found.estimates.get(figure, UNKNOWN) if found else UNKNOWN
        e = e if finding.trusted else Estimate(e.value, -math.inf, math.inf)
        return as_stated(figure, e, study.goal)

    costs: dict[str, Any] = {figure.name: estimate(figure) for figure in (WITHOUT, FIXED, BEST)}
    saving, tolerance = estimate(Estimand("saving", BEST.name)), session.options.tolerance
    rough = [n for n, e in costs.items() if e.half_width > tolerance * max(abs(e.value), abs(saving.value))]
    if rough and finding.converged and not finding.includes_surrogate_error:
        text = f"sampling alone leaves {', '.join(rough)} less precise than {tolerance:.0%}"
        finding.notices.append(Notice("few_samples", f"{text}; more --samples would narrow it"))
    own |= {"steps": found.steps, "fixed": found.fixed} if found else {}
    return Plan(**common, **costs, **own, saving=saving, so_far=list(map(str, entries(study, history))))
