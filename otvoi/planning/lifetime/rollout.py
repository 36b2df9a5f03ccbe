"""Policy evaluation by simulation: components age, are inspected with noise, fail, and are renewed.

A life is one simulated future of the structure. It passes through generations of components: the one in
service at the start, and one more after each repair.
"""

from collections.abc import Callable, Generator
from typing import Any, NamedTuple

import numpy as np

from otvoi.arrays import Array
from otvoi.planning.discretised_reading import DiscretisedReading
from otvoi.planning.lifetime.trajectories import Calendar, Controller, Trajectories


class Renewal(NamedTuple):
    """Two new components for each of m repairs.

    The continuing one is drawn from the true distribution. It decides how the life goes on, but its costs are
    not counted. The scored one is drawn from an importance density that favours failures. Its costs count
    with an importance weight, and it has no successor. Weights therefore never multiply along a life.
    """

    trajectories: Trajectories
    rows: Array  # (2 m,) rows of the trajectories: the continuing components, and then the scored ones
    weights: Array  # (m,) importance weights of the scored components
    origins: Array  # (m, ...): what the sampler needs to know of a continuing component to renew it in turn


# It takes the repaired components' origins, their repairs, the indices of their lives, and a seed. It is a
# generator because it may have to ask for model runs.
RenewalSampler = Callable[[Array, Array, Array, int], Generator[Any, Any, Renewal]]


class Rollout(NamedTuple):
    """What one plan did in n lives."""

    costs: Array  # (n,) discounted costs. One is NaN if a trajectory in that life was undefined.
    failures: Array  # (years + 1,): the weight of the lives that fail in each year
    visits: Array  # (nodes, outcomes): the weight of the lives that meet each outcome at each active node
    # (n,): the weighted cost incurred on each starting trajectory, both as a life's first component and
    # whenever it is drawn again as a renewal.
    cost_by_trajectory: Array


class _Generation(NamedTuple):
    """m components that enter service: the first of every life, or those that repairs have just put in."""

    trajectories: Trajectories
    rows: Array  # (m,): each component's row in the trajectories
    age: int  # on entering
    nodes: Array  # (m,): the controller's node for each component's first year
    noise_rows: Array  # (m,): which row of the simulated noise each component's readings get
    weights: Array  # (m,): with which each component's failures and visits count


def roll_out(
    plan: Controller,
    calendar: Calendar,
    trajectories: Trajectories,
    origins: Array,
    weights: Array,
    renew: RenewalSampler,
    seed: int,
) -> Generator[Any, Any, Rollout]:
    """Simulate one life from each of n trajectories, which have these `origins` and (n,) `weights`.

    A life's cost is that of its first component, plus that of each scored renewal times its importance
    weight. Noise is tied to the life, so one seed gives a life the same luck whatever the other lives do.
    """
    count = len(weights)
    rollout = Rollout(
        costs=np.zeros(count),
        failures=np.zeros(calendar.years + 1),
        visits=np.zeros(plan.then.shape),
        cost_by_trajectory=np.zeros(count),
    )
    lives = np.arange(count)  # the life to which each component of the generation belongs
    importance = np.ones(count)  # with which each component's cost counts in its life
    continuing = count  # so many components, the first of the generation, can have a successor
    generation = _Generation(
        trajectories,
        rows=lives,
        age=calendar.age,
        nodes=np.zeros(count, dtype=int),
        noise_rows=lives,
        weights=weights * importance,
    )
    for depth in range(calendar.years + 1):
        costs, repairs, nodes = _serve(plan, calendar, generation, rollout, seed + 1000 * depth)
        rollout.costs[:] += np.bincount(lives, importance * costs, count)
        if generation.trajectories is trajectories:
            rollout.cost_by_trajectory[:] += np.bincount(generation.rows, generation.weights * costs, count)

        needs_successor = (repairs >= 0) & (nodes >= 0) & (weights[lives] > 0)
        renewed = np.flatnonzero(needs_successor[:continuing])
        if not len(renewed):
            break
        renewed_lives = lives[renewed]
        renewal = yield from renew(origins[renewed], repairs[renewed], renewed_lives, seed + depth)
        origins = renewal.origins
        continuing = len(renewed)
        lives = np.tile(renewed_lives, 2)
        importance = np.append(np.zeros(continuing), renewal.weights)
        generation = _Generation(
            renewal.trajectories,
            rows=renewal.rows,
            age=0,
            nodes=np.tile(nodes[renewed], 2),
            noise_rows=np.append(renewed_lives, renewed_lives + count),
            weights=weights[lives] * importance,
        )
    return rollout


