"""Steps 2, 3, 5 and 6: the candidates, the first runs, and the Kriging models that limit states share."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.special import ndtri

from otvoi import limits
from otvoi.arrays import Array, blocks
from otvoi.errors import StudyError
from otvoi.methods.calls import response_of
from otvoi.methods.protocol import Batch, Context, Finding, Steps
from otvoi.methods.surrogate_set import SurrogateSet
from otvoi.notices import Notice
from otvoi.problem.evaluation import Values, evaluate, outputs_in
from otvoi.problem.expression import Expression, margin
from otvoi.problem.inputs import Inputs, from_normal, normal_width
from otvoi.problem.model import Model
from otvoi.sampling.designs import latin_hypercube
from otvoi.sampling.mixture import BLOCK
from otvoi.surrogates.kriging import Kriging, fit_scales

_MOST_ELEMENTS = 64


def candidates(inputs: Inputs, count: int, rng: np.random.Generator) -> Array:
    """Step 2."""
    return from_normal(inputs, ndtri(latin_hypercube(count, normal_width(inputs), rng)))


class KrigingSet(SurrogateSet[Kriging]):
    def __init__(self, context: Context, pool: Array, retune: float, budget: int) -> None:
        super().__init__(context)
        if (
            count := len({response_of(o) for o in self.graph.outputs if o.args[0].payload.vectors})
        ) > _MOST_ELEMENTS:
            raise StudyError(
                f"the methods paper and ak-mcs, and reliability, fit each element of a vector alone, so they "
                f"take at most {_MOST_ELEMENTS}, not {count:,}; use the method adaptive"
            )
        self.retune, self.budget = retune, budget
        self.ceiling = limits.TRAINING_POINTS  # on the analysis's calls while this bank trains
        self.doubts: dict[Notice, bool] = {}  # with whether sampling intervals still mean something
        self.rare: dict[Expression, Notice] = {}  # the doubts that are of too few crossings
        self._tuned: dict[tuple[Model, int], int] = {}  # runs at the last search for length scales
        # A level of a discrete input may be too rare to be among the first rows.
        samples = pool[:4096], pool[np.concatenate([pool.argmin(axis=0), pool.argmax(axis=0)])]
        for model in self.designs:
            calls = self.graph.calls_of(model)
            typical, extreme = (np.vstack([self.points(call, x) for call in calls]) for x in samples)
            self.set_up(model, typical, extreme)

    @property
    def remaining(self) -> int:
        return self.context.remaining(self.budget, self.ceiling)

    def adopt(
        self, other: "KrigingSet", most: int | None = None, rng: np.random.Generator | None = None
    ) -> None:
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
            yield from self.extend(batches)
        self.require_runs(calls)

    def fit(self, output: Expression, tuned: bool = False) -> Kriging:
        """Step 5. Every run updates the predictor. The length scales move little with one run, so they
        are searched again when the design has grown by the share `retune`, or when `tuned` asks."""
        model, column = key = response_of(output)
        design, old = self.designs[model], self.fits.get(key)
        search = old is None or len(design) > self._tuned[key] * (1 if tuned else 1 + self.retune)
        if old is None or search or len(old.y) < len(design):
            y, scales = design.outputs[:, column], old.scales if old else None
            if scales is None or search:
                scales, self._tuned[key] = fit_scales(self.locate(model, design.points), y, scales), len(y)
            self.fits[key] = Kriging(design.points, y, scales, self.coordinates[model][0])
        return self.fits[key]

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
            fitted, points = self.fit(output), self.points(output.args[0], x)
            known[output], sd = fitted.predict(points)
            # The nugget leaves a trace of doubt at a run, which on the limit state would never let U stop.
            rows = np.flatnonzero(sd**2 <= 3 * fitted.nugget * fitted.variance)
            sd[rows[self.designs[output.args[0].payload].recall(points[rows])[0]]] = 0
            sds[output] = sd
        mean = evaluate(margins, known, len(x))
        return mean, {
            o: evaluate(margins, known | {o: known[o] + sd}, len(x)) - mean for o, sd in sds.items()
        }

    def raise_doubts(self, finding: Finding) -> None:
        for notice, trusted in (self.doubts | {notice: False for *_, notice in self.ties()}).items():
            finding.doubt(notice, trusted=trusted)
