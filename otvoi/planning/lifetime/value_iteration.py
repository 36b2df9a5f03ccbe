"""The search for the best lifetime plan, by point-based value iteration (Pineau, Gordon and Thrun, 2003).

The year and the component's age are known, and the particle is hidden. A belief is a weight on each
particle. Each node of a plan has an alpha vector: for each particle, the discounted cost to go from that
node if that particle is the true component. The node's expected cost under a belief is belief @ alpha.

`best_plan` starts from the plan that does nothing, and repeats two passes:

1. Forwards, `_sample_beliefs` follows the best plan so far, with random departures, and collects the beliefs
   that it meets.
2. Backwards from the last year, `_backward_pass` gives each collected belief its best node: a measurement or
   none, and for each outcome a repair or none and a node of the next year.

The alpha vectors give the true cost of the resulting plan on the particles. The plan need not be optimal,
because only the collected beliefs get nodes of their own.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from otvoi.arrays import Array
from otvoi.planning.lifetime.particles import TINY, Particles
from otvoi.planning.lifetime.trajectories import Controller, most_outcomes

_MAX_BELIEFS = 64  # kept for one year and age
_BORROWED_BELIEFS = 8  # added to those from among the beliefs of the same age, in any year
_BRANCH_SLACK = 3e-5  # the share of a belief's cost that an outcome must save to earn its own branch

Beliefs = dict[tuple[int, int], dict[tuple[int, ...], Array]]  # by year and age, and then by history


class _Node(NamedTuple):
    """One node of a `Controller`."""

    year: int
    measurement: int
    repair: Array  # by outcome
    then: Array  # by outcome


class _Continuations(NamedTuple):
    """The ways to go on after a year's inspection: a repair or -1, and then a node of the next year."""

    alphas: Array  # (continuations, n), including the cost of the repair
    repair: Array  # (continuations,)
    then: Array  # (continuations,)