def _serve(
    plan: Controller, calendar: Calendar, generation: _Generation, rollout: Rollout, seed: int
) -> tuple[Array, Array, Array]:
    """Follow the plan until each of m components fails, is repaired, or reaches the last year.

    Adds their visits and failures to `rollout`. Returns three (m,) arrays: each component's discounted cost,
    its repair or -1, and the node at which its successor starts.
    """
    trajectories, rows = generation.trajectories, generation.rows
    nodes = generation.nodes.copy()
    born = plan.year[nodes] - 1 - generation.age
    failure_year = born + trajectories.fails[rows]
    last_year = np.full(len(rows), calendar.years)  # in service
    costs = np.where(trajectories.is_defined[rows], 0.0, np.nan)
    repairs = np.full(len(rows), -1)
    is_active = plan.active_nodes()

    for year in range(int(plan.year[nodes].min()), calendar.years + 1):
        in_service = np.flatnonzero((plan.year[nodes] == year) & (repairs < 0) & (failure_year > year))
        acting = in_service[is_active[nodes[in_service]]]
        discount = calendar.discounts[year]

        outcomes = np.zeros(len(rows), dtype=int)
        bought = plan.measurement[nodes[acting]]
        for measurement in np.unique(bought[bought >= 0]):
            inspected = acting[bought == measurement]
            row_and_age = rows[inspected], year - born[inspected] - 1
            signals = trajectories.signals[measurement][row_and_age]
            noise_rows = generation.noise_rows[inspected]
            outcomes[inspected] = _draw_outcomes(plan.readings[measurement], signals, noise_rows, seed + year)
            costs[inspected] += discount * trajectories.prices[measurement][row_and_age]
        np.add.at(rollout.visits, (nodes[acting], outcomes[acting]), generation.weights[acting])

        repairs[acting] = plan.repair[nodes[acting], outcomes[acting]]
        for repair, repair_costs in enumerate(trajectories.repair_costs):
            repaired = acting[repairs[acting] == repair]
            costs[repaired] += discount * repair_costs[rows[repaired], year - born[repaired] - 1]
            last_year[repaired] = year
        nodes[in_service] = plan.then[nodes[in_service], outcomes[in_service]]

    failed = np.flatnonzero((failure_year <= last_year) & (failure_year > born + generation.age))
    costs[failed] += calendar.discounts[failure_year[failed]] * trajectories.failure_cost[rows[failed]]
    rollout.failures[:] += np.bincount(failure_year[failed], generation.weights[failed], calendar.years + 1)
    return costs, repairs, nodes


def _draw_outcomes(reading: DiscretisedReading, signals: Array, noise_rows: Array, seed: int) -> Array:
    """(m,) outcomes of (m, readings) signals. Each is read in its own row of the seed's stream of noise."""
    padded = np.zeros((noise_rows.max() + 1, signals.shape[1]))
    padded[noise_rows] = signals
    return reading.draw(padded, seed)[noise_rows]


def pool_renewal_sampler(trajectories: Trajectories, prior: Array, strata: list[Array]) -> RenewalSampler:
    """A sampler that renews a component by another of the same n trajectories, from its own stratum.

    It needs no model runs. `prior` has the (n,) weights of a new component, and `strata` has (n,) labels for
    each repair. A component's origin is its row.
    """
    orders = [np.argsort(labels, kind="stable") for labels in strata]

    def renew(origins: Array, repairs: Array, lives: Array, seed: int) -> Generator[Any, Any, Renewal]:
        yield from ()  # a generator that never asks for a run
        uniforms = np.random.default_rng(seed).random((len(prior), 2))[lives]
        continuing = np.empty(len(lives), dtype=int)
        scored = np.empty(len(lives), dtype=int)
        weights = np.empty(len(lives))
        for repair, (labels, order) in enumerate(zip(strata, orders, strict=True)):
            repaired = repairs == repair
            continuing[repaired], scored[repaired], weights[repaired] = _draw_within_strata(
                prior, labels, order, labels[origins[repaired]], uniforms[repaired]
            )
        return Renewal(trajectories, np.append(continuing, scored), weights, continuing)

    return renew


def _draw_within_strata(
    prior: Array, labels: Array, order: Array, wanted: Array, uniforms: Array
) -> tuple[Array, Array, Array]:
    """Two rows from each of the (m,) `wanted` strata, by (m, 2) uniform numbers. `order` sorts the labels.

    Returns a row drawn by the prior, a row drawn uniformly, and the latter's importance weight, which is
    prior[row] * (size of the stratum) / (prior mass of the stratum). The rows themselves come from an
    importance density, so a uniform draw favours failures.
    """
    sorted_labels = labels[order]
    start = np.searchsorted(sorted_labels, wanted, "left")
    stop = np.searchsorted(sorted_labels, wanted, "right")
    mass_before = np.append(0, np.cumsum(prior[order]))
    stratum_mass = np.bincount(labels, prior)[wanted]

    positions = np.searchsorted(mass_before, mass_before[start] + uniforms[:, 0] * stratum_mass, "right") - 1
    by_prior = order[np.clip(positions, start, stop - 1)]
    by_uniform = order[start + (uniforms[:, 1] * (stop - start)).astype(int)]
    return by_prior, by_uniform, prior[by_uniform] * (stop - start) / (stratum_mass + 1e-300)
