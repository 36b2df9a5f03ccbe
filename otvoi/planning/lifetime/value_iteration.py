"""The search for the best lifetime policy, by point-based value iteration (Pineau, Gordon and Thrun, 2003).

The year and the component's age are known, and the particle is hidden. A belief is a weight on each
particle. Each node of a policy has an alpha vector: for each particle, the discounted cost to go from that
node if that particle is the true component. The node's expected cost under a belief is belief @ alpha.

`best_policy` starts from a simple policy, and repeats two passes:

1. Forwards, it follows the best policy so far, with random departures, and collects the beliefs met.
2. Backwards from the last year, it gives each collected belief its best node: a measurement or none, and for
   each outcome a repair or none and a node of the next year.

The alpha vectors give the true cost of the resulting policy on the particles. It need not be optimal, because
only the collected beliefs get nodes of their own.

A cap on the yearly risk is a linear constraint for each later branch and year: belief @ excess <= 0, where
excess = P(reaching it | particle) (hazard - cap). A node keeps a few: that of the last year before
anything is done and, on the likeliest branches of the next inspection, the same for their riskiest outcome.
Another belief may use the node only if it meets those. `risk_cap.py` checks every constraint afterwards.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from otvoi.arrays import Array
from otvoi.planning.lifetime.beliefs import Beliefs, sample_beliefs
from otvoi.planning.lifetime.controller import Controller, Node, PolicyGraph
from otvoi.planning.lifetime.particles import Particles

_MAX_BELIEFS = 64  # kept for one year and age
_BORROWED_BELIEFS = 8  # added to those from among the beliefs of the same age, in any year
_BRANCH_SLACK = 3e-5  # the share of a belief's cost that an outcome must save to earn its own branch
_KEPT_CONSTRAINTS = 3
_CAP_SHARE = 0.95  # of the cap that is aimed at, since the check on more particles differs a little
_POSSIBLE_OUTCOME = 1e-9  # a probability, given a belief


class _Vectors(NamedTuple):
    """Of k nodes at one year and age."""

    nodes: Array  # (k,) indices
    alphas: Array  # (k, n)
    excesses: Array  # (k, kept constraints, n), or with no constraints if there is no cap


class _Continuations(NamedTuple):
    """The ways to go on after a year's inspection: a repair or -1, and then a node of the next year."""

    repair: Array  # (continuations,)
    then: Array  # (continuations,)
    alphas: Array  # (continuations, n), including the cost of the repair
    excesses: Array  # (continuations, kept constraints, n)
    coming_excesses: Array  # (1 + repairs, n): those of the coming year, after no repair and after each


