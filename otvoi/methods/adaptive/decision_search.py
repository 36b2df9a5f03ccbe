"""The adaptive search for a decision: a VoI, a posterior analysis, or a plan of purchases."""

import math
from dataclasses import replace

import numpy as np

from otvoi import tuning
from otvoi.arrays import blocks
from otvoi.decision.assessment import Estimand, clip_to_range
from otvoi.methods import thinning
from otvoi.methods.accumulator import SampleAccumulator
from otvoi.methods.adaptive.decision_trial import decision_trial
from otvoi.methods.adaptive.review import doubt_never_crossed, review_runs, wide_interval
from otvoi.methods.adaptive.search import HELD, Search, Settings
from otvoi.methods.adaptive.uncertainty import Trial, Uncertainty
from otvoi.methods.findings import assess_objective, doubt_reading
from otvoi.methods.importance.density import importance_density
from otvoi.methods.importance.posterior_modes import posterior_density
from otvoi.methods.importance.targets import Targets
from otvoi.methods.objectives import Decision, ValueOfInformation
from otvoi.methods.preferences import doubt_preferences, doubt_unreached_losses, has_unresolved_rule
from otvoi.methods.protocol import Context, Finding
from otvoi.problem.evaluation import walk
from otvoi.sampling.mixture import Blend, Mixture


