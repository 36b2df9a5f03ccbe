"""From a sample of trajectories to the policies that are compared."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from otvoi.decision.assessment import Estimand
from otvoi.decision.estimate import UNKNOWN, Estimate
from otvoi.planning.lifetime.controller import Controller, PolicyGraph
from otvoi.planning.lifetime.particle_costs import cost_with_all_known, policy_cost
from otvoi.planning.lifetime.particles import Particles, TrainingSample, cut_readings
from otvoi.planning.lifetime.risk_cap import Breach, CapKeeper
from otvoi.planning.lifetime.simple_plans import KINDS, PERIODIC, PricedPlan, SimplePlan, priced_plans
from otvoi.planning.lifetime.value_iteration import best_policy
from otvoi.planning.steps import BEST, FIXED, WITHOUT, FixedPlan
from otvoi.problem.noise import Channel


class _Effort(NamedTuple):
    particles: int
    max_outcomes: int  # of each measurement
    rounds: int  # of value iteration
    walks: int  # in each round


_COARSE = _Effort(particles=1024, max_outcomes=12, rounds=2, walks=32)
_FINE = _Effort(particles=3072, max_outcomes=24, rounds=3, walks=192)
_JUDGING_PARTICLES = 2**15
_CHECKED_SIMPLE_PLANS = 8  # of each kind: the cheapest, of which one may keep the cap on every branch


class Policies(NamedTuple):
    """The three plans that every answer has, and the best simple plan of each kind."""

    controllers: dict[Estimand, Controller]
    descriptions: dict[Estimand, FixedPlan]  # of all but the best
    bound: Estimate = UNKNOWN
    breaches: Sequence[Breach] = ()  # of the cap, by the best plan


def search_policies(
    sample: TrainingSample,
    channels: Mapping[str, Sequence[Channel]],
    repairs: Sequence[str],
    rng: np.random.Generator,
    is_coarse: bool,
) -> Policies:
    """Coarse policies only serve to measure a surrogate's error."""
    calendar, effort = sample.calendar, _COARSE if is_coarse else _FINE
    readings = cut_readings(sample, list(channels.values()), effort.max_outcomes, rng)
    particles = Particles(sample, readings, effort.particles, rng)
    nothing, *priced = priced_plans(particles, only_periodic=is_coarse)
    priced.sort(key=lambda each: each.rank)

    def best_of(*kinds: str) -> SimplePlan:
        leader = next((each for each in priced if each.plan.kind in kinds), nothing)
        return leader.plan if _is_better(leader, nothing) else nothing.plan

    simple = {WITHOUT: nothing.plan, FIXED: best_of(*PERIODIC)}
    simple |= {} if is_coarse else {Estimand("simple", kind): best_of(kind) for kind in KINDS}
    by_plan = {id(plan): Controller.of(plan.graph(calendar), readings) for plan in simple.values()}
    controllers = {estimand: by_plan[id(plan)] for estimand, plan in simple.items()}
    descriptions = {key: plan.description(particles, list(channels), repairs) for key, plan in simple.items()}
    start = best_of(*PERIODIC, *KINDS).graph(calendar)
    rounds = min(effort.rounds, 2) if calendar.cap else effort.rounds  # each takes four times as long
    searched = best_policy(particles, start, rounds, effort.walks, rng)
    if is_coarse:
        return Policies(controllers | {BEST: Controller.of(searched, readings)}, descriptions)

    judging = Particles(sample, readings, len(sample.prior) if calendar.cap else _JUDGING_PARTICLES // 2, rng)
    rivals, breaches = list(by_plan.values()), []
    if calendar.cap:
        keeper = CapKeeper(judging, searched)
        searched, breaches = keeper.kept, keeper.breaches
        rivals = [Controller.of(graph, readings) for graph in _keeping_cap(judging, [nothing, *priced])]
    if not (breaches and rivals):
        rivals.append(Controller.of(searched, readings))
    else:
        breaches = []
    best = min(rivals, key=lambda rival: policy_cost(judging, rival))
    return Policies(controllers | {BEST: best}, descriptions, cost_with_all_known(judging), breaches)


def _is_better(plan: PricedPlan, other: PricedPlan) -> bool:
    return (plan.excess, plan.cost) < (other.excess, other.cost - 1e-5 * abs(other.cost))


def _keeping_cap(particles: Particles, priced: list[PricedPlan]) -> list[PolicyGraph]:
    """Of each kind, the cheapest plan that keeps the cap on every branch, and not only on average."""
    graphs = []
    for kind in dict.fromkeys(each.plan.kind for each in priced):
        plans = [each.plan for each in priced if each.plan.kind == kind and not each.excess]
        for graph in (plan.graph(particles.calendar) for plan in plans[:_CHECKED_SIMPLE_PLANS]):
            if not CapKeeper(particles, graph, stops_at_breach=True).breaches:
                graphs.append(graph)
                break
    return graphs
