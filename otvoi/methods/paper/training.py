"""Steps 5 to 10 of the paper: train one shared surrogate on a group of limit states over a pool."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from otvoi.arrays import Array, spread_out
from otvoi.methods.findings import rarely_crossed
from otvoi.methods.paper.criteria import Criterion, Esc, PoolMargins
from otvoi.methods.paper.kriging_set import KrigingSet, candidates
from otvoi.methods.paper.settings import Settings
from otvoi.methods.protocol import Batch, Steps
from otvoi.methods.unseen import FEWEST
from otvoi.problem.evaluation import outputs_in
from otvoi.problem.expression import Expression

_SETTLED = 5.0  # a candidate with a larger U has a wrong sign with probability under 3e-7
_RESURVEY = 1.3  # growth of the design after which settled candidates are looked at again
# Runs to add while no failure is predicted: if the surrogate is sure that there is none, and in any case.
_PATIENCE = (40, 150)


@dataclass(eq=False)
class Training:
    bank: KrigingSet
    states: Sequence[Expression]
    pool: Array
    settings: Settings
    rng: np.random.Generator
    criterion: Criterion | None = None  # ESC, if not given
    probes: int = 0  # far-flung points to run at the start and before stopping
    inflation: float = 1.0  # of the Kriging sd

    def __post_init__(self) -> None:
        threshold = self.settings.esc or self.bank.context.options.tolerance
        self._criterion = self.criterion or Esc(threshold, self.settings.alpha)
        self.margins: dict[Expression, PoolMargins] = {}
        self.flipped: dict[Expression, bool] = {}  # whether the event is the common side
        self._began = self._size()

    def run(self) -> Steps[bool]:
        """Returns whether it converged; if not, the bank's `doubts` say why."""
        settings, name = self.settings, self.bank.graph.name
        yield from self._probe()
        todo, confirmations, probed = list(self.states), 3 if self.probes else 0, 0
        while (yield from self._learn(todo)):
            needed = {s: self._pool_needed(o.failures) for s, o in self.margins.items()}  # step 10
            todo = [s for s in self.states if needed[s] > len(self.pool)]
            stalled = not isinstance(self._criterion, Esc) and math.inf in needed.values()
            if todo and not stalled and len(self.pool) + settings.growth <= settings.max_pool:
                short = min(max(needed.values()), settings.max_pool - settings.growth + 1) - len(self.pool)
                count = math.ceil(short / settings.growth) * settings.growth
                self.pool = np.vstack([self.pool, candidates(self.bank.graph.inputs, count, self.rng)])
            elif confirmations and self._size() != probed:
                confirmations, todo = confirmations - 1, list(self.states)
                yield from self._probe()
                probed = self._size()
            else:
                for state in todo:
                    failures = self.margins[state].failures
                    notice = rarely_crossed(name(state), failures, f"{len(self.pool):,} candidates")
                    self.bank.doubts[notice] = failures >= FEWEST
                    self.bank.rare[state] = notice
                return not todo
        self.bank.doubts[self.bank.context.out_of_runs()] = False
        return False

    def probability(self, state: Expression) -> float:
        """The share of the pool on which the surrogate says that the event holds."""
        share = self.margins[state].failures / len(self.pool)
        return 1 - share if self.flipped[state] else share

    def _size(self) -> int:
        return sum(len(design.tried) for design in self.bank.designs.values())

    def _pool_needed(self, failures: int) -> float:
        """The pool at which the coefficient of variation (eq. 32) meets its threshold."""
        if not failures:
            return math.inf
        return (len(self.pool) / failures - 1) / self.settings.cov**2

    def _learn(self, unfinished: list[Expression]) -> Steps[bool]:
        """Steps 5 to 9, until every limit state has closed. False if the budget ends first."""
        criterion, context = self._criterion, self.bank.context
        fresh = self._survey(tuned=True)
        while True:
            errors = {state: criterion.error(self.margins[state]) for state in unfinished}
            closing = {s for s in unfinished if errors[s] <= criterion.threshold or self._hopeless(s)}
            batches = [] if closing else self._choose(unfinished)
            if not fresh and not batches:  # nothing closes or ends on screened candidates or stale scales
                fresh = self._survey(tuned=True)
                continue
            context.report("training", {context.graph.name(state): error for state, error in errors.items()})
            unfinished = [state for state in unfinished if state not in closing]
            if not unfinished:
                return True
            batches = batches or self._choose(unfinished)
            if not batches:
                return self.bank.remaining > 0  # with budget left, every candidate has been run
            yield from self.bank.extend(batches)
            if self._size() >= _RESURVEY * self._surveyed:
                self._survey(tuned=False)
            else:
                self._look(*self.bank.margins(self.states, self._active))
            fresh = False

    def _hopeless(self, state: Expression) -> bool:
        pool, added = self.margins[state], self._size() - self._began
        if pool.failures or added < _PATIENCE[0]:
            return False
        return added >= _PATIENCE[1] or pool.u.min(initial=np.inf) > 4

    def _survey(self, tuned: bool) -> bool:
        """Predict the whole pool, and set aside the candidates whose signs are settled."""
        for output in outputs_in(self.states):
            self.bank.fit(output, tuned)
        mean, sd = self.bank.margins(self.states, self.pool)
        flipped = np.mean(mean > 0, axis=0) > 0.5
        self.flipped = dict(zip(self.states, flipped.tolist(), strict=True))
        self._sign, self._spread = np.where(flipped, -1, 1), mean.std(axis=0)
        u = (np.abs(mean) / np.maximum(sd * self.inflation, 1e-300)).min(axis=1)
        active = u <= max(_SETTLED, np.partition(u, min(1000, len(u) - 1))[min(1000, len(u) - 1)])
        self._settled = np.count_nonzero(mean[~active] * self._sign > 0, axis=0)
        self._active, self._surveyed = self.pool[active], self._size()
        self._look(mean[active], sd[active])
        return True

    def _look(self, mean: Array, sd: Array) -> None:
        for j, state in enumerate(self.states):
            margin = mean[:, j] * self._sign[j]
            failures = int(self._settled[j] + np.count_nonzero(margin > 0))
            self.margins[state] = PoolMargins(
                margin, sd[:, j] * self.inflation, failures, float(self._spread[j])
            )

    def _choose(self, states: list[Expression]) -> list[Batch]:
        """Step 9: the most urgent candidate over all open limit states, or several kept apart."""
        count = min(self.bank.context.options.batch, self.bank.remaining)
        urgency = np.column_stack([self._criterion.urgency(self.margins[state]) for state in states])
        best = urgency.max(axis=1)
        for depth in (min(25 * count, len(best)), len(best)) if count else ():
            rows = np.argpartition(-best, depth - 1)[:depth]
            rows = rows[np.argsort(-best[rows], kind="stable")]
            for state in dict.fromkeys(states[j] for j in urgency[rows].argmax(axis=1)):
                for call in self._calls_by_doubt(state, self._active[rows[:1]]):
                    points = self.bank.points(call, self._active[rows])
                    points = points[self.bank.designs[call.payload].untried(points)]
                    if len(points):
                        z = self.bank.locate(call.payload, points)
                        return [Batch(call.payload, points[[0, *spread_out(z, count - 1, z[:1])]])]
        return []

    def _calls_by_doubt(self, state: Expression, x: Array) -> list[Expression]:
        outputs = outputs_in([state])
        if len(outputs) > 1:
            errors = self.bank.margin_errors([state], x)[1]
            outputs.sort(key=lambda output: -abs(errors[output][0, 0]))
        return [output.args[0] for output in outputs]

    def _probe(self) -> Steps[None]:
        """Run the candidates farthest from every run: an unseen failure region hides there."""
        for call in dict.fromkeys(output.args[0] for output in outputs_in(self.states)):
            if count := min(self.probes, self.bank.remaining):
                model, points = call.payload, self.bank.points(call, self.pool)
                design = self.bank.designs[model]
                taken = self.bank.locate(model, np.vstack([design.points, design.failed]))
                rows = spread_out(self.bank.locate(model, points), count, taken)
                yield from self.bank.extend([Batch(model, points[rows])])