def best_policy(
    particles: Particles, start: PolicyGraph, rounds: int, walks: int, rng: np.random.Generator
) -> PolicyGraph:
    """The best policy of any round. Each round makes `walks` forward walks."""
    best, least_cost = start, (True, np.inf)
    beliefs: Beliefs = {}
    for round_index in range(rounds):
        followed = Controller.of(best, particles.readings)
        new_beliefs = sample_beliefs(particles, followed, walks, 0.1 if round_index else 0.4, rng)
        for year_and_age in beliefs.keys() | new_beliefs.keys():
            newest_first = new_beliefs.get(year_and_age, {}) | beliefs.get(year_and_age, {})
            beliefs[year_and_age] = dict(list(newest_first.items())[: min(_MAX_BELIEFS, walks // 2)])
        candidate, cost = _BackwardPass(particles, beliefs, rng).run()
        if cost < least_cost:
            best, least_cost = candidate, cost
    return best


class _BackwardPass:
    """A backup at every year, and at every age that it can start with."""

    def __init__(self, particles: Particles, beliefs: Beliefs, rng: np.random.Generator) -> None:
        self._particles, self._calendar, self._beliefs, self._rng = (
            particles,
            particles.calendar,
            beliefs,
            rng,
        )
        self._cap = _CAP_SHARE * (particles.calendar.cap or 0.0)
        self._beliefs_by_age: dict[int, list[Array]] = defaultdict(list)
        for (_, age), by_history in sorted(beliefs.items()):
            self._beliefs_by_age[age] += by_history.values()
        self._nodes: list[Node] = []
        zeros = np.zeros((1, _KEPT_CONSTRAINTS if self._cap else 0, len(particles.prior)), np.float32)
        terminal = _Vectors(np.array([-1]), zeros.sum(axis=1), zeros)
        self._next_year: dict[int, _Vectors] = defaultdict(lambda: terminal)  # by the age at its start
        self._after_repair: dict[tuple[int, int], _Vectors] = {}

    def run(self) -> tuple[PolicyGraph, tuple[bool, float]]:
        """The policy, whether it breaks the cap, and its cost on the particles."""
        calendar, restarts = self._calendar, dict[tuple[int, int], int]()
        for year in reversed(calendar.coming_years):
            self._next_year = {age: self._backup(year, age + 1) for age in calendar.starting_ages(year)}
            self._after_repair = {}
            restarts |= {(year, age): int(vectors.nodes[0]) for age, vectors in self._next_year.items()}
        first = self._next_year[calendar.age]
        cost = float(first.alphas[0] @ self._particles.start)
        is_over_cap = (first.excesses[0] @ self._particles.start > 0).any()
        return PolicyGraph(self._nodes, int(first.nodes[0]), restarts), (bool(is_over_cap), cost)

    def _points(self, year: int, starting_age: int) -> Array:
        """(beliefs, n). The first is the prior, so the first node is the one to restart from."""
        particles = self._particles
        if year == self._calendar.year + 1:
            return particles.start[None]
        same_age = self._beliefs_by_age[starting_age]
        borrowed = [same_age[k] for k in self._rng.permutation(len(same_age))[:_BORROWED_BELIEFS]]
        is_unrepaired = starting_age == self._calendar.starting_ages(year)[-1]
        collected = self._beliefs.get((year - 1, starting_age), {}).values()
        return np.array([particles.prior, *[particles.start] * is_unrepaired, *collected, *borrowed])

    def _next_vectors(self, repair: int, age: int) -> _Vectors:
        """Those of the next year's nodes, as functions of the particle before the repair."""
        key = repair, self._calendar.age_after(repair, age)
        if key not in self._after_repair:
            nodes, alphas, excesses = self._next_year[key[1]]
            rows = excesses.reshape(-1, alphas.shape[1])
            alphas, rows = (self._particles.values_after_repair(repair, each) for each in (alphas, rows))
            self._after_repair[key] = _Vectors(nodes, alphas, rows.reshape(excesses.shape))
        return self._after_repair[key]

    def _continuations(self, year: int, age: int, repair_costs: list[Array]) -> _Continuations:
        particles, repairs = self._particles, [-1, *self._particles.repairs]
        by_repair = [self._next_vectors(repair, age) for repair in repairs]
        coming = np.zeros((len(repairs), len(particles.prior)), np.float32)
        for repair in repairs if self._cap and year < self._calendar.years else ():
            hazard = particles.hazard(year + 1, self._calendar.age_after(repair, age) + 1)
            coming[1 + repair] = particles.values_after_repair(repair, hazard) - self._cap
        return _Continuations(
            repair=np.repeat(repairs, [len(each.nodes) for each in by_repair]),
            then=np.concatenate([each.nodes for each in by_repair]),
            alphas=np.vstack(
                [each.alphas + cost for each, cost in zip(by_repair, [0, *repair_costs], strict=True)]
            ),
            excesses=np.concatenate([each.excesses for each in by_repair]),
            coming_excesses=coming,
        )

    def _backup(self, year: int, age: int) -> _Vectors:
        """The Bellman backup, for a component that reaches `age` at the end of `year`.

        Each belief gets the measurement m, or none, and the continuation c(z) for each outcome z, that
        minimise belief @ alpha. With the hazard h, and all costs discounted,

            alpha = h (failure cost + what follows it) + (1 - h) (price_m + sum_z P(z | particle) alpha_c(z)).
        """
        particles, calendar, year_end = self._particles, self._calendar, self._particles.at(year, age)
        survival, continuations = 1 - year_end.hazard, self._continuations(year, age, year_end.repair_costs)
        beliefs = self._points(year, age - 1) * survival
        if_failed, after_failure = year_end.risk, -1
        if calendar.on_failure >= 0:
            restart = self._next_vectors(calendar.on_failure, age)
            if_failed, after_failure = if_failed + year_end.hazard * restart.alphas[0], int(restart.nodes[0])

        # Option 0 is to buy nothing, and option j + 1 is measurement j.
        measurements = range(-1, len(particles.readings) if calendar.may_inspect(year) else 0)
        likelihoods = [particles.likelihoods(measurement, year, age) for measurement in measurements]
        prices = [np.zeros_like(survival), *year_end.prices]
        rules, totals = zip(
            *(self._best_rules(beliefs, each, continuations) for each in likelihoods), strict=True
        )
        best_options = np.argmin(
            [total + beliefs @ price for total, price in zip(totals, prices, strict=False)], axis=0
        )
        distinct: dict[
            tuple[int, ...], Array
        ] = {}  # each node's option and rule, and a belief that it serves
        for row, option in enumerate(best_options):
            distinct.setdefault((option, *rules[option][row]), beliefs[row])

        alphas, excesses, first_new = [], [], len(self._nodes)
        for (option, *rule), belief in distinct.items():
            cost_to_go = np.einsum("kn,kn->n", likelihoods[option], continuations.alphas[rule])
            alphas.append(if_failed + survival * (prices[option] + cost_to_go))
            node = Node(
                year, age, option - 1, continuations.repair[rule], continuations.then[rule], after_failure
            )
            excesses.append(
                survival * self._constraints(belief, likelihoods[option], np.array(rule), continuations)
            )
            self._nodes.append(node)
        return _Vectors(np.arange(first_new, len(self._nodes)), np.array(alphas), np.array(excesses))

    def _best_rules(
        self, beliefs: Array, likelihoods: Array, continuations: _Continuations
    ) -> tuple[Array, Array]:
        """The (beliefs, outcomes) indices of the best continuations, and each belief's cost to go."""
        joint = (beliefs[:, None] * likelihoods).reshape(-1, beliefs.shape[1])
        costs = (joint @ continuations.alphas.T).astype(float)
        shape = len(beliefs), len(likelihoods), -1
        slack = _BRANCH_SLACK * np.abs(costs.reshape(shape).min(axis=2)).sum(axis=1)
        if self._cap:
            costs += 1e3 * (1 + np.abs(costs).max()) * self._breaches(joint, continuations)
        costs = costs.reshape(shape)
        rules = _with_few_branches(costs, slack)
        totals = np.take_along_axis(costs, rules[..., None], 2).sum(axis=(1, 2))
        # An inspection that leads the same way whatever it shows is of no use, even if it is free.
        return rules, np.where((np.ptp(rules, axis=1) > 0) | (len(likelihoods) == 1), totals, np.inf)

    def _breaches(self, joint: Array, continuations: _Continuations) -> Array:
        """(rows, continuations) for (rows, n) beliefs: 0 if the cap is kept, else above 1 by how far not."""
        later = joint @ continuations.excesses.reshape(-1, joint.shape[1]).T
        later = later.reshape(len(joint), len(continuations.then), -1).max(axis=2)
        coming = (joint @ continuations.coming_excesses.T)[:, 1 + continuations.repair]
        masses = joint.sum(axis=1, keepdims=True, dtype=float)
        ratios = np.maximum(later, coming) / (self._cap * masses + 1e-300)
        return np.where((ratios > 0) & (masses > _POSSIBLE_OUTCOME), 1 + np.log1p(np.abs(ratios)), 0)

    def _constraints(
        self, belief: Array, likelihoods: Array, rule: Array, continuations: _Continuations
    ) -> Array:
        """(kept constraints, n) of a node that is made for this belief, given survival of its year."""
        kept = np.zeros(continuations.excesses.shape[1:], np.float32)
        unrepaired = np.flatnonzero(continuations.repair[rule] < 0)
        if not (self._cap and len(unrepaired)):
            return kept
        later = continuations.excesses[rule[unrepaired]]
        later[~later[:, 0].any(axis=1), 0] = continuations.coming_excesses[0]
        if len(rule) == 1:
            return later[0]
        excesses, chances = likelihoods[unrepaired] * later[:, 0], likelihoods[unrepaired] @ belief
        risks = np.where(chances > _POSSIBLE_OUTCOME, excesses @ belief / (chances + 1e-30), -np.inf)
        by_branch = [np.flatnonzero(rule[unrepaired] == k) for k in np.unique(rule[unrepaired])]
        likeliest = sorted(by_branch, key=lambda outcomes: -chances[outcomes].sum())[: _KEPT_CONSTRAINTS - 1]
        kept[1 : 1 + len(likeliest)] = excesses[
            [outcomes[np.argmax(risks[outcomes])] for outcomes in likeliest]
        ]
        return kept


def _with_few_branches(costs: Array, slack: Array) -> Array:
    """(beliefs, outcomes) indices of continuations, from their (beliefs, outcomes, continuations) costs.

    An outcome keeps the previous outcome's continuation if that is within the (beliefs,) `slack` of the best.
    """
    least, rows = costs.min(axis=2), np.arange(len(costs))
    rules = costs.argmin(axis=2)
    matters = np.ptp(costs, axis=2) > slack[:, None]
    previous = rules[rows, np.argmax(matters, axis=1)]
    for k in range(costs.shape[1]):
        previous = np.where(costs[rows, k, previous] <= least[:, k] + slack, previous, rules[:, k])
        rules[:, k] = previous
    return rules
