"""What the next batch is made of: approaches to unseen limit states, aimed runs, and exploration."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from otvoi.decision.assessment import Estimand
from otvoi.methods.adaptive import acquisition
from otvoi.methods.adaptive.learner import Learner
from otvoi.methods.adaptive.spread import Spread
from otvoi.methods.protocol import Batch
from otvoi.problem.evaluation import walk
from otvoi.problem.expression import Expression, margin
from otvoi.sampling.mixture import Blend

_VISITS = 3


@dataclass(eq=False)
class Batcher:
    learner: Learner
    boundaries: Sequence[Expression]
    rng: np.random.Generator
    checks: int
    explores: bool
    readings: Mapping[str, Sequence[Expression]]  # the signals of the measurements that need a model
    _probes: int = 0
    _visits: Counter[str] = field(default_factory=Counter)

    def size(self, last: bool, ratio: float) -> int:
        """Planning costs more as the design grows while each run matters less, so batches grow too,
        and faster while the widest interval is still a large `ratio` of what is allowed.

        A batch that should be the `last` need not fill the workers: more runs would buy nothing.
        """
        context, runs = self.learner.context, self.learner.runs
        useful = max(2, runs // (8 if ratio > 2 and runs > 40 else 12))
        return context.options.pacing.batch_size(useful, last, runs, context.running)

    def unvisited(self, spread: Spread) -> list[str]:
        """Measurements that change no decision under any draw. No error of their readings is then at
        stake, so nothing else would test the surrogate where those are taken."""
        idle = [name for name in self.readings if spread.values.get(Estimand("change", name), 1) < 1e-9]
        due = self.explores and self._visits.total() < 3 * _VISITS
        return [name for name in idle if due and self._visits[name] < _VISITS]

    def choose(
        self,
        count: int,
        spread: Spread,
        ratios: dict[Estimand, float],
        uncrossed: Sequence[Expression],
        mixture: Blend,
        confirming: bool,
    ) -> list[Batch]:
        learner = self.learner
        batches = [b for node in uncrossed for b in acquisition.approach(learner, margin(node), spread.x)]
        batches = [batch for batch in batches if len(batch.points)][: (count + 1) // 2]
        for name in self.unvisited(spread)[: (count - len(batches) + 1) // 2]:
            batches += acquisition.visit(learner, self.readings[name], spread, self.rng)
            self._visits[name] += 1
        flat = {model for model, _ in learner.flat()}
        share = 0.5 if confirming or flat else 0.25
        due = round(share * count + self.rng.uniform(-0.5, 0.5)) if self.explores else 0
        urgency = {figure: min(ratio, 10.0) for figure, ratio in ratios.items()}
        batches += acquisition.exploit(learner, spread, urgency, count - len(batches) - due, self.rng)

        every = learner.graph.calls
        short = {m for m, design in learner.designs.items() if len(design) < learner.initial[m] + self.checks}
        needy = [call for call in every if call.payload in flat or (confirming and call.payload in short)]
        for _ in range(count - len(batches) + len(every)):  # spare turns for calls with no point left
            if len(batches) >= count:
                break
            self._probes += 1
            calls = needy if needy and self._probes % 4 else every
            call = calls[self._probes % len(calls)]
            aimed = self.rng.random() < 0.5
            own = [node for node in self.boundaries if aimed and call in set(walk([node]))]
            part = mixture.any_part(self.rng)
            probe = acquisition.explore(learner, call, part, own, batches, self.rng, call.payload in flat)
            batches += [probe] if len(probe.points) else []
        return batches
