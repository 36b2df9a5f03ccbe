"""The adaptive method's starting design, and its surrogates."""

import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from otvoi.arrays import Array, distinct_rows, row_keys
from otvoi.methods.adaptive.groups import Group, groups
from otvoi.methods.calls import equalities, inexact, response_of
from otvoi.methods.keeper import Keeper, inputs_beside
from otvoi.methods.protocol import Batch, Context, Steps
from otvoi.notices import Notice
from otvoi.problem.evaluation import Values, evaluate, outputs_in, walk
from otvoi.problem.expression import INEQUALITIES, Expression
from otvoi.problem.inputs import from_normal, rare_states
from otvoi.problem.model import Model
from otvoi.sampling.designs import latin_hypercube
from otvoi.sampling.mixture import Mixture
from otvoi.surrogate import components
from otvoi.surrogate.components import Components, Element
from otvoi.surrogate.protocol import Surrogate, TrainingSet
from otvoi.surrogate.registry import KERNELS, KINDS
from otvoi.surrogate.selection import Selector

Fits = Mapping[tuple[Model, int], Surrogate]
Responses = Mapping[tuple[Model, int], Callable[..., Array]]


class Site(NamedTuple):
    """The outputs of one call that one surrogate gives and, if it is shared, their positions in it."""

    call: Expression
    key: tuple[Model, int]
    outputs: list[Expression]
    positions: Array | None


