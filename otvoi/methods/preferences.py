"""Warnings for answers that a risk tolerance or a requirement leaves open.

Under either, a decision rule is "steep": a few rare states, the hazards, can outweigh all the others.
Throughout, `searched` says whether the method looks for hazards along the readings, as only `adaptive` does.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from otvoi.arrays import Array
from otvoi.decision import utility
from otvoi.decision.assessment import VOPI, Assessment, Estimand
from otvoi.decision.estimate import Estimate
from otvoi.decision.posterior import LEAST_EFFECTIVE_SIZE
from otvoi.decision.resolution import Hazards, unresolved_actions
from otvoi.decision.sample import Sample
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
    """Warn wherever the sample cannot settle a requirement or a risk-averse choice, and withhold its rule."""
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
    finding.assessment = _doubt_policies(finding, assessment, study, searched)


def has_unresolved_rule(assessment: Assessment, objective: Decision) -> bool:
    """Whether `adaptive` would be in doubt for lack of the states that decide a steep rule."""
    if not assessment.sample.steepness:
        return False
    trial = Finding(assessment, 0)
    if objective.study.risk_tolerance is not None:
        _doubt_equivalents(trial, assessment, list(objective.study.actions))
    _doubt_policies(trial, assessment, objective.study, searched=True)
    return not trial.converged


def doubt_unreached_losses(finding: Finding, study: Study, uncrossed: Iterable[Expression]) -> None:
    """Warn of each `uncrossed` limit state whose crossing would cost many risk tolerances.

    Such a loss outweighs a probability below any that the search reaches.
    """
    if study.risk_tolerance is None or finding.states is None:
        return
    known, log_weights = finding.states
    count = len(log_weights)
    costs = list(study.actions.values())
    usual = evaluate(costs, known, count)
    for node in uncrossed:
        other_side = 1 - evaluate([node], known, count)[:, 0]
        crossed = evaluate(costs, {**known, node: other_side}, count)
        if np.nan_to_num(np.abs(crossed - usual)).max() > utility.RESOLVABLE_GAP * study.risk_tolerance:
            text = (
                f"at a risk tolerance of {study.risk_tolerance:g}, crossing {study.graph.name(node)} "
                "may decide the answer though it is too rare to sample; raise the tolerance"
            )
            finding.doubt(Notice("risk_in_tail", text))


def _doubt_close_requirements(finding: Finding, assessment: Assessment, actions: list[str]) -> None:
    """Warn if the interval of an event's probability holds its limit, and the action could be the best."""
    sample = assessment.sample
    for action, event, limit in sample.requirements:
        probability = assessment.estimates[Estimand("event", event)]
        could_be_best = sample.expected[action] <= sample.expected[sample.prior_action]
        if probability.low <= limit < probability.high and could_be_best:
            text = (
                f"the probability of {event}, {probability.low:.3g} to {probability.high:.3g}, is too close "
                f"to {limit:g} to tell whether {actions[action]} is allowed"
            )
            finding.doubt(Notice("close_requirement", text), trusted=True)


def _doubt_equivalents(finding: Finding, assessment: Assessment, actions: list[str]) -> None:
    """Warn if a certain equivalent rests on extreme states, or is beyond floating-point arithmetic."""
    sample = assessment.sample
    extreme = [
        name for name, costs in zip(actions, sample.costs.T, strict=True) if _rests_on_extremes(sample, costs)
    ]
    prior_cost = sample.expected[sample.prior_action]
    largest_saving = max(assessment.estimates[VOPI].value, sample.expected[sample.fallback] - prior_cost)
    is_lost_in_rounding = largest_saving > utility.RESOLVABLE_GAP * sample.tolerance
    worst_loss = float(sample.costs.max() - prior_cost)
    is_capped = bool(sample.signals) and worst_loss > utility.LARGEST_EXPONENT * sample.tolerance
    if extreme or is_lost_in_rounding or is_capped:
        text = (
            f"at a risk tolerance of {sample.tolerance:g}, the certain equivalent of "
            f"{', '.join(extreme or actions)} rests on its most extreme states, and may be unbounded; "
            "raise the tolerance, or cap the cost at what can really be lost"
        )
        finding.doubt(Notice("risk_in_tail", text))


def _rests_on_extremes(sample: Sample, costs: Array) -> bool:
    """Whether a few extreme rows carry the certain equivalent of these (n,) costs.

    At risk tolerance R, row i counts by its tilted weight w_i exp(c_i / R) / sum_j w_j exp(c_j / R).
    """
    _, influence = utility.certain_equivalent_with_influence(costs, sample.weights, sample.tolerance)
    tilted = sample.weights * (1 + influence / sample.tolerance)
    reaches_the_edge = sample.remote is not None and tilted[sample.remote].sum() > 0.01
    has_few_rows = 1 / np.sum(tilted**2) < min(LEAST_EFFECTIVE_SIZE, sample.effective_size / 2)
    has_dominant_row = tilted.max() > max(0.01, 20 * sample.weights.max())
    return bool(reaches_the_edge or has_few_rows or has_dominant_row)


