"""Pricing a plan by living it: parts age, are read with noise, fail, and are renewed."""

from collections.abc import Callable, Generator
from typing import Any, NamedTuple

import numpy as np

from otvoi.arrays import Array
from otvoi.planning.lifetime.trajectories import Calendar, Controller, Trajectories


class Renewal(NamedTuple):
    """Two parts for each repair. The first is drawn as it truly comes, and its life goes on. The second is
    drawn where failures are, and its costs count with a weight. So weights never multiply along a life."""

    parts: Trajectories
    rows: Array  # of the first ones, and then of the second
    weights: Array  # of the second
    origins: Array  # of the first: whatever the next renewal needs to know


# From the repaired parts' origins, their repairs, their lives' numbers and a seed. It may ask for model runs.
RenewalSampler = Callable[[Array, Array, Array, int], Generator[Any, Any, Renewal]]


class Rollout(NamedTuple):
    costs: Array  # (lives,); NaN if a part was not known
    failures: Array  # by year, the weight of the lives that end in it
    visits: Array  # (nodes, outcomes): and of those that pass
    blame: Array  # by first part, the weighted cost of its own years and of its renewals from the same parts


def roll_out(
    plan: Controller,
    calendar: Calendar,
    parts: Trajectories,
    origins: Array,
    weights: Array,
    supply: RenewalSampler,
    seed: int,
) -> Generator[Any, Any, Rollout]:
    """One life for each of `parts`. A seed gives each life the same luck whatever the others do."""
    count, first = len(weights), parts
    record = Rollout(
        np.zeros(count), np.zeros(calendar.years + 1), np.zeros(plan.then.shape), np.zeros(count)
    )
    lives = rows = np.arange(count)
    nodes, sizes, going = np.zeros(count, dtype=int), np.ones(count), count
    for generation in range(calendar.years + 1):
        numbers = lives + count * (np.arange(len(lives)) >= going)
        age = 0 if generation else calendar.age
        shares = weights[lives] * sizes
        costs, repairs, nodes = _serve(
            plan, calendar, parts, rows, age, nodes, numbers, shares, record, seed + 1000 * generation
        )
        record.costs[:] += np.bincount(lives, sizes * costs, count)
        record.blame[:] += np.bincount(rows, shares * costs, count) if parts is first else 0
        again = np.flatnonzero((repairs[:going] >= 0) & (nodes[:going] >= 0) & (weights[lives[:going]] > 0))
        if not len(again):
            break
        renewal = yield from supply(origins[again], repairs[again], lives[again], seed + generation)
        parts, rows, origins, going = renewal.parts, renewal.rows, renewal.origins, len(again)
        lives, nodes = np.tile(lives[again], 2), np.tile(nodes[again], 2)
        sizes = np.append(np.zeros(going), renewal.weights)
    return record


def _serve(
    plan: Controller,
    calendar: Calendar,
    parts: Trajectories,
    rows: Array,
    age: int,
    nodes: Array,
    numbers: Array,
    shares: Array,
    record: Rollout,
    seed: int,
) -> tuple[Array, Array, Array]:
    """Until each part fails or is repaired, or the years end: its cost, its repair, and the next node."""
    costs = np.where(parts.fails[rows] > 0, 0.0, np.nan)
    repairs, nodes, born = np.full(len(rows), -1), nodes.copy(), plan.year[nodes] - 1 - age
    ends, last = born + parts.fails[rows], np.full(len(rows), calendar.years)
    busy = (plan.measurement >= 0) | (plan.repair[:, 0] >= 0)
    for year in range(int(plan.year[nodes].min()), calendar.years + 1):
        here = np.flatnonzero((plan.year[nodes] == year) & (repairs < 0) & (ends > year))
        acting = here[busy[nodes[here]]]
        outcomes, discount = np.zeros(len(rows), dtype=int), calendar.discounts[year]
        for measurement in np.unique(bought := plan.measurement[nodes[acting]]):
            if measurement >= 0:
                own = acting[bought == measurement]
                place = rows[own], year - born[own] - 1
                signals = np.zeros((numbers[own].max() + 1, parts.signals[measurement].shape[2]))
                signals[numbers[own]] = parts.signals[measurement][place]
                outcomes[own] = plan.outcomes[measurement].draw(signals, seed + year)[numbers[own]]
                costs[own] += discount * parts.prices[measurement][place]
        np.add.at(record.visits, (nodes[acting], outcomes[acting]), shares[acting])
        repairs[acting] = plan.repair[nodes[acting], outcomes[acting]]
        for repair, prices in enumerate(parts.repair_costs):
            own = acting[repairs[acting] == repair]
            costs[own] += discount * prices[rows[own], year - born[own] - 1]
            last[own] = year
        nodes[here] = plan.then[nodes[here], outcomes[here]]
    failed = np.flatnonzero((ends <= last) & (ends > born + age))
    costs[failed] += calendar.discounts[ends[failed]] * parts.failure_cost[rows[failed]]
    record.failures[:] += np.bincount(ends[failed], shares[failed], calendar.years + 1)
    return costs, repairs, nodes


def from_pool(parts: Trajectories, prior: Array, groups: list[Array]) -> RenewalSampler:
    """Renewals from among the same parts, each from the stratum of the one repaired. Origins are rows."""
    orders = [np.argsort(own, kind="stable") for own in groups]

    def supply(origins: Array, repairs: Array, lives: Array, seed: int) -> Generator[Any, Any, Renewal]:
        luck = np.random.default_rng(seed).random((len(prior), 2))[lives]
        rows, weights = np.empty((2, len(lives)), dtype=int), np.empty(len(lives))
        for repair, (group, order) in enumerate(zip(groups, orders, strict=True)):
            own = repairs == repair
            start, stop = (
                np.searchsorted(group[order], group[origins[own]], side) for side in ("left", "right")
            )
            below = np.append(0, np.cumsum(prior[order]))
            mass = np.bincount(group, prior)[group[origins[own]]]
            usual = np.searchsorted(below, below[start] + luck[own, 0] * mass, "right") - 1
            rows[:, own] = order[
                [np.clip(usual, start, stop - 1), start + (luck[own, 1] * (stop - start)).astype(int)]
            ]
            weights[own] = prior[rows[1, own]] * (stop - start) / (mass + 1e-300)
        yield from ()
        return Renewal(parts, rows.ravel(), weights, rows[0])

    return supply
