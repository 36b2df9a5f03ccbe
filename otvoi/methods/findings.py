"""From a sample to a finding, with the doubts that any method must raise."""

from dataclasses import replace

import numpy as np

from otvoi.decision import utility
from otvoi.decision.assessment import VOPI, Assessment, Estimand, assess, in_range
from otvoi.decision.posterior import LEAST_EFFECTIVE_SIZE
from otvoi.decision.sample import Sample
from otvoi.methods.protocol import Finding, Question
from otvoi.methods.tally import Tally
from otvoi.methods.unseen import FEWEST, unmoved_costs, widened
from otvoi.notices import Notice
from otvoi.planning import purchases
from otvoi.problem.evaluation import walk
from otvoi.problem.study import Study

_REMOTE = 1e-11  # a sample's weight against that of a usual one


def assess_question(question: Question, sample: Sample, seed: int) -> Assessment | None:
    """The figures asked for; None if no state can give the observation."""
    study, observation = question.study, question.observation

    def assessed(own: Sample) -> Assessment:
        found = assess(own, list(study.actions), {n: m.channels for n, m in question.valued.items()}, seed)
        return (
            purchases.assess(found, list(study.actions), question.offers, seed) if question.plans else found
        )

    if observation is None:
        return assessed(sample)
    if (posterior := observation.condition(sample)) is None:
        return None
    found = assessed(posterior)
    # Near a threshold, the blur of an exact reading matters. Sharpen it for as long as that shows.
    while observation.blurred and (sharper := (observation := observation.sharpened()).condition(sample)):
        if sharper.effective_size < LEAST_EFFECTIVE_SIZE:
            break
        before, after = found.estimates, assessed(sharper)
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


def doubt_reading(finding: Finding, question: Question, distance: float = 0.0) -> None:
    """Withdraw confidence in an update whose reading the model cannot explain."""
    if question.observation is None:
        return
    posterior = finding.assessment.sample if finding.assessment else None
    what = "this reading" if question.earlier == 0 else " and ".join(map(str, question.study.given.values()))
    if posterior is None or not question.observation.is_explained_by(posterior, distance):
        text = f"the model cannot explain {what}: no plausible state gives it. Check its value and units"
        finding.doubt(Notice("unexplained_reading", f"{text}, the measurement's noise, and the model"))
    elif posterior.effective_size < LEAST_EFFECTIVE_SIZE:
        text = f"only {posterior.effective_size:.0f} samples, in effect, explain {what}; check it, "
        finding.doubt(Notice("unlikely_reading", text + "then use the adaptive method or more --samples"))


def doubt_preferences(finding: Finding, study: Study) -> None:
    """Where a risk tolerance or a requirement leaves the answer open."""
    if finding.assessment is None:
        return
    sample, estimates, actions = finding.assessment.sample, finding.assessment.estimates, list(study.actions)
    for action, event, limit in sample.requirements:
        if (chance := estimates[Estimand("event", event)]).low <= limit < chance.high:
            text = (
                f"the probability of {event}, {chance.low:.3g} to {chance.high:.3g}, is too close to "
                f"{limit:g} to tell whether {actions[action]} is allowed"
            )
            if sample.expected[action] <= sample.expected[sample.prior_action]:
                finding.doubt(Notice("close_requirement", text), trusted=True)
    if study.risk_tolerance is None:
        return
    extreme = []
    for name, costs in zip(actions, sample.costs.T, strict=True):
        tilted = sample.weights * (
            1 + utility.linearised(costs, sample.weights, sample.tolerance)[1] / sample.tolerance
        )
        remote = tilted[sample.weights * len(costs) < _REMOTE].sum() > 0.01
        few = 1 / np.sum(tilted**2) < min(LEAST_EFFECTIVE_SIZE, sample.effective_size / 2)
        one = tilted.max() > max(0.01, 20 * sample.weights.max())
        extreme += [name] * bool(remote or few or one)
    reach = max(
        estimates[VOPI].value, sample.expected[sample.fallback] - sample.expected[sample.prior_action]
    )
    if extreme or reach > utility.RESOLVED * sample.tolerance:
        text = (
            f"at a risk tolerance of {sample.tolerance:g}, the certain equivalent of "
            f"{', '.join(extreme or actions)} rests on its most extreme states, and may be unbounded; "
            "raise the tolerance, or cap the cost at what can really be lost"
        )
        finding.doubt(Notice("risk_in_tail", text))


def rarely_crossed(name: str, crossings: int, among: str) -> Notice:
    seen = f"crossed by only {crossings} of" if crossings else "never crossed in"
    state = "rough" if crossings >= FEWEST else "unknown, not zero"
    text = f"limit state {name} was {seen} {among}, so its probability is {state}; check its threshold, "
    return Notice("rarely_crossed", text + "or use the adaptive method, which reaches rare events")


def conclude(question: Question, tally: Tally, seed: int) -> Finding:
    """The finding of a method that ends in one sample of the prior."""
    study, sample = question.study, tally.sample()
    if question.observation is not None:
        question = replace(
            question, observation=question.observation.smoothed(sample.observed, sample.weights)
        )
    assessment = assess_question(question, sample, seed)
    finding = Finding(assessment, question.before(sample).prior_action, states=tally.first)
    in_costs = set(walk(study.stakes))
    for node, crossings in tally.scarce().items():
        notice = rarely_crossed(study.graph.name(node), crossings, f"{tally.count:,} samples")
        finding.doubt(notice, trusted=node not in in_costs)
    doubt_reading(finding, question)
    _allow_for_unseen(finding, question, tally, sample)
    doubt_preferences(finding, study)
    return finding


def _allow_for_unseen(finding: Finding, question: Question, tally: Tally, sample: Sample) -> None:
    """Widen the figures by what the samples may have missed, or say that its size is unknown."""
    study, unseen = question.study, tally.watch.found()
    among = f"{tally.count:,} samples"
    remedy = "use the adaptive method, which reaches rare events, or more --samples"
    if finding.assessment is not None:
        if question.observation is not None:  # the reading may make it that much likelier
            gain = float(np.max(finding.assessment.sample.weights / (sample.weights + 1e-300)))
            read = {str(node) for node in walk(study.observed)}
            unseen = [
                own._replace(
                    reach=None if own.reach is None or own.name.split(" = ")[0] in read else gain * own.reach
                )
                for own in unseen
            ]
        finding.assessment = widened(finding.assessment, unseen, list(study.actions))
    for own in (own for own in unseen if own.reach is None):
        text = f"only {own.hits} of {among} hold {own.name}, so its effect is unknown; {remedy}"
        finding.doubt(Notice("unseen_event", text))
    if finding.trusted and not any(own.reach is not None and own.reach.any() for own in unseen):
        for name in unmoved_costs(study, sample.costs * (-1 if study.goal == "maximize" else 1)):
            text = f"{name} costs the same in all {among}, so what would change that was not seen; {remedy}"
            finding.doubt(Notice("unseen_event", text))