class Learner(Keeper[Surrogate]):
    """A surrogate that outputs share is kept under the first of their columns."""

    def __init__(
        self,
        context: Context,
        boundaries: Sequence[Expression],
        transforms: bool,
        calibrate: bool,
        share: bool = True,
    ) -> None:
        super().__init__(context)
        self._share = share
        self.groups: dict[tuple[Model, int], Group] = {}
        self._places: dict[tuple[Model, int], tuple[int, int]] = {}  # in a group: its first column, and where
        self._boundaries, self._transforms, self._calibrate = boundaries, transforms, calibrate
        self.initial: dict[Model, int] = {}  # the size of each model's starting design
        self.past: list[tuple[int, Fits]] = []  # earlier fits, with the runs that they had
        self.focus: dict[tuple[Model, int], Array] = {}  # points at which the error last mattered
        self._selectors: dict[tuple[Model, int], Selector] = {}
        self._sites: list[Site] = []  # of all outputs, once the groups are known
        self._discrete: set[Expression] = set()  # calls with few possible points
        u, _ = next(Mixture.nominal(self.graph.width).draw(1024, context.rng("typical")))
        self._typical = from_normal(self.graph.inputs, u)
        self._extreme = from_normal(self.graph.inputs, np.clip(2.5 * u, -6, 6))

    @property
    def runs(self) -> int:
        return sum(map(len, self.designs.values()))

    def key(self, output: Expression) -> tuple[Model, int]:
        model, column = own = response_of(output)
        return model, self._places.get(own, (column,))[0]

    def fit(self, output: Expression) -> Surrogate:
        found = self.fits[self.key(output)]
        return (
            Element(found, self._places[response_of(output)][1]) if isinstance(found, Components) else found
        )

    def sites(self, outputs: Iterable[Expression] | None = None) -> list[Site]:
        """In graph order."""
        if outputs is None and self._sites:
            return self._sites
        found: dict[tuple[Expression, tuple[Model, int]], list[Expression]] = {}
        for output in self.graph.outputs if outputs is None else outputs:
            found.setdefault((output.args[0], self.key(output)), []).append(output)
        return [
            Site(
                call,
                key,
                own,
                np.array([self._places[key[0], o.payload][1] for o in own]) if key in self.groups else None,
            )
            for (call, key), own in found.items()
        ]

    def flat(self) -> list[tuple[Model, int]]:
        """Responses that the runs have found the same everywhere, or nearly so."""
        found = []
        for (model, column), fit in self.fits.items():
            y = self._responses((model, column))
            values, counts = np.unique(y if y.ndim == 1 else row_keys(y), return_counts=True)
            moving = counts.sum() - counts.max()
            if not moving or (values[np.argmax(counts)] in fit.resting and moving < self.initial[model] // 2):
                found.append((model, column))
        return [key for key in found if not self._is_exhausted(key[0])]

    def _responses(self, key: tuple[Model, int]) -> Array:
        return self.designs[key[0]].outputs[:, self.groups[key].columns if key in self.groups else key[1]]

    def _is_exhausted(self, model: Model) -> bool:
        """Whether its inputs are discrete, and every point has been run."""
        return all(
            call in self._discrete and not len(self.designs[model].untried(self.points(call, self._extreme)))
            for call in self.graph.calls_of(model)
        )

    def require_levels(self) -> None:
        """An output that is compared for equality must prove to be a flag or a count."""
        for state in equalities(self.graph):
            model, column = response_of(outputs_in([state])[-1])
            if np.any(self.designs[model].outputs[:, column] % 1):
                raise inexact(self.graph, state, "adaptive")

    def unresolved_ties(self) -> list[Notice]:
        """Those that are no plateau of the surrogate, and not among a few discrete points."""
        return [
            notice
            for output, level, notice in (*self.ties(), *self._shared_ties())
            if output.args[0] not in self._discrete
            and np.ptp(self.designs[output.args[0].payload].outputs[:, output.payload])
            and level not in self.fit(output).resting
        ]

    def _shared_ties(self) -> Iterator[tuple[Expression, float, Notice]]:
        """Such as the greatest damage, which is exactly zero in many runs."""
        for state in (own for own in self.graph.limit_states if self.groups and own.op in INEQUALITIES):
            outputs = outputs_in([state])
            one_call = len(outputs) > 1 and len({own.args[0] for own in outputs}) == 1
            if one_call and self.key(outputs[0]) in self.groups and not inputs_beside(state, outputs):
                y = self.designs[outputs[0].args[0].payload].outputs
                sides = evaluate(state.args, {own: y[:, own.payload] for own in outputs}, len(y))
                if len(tied := sides[sides[:, 0] == sides[:, 1], 0]) > 1:
                    yield (
                        outputs[np.argmax([np.ptp(y[:, o.payload]) for o in outputs])],
                        tied[0],
                        self.on_threshold(state, "a value of", tied[0]),
                    )

    def values(
        self, x: Array, outputs: Iterable[Expression] | None = None, responses: Responses | None = None
    ) -> Values:
        """By the surrogates' means, or by other `responses`."""
        known = self.graph.bind(x)
        for site in self.sites(outputs):
            respond = responses[site.key] if responses else self.fits[site.key].mean
            points = evaluate(site.call.args, known, len(x))
            values = respond(points)[None] if site.positions is None else respond(points, site.positions)  # type: ignore[call-arg]
            found, truth = self.recall(site, points)
            values[:, found] = truth
            known.update(zip(site.outputs, values, strict=True))
        return known

    def typical(self, fits: Fits | None = None) -> Responses:
        """The means, with the models' scatter."""
        return {key: fit.typical(self.focus[key]) for key, fit in (fits or self.fits).items()}

    def recall(self, site: Site, points: Array) -> tuple[Array, Array]:
        """Rows already run, which samples of discrete inputs do hit, and their (outputs, rows) values."""
        if site.call not in self._discrete:
            return np.empty(0, dtype=int), np.empty((len(site.outputs), 0))
        found, outputs = self.designs[site.key[0]].recall(points)
        return np.flatnonzero(found), outputs[:, [own.payload for own in site.outputs]].T

    def inputs_of(self, call: Expression) -> list[int]:
        used = set(walk([call]))
        own = [j for j, node in enumerate(self.graph.inputs) if node in used]
        return [*own, *range(len(self.graph.inputs), self.graph.width)]

    def start(self, budget: int) -> Steps[None]:
        """Run starting designs where earlier runs are too few, and fit. Models that feed others go first."""
        while waiting := [model for model in self.graph.models if model not in self.coordinates]:
            ready = [
                call
                for call in self.graph.calls
                if call.payload in waiting and all(self.key(o) in self.fits for o in outputs_in(call.args))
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
                if self.context.options.streams and len(self.designs) == 1:
                    model = batches[0].model
                    yield from self.stream(batches, max(0, self.initial[model] - len(self.designs[model])))
                else:
                    yield from self.extend(batches)
            self.require_runs(calls)
            for model in calls if self._share else ():
                for group in groups(self.graph, model, self.designs[model].outputs):
                    self.groups[model, group.columns[0]] = group
                    self._places |= {
                        (model, own): (group.columns[0], k) for k, own in enumerate(group.columns)
                    }
            self._fit_in_stages()
        self._sites = self.sites()

    def _set_up(self, model: Model, calls: list[Expression]) -> None:
        typical = [self.points(call, self._typical) for call in calls]
        self._discrete |= {
            c for c, rows in zip(calls, typical, strict=True) if len(distinct_rows(rows)) < 512
        }
        samples = np.vstack(typical), np.vstack([self.points(call, self._extreme) for call in calls])
        defined = [rows[np.isfinite(rows).all(axis=1)] for rows in samples]
        self.set_up(model, defined[0], defined[1], self._transforms)
        self.initial[model] = max(10, len(self.coordinates[model][0].varying) + 4)

    def _starting_points(self, model: Model, calls: list[Expression]) -> Array:
        """A Latin hypercube that reaches well into the tails, where failures are and samples are not."""
        design, batch = self.designs[model], self.context.options.batch
        short = self.initial[model] - len(design)
        if short <= (self.initial[model] // 4 if len(design.failed) else 0):
            return design.points[:0]
        count = -(-short // batch) * batch  # whole rounds of the workers
        if self.context.options.streams:  # enough to keep them busy during the first fit
            count = max(0, short + batch + 2 - len(design.running))
            if not count:
                return design.points[:0]
        cube = latin_hypercube(
            count, self.graph.width, self.context.rng("start", len(design.tried)), spaced=True
        )
        reach = np.interp(len(self.coordinates[model][0].varying), [2, 10, 30], [4.0, 3.0, 2.5])
        u = (2 * cube - 1) * reach * np.resize([1, 1, 0.5], count)[:, None]
        states = [state for state in rare_states(self.graph.inputs) if state.holds(u).sum() < 2]
        for row, state in zip(range(0, count, 2), states * 2, strict=False):  # a model must be seen in each
            u[row, state.column] = state.middle
        x = from_normal(self.graph.inputs, u)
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
        runs, ties = 0, self.ties()
        for key in dict.fromkeys(site.key for site in self.sites()):
            if (model := key[0]) not in self.coordinates:
                continue
            kinds = KINDS if self._transforms else KINDS[:1]
            if key in self.groups:
                kinds = [functools.partial(components.forms, alike=self.groups[key].is_vector)]
            design, selector = (
                self.designs[model],
                self._selectors.setdefault(key, Selector(self._calibrate, kinds)),
            )
            count = max(selector.seen, min(len(design), self.initial[model]), round(share * len(design)))
            points, y = design.points[:count], self._responses(key)[:count]
            levels = [level for output, level, _ in ties if response_of(output) == key]
            choices = self.coordinates[model], KERNELS if self._transforms else KERNELS[:1]
            self.fits[key] = selector.update(TrainingSet(points, y, *choices, self._may_log(key, y), levels))
            self.focus.setdefault(key, points[:0])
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
        usual = {
            m: np.median(d.outputs, axis=0) if len(d) else np.ones(len(m.outputs))
            for m, d in self.designs.items()
        }
        for output in self.graph.outputs:
            known[output] = np.broadcast_to(usual[output.args[0].payload][output.payload], len(x))
        for site in (site for site in self.sites() if site.key == key):
            sides, middle = (
                [],
                np.median(y, axis=0).reshape(-1)[[0] if site.positions is None else site.positions],
            )
            for factors in (np.geomspace(1e-6, 1e6, 13), -np.geomspace(1e-6, 1e6, 13)):
                rows = (np.outer(factor * middle, np.ones(len(x))) for factor in factors)
                trials = (known | dict(zip(site.outputs, own, strict=True)) for own in rows)
                sides.append(np.array([evaluate(self._boundaries, trial, len(x)) > 0 for trial in trials]))
            stuck = (sides[0] == sides[0][0]).all(axis=0)  # (rows, boundaries): uncrossable with this sign
            if np.any(np.mean(stuck & (sides[1] != sides[0][0]).any(axis=0), axis=0) > 0.02):
                return False
        return True

    def earlier_fits(self) -> Fits | None:
        """The surrogates as they were a fifth of the runs ago."""
        return next((fits for runs, fits in reversed(self.past) if runs <= 0.82 * self.runs), None)
