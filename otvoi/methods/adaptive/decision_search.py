"""The adaptive search for a decision: a VoI, a posterior analysis, or a plan of purchases."""

import math
from dataclasses import replace

import numpy as np

from otvoi.arrays import blocks
from otvoi.decision.assessment import Estimand, clip_to_range
from otvoi.methods.accumulator import SampleAccumulator
from otvoi.methods.adaptive import explanations, tails
from otvoi.methods.adaptive.search import (
    FAR_OUT,
    HELD,
    SAMPLES,
    SAMPLING_SHARE,
    Search,
    Settings,
    wide_interval,
)
from otvoi.methods.adaptive.spread import Spread, measure
from otvoi.methods.adaptive.targets import Targets
from otvoi.methods.findings import assess_objective, doubt_reading
from otvoi.methods.objectives import Decision, ValueOfInformation
from otvoi.methods.preferences import doubt_preferences, doubt_unreached_losses, has_unresolved_rule
from otvoi.methods.protocol import Context, Finding
from otvoi.problem.evaluation import walk
from otvoi.problem.inputs import from_normal
from otvoi.sampling.mixture import Blend, Mixture


class DecisionSearch(Search):
    objective: Decision

    def __init__(self, context: Context, objective: Decision, settings: Settings) -> None:
        study = objective.study
        readings = {name: measurement.signals for name, measurement in study.measurements.items()}
        super().__init__(context, objective, settings, Targets.of_decision(study), readings)
        self.decision = objective  # with its exact readings blurred, once `_aim` knows their spread
        self.sampled = study  # whose expressions the last sample holds
        self.samples = context.options.samples or SAMPLES[0]  # as many as have proved necessary

    def _aim(self) -> None:
        if (observation := self.objective.observation) is None:
            self.mixture = Blend((tails.cover(self.targets, self.learner, None, self.rng),), np.ones(1))
            return
        u = self.rng.standard_normal((8192, self.graph.width))
        u[::8] *= 2.5  # so that a reading that is nearly always the same shows its other values
        signals = tails.predict(self.learner, self.study.observed, u)
        observation = observation.smoothed(np.nan_to_num(signals), np.resize([1e-9, *[1] * 7], len(u)))
        self.decision = replace(self.decision, observation=observation)
        self.mixture = explanations.explain(self.study, self.learner, observation, self.rng)

    def _measure(self, drift: bool, trials: int) -> Spread:
        return measure(self.decision, self.learner, self.safe_side, self.mixture, drift, trials)

    def _sample(self, mixture: Mixture | Blend, count: int) -> SampleAccumulator:
        tally, typical = (
            SampleAccumulator(self.sampled, predicted=bool(self.graph.calls)),
            self.learner.typical(),
        )
        for u, log_weights in mixture.draw(count, self.context.rng("samples")):
            x = from_normal(self.graph.inputs, u)
            for rows in blocks(len(x), HELD // 2 // max(len(self.graph.outputs), 64)):
                tally.add(x[rows], log_weights[rows], self.learner.values(x[rows], responses=typical))
        return tally

    def _conclude(self, spread: Spread | None, most: int = SAMPLES[1]) -> Finding:
        """Sample the surrogates until sampling adds little, then add their own error."""
        options = self.context.options
        count, signals = self.samples, sum(len(own.signals) for own in self.sampled.measurements.values())
        breaches = [width for f, width in spread.widths.items() if f.kind == "breach"] if spread else []
        if signals > 32:  # each is held for every sample
            most = min(most, 2 ** max(15, int(math.log2(3 * HELD / signals))))
            count = count if options.samples else min(count, most)
        earlier_excess = math.inf
        while True:
            tally = self._sample(self.mixture, count)
            sample = replace(tally.sample(), probability_safety_factor=1 + max(breaches, default=0.0))
            assessment = assess_objective(self.decision, sample, options.seed)
            excess = self._excess(assessment.estimates, SAMPLING_SHARE) if assessment else 0.0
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
            # Past a million samples, go on only while sampling alone would still spoil the interval.
            ceiling = most if excess * SAMPLING_SHARE > 0.7 else min(most, 2**20)
            if excess <= 1 or options.samples or count >= ceiling or self._distance() > FAR_OUT:
                break
            count = self.samples = min(ceiling, count * 2 ** min(4, math.ceil(2 * math.log2(excess))))
        prior_action = (assessment.sample if assessment else sample).prior_action
        if self.decision.observation is not None:
            prior = Blend((tails.cover(self.targets, self.learner, None, self.rng),), np.ones(1))
            if (earlier := self.decision.earlier_observation) is not None:
                prior = explanations.explain(self.study, self.learner, earlier, self.rng)
            tally = self._sample(prior, SAMPLES[0])
            prior_action = self.decision.reported_prior_action(prior_action, tally.sample())
        if assessment is not None and spread is not None:
            widths = dict(spread.widths)
            for name in self.study.prices:
                parts = (widths.get(Estimand(kind, name), 0.0) for kind in ("voi", "price"))
                widths[Estimand("net", name)] = sum(parts)
            widened = {
                f: clip_to_range(f, e.widened(widths[f], widths[f]), sample.floor)
                for f, e in assessment.estimates.items()
            }
            changes = {f.name: width for f, width in spread.widths.items() if f.kind == "change"}
            assessment = replace(assessment, estimates=widened, change_errors=changes)
        finding = Finding(assessment, prior_action, includes_surrogate_error=True, states=tally.first)
        finding.surrogates = self.learner.metamodels()
        self._review(finding, tally)
        return finding

    def _review(self, finding: Finding, tally: SampleAccumulator) -> None:
        doubt_reading(finding, self.decision, self._distance())
        doubt_preferences(finding, self.decision, searched=True)
        scarce, in_costs = tally.scarce(), set(walk(self.study.stakes))
        crossed_any = any(state in in_costs and state not in scarce for state in self.graph.limit_states)
        for node in scarce:
            self._doubt_never_crossed(finding, node, trusted=crossed_any or node not in in_costs)
        doubt_unreached_losses(finding, self.sampled, scarce)
        self._review_runs(finding)
        if finding.converged and finding.assessment and self._excess(finding.assessment.estimates) > 1:
            finding.doubt(wide_interval(len(finding.assessment.sample.weights)), trusted=True)


class ScreeningSearch(DecisionSearch):
    """Learns the costs alone, and ends in a sample that holds every candidate's signals."""

    def __init__(self, context: Context, objective: Decision, settings: Settings) -> None:
        super().__init__(context, ValueOfInformation(objective.study.with_measurements({})), settings)
        self.sampled = objective.study

    def _review(self, finding: Finding, tally: SampleAccumulator) -> None:
        """The analysis that values the chosen ones raises any doubts."""