def _doubt_action(finding: Finding, assessment: Assessment, study: Study, searched: bool) -> None:
    """After a reassuring reading, the best action itself may rest on hazards that no sample holds."""
    sample = assessment.sample
    measurements = [evidence.measurement for evidence in study.given.values()]
    hazards = Hazards.of(sample, sample.prior_action, searched)
    sums = hazards.sums(slice(None), np.ones(len(sample.weights)))
    if not (hazards.are_resolved(sums, searched) or _determine_stakes(study, measurements)):
        finding.doubt(_unresolved_notice(study, [sample.prior_action], "what was read", searched))


def _doubt_policies(finding: Finding, assessment: Assessment, study: Study, searched: bool) -> Assessment:
    """The assessment without the plan, or the decision rules, that rest on too few hazards."""
    if isinstance(assessment, PlanAssessment):
        _note_summed_readings(finding, assessment, study)
        return _doubt_plan(finding, assessment, study, searched)
    return _doubt_rules(finding, assessment, study, searched)


def _doubt_rules(finding: Finding, assessment: Assessment, study: Study, searched: bool) -> Assessment:
    """Missing hazards flatter a rule, so its value may be as low as that of never taking the risk."""
    sample = assessment.sample
    estimates = dict(assessment.estimates)
    withheld = []
    least_voi = min(0.0, sample.worth(sample.savings[:, sample.fallback]).low)
    for name, policy in assessment.policies.items():
        if _determine_stakes(study, [study.measurements[name]]):
            continue
        actions = unresolved_actions(policy, sample, searched)
        if not actions:
            continue
        finding.doubt(
            _unresolved_notice(study, actions, f"a reassuring reading of {name}", searched), trusted=True
        )
        withheld.append(name)
        voi = estimates[Estimand("voi", name)]
        estimates[Estimand("voi", name)] = replace(voi, low=min(voi.low, least_voi))
        if net := estimates.get(Estimand("net", name)):
            estimates[Estimand("net", name)] = replace(net, low=net.low + min(0.0, least_voi - voi.low))
    return replace(assessment, estimates=estimates, withheld=withheld)


def _note_summed_readings(finding: Finding, assessment: PlanAssessment, study: Study) -> None:
    """Say where a plan meets its requirements given only a statistic that is not sufficient."""
    assert assessment.plans is not None
    bought = {step.measurement for step in assessment.steps}
    for name, outcomes in zip(assessment.plans.offers, assessment.plans.outcomes, strict=True):
        if study.requirements and name in bought and not outcomes.is_sufficient:
            text = (
                f"the plan keeps the requirements given a sum or a mean of the readings of {name}, which "
                "tells less; confirm the action with update"
            )
            finding.notices.append(Notice("summed_readings", text))


def _doubt_plan(finding: Finding, assessment: PlanAssessment, study: Study, searched: bool) -> Assessment:
    """Withhold a plan that rests on too few hazards. Its cost may be as high as that of buying nothing."""
    assert assessment.plans is not None
    bought = {step.measurement for step in assessment.steps}
    if all(_determine_stakes(study, [study.measurements[name]]) for name in bought if name):
        return assessment
    actions = assessment.plans.unresolved_actions(assessment.sample, searched)
    if not actions:
        return assessment
    finding.doubt(_unresolved_notice(study, actions, "reassuring readings", searched), trusted=True)
    estimates = dict(assessment.estimates)
    for plan in (FIXED, BEST):
        cost, saving = estimates[plan], estimates[Estimand("saving", plan.name)]
        estimates[plan] = Estimate(cost.value, cost.low, max(cost.high, estimates[WITHOUT].high))
        estimates[Estimand("saving", plan.name)] = replace(saving, low=min(saving.low, 0.0))
    return replace(assessment, estimates=estimates, steps=[], fixed=FixedPlan())


def _determine_stakes(study: Study, measurements: Sequence[Measurement]) -> bool:
    """Whether the stakes depend on nothing but what is read exactly, or tested against a threshold.

    No other input can then make a hazard of a state that looks safe.
    """
    revealed = [signal for measurement in measurements for signal in exact_signals(measurement).values()]
    if len(revealed) == 1 and _is_threshold_test(revealed[0]):
        revealed = [*revealed, *revealed[0].args]
    return is_function_of(study.stakes, revealed)


def _is_threshold_test(signal: Expression) -> bool:
    return signal.op in INEQUALITIES and any(side.op == "constant" for side in signal.args)


def _unresolved_notice(study: Study, actions: list[int], after: str, searched: bool) -> Notice:
    """The warning that too few hazards were sampled to advise these actions `after` some reading."""
    names = [list(study.actions)[action] for action in actions]
    remedy = "raise --samples" if searched else "use the adaptive method, which looks for them"
    text = f"too few samples hold the rare states that decide whether {', '.join(names)} "
    if any(name in study.requirements for name in names):
        return Notice(
            "requirement_in_tail", f"{text}is allowed after {after}, so that is not advised; {remedy}"
        )
    text += f"is worth its risk after {after}, so that is not advised; {remedy}, or raise the risk tolerance"
    return Notice("risk_in_tail", text)