def best_plan(
    particles: Particles, rounds: int, walks: int, rng: np.random.Generator
) -> tuple[Controller, float]:
    """The best plan of any round, and its cost on the particles. Each round makes `walks` forward walks."""
    plan, least_cost = Controller.idle(particles.calendar, particles.readings), np.inf
    beliefs: Beliefs = {}
    for round_index in range(rounds):
        exploration = 0.1 if round_index else 0.4
        new_beliefs = _sample_beliefs(particles, plan, walks, exploration, rng)
        for year_and_age in beliefs.keys() | new_beliefs.keys():
            newest_first = new_beliefs.get(year_and_age, {}) | beliefs.get(year_and_age, {})
            beliefs[year_and_age] = dict(list(newest_first.items())[: min(_MAX_BELIEFS, walks // 2)])
        candidate, cost = _backward_pass(particles, beliefs, rng)
        if cost < least_cost:
            plan, least_cost = candidate, cost
    return plan, least_cost


def _normalised(belief: Array) -> Array:
    belief = belief / (belief.sum(axis=-1, keepdims=True) + 1e-300)
    return (belief * (belief > TINY)).astype(np.float32)


def _sample_beliefs(
    particles: Particles, plan: Controller, walks: int, exploration: float, rng: np.random.Generator
) -> Beliefs:
    """The beliefs at the end of each year, on random walks along the plan.

    Each year a walk drops the particles that fail, applies Bayes' rule for a random outcome, and makes the
    plan's repair. Outcomes are drawn by their probability to the power 0.7, which favours rare ones.

    A walk may depart from the plan by another measurement or none, at a rate that rises from zero in the
    first walk to `exploration` in the last, and is four times that where an inspection is planned. It may
    also make an unplanned repair, mostly when failure is likely within three years.
    """
    calendar, failure_ages = particles.calendar, particles.trajectories.fails
    beliefs: Beliefs = defaultdict(dict)
    for walk in range(walks):
        belief, age, node = _normalised(particles.start), calendar.age, 0
        history: tuple[int, ...] = (0,)  # only a key, by which a belief that is met twice is kept once
        for year in range(calendar.year + 1, calendar.years):
            age += 1
            belief = belief * (failure_ages > age)
            measurement = planned = int(plan.measurement[node])
            rate = exploration * walk / walks
            if rng.random() < (min(0.5, 4 * rate) if planned >= 0 else rate) and particles.readings:
                others = [j for j in range(-1, len(particles.readings)) if j != planned]
                measurement = int(rng.choice(others))
            outcome = 0
            if calendar.inspected and year == calendar.year + 1:
                measurement = -1
            if planned >= 0:  # if that inspection is skipped, the plan goes on as after its likeliest outcome
                outcome = int(np.argmax(particles.likelihoods[planned][age - 1] @ belief))
            if measurement >= 0:
                likelihoods = particles.likelihoods[measurement][age - 1]
                tempered = (likelihoods @ belief).astype(float) ** 0.7 + 1e-300
                observed = int(rng.choice(len(tempered), p=tempered / tempered.sum()))
                belief = belief * likelihoods[observed]
                history = (*history, year, measurement, observed)
                outcome = observed if measurement == planned else outcome
            repair, node = int(plan.repair[node, outcome]), int(plan.then[node, outcome])
            if not belief.any():
                break
            fails_soon = belief @ (failure_ages <= age + 3) / belief.sum()
            if repair < 0 and particles.strata and rng.random() < fails_soon + rate / 10:
                repair = int(rng.integers(len(particles.strata)))
            if repair >= 0:
                belief, age = particles.belief_after_repair(repair, belief), 0
                keeps_information = particles.stratum_priors[repair].shape[0] > 1
                history = (*history, -year, repair) if keeps_information else (1,)
            belief = _normalised(belief)
            beliefs[year, age].setdefault(history, belief)
    return beliefs


def _backward_pass(
    particles: Particles, beliefs: Beliefs, rng: np.random.Generator
) -> tuple[Controller, float]:
    """A plan and its cost on the particles, from a backup at every year and every age that it can start with.

    A backup is made at the prior (the starting belief, for the component now in service), at the beliefs
    collected for that year and age, and at a few others of the same age. The first year needs only the
    starting belief.
    """
    calendar, trajectories = particles.calendar, particles.trajectories
    nodes: list[_Node] = []
    beliefs_by_age: dict[int, list[Array]] = defaultdict(list)
    for (_, age), by_history in sorted(beliefs.items()):
        beliefs_by_age[age] += by_history.values()
    born = calendar.year - calendar.age
    prior, start = _normalised(np.array([particles.prior, particles.start]))
    terminal = np.zeros((1, len(trajectories.fails)), np.float32), np.array([-1])
    # By the age at the start of the next year: the alpha vectors of that year's nodes, and their indices.
    next_year: dict[int, tuple[Array, Array]] = defaultdict(lambda: terminal)
    for year in range(calendar.years, calendar.year, -1):
        renewals = []
        for repair in range(len(particles.strata)):
            alphas, then = next_year[0]
            renewals.append((particles.values_after_repair(repair, alphas).astype(np.float32), then))
        this_year = {}
        unrepaired_age = year - 1 - born
        for age in {*range(year - calendar.year - 1), unrepaired_age}:
            repair_costs = [
                (calendar.discounts[year] * costs[:, age]).astype(np.float32)
                for costs in trajectories.repair_costs
            ]
            by_repair = [
                next_year[age + 1],  # no repair
                *((alphas + cost, then) for (alphas, then), cost in zip(renewals, repair_costs, strict=True)),
            ]
            continuations = _Continuations(
                alphas=np.vstack([alphas for alphas, _ in by_repair]),
                repair=np.repeat(np.arange(len(by_repair)) - 1, [len(then) for _, then in by_repair]),
                then=np.concatenate([then for _, then in by_repair]),
            )
            same_age = beliefs_by_age[age]
            borrowed = [same_age[k] for k in rng.permutation(len(same_age))[:_BORROWED_BELIEFS]]
            points = [
                start if age == unrepaired_age else prior,
                *beliefs.get((year - 1, age), {}).values(),
                *borrowed,
            ]
            points = points[:1] if year == calendar.year + 1 else points
            this_year[age] = _backup(particles, year, age + 1, np.array(points), continuations, nodes)
        next_year = this_year
    alphas, (root,) = next_year[calendar.age]
    return _reachable_controller(particles, nodes, root), float(alphas[0] @ particles.start)


def _backup(
    particles: Particles,
    year: int,
    age: int,
    beliefs: Array,
    continuations: _Continuations,
    nodes: list[_Node],
) -> tuple[Array, Array]:
    """The Bellman backup at (beliefs, n) points, for a component that reaches `age` at the end of `year`.

    Each belief gets the measurement m, or none, and the continuation c(z) for each outcome z, that minimise
    belief @ alpha. With all costs discounted,

        alpha = [fails at this age] failure cost + [survives] (price_m + sum_z P(z | particle) alpha_c(z)).

    The distinct nodes are appended to `nodes`. Returns their (new nodes, n) alpha vectors and their indices.
    """
    calendar, trajectories = particles.calendar, particles.trajectories
    alive, discount = trajectories.fails > age, calendar.discounts[year]
    beliefs = beliefs * alive
    already_inspected = calendar.inspected and year == calendar.year + 1
    # Option 0 is not to inspect, which is free and has one sure outcome. Option j + 1 is measurement j.
    option_likelihoods = [np.ones((1, len(alive)), np.float32)]
    if not already_inspected:
        option_likelihoods += [by_age[age - 1] for by_age in particles.likelihoods]
    prices = [np.zeros(len(alive)), *(discount * by_age[:, age - 1] for by_age in trajectories.prices)]
    totals: list[Array] = []
    choices: list[Array] = []
    for likelihoods, price in zip(option_likelihoods, prices, strict=False):
        joint = (beliefs[:, None] * likelihoods).reshape(-1, len(alive))
        costs = (joint @ continuations.alphas.T).reshape(len(beliefs), len(likelihoods), -1)
        choice = _best_continuations(costs)
        choices.append(choice)
        total = np.take_along_axis(costs, choice[..., None], 2).sum(axis=(1, 2)) + beliefs @ price
        # An inspection that leads the same way whatever it shows is of no use, even if it is free.
        totals.append(np.where(np.ptp(choice, axis=1) > 0, total, np.inf) if len(totals) else total)
    best_options = np.argmin(totals, axis=0)
    distinct = dict.fromkeys((option, *choices[option][row]) for row, option in enumerate(best_options))
    alphas, first_new = [], len(nodes)
    for option, *rule in distinct:
        cost_to_go = np.einsum("kn,kn->n", option_likelihoods[option], continuations.alphas[rule])
        alphas.append(prices[option] + cost_to_go)
        nodes.append(_Node(year, option - 1, continuations.repair[rule], continuations.then[rule]))
    failure_cost = (trajectories.fails == age) * discount * trajectories.failure_cost
    return (np.array(alphas) * alive + failure_cost).astype(np.float32), np.arange(first_new, len(nodes))


def _best_continuations(costs: Array) -> Array:
    """(beliefs, outcomes) indices of continuations, from their (beliefs, outcomes, continuations) costs.

    An outcome keeps the previous outcome's continuation if that is nearly as good, so that plans stay short.
    """
    least, rows = costs.min(axis=2), np.arange(len(costs))
    slack = _BRANCH_SLACK * np.abs(least).sum(axis=1)
    choice = costs.argmin(axis=2)
    matters = np.ptp(costs, axis=2) > slack[:, None]
    previous = choice[rows, np.argmax(matters, axis=1)]
    for k in range(costs.shape[1]):
        previous = np.where(costs[rows, k, previous] <= least[:, k] + slack, previous, choice[:, k])
        choice[:, k] = previous
    return choice


def _reachable_controller(particles: Particles, nodes: list[_Node], root: int) -> Controller:
    """The controller of the nodes that can be reached from the root, numbered breadth first."""
    queue, new_index = [root], {-1: -1, root: 0}
    for node in queue:
        for then in nodes[node].then.tolist():
            if then not in new_index:
                new_index[then] = len(queue)
                queue.append(then)
    reachable = [nodes[node] for node in queue]
    columns = most_outcomes(particles.readings)
    return Controller(
        particles.readings,
        np.array([node.year for node in reachable]),
        np.array([node.measurement for node in reachable]),
        np.array([np.resize(node.repair, columns) for node in reachable]),
        np.array(
            [np.resize([new_index[then] for then in node.then.tolist()], columns) for node in reachable]
        ),
    )
