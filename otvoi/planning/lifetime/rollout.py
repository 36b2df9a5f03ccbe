"""Policy evaluation by simulation: components age, are inspected with noise, fail, and are renewed.

A life is one simulated future of the structure. It passes through generations of components: the one in
service at the start, and one more after each repair. Failure is not drawn, but counted by its hazard.
"""

from collections.abc import Callable, Generator
from typing import Any, NamedTuple

import numpy as np

from otvoi.arrays import Array
from otvoi.planning.discretised_reading import DiscretisedReading
from otvoi.planning.lifetime.controller import Controller
from otvoi.planning.lifetime.trajectories import Calendar, Trajectories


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
    """What one policy did in n lives."""

    costs: Array  # (n,) discounted costs. One is NaN if a trajectory in that life was undefined.
    spending: Array  # (measurements, n): the part of those that is their prices
    # These three are (nodes,) sums: of the weight that starts each node's year, of the weight that fails in
    # it, and of the latter's squares.
    arrivals: Array
    failures: Array
    squared_failures: Array
    visits: Array  # (nodes, outcomes): the weight of the lives that meet each outcome at each active node
    # The next two are of the starting trajectories, both as first components and when drawn as renewals.
    cost_by_trajectory: Array  # (n,) weighted costs
    exposure: Array  # (n, columns): the discounted weight that starts each year. It is empty unless wanted.


class _Generation:
    """m components that enter service: the first of every life, or those that repairs have just put in."""

    def __init__(
        self,
        trajectories: Trajectories,
        rows: Array,
        nodes: Array,
        lives: Array,
        noise_rows: Array,
        importance: Array,
    ) -> None:
        """All but the trajectories are (m,) arrays. A component's cost counts in its life by `importance`."""
        self.trajectories, self.rows, self.nodes = trajectories, rows, nodes
        self.lives, self.noise_rows, self.importance = lives, noise_rows, importance
        self.survival = np.ones(len(rows))
        self.costs = np.where(trajectories.is_defined[rows], 0.0, np.nan)
        # How each one leaves service, and the node at which its successor starts, or -1 if it has none.
        self.repairs, self.next_nodes = np.full((2, len(rows)), -1)

    def succeed(self, members: Array, repairs: Array | int, next_nodes: Array) -> None:
        """Give these components a successor, unless an earlier failure has."""
        is_first = self.repairs[members] < 0
        self.repairs[members[is_first]] = np.broadcast_to(repairs, len(members))[is_first]
        self.next_nodes[members[is_first]] = next_nodes[is_first]


def roll_out(
    policy: Controller,
    calendar: Calendar,
    trajectories: Trajectories,
    origins: Array,
    weights: Array,
    renew: RenewalSampler,
    seed: int,
    with_exposure: bool = False,
) -> Generator[Any, Any, Rollout]:
    """Simulate one life from each of n trajectories, which have these `origins` and (n,) `weights`.

    A life's cost is that of its first component, plus that of each scored renewal times its importance
    weight. Noise is tied to the life, so one seed gives a life the same luck whatever the other lives do.
    """
    count = len(weights)
    rollout = Rollout(
        np.zeros(count),
        np.zeros((len(trajectories.prices), count)),
        *np.zeros((3, len(policy.year))),
        visits=np.zeros(policy.then.shape),
        cost_by_trajectory=np.zeros(count),
        exposure=np.zeros(trajectories.hazards.shape if with_exposure else 0),
    )  # type: ignore[misc]
    lives = np.arange(count)
    generation = _Generation(trajectories, lives, np.zeros(count, dtype=int), lives, lives, np.ones(count))
    # Of the components that can have a successor, which come first: the probability that the life got so far.
    reached = np.ones(count)
    for depth in range(calendar.years + 1):
        _Service(policy, calendar, generation, weights, rollout, seed + 1000 * depth).run()
        costs, lives = generation.importance * generation.costs, generation.lives
        rollout.costs[:] += np.bincount(lives, costs, count)
        if generation.trajectories is trajectories:
            rollout.cost_by_trajectory[:] += np.bincount(generation.rows, weights[lives] * costs, count)

        renewed = np.flatnonzero(((generation.next_nodes >= 0) & (weights[lives] > 0))[: len(reached)])
        if not len(renewed):
            break
        lives = lives[renewed]
        reached = reached[renewed] * (generation.survival[renewed] if calendar.on_failure < 0 else 1)
        renewal = yield from renew(origins[renewed], generation.repairs[renewed], lives, seed + depth)
        origins = renewal.origins
        generation = _Generation(
            renewal.trajectories,
            renewal.rows,
            nodes=np.tile(generation.next_nodes[renewed], 2),
            lives=np.tile(lives, 2),
            noise_rows=np.append(lives, lives + count),
            importance=np.append(np.zeros(len(lives)), reached * renewal.weights),
        )
    return rollout


