"""Where a risk tolerance or a requirement leaves the answer open."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from otvoi.decision import utility
from otvoi.decision.assessment import VOPI, Assessment, Estimand
from otvoi.decision.estimate import Estimate
from otvoi.decision.posterior import LEAST_EFFECTIVE_SIZE
from otvoi.decision.resolution import Hazards, unresolved_actions
from otvoi.methods.objectives import Decision
from otvoi.methods.protocol import Finding
from otvoi.notices import Notice
from otvoi.planning.sequential.preposterior import PlanAssessment
from otvoi.planning.steps import BEST, FIXED, WITHOUT, FixedPlan
from otvoi.problem.evaluation import evaluate
from otvoi.problem.expression import INEQUALITIES, Expression
from otvoi.problem.measurement import Measurement
from otvoi.problem.relevance import exact_signals, is_function_of
from otvoi.problem.study import Study


def doubt_preferences(finding: Finding, objective: Decision, searched: bool) -> None:
    """`searched` if the method looks for hazards along the readings, as only `adaptive` does."""
    if (assessment := finding.assessment) is None:
        return
    study = objective.study
    _doubt_close_requirements(finding, assessment, list(study.actions))
    if study.risk_tolerance is not None:
        _doubt_equivalents(finding, assessment, list(study.actions))
    if not assessment.sample.steepness:
        return
    if study.given:
        _doubt_action(finding, assessment, study, searched)
    if isinstance(assessment, PlanAssessment):
        finding.assessment = _doubt_plan(finding, assessment, study, searched)
    else:
        finding.assessment = _doubt_rules(finding, assessment, study, searched)


def has_unresolved_rule(assessment: Assessment, objective: Decision) -> bool:
    """Whether `adaptive` would be in doubt for lack of the states that decide a steep rule."""
    if not assessment.sample.steepness:
        return False
    trial = Finding(assessment, 0)
    if objective.study.risk_tolerance is not None:
        _doubt_equivalents(trial, assessment, list(objective.study.actions))
    if isinstance(assessment, PlanAssessment):
        _doubt_plan(trial, assessment, objective.study, searched=True)
    else:
        _doubt_rules(trial, assessment, objective.study, searched=True)
    return not trial.converged


def doubt_unreached_losses(finding: Finding, study: Study, uncrossed: Iterable[Expression]) -> None:
    """A loss of enough risk tolerances outweighs a probability below any that the search reaches."""
    if study.risk_tolerance is None or finding.states is None:
        return
    known, count = finding.states[0], len(finding.states[1])
    costs = list(study.actions.values())
    usual = evaluate(costs, known, count)
    for node in uncrossed:
        crossed = evaluate(costs, {**known, node: 1 - evaluate([node], known, count)[:, 0]}, count)
        if np.nan_to_num(np.abs(crossed - usual)).max() > utility.RESOLVED * study.risk_tolerance:
            text = (
                f"at a risk tolerance of {study.risk_tolerance:g}, crossing {study.graph.name(node)} "
                "may decide the answer though it is too rare to sample; raise the tolerance"
            )
            finding.doubt(Notice("risk_in_tail", text))


def _doubt_close_requirements(finding: Finding, assessment: Assessment, actions: list[str]) -> None:
    sample = assessment.sample
    for action, event, limit in sample.requirements:
        chance = assessment.estimates[Estimand("event", event)]
        if (
            chance.low <= limit < chance.high
            and sample.expected[action] <= sample.expected[sample.prior_action]
        ):
            text = (
                f"the probability of {event}, {chance.low:.3g} to {chance.high:.3g}, is too close to "
                f"{limit:g} to tell whether {actions[action]} is allowed"
            )
            finding.doubt(Notice("close_requirement", text), trusted=True)


def _doubt_equivalents(finding: Finding, assessment: Assessment, actions: list[str]) -> None:
    sample, extreme = assessment.sample, []
    for name, costs in zip(actions, sample.costs.T, strict=True):
        influence = utility.linearised(costs, sample.weights, sample.tolerance)[1]
        tilted = sample.weights * (1 + influence / sample.tolerance)
        remote = sample.remote is not None and tilted[sample.remote].sum() > 0.01
        few = 1 / np.sum(tilted**2) < min(LEAST_EFFECTIVE_SIZE, sample.effective_size / 2)
        one = tilted.max() > max(0.01, 20 * sample.weights.max())
        extreme += [name] * bool(remote or few or one)
    saved = sample.expected[sample.fallback] - sample.expected[sample.prior_action]
    lost_in_rounding = max(assessment.estimates[VOPI].value, saved) > utility.RESOLVED * sample.tolerance
    worst = float(sample.costs.max() - sample.expected[sample.prior_action])
    capped = bool(sample.signals) and worst > utility.STEEPEST * sample.tolerance
    if extreme or lost_in_rounding or capped:
        text = (
            f"at a risk tolerance of {sample.tolerance:g}, the certain equivalent of "
            f"{', '.join(extreme or actions)} rests on its most extreme states, and may be unbounded; "
            "raise the tolerance, or cap the cost at what can really be lost"
        )
        finding.doubt(Notice("risk_in_tail", text))


def _doubt_action(finding: Finding, assessment: Assessment, study: Study, searched: bool) -> None:
    """After a reassuring reading, the best action itself may rest on hazards that no sample holds."""
    sample, read = assessment.sample, [own.measurement for own in study.given.values()]
    hazards = Hazards.of(sample, sample.prior_action, searched)
    sums = hazards.sums(slice(None), np.ones(len(sample.weights)))
    if not (hazards.are_resolved(sums, searched) or _reveal_all(study, read)):
        finding.doubt(_unresolved(study, [sample.prior_action], "what was read", searched))


def _doubt_rules(finding: Finding, assessment: Assessment, study: Study, searched: bool) -> Assessment:
    """Missing hazards flatter a rule, so its value may be as low as that of never taking the risk."""
    sample, estimates, withheld = assessment.sample, dict(assessment.estimates), []
    least = min(0.0, sample.worth(sample.savings[:, sample.fallback]).low)
    for name, policy in assessment.policies.items():
        if _reveal_all(study, [study.measurements[name]]):
            continue
        if actions := unresolved_actions(policy, sample, searched):
            finding.doubt(
                _unresolved(study, actions, f"a reassuring reading of {name}", searched), trusted=True
            )
            withheld.append(name)
            voi = estimates[Estimand("voi", name)]
            estimates[Estimand("voi", name)] = replace(voi, low=min(voi.low, least))
            if net := estimates.get(Estimand("net", name)):
                estimates[Estimand("net", name)] = replace(net, low=net.low + min(0.0, least - voi.low))
    return replace(assessment, estimates=estimates, withheld=withheld)


def _doubt_plan(finding: Finding, assessment: PlanAssessment, study: Study, searched: bool) -> Assessment:
    assert assessment.plans is not None
    bought = {step.measurement for step in assessment.steps}
    for name, outcomes in zip(assessment.plans.offers, assessment.plans.outcomes, strict=True):
        if study.requirements and name in bought and not outcomes.is_sufficient:
            text = f"the plan keeps the requirements given a sum or a mean of the readings of {name}, which "
            finding.notices.append(
                Notice("summed_readings", text + "tells less; confirm the action with update")
            )
    if all(_reveal_all(study, [study.measurements[name]]) for name in bought if name):
        return assessment
    if not (actions := assessment.plans.unresolved_actions(assessment.sample, searched)):
        return assessment
    finding.doubt(_unresolved(study, actions, "reassuring readings", searched), trusted=True)
    estimates = dict(assessment.estimates)
    for figure in (FIXED, BEST):  # buying nothing remains
        cost, saving = estimates[figure], estimates[Estimand("saving", figure.name)]
        estimates[figure] = Estimate(cost.value, cost.low, max(cost.high, estimates[WITHOUT].high))
        estimates[Estimand("saving", figure.name)] = replace(saving, low=min(saving.low, 0.0))
    return replace(assessment, estimates=estimates, steps=[], fixed=FixedPlan())


def _reveal_all(study: Study, measurements: Sequence[Measurement]) -> bool:
    """Whether the stakes depend on nothing but what is read exactly, or tested against a threshold. No
    other input can then make a state that looks safe a hazard."""
    read = [signal for own in measurements for signal in exact_signals(own).values()]
    tested = [side for signal in read if signal.op in INEQUALITIES for side in signal.args]
    constants = [len(signal.args) == 2 and "constant" in {arg.op for arg in signal.args} for signal in read]
    return is_function_of(study.stakes, [*read, *tested] if constants == [True] else read)


def _unresolved(study: Study, actions: list[int], after: str, searched: bool) -> Notice:
    names = [list(study.actions)[action] for action in actions]
    remedy = "raise --samples" if searched else "use the adaptive method, which looks for them"
    text = f"too few samples hold the rare states that decide whether {', '.join(names)} "
    if any(name in study.requirements for name in names):
        return Notice(
            "requirement_in_tail", f"{text}is allowed after {after}, so that is not advised; {remedy}"
        )
    text += f"is worth its risk after {after}, so that is not advised; {remedy}, or raise the risk tolerance"
    return Notice("risk_in_tail", text)
