"""The best set of each size, among more measurements than can all be tried together.

A beam search with exchanges runs on quick guesses of the worth. Its best sets, and exchanges in the best of
those, are then judged by what a rule learned on half of the rows saves on the other half.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from otvoi.arrays import Array
from otvoi.decision.sample import Sample
from otvoi.decision.voi import quick_policy
from otvoi.planning.placement.discriminant import Discriminant, discriminants
from otvoi.planning.sequential.preposterior import MeasurementOption

MOST_CHOSEN = 16
_BEAM, _POLISHED = 64, 6
_JUDGED = 6  # larger sets are dear to judge, so they are taken without exchanges
_CLEAR = 1.0  # standard errors by which a set must be judged better, or noise would choose

Chosen = tuple[int, ...]


class Placement:
    def __init__(self, sample: Sample, offers: Mapping[str, MeasurementOption], seed: int) -> None:
        self.names, self._sample, self._seed = list(offers), sample, seed
        self._signals = [sample.signals[name] for name in offers]
        self._channels = [own.channels for own in offers.values()]
        random = {name: float(sample.weights @ own) for name, own in sample.prices.items()}
        self._prices = np.array([random.get(name, own.price) for name, own in offers.items()])
        self._judged: dict[Chosen, Array] = {}

    @threadpool_limits.wrap(1)  # small matrices, and the same choice on every run
    def alone(self) -> dict[str, float]:
        """Each candidate's VoI, roughly."""
        worth = (
            self._sample.worth(self._savings((k,), held_out=False)).value for k in range(len(self.names))
        )
        return {name: max(self._sample.floor, own) for name, own in zip(self.names, worth, strict=True)}

    @threadpool_limits.wrap(1)
    def best_sets(self, budget: float) -> list[list[str]]:
        """By net value, for each count that the budget covers."""
        budget *= 1 + 1e-12
        cheapest = np.argsort(self._prices, kind="stable")
        most = min(MOST_CHOSEN, int(np.sum(np.cumsum(self._prices[cheapest]) <= budget)))
        guesses = discriminants(self._sample, self._signals, self._channels, self._seed)
        beams: list[list[Chosen]] = [[()] for _ in guesses]
        found: list[Chosen] = []
        for count in range(1, most + 1):
            start = tuple(cheapest[:count].tolist())  # dearer beginnings may leave no room for this many
            beams = [
                self._widened(own, [*beam, *found[-1:]], start, budget)
                for own, beam in zip(guesses, beams, strict=True)
            ]
            best = self._best(
                beams[0][0], [own for beam in beams for own in beam[: 3 if count <= _JUDGED else 1]]
            )
            for place in range(count if count <= _JUDGED else 0):
                best = self._best(best, list(self._exchanges(best, place, guesses, budget)))
            found.append(best)
            self._judged.clear()
        return [[self.names[k] for k in sorted(own)] for own in found]

    def _net(self, guess: Discriminant, chosen: Chosen, budget: float) -> Array:
        """With each candidate added."""
        prices = self._prices + self._prices[list(chosen)].sum()
        net = np.where(prices <= budget, guess.with_each(chosen) - prices, -np.inf)
        net[list(chosen)] = -np.inf
        return net

    def _widened(self, guess: Discriminant, beam: list[Chosen], start: Chosen, budget: float) -> list[Chosen]:
        """The sets of one more, the best first."""
        nets: dict[Chosen, float] = {}
        for chosen in beam:
            net = self._net(guess, chosen, budget)
            for k in (
                k for k in np.argsort(-net)[: _BEAM // (4 if chosen else 1)].tolist() if net[k] > -np.inf
            ):
                nets[tuple(sorted((*chosen, k)))] = net[k]
        leaders = sorted(nets, key=lambda own: -nets[own])
        for chosen in (start, *leaders[:: _BEAM // _POLISHED][:_POLISHED]):
            for _ in range(4 * len(chosen)):
                net = self._net(guess, chosen[1:], budget)
                chosen = (*chosen[1:], int(np.argmax(net)))
            nets[tuple(sorted(chosen))] = net.max()
        return sorted(nets, key=lambda own: -nets[own])[:_BEAM]

    def _exchanges(
        self, chosen: Chosen, place: int, guesses: list[Discriminant], budget: float
    ) -> Iterator[Chosen]:
        """For the one in this place: the likeliest others, and a few that the guesses think less of."""
        for guess in guesses:
            net = self._net(guess, chosen[:place] + chosen[place + 1 :], budget)
            order = np.argsort(-net)[: np.count_nonzero(net > -np.inf)]
            ranks = np.geomspace(1, max(1, len(order) / 2), 12 if len(chosen) == 1 else 4).astype(int) - 1
            yield from ((*chosen[:place], k, *chosen[place + 1 :]) for k in order[ranks].tolist())

    def _best(self, leader: Chosen, rivals: list[Chosen]) -> Chosen:
        best, lead, weights = leader, 0.0, self._sample.weights
        for rival in (own for own in rivals if set(own) != set(leader)):
            ours, theirs = (self._held_out(own) for own in (leader, rival))
            gap = self._sample.worth(theirs).value - self._sample.worth(ours).value
            gap -= self._prices[list(rival)].sum() - self._prices[list(leader)].sum()
            gap -= _CLEAR * np.linalg.norm(weights * (theirs - ours - weights @ (theirs - ours)))
            best, lead = (rival, gap) if gap > lead else (best, lead)
        return best

    def _held_out(self, chosen: Chosen) -> Array:
        if chosen not in self._judged:
            self._judged[chosen] = self._savings(chosen, held_out=True)
        return self._judged[chosen]

    def _savings(self, chosen: Chosen, held_out: bool) -> Array:
        """(n,): what the rule from their readings saves in each state."""
        sample = replace(self._sample, signals={"": np.hstack([self._signals[k] for k in chosen])}, prices={})
        channels, middle = [own for k in chosen for own in self._channels[k]], len(sample.weights) // 2
        if not held_out:
            return quick_policy(sample, "", channels, self._seed).savings(sample)
        halves = slice(middle), slice(middle, None)
        policies = (quick_policy(sample.part(rows), "", channels, self._seed) for rows in halves[::-1])
        parts = (own.savings(sample)[rows] for own, rows in zip(policies, halves, strict=True))
        return np.concatenate(list(parts))