class _Service:
    """Follows the policy until each component of a generation is repaired, has surely failed, or time is up.

    It fills in the generation's costs and successors, and adds to the rollout's sums.
    """

    def __init__(
        self,
        policy: Controller,
        calendar: Calendar,
        generation: _Generation,
        weights: Array,
        rollout: Rollout,
        seed: int,
    ) -> None:
        self._policy, self._calendar, self._generation = policy, calendar, generation
        self._rollout, self._seed = rollout, seed
        self._weights = weights[generation.lives] * generation.importance
        self._is_active = policy.active_nodes()
        # If life goes on after a failure, its successor starts once its survival falls below this.
        self._fatal_survival = np.zeros(0)
        if calendar.on_failure >= 0:
            uniforms = np.random.default_rng([seed, 1]).random(generation.noise_rows.max() + 1)
            self._fatal_survival = uniforms[generation.noise_rows]

    def run(self) -> None:
        generation, policy = self._generation, self._policy
        first_years, members = policy.year[generation.nodes], np.zeros(0, dtype=int)
        for year in range(int(first_years.min()), self._calendar.years + 1):
            members = np.append(members, np.flatnonzero(first_years == year))
            nodes = generation.nodes[members]
            columns = self._calendar.columns[year][policy.age[nodes]]
            if year > self._calendar.survived:
                self._face_failure(year, members, nodes, columns)
            stays = generation.survival[members] > 0
            generation.nodes[members] = policy.then[nodes, 0]
            if len(acting := np.flatnonzero(stays & self._is_active[nodes])):
                outcomes = self._inspect(year, members[acting], nodes[acting], columns[acting])
                stays[acting] = self._repair(year, members[acting], nodes[acting], columns[acting], outcomes)
            members = members[stays]

    def _face_failure(self, year: int, members: Array, nodes: Array, columns: Array) -> None:
        generation, rollout, discount = self._generation, self._rollout, self._calendar.discounts[year]
        rows, node_count = generation.rows[members], len(rollout.arrivals)
        arriving = self._weights[members] * generation.survival[members]
        rollout.arrivals[:] += np.bincount(nodes, arriving, node_count)
        if rollout.exposure.size:
            np.add.at(rollout.exposure, (rows, columns), discount * arriving)
        hazards = generation.trajectories.hazards[rows, columns]
        at_risk = np.flatnonzero(hazards)
        members, nodes, hazards = members[at_risk], nodes[at_risk], hazards[at_risk]
        failure_costs = generation.trajectories.failure_costs[rows[at_risk], columns[at_risk]]
        generation.costs[members] += discount * generation.survival[members] * hazards * failure_costs
        generation.survival[members] *= 1 - hazards
        rollout.failures[:] += np.bincount(nodes, arriving[at_risk] * hazards, node_count)
        rollout.squared_failures[:] += np.bincount(nodes, (arriving[at_risk] * hazards) ** 2, node_count)
        if self._calendar.on_failure >= 0:
            fails = generation.survival[members] <= self._fatal_survival[members]
            generation.succeed(
                members[fails], self._calendar.on_failure, self._policy.after_failure[nodes[fails]]
            )

    def _inspect(self, year: int, members: Array, nodes: Array, columns: Array) -> Array:
        """The outcome of each one's measurement, or 0 if it has none."""
        generation, policy, rollout = self._generation, self._policy, self._rollout
        outcomes, bought = np.zeros(len(members), dtype=int), policy.measurement[nodes]
        for measurement, reading in enumerate(policy.readings):
            if not (is_inspected := bought == measurement).any():
                continue
            inspected = members[is_inspected]
            cells = generation.rows[inspected], columns[is_inspected]
            signals, noise_rows = (
                generation.trajectories.signals[measurement][cells],
                generation.noise_rows[inspected],
            )
            outcomes[is_inspected] = _draw_outcomes(reading, signals, noise_rows, self._seed + year)
            prices = generation.trajectories.prices[measurement][cells]
            spent = self._calendar.discounts[year] * generation.survival[inspected] * prices
            generation.costs[inspected] += spent
            np.add.at(
                rollout.spending[measurement],
                generation.lives[inspected],
                generation.importance[inspected] * spent,
            )
        np.add.at(rollout.visits, (nodes, outcomes), self._weights[members] * generation.survival[members])
        return outcomes

    def _repair(self, year: int, members: Array, nodes: Array, columns: Array, outcomes: Array) -> Array:
        """Returns the flags of those that stay in service."""
        generation = self._generation
        repairs, next_nodes = self._policy.repair[nodes, outcomes], self._policy.then[nodes, outcomes]
        generation.nodes[members] = next_nodes
        for repair, repair_costs in enumerate(generation.trajectories.repair_costs):
            repaired = members[repairs == repair]
            costs = repair_costs[generation.rows[repaired], columns[repairs == repair]]
            generation.costs[repaired] += (
                self._calendar.discounts[year] * generation.survival[repaired] * costs
            )
            generation.succeed(repaired, repair, next_nodes[repairs == repair])
        return repairs < 0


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
