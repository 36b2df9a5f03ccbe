"""`adaptive`, the default."""

from typing import Any

from otvoi.methods.adaptive.choice_search import ChoiceSearch
from otvoi.methods.adaptive.decision_search import DecisionSearch, ScreeningSearch
from otvoi.methods.adaptive.lifetime_search import LifetimeSearch
from otvoi.methods.adaptive.probability_search import ProbabilitySearch
from otvoi.methods.adaptive.search import Settings
from otvoi.methods.calls import refuse_equalities
from otvoi.methods.objectives import LifetimePlan, Probability, Screening, StudyObjective
from otvoi.methods.protocol import Context, Finding, Forecast, Steps

__all__ = ["Settings", "solve"]
_SEARCHES: dict[type, Any] = {
    LifetimePlan: LifetimeSearch,
    Screening: ScreeningSearch,
    Probability: ProbabilitySearch,
}


def solve(context: Context, objective: StudyObjective | Probability, settings: Settings) -> Steps[Finding]:
    refuse_equalities(context.graph, "adaptive", allow_integers=True)
    kind: Any = ChoiceSearch if context.graph.choices else _SEARCHES.get(type(objective), DecisionSearch)
    search = kind(context, objective, settings)
    finding = yield from search.run()
    if not finding.converged and finding.forecast is None:  # what more of the same runs would not cure
        finding.forecast = Forecast(finding.notices[0].code)
    if finding.assessment is not None and finding.trusted:
        estimates = finding.assessment.estimates
        context.report("result", estimates={f.name: e for f, e in estimates.items() if f.kind == "voi"})
    return finding
