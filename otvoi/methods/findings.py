"""From a sample to a finding, with the warnings that any method must raise."""

from dataclasses import replace

import numpy as np

from otvoi.decision.assessment import VOPI, Assessment, Estimand, clip_to_range
from otvoi.decision.posterior import LEAST_EFFECTIVE_SIZE, Observation
from otvoi.decision.sample import Sample
from otvoi.methods.accumulator import SampleAccumulator
from otvoi.methods.objectives import Decision
from otvoi.methods.preferences import doubt_preferences
from otvoi.methods.protocol import Finding
from otvoi.methods.unseen import FEWEST_HITS, UnseenEvent, unmoved_costs, widened
from otvoi.notices import Notice
from otvoi.problem.evaluation import walk
from otvoi.problem.expression import expression_text
from otvoi.problem.goal import cost_sign
from otvoi.problem.places import thresholds
from otvoi.problem.study import Study

_NEGLIGIBLE_SHARE = 0.05  # of the VoPI: a rare limit state that can cost no more leaves the answer converged
_REMEDY = "use the adaptive method, which reaches rare events, or more --samples"


def assess_objective(objective: Decision, sample: Sample, seed: int) -> Assessment | None:
    """The estimates asked for, from a sample of the prior. None if no state can give the observation."""
    observation = objective.observation
    if observation is None:
        return objective.assess(sample, seed)
    posterior = observation.condition(sample)
    if posterior is None:
        return None
    return _sharpened(objective.assess(posterior, seed), objective, observation, sample, seed)


def _sharpened(
    assessment: Assessment, objective: Decision, observation: Observation, prior: Sample, seed: int
) -> Assessment:
    """Narrow the blur of an exact reading for as long as that moves the estimates.

    An exact reading is given a little noise so that samples can match it, and near a threshold that noise
    biases the answer. The intervals are widened by the last shift, which stands for the remaining bias.
    """
    while observation.blurred:
        observation = observation.sharpened()
        posterior = observation.condition(prior)
        if posterior is None or posterior.effective_size < LEAST_EFFECTIVE_SIZE:
            break
        sharper = objective.assess(posterior, seed)
        shifts = {
            estimand: abs(estimate.value - assessment.estimates.get(estimand, estimate).value)
            for estimand, estimate in sharper.estimates.items()
        }
        is_within_sampling_error = all(
            shifts[estimand] <= 1.5 * estimate.half_width + 1e-12 * abs(estimate.value)
            for estimand, estimate in sharper.estimates.items()
        )
        if is_within_sampling_error:
            return _widened_by(assessment, shifts, prior.floor)
        if posterior.effective_size < 3 * LEAST_EFFECTIVE_SIZE:  # too few samples to sharpen again
            return _widened_by(sharper, shifts, prior.floor)
        assessment = sharper
    return assessment


def _widened_by(assessment: Assessment, shifts: dict[Estimand, float], floor: float) -> Assessment:
    estimates = {}
    for estimand, estimate in assessment.estimates.items():
        shift = shifts.get(estimand, 0.0)
        estimates[estimand] = clip_to_range(estimand, estimate.widened(shift, shift), floor)
    return replace(assessment, estimates=estimates)


def doubt_reading(finding: Finding, objective: Decision, distance: float = 0.0) -> None:
    """Mark the finding as unconverged if no state, or only a few samples, can explain the reading."""
    if objective.observation is None:
        return
    posterior = finding.assessment.sample if finding.assessment else None
    reading = objective.observation_text
    if posterior is None or not objective.observation.is_explained_by(posterior, distance):
        text = f"the model cannot explain {reading}: no plausible state gives it. Check its value and units"
        finding.doubt(Notice("unexplained_reading", f"{text}, the measurement's noise, and the model"))
    elif posterior.effective_size < LEAST_EFFECTIVE_SIZE:
        text = f"only {posterior.effective_size:.0f} samples, in effect, explain {reading}; check it, "
        finding.doubt(Notice("unlikely_reading", text + "then use the adaptive method or more --samples"))


def rarely_crossed(name: str, crossings: int, among: str, cost_bound: float | None = None) -> Notice:
    """The warning that a limit state has few `crossings` among some points, such as "1,000 samples".

    `cost_bound` is the most that the missed crossings could cost, if that has a bound.
    """
    seen = f"crossed by only {crossings} of" if crossings else "never crossed in"
    if cost_bound is not None:
        precision = f"only bounded, and the intervals allow {cost_bound:.3g} more for its cost"
    elif crossings >= FEWEST_HITS:
        precision = "rough"
    else:
        precision = "unknown, not zero"
    text = f"limit state {name} was {seen} {among}, so its probability is {precision}; check its threshold, "
    return Notice("rarely_crossed", text + "or use the adaptive method, which reaches rare events")


