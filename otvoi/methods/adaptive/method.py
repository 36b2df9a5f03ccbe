"""`adaptive`, the default."""

from otvoi.methods.accumulator import SampleAccumulator
from otvoi.methods.adaptive.lifetime_search import LifetimeSearch
from otvoi.methods.adaptive.search import Search, Settings
from otvoi.methods.calls import refuse_equalities
from otvoi.methods.protocol import Context, Finding, Forecast, Question, Steps

__all__ = ["Settings", "solve"]


class Screening(Search):
    """Learns the costs alone, and ends in a sample that holds every candidate's signals."""

    def __init__(self, context: Context, question: Question, settings: Settings) -> None:
        super().__init__(context, Question(question.study.with_measurements({})), settings)
        self.tallied = question.study

    def _review(self, finding: Finding, tally: SampleAccumulator) -> None:
        """The analysis that values the chosen ones raises any doubts."""


def solve(context: Context, question: Question, settings: Settings) -> Steps[Finding]:
    refuse_equalities(context.graph, "adaptive", but_levels=True)
    kind = LifetimeSearch if question.study.lifetime else Screening if question.screens else Search
    finding = yield from kind(context, question, settings).run()
    if not finding.converged and finding.forecast is None:  # what more of the same runs would not cure
        finding.forecast = Forecast(finding.notices[0].code)
    if finding.assessment is not None and finding.trusted:
        found = finding.assessment.estimates
        context.report("result", estimates={f.name: e for f, e in found.items() if f.kind == "voi"})
    return finding
