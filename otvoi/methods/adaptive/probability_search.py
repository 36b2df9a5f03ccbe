"""The adaptive search for probabilities alone."""

import math

import numpy as np

from otvoi import tuning
from otvoi.arrays import Array, blocks
from otvoi.decision.assessment import Estimand
from otvoi.decision.estimate import Estimate, probability
from otvoi.decision.sample import normalise
from otvoi.methods.adaptive.review import doubt_never_crossed, review_runs, wide_interval
from otvoi.methods.adaptive.search import HELD, Search, Settings
from otvoi.methods.adaptive.uncertainty import Estimates, Trial, Uncertainty
from otvoi.methods.importance.targets import Targets
from otvoi.methods.objectives import Probability
from otvoi.methods.protocol import Context, Finding
from otvoi.methods.unseen import FEWEST_HITS
from otvoi.problem.evaluation import Values, evaluate, walk
from otvoi.problem.expression import Expression
from otvoi.problem.places import thresholds


class ProbabilitySearch(Search):
    def __init__(self, context: Context, objective: Probability, settings: Settings) -> None:
        self.estimands = [Estimand("event", name) for name in objective.events]
        self.events = list(objective.events.values())
        super().__init__(context, objective, settings, Targets.of_events(self.events, context.graph), {})
        self._thresholds = thresholds(self.targets)

    def _trial(self, samples: int, pairs: int) -> Trial:
        u, log_weights, paths = self._draw_paths(samples, pairs)
        weights = normalise(log_weights)

        def analyse(known: Values) -> Estimates:
            holds = evaluate(self.events, known, len(u)) == 1
            shares = dict(zip(self.estimands, weights * holds.T, strict=True))
            return {estimand: float(share.sum()) for estimand, share in shares.items()}, shares

        crossed = evaluate(self._thresholds, paths.mean, len(u)) == 1
        return Trial(paths, weights, analyse, self._rarely_crossed(crossed))

    def _rarely_crossed(self, crossed: Array) -> list[Expression]:
        """The thresholds with too few samples on one side, from (samples, thresholds) flags."""
        counts = np.count_nonzero(crossed, axis=0)
        on_rarer_side = np.minimum(counts, len(crossed) - counts)
        return [
            node for node, count in zip(self._thresholds, on_rarer_side, strict=True) if count < FEWEST_HITS
        ]

    def _progress(self, uncertainty: Uncertainty) -> dict[Estimand, Estimate]:
        return {
            estimand: Estimate(value, value, value).widened(*[uncertainty.widths[estimand]] * 2).clipped(0, 1)
            for estimand, value in uncertainty.values.items()
        }

    def _sample(self, count: int) -> tuple[dict[Estimand, Estimate], list[Expression]]:
        """The probabilities with their sampling error, and the thresholds that are rarely crossed."""
        typical, holds, all_log_weights, undefined = self.learner.typical(), [], [], []
        for u, log_weights in self.mixture.draw(count, self.context.rng("samples")):
            x = self.graph.from_normal(u)
            all_log_weights.append(log_weights)
            for rows in blocks(len(x), HELD // 2 // max(self.learner.row_width, 64)):
                known = self.learner.values(x[rows], responses=typical)
                table = evaluate([*self.events, *self._thresholds], known, len(x[rows]))
                holds.append(table == 1)
                undefined.append(np.isnan(table[:, : len(self.events)]))
        weights, flags = normalise(np.concatenate(all_log_weights)), np.vstack(holds)
        undefined_masses = weights @ np.vstack(undefined)  # in which the event may as well hold
        estimates = {
            estimand: probability(flags[:, j], weights).widened(0.0, undefined_masses[j])
            for j, estimand in enumerate(self.estimands)
        }
        return estimates, self._rarely_crossed(flags[:, len(self.events) :])

    def _conclude(self, uncertainty: Uncertainty | None, most: int = tuning.FINAL_SAMPLES[1]) -> Finding:
        """Sample the surrogates until sampling adds little, then add their own error."""
        count = self.context.options.samples or tuning.FINAL_SAMPLES[0]
        estimates, scarce = self._sample(count)
        excess = self._excess(estimates, tuning.SAMPLING_SHARE)
        if excess > 1 and not self.context.options.samples:
            count = min(most, 2**20, count * 2 ** math.ceil(2 * math.log2(min(excess, 8))))
            estimates, scarce = self._sample(count)
        for estimand, width in uncertainty.widths.items() if uncertainty else ():
            estimates[estimand] = estimates[estimand].widened(width, width)
        finding = Finding(None, 0, includes_surrogate_error=True, surrogates=self.learner.metamodels())
        finding.probabilities = {estimand.name: value.clipped(0, 1) for estimand, value in estimates.items()}
        finding.probability_samples = count
        for node in scarce:
            doubt_never_crossed(finding, self.graph, node, trusted=True)
        for estimand, event in zip(self.estimands, self.events, strict=True):
            modelled = set(self.graph.limit_states).intersection(walk([event]))
            if modelled and modelled <= set(scarce):  # nothing but the surrogate's word bounds it
                finding.probabilities[estimand.name] = Estimate(estimates[estimand].value, 0.0, 1.0)
        review_runs(finding, self.learner, self.safe_side)
        if finding.converged and self._excess(estimates) > 1:
            finding.doubt(wide_interval(count), trusted=True)
        return finding
