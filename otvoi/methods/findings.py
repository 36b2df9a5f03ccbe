"""From a sample to a finding, with the doubts that any method must raise."""

from dataclasses import replace

import numpy as np

from otvoi.decision.assessment import VOPI, Assessment, in_range
from otvoi.decision.posterior import LEAST_EFFECTIVE_SIZE
from otvoi.decision.sample import Sample
from otvoi.methods.accumulator import SampleAccumulator
from otvoi.methods.objectives import Decision
from otvoi.methods.preferences import doubt_preferences
from otvoi.methods.protocol import Finding
from otvoi.methods.unseen import FEWEST, Unseen, unmoved_costs, widened
from otvoi.notices import Notice
from otvoi.problem.evaluation import walk
from otvoi.problem.expression import expression_text
from otvoi.problem.goal import cost_sign
from otvoi.problem.places import thresholds
from otvoi.problem.study import Study

_SLIGHT = 0.05  # of the VoPI: a rare limit state that can cost no more leaves the answer converged


def assess_objective(objective: Decision, sample: Sample, seed: int) -> Assessment | None:
    """The figures asked for; None if no state can give the observation."""
    observation = objective.observation
    if observation is None:
        return objective.assess(sample, seed)
    if (posterior := observation.condition(sample)) is None:
        return None
    found = objective.assess(posterior, seed)
    # Near a threshold, the blur of an exact reading matters. Sharpen it for as long as that shows.
    while observation.blurred and (sharper := (observation := observation.sharpened()).condition(sample)):
        if sharper.effective_size < LEAST_EFFECTIVE_SIZE:
            break
        before, after = found.estimates, objective.assess(sharper, seed)
        moves = {figure: abs(e.value - before.get(figure, e).value) for figure, e in after.estimates.items()}
        slight = all(
            moves[figure] <= 1.5 * e.half_width + 1e-12 * abs(e.value)
            for figure, e in after.estimates.items()
        )
        found = found if slight else after
        if slight or sharper.effective_size < 3 * LEAST_EFFECTIVE_SIZE:  # what is left of the blur's effect
            blurred = {
                f: in_range(f, e.widened(*[moves.get(f, 0.0)] * 2), sample.floor)
                for f, e in found.estimates.items()
            }
            return replace(found, estimates=blurred)
    return found


def doubt_reading(finding: Finding, objective: Decision, distance: float = 0.0) -> None:
    """Withdraw confidence in an update whose reading the model cannot explain."""
    if objective.observation is None:
        return
    posterior = finding.assessment.sample if finding.assessment else None
    what = objective.observation_text
    if posterior is None or not objective.observation.is_explained_by(posterior, distance):
        text = f"the model cannot explain {what}: no plausible state gives it. Check its value and units"
        finding.doubt(Notice("unexplained_reading", f"{text}, the measurement's noise, and the model"))
    elif posterior.effective_size < LEAST_EFFECTIVE_SIZE:
        text = f"only {posterior.effective_size:.0f} samples, in effect, explain {what}; check it, "
        finding.doubt(Notice("unlikely_reading", text + "then use the adaptive method or more --samples"))


def rarely_crossed(name: str, crossings: int, among: str, reach: float | None = None) -> Notice:
    """`reach` is the most that the missed crossings could cost, if that has a bound."""
    seen = f"crossed by only {crossings} of" if crossings else "never crossed in"
    state = "rough" if crossings >= FEWEST else "unknown, not zero"
    if reach is not None:
        state = f"only bounded, and the intervals allow {reach:.3g} more for its cost"
    text = f"limit state {name} was {seen} {among}, so its probability is {state}; check its threshold, "
    return Notice("rarely_crossed", text + "or use the adaptive method, which reaches rare events")


def conclude(objective: Decision, tally: SampleAccumulator, seed: int) -> Finding:
    """The finding of a method that ends in one sample of the prior."""
    sample = tally.sample()
    if objective.observation is not None:
        objective = replace(
            objective, observation=objective.observation.smoothed(sample.observed, sample.weights)
        )
    assessment = assess_objective(objective, sample, seed)
    finding = Finding(assessment, objective.prior_action(sample), states=tally.first)
    doubt_reading(finding, objective)
    _allow_for_unseen(finding, objective, tally, sample)
    doubt_preferences(finding, objective, searched=False)
    return finding


def _allow_for_unseen(
    finding: Finding, objective: Decision, tally: SampleAccumulator, sample: Sample
) -> None:
    """Widen the figures by what the samples may have missed, or say that its size is unknown."""
    study, unseen = objective.study, tally.watch.found()
    among = f"{tally.count:,} samples"
    remedy = "use the adaptive method, which reaches rare events, or more --samples"
    gain = 1.0  # by which what was read may make an unseen state likelier
    if finding.assessment is not None and objective.observation is not None:
        gain = float(np.max(finding.assessment.sample.weights / (sample.weights + 1e-300)))
        read = {str(node) for node in walk(study.observed)}
        unseen = [
            own._replace(
                chance=gain * own.chance, change=None if own.name.split(" = ")[0] in read else own.change
            )
            for own in unseen
        ]
    bounded = _allow_for_rare_crossings(finding, study, tally, gain * float(sample.weights.max()))
    for own in (own for own in unseen if own.change is None):
        text = f"only {own.hits} of {among} hold {own.name}, so its effect is unknown; {remedy}"
        finding.doubt(Notice("unseen_event", text))
    if finding.assessment is not None:
        finding.assessment = widened(finding.assessment, unseen + bounded, list(study.actions))
    if finding.trusted and not any(own.change is not None and own.change.any() for own in unseen + bounded):
        for name in unmoved_costs(study, sample.costs * cost_sign(study.goal)):
            text = f"{name} costs the same in all {among}, so what would change that was not seen; {remedy}"
            finding.doubt(Notice("unseen_event", text))


def _allow_for_rare_crossings(
    finding: Finding, study: Study, tally: SampleAccumulator, heaviest: float
) -> list[Unseen]:
    """Warn of each limit state that few samples cross. Returns those whose effect has a bound."""
    scarce, in_costs, bounded = tally.scarce(), set(walk(study.stakes)), []
    required = set(walk(study.events[event] for own in study.requirements.values() for event in own))
    read, names = (
        set(walk(study.observed)),
        {node: name for name, node in reversed(dict(study.names).items())},
    )
    any_crossed = any(node in in_costs and node not in scarce for node in thresholds(study))
    for node, crossings in scarce.items():
        name, among = study.graph.names.get(node) or expression_text(node, names), f"{tally.count:,} samples"
        unseen = tally.watch.threshold(node, crossings, heaviest)
        # Where nothing is crossed at all, the units may be wrong, or a surrogate has not found the failures.
        counted = any_crossed or (crossings > 0 and not tally.predicted)
        if unseen.change is None or finding.assessment is None or node in required | read or not counted:
            finding.doubt(rarely_crossed(name, crossings, among), trusted=node not in in_costs)
            continue
        bounded.append(unseen)
        reach = float(unseen.reach(finding.assessment.sample.tolerance).max())
        notice = rarely_crossed(name, crossings, among, reach)
        if reach > _SLIGHT * finding.assessment.estimates[VOPI].value:
            finding.doubt(notice, trusted=True)
        else:
            finding.notices.append(notice)
    return bounded