def conclude(objective: Decision, accumulator: SampleAccumulator, seed: int) -> Finding:
    """The finding of a method that ends in one sample of the prior."""
    sample = accumulator.sample()
    if objective.observation is not None:
        smoothed = objective.observation.smoothed(sample.observed, sample.weights)
        objective = replace(objective, observation=smoothed)
    assessment = assess_objective(objective, sample, seed)
    finding = Finding(assessment, objective.prior_action(sample), states=accumulator.first)
    doubt_reading(finding, objective)
    _allow_for_unseen(finding, objective, accumulator, sample)
    doubt_preferences(finding, objective, searched=False)
    return finding


def _allow_for_unseen(
    finding: Finding, objective: Decision, accumulator: SampleAccumulator, prior: Sample
) -> None:
    """Widen the intervals by what the samples may have missed, or say that its size is unknown."""
    study = objective.study
    among = f"{accumulator.count:,} samples"
    unseen = accumulator.rare_states.unseen_events()
    likelihood_ratio = 1.0  # the most by which the reading may make an unseen state likelier
    if finding.assessment is not None and objective.observation is not None:
        likelihood_ratio = float(np.max(finding.assessment.sample.weights / (prior.weights + 1e-300)))
        unseen = _given_reading(unseen, study, likelihood_ratio)
    largest_weight = likelihood_ratio * float(prior.weights.max())
    unseen = unseen + _allow_for_rare_crossings(finding, study, accumulator, largest_weight)

    for event in unseen:
        if event.cost_change is None:
            text = f"only {event.hits} of {among} hold {event.name}, so its effect is unknown; {_REMEDY}"
            finding.doubt(Notice("unseen_event", text))
    if finding.assessment is not None:
        finding.assessment = widened(finding.assessment, unseen, list(study.actions))
    any_changes_a_cost = any(event.cost_change is not None and event.cost_change.any() for event in unseen)
    if finding.trusted and not any_changes_a_cost:
        for name in unmoved_costs(study, prior.costs * cost_sign(study.goal)):
            text = f"{name} costs the same in all {among}, so what would change that was not seen; {_REMEDY}"
            finding.doubt(Notice("unseen_event", text))


def _given_reading(unseen: list[UnseenEvent], study: Study, likelihood_ratio: float) -> list[UnseenEvent]:
    """The events with their posterior bounds. One that the reading itself depends on has no bound."""
    observed = {str(node) for node in walk(study.observed)}
    updated = []
    for event in unseen:
        is_observed = event.name.split(" = ")[0] in observed
        cost_change = None if is_observed else event.cost_change
        updated.append(
            event._replace(probability=likelihood_ratio * event.probability, cost_change=cost_change)
        )
    return updated


def _allow_for_rare_crossings(
    finding: Finding, study: Study, accumulator: SampleAccumulator, largest_weight: float
) -> list[UnseenEvent]:
    """Warn of each limit state that few samples cross. Returns those whose effect has a bound."""
    scarce = accumulator.scarce()
    among = f"{accumulator.count:,} samples"
    in_stakes = set(walk(study.stakes))
    required = [study.events[event] for limits in study.requirements.values() for event in limits]
    required_or_observed = set(walk([*required, *study.observed]))
    first_names = {node: name for name, node in reversed(dict(study.names).items())}
    any_well_sampled = any(node in in_stakes and node not in scarce for node in thresholds(study))

    bounded = []
    for node, crossings in scarce.items():
        name = study.graph.names.get(node) or expression_text(node, first_names)
        event = accumulator.rare_states.unseen_crossing(node, crossings, largest_weight)
        # Where nothing is crossed at all, the units may be wrong, or a surrogate has not found the failures.
        count_is_credible = any_well_sampled or (crossings > 0 and not accumulator.predicted)
        has_bound = event.cost_change is not None and count_is_credible and node not in required_or_observed
        if finding.assessment is None or not has_bound:
            finding.doubt(rarely_crossed(name, crossings, among), trusted=node not in in_stakes)
            continue
        bounded.append(event)
        cost_bound = float(event.effect_bound(finding.assessment.sample.tolerance).max())
        notice = rarely_crossed(name, crossings, among, cost_bound)
        if cost_bound > _NEGLIGIBLE_SHARE * finding.assessment.estimates[VOPI].value:
            finding.doubt(notice, trusted=True)
        else:
            finding.notices.append(notice)
    return bounded
