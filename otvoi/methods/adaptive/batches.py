"""What the next batch is made of: checks, paired runs, runs that reduce the variance, and exploration."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from otvoi import tuning
from otvoi.decision.assessment import Estimand
from otvoi.methods.adaptive import exploration
from otvoi.methods.adaptive.acquisition import choose_runs
from otvoi.methods.adaptive.learner import Learner
from otvoi.methods.adaptive.paired_runs import choose_pairs
from otvoi.methods.adaptive.safe_side import SafeSide
from otvoi.methods.adaptive.uncertainty import Uncertainty
from otvoi.methods.protocol import Batch
from otvoi.problem.evaluation import walk
from otvoi.problem.expression import Expression, margin
from otvoi.sampling.mixture import Blend


class Progress(NamedTuple):
    allowed: dict[Estimand, float]  # half-widths
    ratios: dict[Estimand, float]  # of the present half-widths to those
    uncrossed: Sequence[Expression]  # limit states
    is_settled: bool  # whether the next batch is to confirm the answer
    is_last: bool  # and should end the search
    tests_due: int | None  # further runs beside the checks, once a batch has confirmed the answer

    @property
    def worst(self) -> float:
        return max(self.ratios.values())


@dataclass(eq=False)
class Batcher:
    learner: Learner
    safe_side: SafeSide
    boundaries: Sequence[Expression]
    rng: np.random.Generator
    test_runs: int  # that each model needs after its starting design
    explores: bool
    readings: Mapping[str, Sequence[Expression]]  # the signals of the measurements that need a model
    _probes: int = 0
    _visits: Counter[str] = field(default_factory=Counter)

    def choose(self, uncertainty: Uncertainty, progress: Progress, density: Blend) -> list[Batch]:
        learner, context = self.learner, self.learner.context
        left = context.remaining(tuning.BUDGET)
        count = self._size(progress, left)
        checks = self.safe_side.choose(
            self._check_count(progress, count, left), uncertainty.x, uncertainty.weights, density
        )
        if progress.is_settled and context.options.pacing.is_replayable:
            count = min(count + len(checks), left)  # checks say little of the fit, so they come on top
        pairs = choose_pairs(learner, uncertainty, progress.allowed, count, left - len(checks), self.rng)
        count = max(0, count - len(checks) - len(pairs))

        approaches = [
            batch
            for node in progress.uncrossed
            for batch in exploration.approach(learner, margin(node), uncertainty.x, self.rng)
        ]
        batches = [batch for batch in approaches if len(batch.points)][: (count + 1) // 2]
        for name in self.unvisited(uncertainty)[: (count - len(batches) + 1) // 2]:
            batches += exploration.visit(learner, self.readings[name], uncertainty, self.rng)
            self._visits[name] += 1
        # Checks explore too, so they take that share of the batch.
        share = tuning.EXPLORING_SHARE if self.explores and not checks else 0.0
        if progress.is_settled or learner.flat():
            share *= 2
        exploring = round(share * count + self.rng.uniform(-0.5, 0.5))
        batches += choose_runs(
            learner,
            uncertainty,
            self._urgency(uncertainty, progress),
            count - len(batches) - exploring,
            self.rng,
        )
        self._explore(batches, count, density, progress.is_settled)
        return checks + pairs + batches

    def unvisited(self, uncertainty: Uncertainty) -> list[str]:
        """Measurements that change no decision under any path. No error of their readings has any influence
        then, so nothing else would test the surrogate where those are taken."""
        idle = [name for name in self.readings if uncertainty.values.get(Estimand("change", name), 1) < 1e-9]
        are_due = self.explores and self._visits.total() < 3 * tuning.VISITS
        return [name for name in idle if are_due and self._visits[name] < tuning.VISITS]

    def _size(self, progress: Progress, left: int) -> int:
        """Planning costs more as the design grows while each run matters less, so batches grow too, and
        faster while the intervals are far too wide. Near the end of the budget, some is kept to confirm the
        answer."""
        context, runs = self.learner.context, self.learner.runs
        useful = max(2, runs // (8 if progress.worst > 2 and runs > 40 else 12))
        if progress.worst <= 2 and not progress.is_settled:
            useful = min(useful, max(4, left // 2))
        if progress.tests_due is not None:
            useful = min(useful, max(2, progress.tests_due))
        return min(left, context.options.pacing.batch_size(useful, progress.is_last, runs, context.running))

    def _check_count(self, progress: Progress, count: int, left: int) -> int:
        """Checks begin once the edges are roughly known, and are hurried before the search ends."""
        context, safe_side = self.learner.context, self.safe_side
        due = safe_side.due()
        if progress.is_settled:
            return min(due, left, context.options.pacing.independent_size(tuning.CHECKS_PER_BATCH, count))
        if left <= min(1.5 * due, (context.calls + left) // 2):
            return min(due, math.ceil(0.6 * count))
        if not safe_side.checks and progress.worst >= tuning.CHECKS_BEGIN:
            return 0
        wanted = max(due, 1) if safe_side.unexplained() else due
        return min(wanted, math.ceil(tuning.EXPLORING_SHARE * count))

    def _urgency(self, uncertainty: Uncertainty, progress: Progress) -> dict[Estimand, float]:
        """Each estimate's half-width over what is wanted of it. A reported probability never comes first."""
        tolerance, of_events = tuning.EVENT_TOLERANCES * self.learner.context.options.tolerance, {}
        for estimand, chance in uncertainty.values.items():
            if estimand.kind == "event" and 0 < chance < 1:
                of_events[estimand] = min(
                    uncertainty.widths[estimand] / (tolerance * min(chance, 1 - chance)), progress.worst
                )
        return {estimand: min(ratio, 10.0) for estimand, ratio in (of_events | progress.ratios).items()}

    def _explore(self, batches: list[Batch], count: int, density: Blend, is_settled: bool) -> None:
        """Fill the batch up to `count`, mostly for the models that are flat or have too few runs."""
        learner, every = self.learner, self.learner.graph.calls
        flat = {model for model, _ in learner.flat()}
        short = {
            model
            for model, design in learner.designs.items()
            if len(design) < learner.initial[model] + self.test_runs
        }
        needy = [call for call in every if call.payload in flat or (is_settled and call.payload in short)]
        for _ in range(count - len(batches) + len(every)):  # spare turns for calls with no point left
            if len(batches) >= count:
                break
            self._probes += 1
            calls = needy if needy and self._probes % 4 else every
            call, is_aimed = calls[self._probes % len(calls)], self.rng.random() < 0.5
            boundaries = [node for node in self.boundaries if is_aimed and call in set(walk([node]))]
            probe = exploration.explore(
                learner, call, density.any_part(self.rng), boundaries, batches, self.rng, call.payload in flat
            )
            batches += [probe] if len(probe.points) else []
