"""Making a policy keep a cap on the coming year's failure probability, given survival and all that was read.

The policy is followed along each sequence of its branches, with the belief that this sequence gives. Each
outcome of the latest reading is checked by itself, up to the next inspection. One that would break the cap
goes to another node that keeps it or, failing that, gets a repair. The nodes on the way are copied.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from otvoi.arrays import Array
from otvoi.planning.lifetime.controller import Node, PolicyGraph, branches
from otvoi.planning.lifetime.particles import Particles

_ALLOWANCE = 1.03  # times the cap, for the particles' own noise
_FOLLOWED_CHANCE = 3e-5  # a rarer sequence is checked only up to its next inspection
_IGNORED_CHANCE = 1e-9
_RENEWED_CHANCE = 0.1  # a wholly new component is followed once for all that lead to it, as if this likely


class Breach(NamedTuple):
    year: int
    chance: float  # of the branch
    risk: float


class CapKeeper:
    """`kept` is the corrected policy, and `breaches` are those that no repair could prevent."""

    def __init__(self, particles: Particles, policy: PolicyGraph, stops_at_breach: bool = False) -> None:
        self._particles, self._calendar, self._stops_at_breach = (
            particles,
            particles.calendar,
            stops_at_breach,
        )
        self._nodes, self._restarts = list(policy.nodes), policy.restarts
        self._from_new: dict[int, int] = {}  # by a node that a new component starts at, the one that serves
        self._nodes_at: dict[tuple[int, int], list[int]] = defaultdict(list)
        for index, node in enumerate(policy.nodes):
            self._nodes_at[node.year, node.age].append(index)
        self.breaches: list[Breach] = []
        self.kept = policy._replace(nodes=self._nodes, root=self._followed(policy.root, particles.start))

    def _risk(self, index: int, belief: Array) -> float:
        node = self._nodes[index]
        return float(belief @ self._particles.hazard(node.year, node.age)) / (float(belief.sum()) + 1e-300)

    def _keeps_cap(self, index: int, belief: Array) -> bool:
        return self._risk(index, belief) <= _ALLOWANCE * (self._calendar.cap or 1)

    def _followed(self, index: int, belief: Array) -> int:
        """The node to use for this belief, which is not normalised: the same, or a copy with repairs."""
        node, chance = self._nodes[index], float(belief.sum())
        if chance < _IGNORED_CHANCE or (self.breaches and self._stops_at_breach):
            return index
        if not self._keeps_cap(index, belief):
            self.breaches.append(Breach(node.year, chance, self._risk(index, belief)))
            return index
        if node.measurement >= 0 and chance < _FOLLOWED_CHANCE:
            return index
        hazard, after_failure = self._particles.hazard(node.year, node.age), node.after_failure
        is_new = self._particles.forgets(self._calendar.on_failure)
        if after_failure >= 0 and (is_new or belief @ hazard > _FOLLOWED_CHANCE):
            after_failure = self._after_repair(self._calendar.on_failure, after_failure, belief * hazard)
        survivors = belief * (1 - hazard)
        likelihoods = self._particles.likelihoods(node.measurement, node.year, node.age)
        repairs, next_nodes = node.repair.copy(), node.then.copy()
        unsafe = self._reroute(node, survivors, likelihoods, next_nodes) if node.measurement >= 0 else []
        groups = branches(repairs, next_nodes).items()
        apart = [((repairs[k], next_nodes[k]), [k]) for k in unsafe]
        for (repair, then), outcomes in [
            *((key, [k for k in ks if k not in unsafe]) for key, ks in groups),
            *apart,
        ]:
            if then >= 0 and outcomes:
                posterior = survivors * likelihoods[outcomes].sum(axis=0)
                repairs[outcomes], next_nodes[outcomes] = self._safe_branch(node, posterior, repair, then)
        if (
            after_failure == node.after_failure
            and (next_nodes == node.then).all()
            and (repairs == node.repair).all()
        ):
            return index
        self._nodes.append(node._replace(repair=repairs, then=next_nodes, after_failure=after_failure))
        return len(self._nodes) - 1

    def _reroute(self, node: Node, survivors: Array, likelihoods: Array, next_nodes: Array) -> list[int]:
        """Change the `next_nodes` of outcomes that break the cap before the next inspection or repair.

        The nearest outcomes' nodes are tried first. Returns the outcomes for which no node will do.
        """
        is_safe: dict[int, Array] = {}

        def keeps_cap(index: int, outcome: int) -> bool:
            if index not in is_safe:
                is_safe[index] = self._is_safe_until_active(index, survivors, likelihoods)
            return bool(is_safe[index][outcome])

        unrepaired, unsafe = np.flatnonzero((node.repair < 0) & (node.then >= 0)).tolist(), []
        for outcome in (k for k in unrepaired if not keeps_cap(int(node.then[k]), k)):
            nearest = [int(node.then[k]) for k in sorted(unrepaired, key=lambda k: abs(k - outcome))]
            others = self._nodes_at[node.year + 1, node.age + 1]
            others = sorted(
                others,
                key=lambda index: (
                    self._until_active(index)[-1].measurement < 0,
                    -len(self._until_active(index)),
                ),
            )
            safe = next((index for index in (*nearest, *others) if keeps_cap(index, outcome)), None)
            if safe is None:
                unsafe.append(outcome)
            else:
                next_nodes[outcome] = safe
        return unsafe

    def _until_active(self, index: int) -> list[Node]:
        """The nodes from this one to the first that inspects or repairs, or to the last."""
        nodes = [self._nodes[index]]
        while nodes[-1].measurement < 0 and nodes[-1].repair[0] < 0 and nodes[-1].then[0] >= 0:
            nodes.append(self._nodes[nodes[-1].then[0]])
        return nodes

    def _is_safe_until_active(self, index: int, belief: Array, likelihoods: Array) -> Array:
        """(outcomes,) flags."""
        excesses, cap = [belief], _ALLOWANCE * (self._calendar.cap or 1)
        for node in self._until_active(index):
            hazard = self._particles.hazard(node.year, node.age)
            excesses.append(belief * (hazard - cap))
            belief = belief * (1 - hazard)
        chances, *by_year = np.array(excesses) @ likelihoods.T
        return (np.max(by_year, axis=0) <= 0) | (chances < _IGNORED_CHANCE)

    def _safe_branch(self, node: Node, belief: Array, repair: int, then: int) -> tuple[int, int]:
        """The planned repair and next node or, if those break the cap, the cheapest repair that keeps it."""
        particles = self._particles
        if belief.sum() > _IGNORED_CHANCE and not self._keeps_cap(
            then, particles.belief_after_repair(repair, belief)
        ):
            costs = particles.at(node.year, node.age).repair_costs
            for other in np.argsort([belief @ cost for cost in costs]).tolist():
                restart = self._restarts.get((node.year + 1, self._calendar.age_after(other, node.age)))
                if restart is not None and self._keeps_cap(
                    restart, particles.belief_after_repair(other, belief)
                ):
                    repair, then = other, restart
                    break
        return repair, self._after_repair(repair, then, belief)

    def _after_repair(self, repair: int, index: int, belief: Array) -> int:
        if not self._particles.forgets(repair):
            return self._followed(index, self._particles.belief_after_repair(repair, belief))
        if index not in self._from_new and belief.sum() > _IGNORED_CHANCE:
            earlier, share = len(self.breaches), float(belief.sum()) / _RENEWED_CHANCE
            self._from_new[index] = self._followed(index, _RENEWED_CHANCE * self._particles.prior)
            self.breaches[earlier:] = [
                each._replace(chance=share * each.chance) for each in self.breaches[earlier:]
            ]
        return self._from_new.get(index, index)
