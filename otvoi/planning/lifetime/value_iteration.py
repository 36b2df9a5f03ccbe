"""The plan that uses all that has been seen, by point-based value iteration (Pineau, Gordon and Thrun, 2003).

A belief is a weight on each particle. A node of the plan has a value for each particle: the cost to come,
if that is the true part. Going back from the last year, each of a set of beliefs gets its best node. Going
forward along the plan, with some departures from it, gives the beliefs for the next round.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from otvoi.arrays import Array
from otvoi.planning.lifetime.particles import TINY, Particles
from otvoi.planning.lifetime.trajectories import Controller

_MOST_BELIEFS, _BORROWED = 64, 8  # for one year and age; and from other years
_ALIKE = 3e-5  # of a belief's cost: less than this does not earn an outcome its own branch

Beliefs = dict[tuple[int, int], dict[tuple[int, ...], Array]]  # by year and age, and then by history


class _Node(NamedTuple):
    year: int
    measurement: int
    repair: Array  # by outcome
    then: Array


class _Options(NamedTuple):
    """Ways to go on, after a year's inspection."""

    values: Array  # (options, n)
    repair: Array
    then: Array


def best_plan(
    world: Particles, rounds: int, walks: int, rng: np.random.Generator
) -> tuple[Controller, float]:
    """The plan, and its cost on the particles."""
    plan, least = Controller.idle(world.calendar, world.outcomes), np.inf
    beliefs: Beliefs = {}
    for index in range(rounds):
        fresh = _walk(world, plan, walks, 0.1 if index else 0.4, rng)
        for key in beliefs.keys() | fresh.keys():
            own = fresh.get(key, {}) | beliefs.get(key, {})
            beliefs[key] = dict(list(own.items())[: min(_MOST_BELIEFS, walks // 2)])
        found, cost = _go_back(world, beliefs, rng)
        if cost < least:
            plan, least = found, cost
    return plan, least


def _normalised(belief: Array) -> Array:
    belief = belief / (belief.sum(axis=-1, keepdims=True) + 1e-300)
    return (belief * (belief > TINY)).astype(np.float32)


def _walk(
    world: Particles, plan: Controller, walks: int, straying: float, rng: np.random.Generator
) -> Beliefs:
    """Beliefs along the plan. The walks stray from it ever more often, and favour rare outcomes."""
    calendar, fails, found = world.calendar, world.parts.fails, defaultdict[tuple[int, int], dict](dict)
    for walk in range(walks):
        belief, age, node = _normalised(world.start), calendar.age, 0
        history: tuple[int, ...] = (0,)
        for year in range(calendar.year + 1, calendar.years):
            age, planned = age + 1, int(plan.measurement[node])
            belief, measurement = belief * (fails > age), planned
            chance = straying * walk / walks
            if rng.random() < (min(0.5, 4 * chance) if planned >= 0 else chance) and world.outcomes:
                measurement = int(rng.choice([m for m in range(-1, len(world.outcomes)) if m != planned]))
            outcome = 0
            if calendar.inspected and year == calendar.year + 1:
                measurement = -1
            if planned >= 0:  # where the inspection is skipped, the plan goes on as after its usual outcome
                outcome = int(np.argmax(world.chances[planned][age - 1] @ belief))
            if measurement >= 0:
                chances = world.chances[measurement][age - 1]
                odds = (chances @ belief).astype(float) ** 0.7 + 1e-300
                seen = int(rng.choice(len(odds), p=odds / odds.sum()))
                belief, history = belief * chances[seen], (*history, year, measurement, seen)
                outcome = seen if measurement == planned else outcome
            repair, node = int(plan.repair[node, outcome]), int(plan.then[node, outcome])
            if not belief.any():
                break
            doomed = belief @ (fails <= age + 3) / belief.sum()
            if repair < 0 and world.groups and rng.random() < doomed + chance / 10:
                repair = int(rng.integers(len(world.groups)))
            if repair >= 0:
                belief, age = world.after(repair, belief), 0
                history = (*history, -year, repair) if world.members[repair].shape[0] > 1 else (1,)
            found[year, age].setdefault(history, belief := _normalised(belief))
    return found


def _go_back(world: Particles, beliefs: Beliefs, rng: np.random.Generator) -> tuple[Controller, float]:
    calendar, parts, nodes = world.calendar, world.parts, list[_Node]()
    by_age: dict[int, list[Array]] = defaultdict(list)
    for (_, age), own in sorted(beliefs.items()):
        by_age[age] += own.values()
    born, usual = calendar.year - calendar.age, _normalised(np.array([world.prior, world.start]))
    end = np.zeros((1, len(parts.fails)), np.float32), np.array([-1])
    later: dict[int, tuple[Array, Array]] = defaultdict(lambda: end)  # by age: the nodes' values and numbers
    for year in range(calendar.years, calendar.year, -1):
        renewals = []
        for repair in range(len(world.groups)):
            values, then = later[0]
            renewals.append((world.renewed(repair, values).astype(np.float32), then))
        now = {}
        for age in {*range(year - calendar.year - 1), year - 1 - born}:
            costs = [
                (calendar.discounts[year] * own[:, age]).astype(np.float32) for own in parts.repair_costs
            ]
            ways = [
                later[age + 1],
                *((v + cost, then) for (v, then), cost in zip(renewals, costs, strict=True)),
            ]
            repairs = np.repeat(np.arange(len(ways)) - 1, [len(then) for _, then in ways])
            options = _Options(np.vstack([v for v, _ in ways]), repairs, np.concatenate([t for _, t in ways]))
            borrowed = [by_age[age][k] for k in rng.permutation(len(by_age[age]))[:_BORROWED]]
            points = [
                usual[int(age == year - 1 - born)],
                *beliefs.get((year - 1, age), {}).values(),
                *borrowed,
            ]
            points = points[:1] if year == calendar.year + 1 else points
            now[age] = _back_up(world, year, age + 1, np.array(points), options, nodes)
        later = now
    values, (first,) = later[calendar.age]
    return _reachable(world, nodes, first), float(values[0] @ world.start)


def _back_up(
    world: Particles, year: int, age: int, beliefs: Array, options: _Options, nodes: list[_Node]
) -> tuple[Array, Array]:
    """The best node for each belief is added to `nodes`. Returns the distinct ones' values and numbers."""
    calendar, parts = world.calendar, world.parts
    alive, discount = parts.fails > age, calendar.discounts[year]
    beliefs = beliefs * alive
    closed = calendar.inspected and year == calendar.year + 1
    tables = [np.ones((1, len(alive)), np.float32), *(own[age - 1] for own in world.chances if not closed)]
    prices = [np.zeros(len(alive)), *(discount * own[:, age - 1] for own in parts.prices)]
    totals, choices = list[Array](), list[Array]()
    for chances, price in zip(tables, prices, strict=False):
        joint = (beliefs[:, None] * chances).reshape(-1, len(alive))
        costs = (joint @ options.values.T).reshape(len(beliefs), len(chances), -1)
        choices.append(choice := _choose(costs))
        total = np.take_along_axis(costs, choice[..., None], 2).sum(axis=(1, 2)) + beliefs @ price
        # An inspection that leads the same way whatever it shows is of no use, even if it is free.
        totals.append(np.where(np.ptp(choice, axis=1) > 0, total, np.inf) if len(totals) else total)
    picks = np.argmin(totals, axis=0)
    values, first = [], len(nodes)
    for pick, *rule in dict.fromkeys((pick, *choices[pick][row]) for row, pick in enumerate(picks)):
        values.append(prices[pick] + np.einsum("kn,kn->n", tables[pick], options.values[rule]))
        nodes.append(_Node(year, pick - 1, options.repair[rule], options.then[rule]))
    failing = (parts.fails == age) * discount * parts.failure_cost
    return (np.array(values) * alive + failing).astype(np.float32), np.arange(first, len(nodes))


def _choose(costs: Array) -> Array:
    """(beliefs, outcomes) options, from their costs. An outcome shares its neighbour's if that is as good."""
    least, rows = costs.min(axis=2), np.arange(len(costs))
    slack = _ALIKE * np.abs(least).sum(axis=1)
    choice = costs.argmin(axis=2)
    matters = np.ptp(costs, axis=2) > slack[:, None]
    held = choice[rows, np.argmax(matters, axis=1)]
    for k in range(costs.shape[1]):
        choice[:, k] = held = np.where(costs[rows, k, held] <= least[:, k] + slack, held, choice[:, k])
    return choice


def _reachable(world: Particles, nodes: list[_Node], first: int) -> Controller:
    order, number = [first], {-1: -1, first: 0}
    for node in order:
        for then in nodes[node].then.tolist():
            if then not in number:
                number[then] = len(order)
                order.append(then)
    kept, width = [nodes[node] for node in order], max((own.shape[0] for own in world.outcomes), default=1)
    return Controller(
        world.outcomes,
        np.array([node.year for node in kept]),
        np.array([node.measurement for node in kept]),
        np.array([np.resize(node.repair, width) for node in kept]),
        np.array([np.resize([number[then] for then in node.then.tolist()], width) for node in kept]),
    )
