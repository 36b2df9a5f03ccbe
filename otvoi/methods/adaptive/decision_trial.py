"""A decision analysis that is quick to redo: its rules are found once, and refitted to each path."""

import numpy as np

from otvoi import tuning
from otvoi.arrays import Array
from otvoi.decision.assessment import VOPI, Estimand
from otvoi.decision.sample import Sample
from otvoi.decision.utility import certain_equivalent_with_influence
from otvoi.decision.voi import Policy, quick_policy
from otvoi.methods.accumulator import SampleAccumulator, to_sample
from otvoi.methods.adaptive.sample_paths import JointPaths
from otvoi.methods.adaptive.uncertainty import Estimates, Trial
from otvoi.methods.objectives import Decision
from otvoi.planning.sequential import preposterior
from otvoi.problem.evaluation import Values, evaluate


def decision_trial(objective: Decision, paths: JointPaths, log_weights: Array) -> Trial:
    study, observation, seed = objective.study, objective.observation, paths.learner.context.options.seed
    accumulator = SampleAccumulator(study, predicted=True)
    table = accumulator.add(paths.x, log_weights, paths.mean)
    prior = accumulator.sample()
    base = (observation and observation.condition(prior)) or prior
    roots = [node for _, node in study.stated()]
    policies = [
        quick_policy(base, name, measurement.channels, seed) for name, measurement in objective.valued.items()
    ]
    plans = objective.coarse_plans(base)
    exposures = _exposures(base, policies, plans, seed)
    rivals = _rival_actions(base)

    def analyse(known: Values) -> Estimates:
        drawn = evaluate(roots, known, len(paths.x))
        # A path may reach a state that the model never gives; there the mean's state stands.
        drawn = drawn if np.isfinite(drawn).all() else np.where(np.isfinite(drawn), drawn, table)
        sample = to_sample(study, drawn, prior.weights)
        sample = (observation and observation.condition(sample)) or sample
        values, shares = _estimates(objective, sample, policies, base.prior_action, rivals)
        for key, value, influence in (
            preposterior.plan_estimates(sample, plans.price(sample, seed)[0]) if plans else ()
        ):
            values[key], shares[key] = value, sample.weights * influence
        for key, (event, exposure) in exposures.items():
            shares[key] = sample.weights * sample.events[event] * exposure
            values[key] = float(shares[key].sum())
        return values, shares

    actions = [] if study.requirements else list(study.actions)  # a requirement may forbid the cheapest
    return Trial(paths, base.weights, analyse, list(accumulator.scarce()), accumulator.suspects, actions)


def _rival_actions(sample: Sample) -> list[int]:
    """The cheapest of those that are dearer than the best one."""
    by_cost = np.argsort(sample.expected, kind="stable").tolist()
    least_cost = sample.expected[sample.prior_action]
    return [action for action in by_cost if sample.expected[action] > least_cost][: tuning.NEXT_BEST_ACTIONS]


def _exposures(
    sample: Sample, policies: list[Policy], plans: preposterior.SequentialPlans | None, seed: int
) -> dict[Estimand, tuple[str, Array]]:
    """For each rule and requirement: the event, and each state's chance of leading to the action. It is
    scaled so that the event's mean is one, or less where that is far within the limit."""
    if not sample.requirements:
        return {}
    rules = [policy.chances(sample) for policy in policies] + ([plans.chances(sample, seed)] if plans else [])
    exposures = {}
    for k, taken in enumerate(rules):
        for action, event, limit in (rule for rule in sample.requirements if rule.action in taken):
            weighted = sample.weights * taken[action]
            if weighted.sum() > 1e-4 and limit:
                scale = max(float(weighted @ sample.events[event]), 0.05 * limit * weighted.sum())
                exposures[Estimand("breach", f"{k} {action} {event}")] = event, taken[action] / scale
    return exposures


def _estimates(
    objective: Decision, sample: Sample, policies: list[Policy], best_action: int, rivals: list[int]
) -> Estimates:
    study, observation = objective.study, objective.observation
    w, values = sample.weights, {}
    shares: dict[Estimand, Array] = {}
    expected = [Estimand("expected", name) for name in study.actions]
    for estimand, costs in zip(expected, sample.costs.T, strict=True):
        values[estimand], influence = certain_equivalent_with_influence(costs, w, sample.tolerance)
        shares[estimand] = w * influence
    for rival in rivals:
        increment = Estimand("increment", expected[rival].name)
        values[increment] = values[expected[rival]] - values[expected[best_action]]
        shares[increment] = shares[expected[rival]] - shares[expected[best_action]]
    values[VOPI] = sample.worth(sample.regret).value
    values |= {Estimand("event", name): float(w @ holds) for name, holds in sample.events.items()}
    shares |= {Estimand("event", name): w * holds for name, holds in sample.events.items()}
    # A state in which a required event holds can forbid an action, even if it changes no cost.
    pressure = np.zeros(len(w))
    for action, event, limit in sample.requirements:
        gap = abs(sample.expected[sample.fallback] - sample.expected[action])
        pressure -= sample.events[event] * gap / (2 * max(limit, values[Estimand("event", event)], 1e-12))

    def share(savings: Array) -> Array:
        # Under evidence the weights move too, and a row counts by how far it is from the mean.
        return w * (savings + pressure - (w @ savings if observation else 0))

    shares[VOPI] = share(sample.regret)
    for policy in policies:
        voi, change = Estimand("voi", policy.name), Estimand("change", policy.name)
        values[voi], values[change] = policy.refitted_voi_and_change(sample)
        shares[voi] = share(policy.savings(sample))
    for name, price in sample.prices.items():
        values[Estimand("price", name)], shares[Estimand("price", name)] = float(w @ price), w * price
    return values, {key: by_state for key, by_state in shares.items() if objective.rests_on(key)}
