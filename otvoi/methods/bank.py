"""The Kriging models of the pool-based methods, and the runs that they share."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from otvoi import limits
from otvoi.arrays import Array, blocks
from otvoi.methods.calls import Design, extend, predict_calls, require_runs, response_of
from otvoi.methods.protocol import Batch, Context, Steps
from otvoi.methods.sampling import BLOCK
from otvoi.problem.evaluation import Values, evaluate, outputs_in
from otvoi.problem.expression import Expression, margin
from otvoi.problem.model import Model
from otvoi.surrogate.coordinates import Coordinates, coordinates
from otvoi.surrogate.handback import Surrogate
from otvoi.surrogate.kriging import Kriging, fit_scales


@dataclass(frozen=True, eq=False)
class Fitted:
    coordinates: Coordinates
    kriging: Kriging
    tuned: int  # runs at the last search for length scales

    def mean(self, points: Array) -> Array:
        return self.kriging.mean(self.coordinates(points))

    def predict(self, points: Array) -> tuple[Array, Array]:
        return self.kriging.predict(self.coordinates(points))

    def leave_one_out(self) -> tuple[Array, Array]:
        return self.kriging.leave_one_out()


class Bank:
    """One design per model, and one Kriging model per response, whatever the scenario or threshold."""

    def __init__(self, context: Context, pool: Array, retune: float, budget: int) -> None:
        self.context, self.graph, self.retune, self.budget = context, context.graph, retune, budget
        self.ceiling = limits.TRAINING_POINTS  # on the analysis's calls while this bank trains
        self.designs = {model: Design(model) for model in self.graph.models}
        # A level of a discrete input may be too rare to be among the first rows.
        ends = pool[np.concatenate([pool.argmin(axis=0), pool.argmax(axis=0)])]
        self._coordinates: dict[Model, Coordinates] = {}
        self._fitted: dict[tuple[Model, int], Fitted] = {}
        for model, design in self.designs.items():
            calls = self.graph.calls_of(model)
            typical, extreme = (
                np.vstack([self.points(call, x) for call in calls]) for x in (pool[:4096], ends)
            )
            own = coordinates(typical, extreme)
            self._coordinates[model] = own
            design.add(*context.inherit(model, own.covers))

    @property
    def remaining(self) -> int:
        return self.context.remaining(self.budget, self.ceiling)

    def points(self, call: Expression, x: Array) -> Array:
        return evaluate(call.args, self.graph.bind(x), len(x))

    def locate(self, model: Model, points: Array) -> Array:
        return self._coordinates[model](points)

    def adopt(self, other: "Bank", most: int | None = None, rng: np.random.Generator | None = None) -> None:
        """Shared points (section IV.B): take another bank's runs, or `most` of them at random."""
        for model, design in other.designs.items():
            rows = np.arange(len(design)) if rng is None else rng.permutation(len(design))[:most]
            self.designs[model].add(design.points[rows], design.outputs[rows])

    def start(
        self, outputs: Iterable[Expression], x: Array, count: int, rng: np.random.Generator | None
    ) -> Steps[None]:
        """Step 3: bring each model up to `count` runs at rows of `x`, random ones if `rng` is given."""
        calls: dict[Model, list[Expression]] = {}
        every = dict.fromkeys(output.args[0] for output in outputs)
        # The scenario that varies most inputs gives the points, and the others only what it cannot.
        for call in sorted(every, key=lambda c: -np.count_nonzero(np.ptp(self.points(c, x[:4096]), axis=0))):
            calls.setdefault(call.payload, []).append(call)
        rows = (
            np.arange(len(x)) if rng is None else rng.choice(len(x), min(len(x), 20 * count), replace=False)
        )
        while True:  # again if runs failed
            batches: list[Batch] = []
            for model, own in calls.items():
                points, design = np.vstack([self.points(call, x[rows]) for call in own]), self.designs[model]
                wanted = min(count - len(design), -(-self.remaining // len(calls)))
                wanted = min(wanted, self.remaining - sum(len(batch.points) for batch in batches))
                batches.append(Batch(model, points[design.untried(points)[: max(wanted, 0)]]))
            if not any(len(batch.points) for batch in batches):
                break
            yield from extend(self.designs, batches)
        for model in calls:
            require_runs(self.context, self.designs[model])

    def fitted(self, output: Expression, tuned: bool = False) -> Fitted:
        """Step 5. Every run updates the predictor. The length scales move little with one run, so they
        are searched again when the design has grown by the share `retune`, or when `tuned` asks."""
        model, column = key = response_of(output)
        design, old = self.designs[model], self._fitted.get(key)
        search = old is None or len(design) > old.tuned * (1 if tuned else 1 + self.retune)
        if old is None or search or len(old.kriging.y) < len(design):
            z, y = self.locate(model, design.points), design.outputs[:, column]
            if old is None or search:
                scales, count = fit_scales(z, y, old.kriging.scales if old else None), len(design)
            else:
                scales, count = old.kriging.scales, old.tuned
            self._fitted[key] = Fitted(self._coordinates[model], Kriging(z, y, scales), count)
        return self._fitted[key]

    def values(self, x: Array, outputs: Iterable[Expression]) -> Values:
        return predict_calls(self.graph, x, outputs, lambda output, points: self.fitted(output).mean(points))

    def margins(self, states: Sequence[Expression], x: Array) -> tuple[Array, Array]:
        """Step 6: (rows, states) predicted margins and their standard deviations."""
        mean, sd = np.empty((len(x), len(states)), order="F"), np.empty((len(x), len(states)), order="F")
        for block in blocks(len(x), BLOCK):
            mean[block], parts = self.margin_errors(states, x[block])
            sd[block] = np.sqrt(sum(part**2 for part in parts.values()))
        return np.nan_to_num(mean), np.nan_to_num(sd)

    def margin_errors(self, states: Sequence[Expression], x: Array) -> tuple[Array, Values]:
        """The margins, and how far one sd of each output moves them: exact if they are linear in it."""
        margins = [margin(state) for state in states]
        known, sds = self.graph.bind(x), {}
        for output in outputs_in(margins):
            fitted, points = self.fitted(output), self.points(output.args[0], x)
            known[output], sd = fitted.predict(points)
            # The nugget leaves a trace of doubt at a run, which on the limit state would never let U stop.
            rows = np.flatnonzero(sd**2 <= 3 * fitted.kriging.nugget * fitted.kriging.variance)
            sd[rows[self.designs[output.args[0].payload].recall(points[rows])[0]]] = 0
            sds[output] = sd
        mean = evaluate(margins, known, len(x))
        return mean, {
            o: evaluate(margins, known | {o: known[o] + sd}, len(x)) - mean for o, sd in sds.items()
        }

    def surrogates(self) -> dict[Model, Surrogate]:
        result = {}
        for model, design in self.designs.items():
            used = {o.payload: o for o in self.graph.outputs if response_of(o)[0] == model}
            result[model] = design.surrogate({column: self.fitted(output) for column, output in used.items()})
        return result
