"""The best set of measurements of each size, among more candidates than can be tried in all combinations.

The search has two stages for each size. A beam search with exchanges ranks sets by the quick approximations
of `discriminant`. Its best sets, and exchanges in the best of those, are then compared by cross-validation:
by what a rule fitted to half of the states saves on the other half. Both stages maximise the net value,
which is the VoI less the prices.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from otvoi.arrays import Array
from otvoi.decision.sample import Sample
from otvoi.decision.voi import quick_policy
from otvoi.planning.placement.discriminant import Discriminant, discriminants
from otvoi.planning.sequential.loss_table import MeasurementOption
from otvoi.problem.noise import Channel

MOST_CHOSEN = 16
_BEAM_WIDTH = 64
_LOCAL_SEARCHES = 6  # the number of a beam's sets that are improved by exchanges
_LARGEST_REFINED = 6  # larger sets are costly to cross-validate, so they are taken without exchanges
_SIGNIFICANT = 1.0  # standard errors by which a set must be better, or noise would choose
_JOINT = ""  # the name under which the signals of a set count as one measurement

Subset = tuple[int, ...]  # indices of candidates


class Placement:
    """The search among the candidate measurements in `offers`, whose signals the sample holds."""

    def __init__(self, sample: Sample, offers: Mapping[str, MeasurementOption], seed: int) -> None:
        self.names = list(offers)
        self._sample = sample
        self._seed = seed
        self._signals = [sample.signals[name] for name in offers]
        self._channels = [offer.channels for offer in offers.values()]
        mean_prices = {name: float(sample.weights @ prices) for name, prices in sample.prices.items()}
        self._prices = np.array([mean_prices.get(name, offer.price) for name, offer in offers.items()])
        self._held_out_cache: dict[Subset, Array] = {}

    @threadpool_limits.wrap(1)  # the matrices are small, and one thread makes the same choice on every run
    def alone(self) -> dict[str, float]:
        """A rough VoI of each candidate by itself, without cross-validation."""
        vois = {}
        for candidate, name in enumerate(self.names):
            sample, channels = self._as_one_measurement((candidate,))
            savings = quick_policy(sample, _JOINT, channels, self._seed).savings(sample)
            vois[name] = max(self._sample.floor, self._sample.worth(savings).value)
        return vois

    @threadpool_limits.wrap(1)
    def best_sets(self, budget: float) -> list[list[str]]:
        """The names in the set of greatest net value, for each size from 1 up that the budget covers."""
        budget *= 1 + 1e-12  # so that rounding cannot exclude a set that costs exactly the budget
        by_price = np.argsort(self._prices, kind="stable")
        affordable_count = int(np.sum(np.cumsum(self._prices[by_price]) <= budget))
        models = discriminants(self._sample, self._signals, self._channels, self._seed)
        beams: list[list[Subset]] = [[()] for _ in models]
        winners: list[Subset] = []
        for size in range(1, min(MOST_CHOSEN, affordable_count) + 1):
            # The sets in a beam may be too costly to leave room for one more, but this one always fits.
            cheapest = tuple(by_price[:size].tolist())
            beams = [
                self._next_beam(model, [*beam, *winners[-1:]], cheapest, budget)
                for model, beam in zip(models, beams, strict=True)
            ]
            winners.append(self._cross_validated_best(beams, size, models, budget))
            self._held_out_cache.clear()
        return [[self.names[candidate] for candidate in sorted(winner)] for winner in winners]

    # The first stage: search on the approximate net value.

    def _net_with_each(self, model: Discriminant, subset: Subset, budget: float) -> Array:
        """(candidates,) approximate net values of the set with each one added; -inf where it cannot be."""
        total_prices = self._prices + self._prices[list(subset)].sum()
        net_values = np.where(total_prices <= budget, model.voi_with_each(subset) - total_prices, -np.inf)
        net_values[list(subset)] = -np.inf
        return net_values

    def _next_beam(
        self, model: Discriminant, beam: list[Subset], cheapest: Subset, budget: float
    ) -> list[Subset]:
        """The most promising sets with one more member than those in the beam, the best first."""
        net_by_subset: dict[Subset, float] = {}

        def ranked() -> list[Subset]:
            return sorted(net_by_subset, key=lambda subset: -net_by_subset[subset])

        for subset in beam:
            net_values = self._net_with_each(model, subset, budget)
            branch_count = _BEAM_WIDTH // 4 if subset else _BEAM_WIDTH
            for candidate in np.argsort(-net_values)[:branch_count].tolist():
                if net_values[candidate] > -np.inf:
                    net_by_subset[tuple(sorted((*subset, candidate)))] = net_values[candidate]
        spread_over_ranks = ranked()[:: _BEAM_WIDTH // _LOCAL_SEARCHES][:_LOCAL_SEARCHES]
        for start in (cheapest, *spread_over_ranks):
            improved, net_value = self._local_search(model, start, budget)
            net_by_subset[improved] = net_value
        return ranked()[:_BEAM_WIDTH]

    def _local_search(self, model: Discriminant, subset: Subset, budget: float) -> tuple[Subset, float]:
        """The set and its net value after four passes that exchange each member for the best candidate."""
        for _ in range(4 * len(subset)):
            others = subset[1:]
            net_values = self._net_with_each(model, others, budget)
            subset = (*others, int(np.argmax(net_values)))
        return tuple(sorted(subset)), net_values.max()

    # The second stage: compare the most promising sets by cross-validation.

    def _cross_validated_best(
        self, beams: list[list[Subset]], size: int, models: list[Discriminant], budget: float
    ) -> Subset:
        """The best of the beams' leading sets. If it is small, exchanges of each member are tried too."""
        favourite = beams[0][0]
        if size > _LARGEST_REFINED:
            return self._best_of(favourite, [beam[0] for beam in beams])
        best = self._best_of(favourite, [subset for beam in beams for subset in beam[:3]])
        for position in range(size):
            best = self._best_of(best, self._exchanges(best, position, models, budget))
        return best

    def _exchanges(
        self, subset: Subset, position: int, models: list[Discriminant], budget: float
    ) -> list[Subset]:
        """Sets with another member at this position: the most promising, and a few that rank lower."""
        before, after = subset[:position], subset[position + 1 :]
        trial_count = 12 if len(subset) == 1 else 4
        exchanged = []
        for model in models:
            net_values = self._net_with_each(model, before + after, budget)
            ranking = np.argsort(-net_values)[: np.count_nonzero(net_values > -np.inf)]
            ranks = np.geomspace(1, max(1, len(ranking) / 2), trial_count).astype(int) - 1
            exchanged += [(*before, candidate, *after) for candidate in ranking[ranks].tolist()]
        return exchanged

    def _best_of(self, incumbent: Subset, rivals: list[Subset]) -> Subset:
        """The rival with the largest significant advantage, or the incumbent if none has any."""
        best = incumbent
        largest_advantage = 0.0
        for rival in rivals:
            if set(rival) == set(incumbent):
                continue
            advantage = self._significant_advantage(rival, incumbent)
            if advantage > largest_advantage:
                best, largest_advantage = rival, advantage
        return best

    def _significant_advantage(self, rival: Subset, incumbent: Subset) -> float:
        """The rival's lead in held-out net value, less _SIGNIFICANT standard errors of the difference."""
        sample = self._sample
        incumbent_savings = self._held_out_savings(incumbent)
        rival_savings = self._held_out_savings(rival)
        extra_voi = sample.worth(rival_savings).value - sample.worth(incumbent_savings).value
        extra_price = self._prices[list(rival)].sum() - self._prices[list(incumbent)].sum()
        differences = rival_savings - incumbent_savings
        standard_error = np.linalg.norm(sample.weights * (differences - sample.weights @ differences))
        return extra_voi - extra_price - _SIGNIFICANT * standard_error

    def _held_out_savings(self, subset: Subset) -> Array:
        """(n,) savings in each state, by a rule for the set that was fitted to the other half of them."""
        if subset not in self._held_out_cache:
            sample, channels = self._as_one_measurement(subset)
            middle = len(sample.weights) // 2
            first_half, second_half = slice(middle), slice(middle, None)
            savings = []
            for held_out, training in ((first_half, second_half), (second_half, first_half)):
                policy = quick_policy(sample.part(training), _JOINT, channels, self._seed)
                savings.append(policy.savings(sample)[held_out])
            self._held_out_cache[subset] = np.concatenate(savings)
        return self._held_out_cache[subset]

    def _as_one_measurement(self, subset: Subset) -> tuple[Sample, list[Channel]]:
        """The sample with the set's signals as its only measurement, and the channels of those signals."""
        signals = np.hstack([self._signals[candidate] for candidate in subset])
        channels = [channel for candidate in subset for channel in self._channels[candidate]]
        return replace(self._sample, signals={_JOINT: signals}, prices={}), channels
