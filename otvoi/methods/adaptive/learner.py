"""The adaptive method's surrogates: one per response, shared by every scenario and limit state."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from otvoi.arrays import Array, distinct_rows
from otvoi.methods.calls import Design, extend, predict_calls, require_runs, response_of
from otvoi.methods.protocol import Batch, Context, Steps
from otvoi.methods.sampling import Mixture, latin_hypercube
from otvoi.methods.ties import Tie, ties
from otvoi.problem.evaluation import Values, evaluate, outputs_in, walk
from otvoi.problem.expression import Expression
from otvoi.problem.inputs import from_normal
from otvoi.problem.model import Model
from otvoi.surrogate.coordinates import Coordinates, coordinates
from otvoi.surrogate.handback import Surrogate
from otvoi.surrogate.process import KERNELS
from otvoi.surrogate.selection import Fit, Selector

Fits = Mapping[tuple[Model, int], Fit]


class Learner:
    def __init__(
        self, context: Context, boundaries: Sequence[Expression], transforms: bool, calibrate: bool
    ) -> None:
        self.context, self.graph = context, context.graph
        self._boundaries, self._transforms, self._calibrate = boundaries, transforms, calibrate
        self.designs = {model: Design(model) for model in self.graph.models}
        self.coordinates: dict[Model, list[Coordinates]] = {}
        self.initial: dict[Model, int] = {}  # the size of each model's starting design
        self.fits: dict[tuple[Model, int], Fit] = {}
        self.past: list[tuple[int, Fits]] = []  # earlier fits, with the runs that they had
        self._selectors: dict[tuple[Model, int], Selector] = {}
        self._discrete: set[Expression] = set()  # calls with few possible points
        u, _ = next(Mixture.nominal(len(self.graph.inputs)).draw(1024, context.rng(5)))
        self._typical = from_normal(self.graph.inputs, u)
        self._extreme = from_normal(self.graph.inputs, np.clip(2.5 * u, -6, 6))

    @property
    def runs(self) -> int:
        return sum(map(len, self.designs.values()))

    def flat(self) -> list[tuple[Model, int]]:
        """Responses that the runs have found the same everywhere, or nearly so."""
        found = []
        for (model, column), fit in self.fits.items():
            moving = np.count_nonzero(self.designs[model].outputs[:, column] != fit.response.centre)
            if fit.response.scale == 0 or (fit.response.cut and moving < self.initial[model] // 2):
                found.append((model, column))
        return [key for key in found if not self._is_exhausted(key[0])]

    def _is_exhausted(self, model: Model) -> bool:
        """Whether its inputs are discrete, and every point has been run."""
        return all(
            call in self._discrete and not len(self.designs[model].untried(self.points(call, self._extreme)))
            for call in self.graph.calls_of(model)
        )

    def unresolved_ties(self) -> list[Tie]:
        """Those that are no plateau of the surrogate, and not among a few discrete points."""
        return [
            tie
            for tie in ties(self.graph, self.designs)
            if tie.output.args[0] not in self._discrete
            and (response := self.fits[response_of(tie.output)].response).scale
            and not (response.cut and response.centre == tie.level)
        ]

    def values(
        self, x: Array, outputs: Iterable[Expression] | None = None, fits: Fits | None = None
    ) -> Values:
        def predict(output: Expression, points: Array) -> Array:
            mean = (fits or self.fits)[response_of(output)].mean(points)
            found, truth = self.recall(output, points)
            mean[found] = truth
            return mean

        return predict_calls(self.graph, x, self.graph.outputs if outputs is None else outputs, predict)

    def recall(self, output: Expression, points: Array) -> tuple[Array, Array]:
        """Rows already run, and their true values. With discrete inputs, samples do hit them."""
        if output.args[0] not in self._discrete:
            return np.empty(0, dtype=int), np.empty(0)
        found, outputs = self.designs[response_of(output)[0]].recall(points)
        return np.flatnonzero(found), outputs[:, output.payload]

    def points(self, call: Expression, x: Array) -> Array:
        """The call's arguments; a model upstream is taken at its prediction."""
        return evaluate(call.args, self.values(x, outputs_in(call.args)), len(x))

    def inputs_of(self, call: Expression) -> list[int]:
        used = set(walk([call]))
        return [j for j, node in enumerate(self.graph.inputs) if node in used]

    def start(self, budget: int) -> Steps[None]:
        """Run starting designs where earlier runs are too few, and fit. Models that feed others go first."""
        while waiting := [model for model in self.graph.models if model not in self.coordinates]:
            ready = [
                call
                for call in self.graph.calls
                if call.payload in waiting and all(response_of(o) in self.fits for o in outputs_in(call.args))
            ]
            calls = {call.payload: [c for c in ready if c.payload == call.payload] for call in ready}
            for model, own in calls.items():
                self._set_up(model, own)
            for _ in range(5):  # again if runs failed
                left, batches = self.context.remaining(budget), []
                for index, (model, own) in enumerate(calls.items()):
                    points = self._starting_points(model, own)[: left // (len(waiting) - index)]
                    batches.append(Batch(model, points))
                    left -= len(points)
                yield from extend(self.designs, batches)
            for model in calls:
                require_runs(self.context, self.designs[model])
            self._fit_in_stages()

    def _set_up(self, model: Model, calls: list[Expression]) -> None:
        typical = [self.points(call, self._typical) for call in calls]
        self._discrete |= {
            c for c, rows in zip(calls, typical, strict=True) if len(distinct_rows(rows)) < 512
        }
        samples = np.vstack(typical), np.vstack([self.points(call, self._extreme) for call in calls])
        defined = [rows[np.isfinite(rows).all(axis=1)] for rows in samples]
        plain, logged = (coordinates(defined[0], defined[1], logarithmic) for logarithmic in (False, True))
        self.coordinates[model] = [plain, logged] if self._transforms and logged.floor.any() else [plain]
        self.initial[model] = max(10, len(plain.varying) + 4)
        self.designs[model].add(*self.context.inherit(model, plain.covers))

    def _starting_points(self, model: Model, calls: list[Expression]) -> Array:
        """A Latin hypercube that reaches well into the tails, where failures are and samples are not."""
        design, batch = self.designs[model], self.context.options.batch
        short = self.initial[model] - len(design)
        if short <= (self.initial[model] // 4 if len(design.failed) else 0):
            return design.points[:0]
        count = -(-short // batch) * batch  # whole rounds of the workers
        cube = latin_hypercube(
            count, len(self.graph.inputs), self.context.rng(6, len(design.tried)), spaced=True
        )
        reach = np.interp(len(self.coordinates[model][0].varying), [2, 10, 30], [4.0, 3.0, 2.5])
        x = from_normal(self.graph.inputs, (2 * cube - 1) * reach * np.resize([1, 1, 0.5], count)[:, None])
        calls = sorted(calls, key=lambda call: -len(self.inputs_of(call)))
        points = np.vstack([self.points(call, x[k :: len(calls)]) for k, call in enumerate(calls[:count])])
        return points[design.untried(points)]

    def _fit_in_stages(self) -> None:
        """Earlier runs are learned a part at a time, so that they too test the predictions."""
        whole = max(len(self.designs[model]) / size for model, size in self.initial.items())
        for share in (0.6, 0.8) if self.context.inherited and whole > 1.3 else ():
            self.refit(share)
        self.refit()

    def refit(self, share: float = 1.0) -> None:
        runs = 0
        for key in dict.fromkeys(map(response_of, self.graph.outputs)):
            model, column = key
            if model not in self.coordinates:
                continue
            if key not in self._selectors:
                kernels = KERNELS if self._transforms else KERNELS[:1]
                self._selectors[key] = Selector(self.coordinates[model], kernels, self._calibrate)
            design, seen = self.designs[model], len(self.fits[key].process.t) if key in self.fits else 0
            count = max(seen, min(len(design), self.initial[model]), round(share * len(design)))
            y = design.outputs[:count, column]
            levels = [tie.level for tie in ties(self.graph, self.designs) if response_of(tie.output) == key]
            self.fits[key] = self._selectors[key].update(
                design.points[:count], y, self._may_log(key, y), levels
            )
            runs = round(share * self.runs)
        if len(self.coordinates) == len(self.designs):
            self.past.append((runs, dict(self.fits)))

    def _may_log(self, key: tuple[Model, int], y: Array) -> bool:
        """A logarithm rules out a change of sign. That must not put any boundary out of reach, as it
        would for `g <= 0` while every run so far is safe."""
        if not self._transforms:
            return False
        x = self._typical[:64]
        known = self.graph.bind(x)
        for output in self.graph.outputs:
            model, column = response_of(output)
            design = self.designs[model]
            known[output] = np.full(len(x), np.median(design.outputs[:, column]) if len(design) else 1.0)
        for output in (o for o in self.graph.outputs if response_of(o) == key):
            sides = []
            for factors in (np.geomspace(1e-6, 1e6, 13), -np.geomspace(1e-6, 1e6, 13)):
                trials = (known | {output: np.full(len(x), factor * np.median(y))} for factor in factors)
                sides.append(np.array([evaluate(self._boundaries, trial, len(x)) > 0 for trial in trials]))
            stuck = (sides[0] == sides[0][0]).all(axis=0)  # (rows, boundaries): uncrossable with this sign
            if np.any(np.mean(stuck & (sides[1] != sides[0][0]).any(axis=0), axis=0) > 0.02):
                return False
        return True

    def earlier_fits(self) -> Fits | None:
        """The surrogates as they were a fifth of the runs ago."""
        return next((fits for runs, fits in reversed(self.past) if runs <= 0.82 * self.runs), None)

    def surrogates(self) -> dict[Model, Surrogate]:
        return {
            model: design.surrogate({column: fit for (m, column), fit in self.fits.items() if m == model})
            for model, design in self.designs.items()
        }
