"""`adaptive`, the default."""

from otvoi.methods.adaptive.lifetime import LifeSearch
from otvoi.methods.adaptive.search import Search, Settings
from otvoi.methods.calls import refuse_equalities
from otvoi.methods.protocol import Context, Finding, Forecast, Question, Steps

__all__ = ["Settings", "solve"]


def solve(context: Context, question: Question, settings: Settings) -> Steps[Finding]:
    refuse_equalities(context.graph, "adaptive", but_levels=True)
    finding = yield from (LifeSearch if question.study.lifetime else Search)(
        context, question, settings
    ).run()
    if not finding.converged and finding.forecast is None:  # what more of the same runs would not cure
        finding.forecast = Forecast(finding.notices[0].code)
    if finding.assessment is not None and finding.trusted:
        found = finding.assessment.estimates
        context.report("result", estimates={f.name: e for f, e in found.items() if f.kind == "voi"})
    return finding