class DecisionSearch(Search):
    objective: Decision

    def __init__(self, context: Context, objective: Decision, settings: Settings) -> None:
        study = objective.study
        readings = {name: measurement.signals for name, measurement in study.measurements.items()}
        super().__init__(context, objective, settings, Targets.of_decision(study), readings)
        self.decision = objective  # with its exact readings blurred, once `_fit_density` knows their range
        self.sampled = study  # whose expressions the last sample holds
        self.samples = context.options.samples or tuning.FINAL_SAMPLES[0]  # as many as have proved necessary

    def _fit_density(self) -> None:
        if (observation := self.objective.observation) is None:
            self.mixture = Blend(
                (importance_density(self.targets, self.learner, None, self.rng),), np.ones(1)
            )
            return
        u = self.rng.standard_normal((8192, self.graph.width))
        u[::8] *= 2.5  # so that a reading that is nearly always the same shows its other values
        signals = self.learner.predict(self.study.observed, u)
        observation = observation.smoothed(np.nan_to_num(signals), np.resize([1e-9, *[1] * 7], len(u)))
        self.decision = replace(self.decision, observation=observation)
        self.mixture = posterior_density(self.study, self.learner, observation, self.rng)

    def _trial(self, samples: int, pairs: int) -> Trial:
        samples = min(samples, max(2**12, HELD // len(self.study.actions)))
        _, log_weights, paths = self._draw_paths(samples, pairs)
        return decision_trial(self.decision, paths, log_weights)

    def _sample(self, mixture: Mixture | Blend, count: int) -> SampleAccumulator:
        accumulator = SampleAccumulator(self.sampled, predicted=bool(self.graph.calls), planned=count)
        typical = self.learner.typical()
        for u, log_weights in mixture.draw(count, self.context.rng("samples")):
            x = self.graph.from_normal(u)
            for rows in blocks(len(x), HELD // 2 // max(self.learner.row_width, len(self.study.actions), 64)):
                accumulator.add(x[rows], log_weights[rows], self.learner.values(x[rows], responses=typical))
        return accumulator

    def _conclude(self, uncertainty: Uncertainty | None, most: int = tuning.FINAL_SAMPLES[1]) -> Finding:
        """Sample the surrogates until sampling adds little, then add their own error."""
        options = self.context.options
        count = self.samples
        signals = sum(len(measurement.signals) for measurement in self.sampled.measurements.values())
        breaches = (
            [width for f, width in uncertainty.widths.items() if f.kind == "breach"] if uncertainty else []
        )
        if signals > 32:  # each is held for every sample
            most = min(most, 2 ** max(15, int(math.log2(3 * HELD / signals))))
            count = count if options.samples else min(count, most)
        most = min(most, max(count, 8 * thinning.capacity(self.sampled)))  # more would be thinned away
        earlier_excess = math.inf
        while True:
            accumulator = self._sample(self.mixture, count)
            sample = replace(accumulator.sample(), probability_safety_factor=1 + max(breaches, default=0.0))
            assessment = assess_objective(self.decision, sample, options.seed)
            excess = self._excess(assessment.estimates, tuning.SAMPLING_SHARE) if assessment else 0.0
            if (
                excess <= 1
                and assessment
                and count < 2**19
                and has_unresolved_rule(assessment, self.decision)
            ):
                excess = 2.8  # which makes the samples eight times as many
            elif sample.steepness and count >= 2**20 and excess > 0.7 * earlier_excess:
                break  # what is left is the error of the rule's grid
            earlier_excess = excess
            wanted = min(most, self._samples_for(count, excess, signals))
            if wanted <= count or options.samples or self._distance() > tuning.FAR_OUT:
                break
            count = self.samples = wanted
        prior_action = (assessment.sample if assessment else sample).prior_action
        if self.decision.observation is not None:
            prior = Blend((importance_density(self.targets, self.learner, None, self.rng),), np.ones(1))
            if (earlier := self.decision.earlier_observation) is not None:
                prior = posterior_density(self.study, self.learner, earlier, self.rng)
            accumulator = self._sample(prior, tuning.FINAL_SAMPLES[0])
            prior_action = self.decision.reported_prior_action(prior_action, accumulator.sample())
        if assessment is not None and uncertainty is not None:
            widths = dict(uncertainty.widths)
            for name in self.study.prices:
                parts = (widths.get(Estimand(kind, name), 0.0) for kind in ("voi", "price"))
                widths[Estimand("net", name)] = sum(parts)
            widened = {
                f: clip_to_range(f, e.widened(widths[f], widths[f]), sample.floor)
                for f, e in assessment.estimates.items()
            }
            changes = {f.name: width for f, width in uncertainty.widths.items() if f.kind == "change"}
            assessment = replace(assessment, estimates=widened, change_errors=changes)
        finding = Finding(assessment, prior_action, includes_surrogate_error=True, states=accumulator.first)
        finding.surrogates = self.learner.metamodels()
        self._review(finding, accumulator)
        return finding

    def _samples_for(self, count: int, excess: float, signals: int) -> int:
        """That bring down a sampling error which is `excess` times its share. Once samples take long, they
        grow only while sampling alone would still spoil the interval."""

        def grown(ratio: float) -> int:
            return count * 2 ** min(4, math.ceil(2 * math.log2(max(min(ratio, 4), 1))))

        work = max(self.learner.row_width / 8, signals, 1)  # a signal is also kept, and has a rule to learn
        quick = 2 ** int(math.log2(min(tuning.QUICK_SAMPLES, 2 * HELD / work)))
        return max(
            min(grown(excess), quick), grown(excess * tuning.SAMPLING_SHARE / tuning.MOST_SAMPLING_SHARE)
        )

    def _review(self, finding: Finding, accumulator: SampleAccumulator) -> None:
        doubt_reading(finding, self.decision, self._distance())
        doubt_preferences(finding, self.decision, searched=True)
        scarce, in_costs = accumulator.scarce(), set(walk(self.study.stakes))
        crossed_any = any(state in in_costs and state not in scarce for state in self.graph.limit_states)
        for node in scarce:
            doubt_never_crossed(finding, self.graph, node, trusted=crossed_any or node not in in_costs)
        doubt_unreached_losses(finding, self.sampled, scarce)
        review_runs(finding, self.learner, self.safe_side)
        if finding.converged and finding.assessment and self._excess(finding.assessment.estimates) > 1:
            finding.doubt(wide_interval(finding.assessment.sample.size), trusted=True)


class ScreeningSearch(DecisionSearch):
    """Learns the costs alone, and ends in a sample that holds every candidate's signals."""

    def __init__(self, context: Context, objective: Decision, settings: Settings) -> None:
        super().__init__(context, ValueOfInformation(objective.study.with_measurements({})), settings)
        self.sampled = objective.study

    def _review(self, finding: Finding, accumulator: SampleAccumulator) -> None:
        """The analysis that values the chosen ones raises any doubts."""
