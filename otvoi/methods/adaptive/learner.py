"""The adaptive method's starting design, and its surrogates."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from otvoi import tuning
from otvoi.arrays import Array, distinct_rows, row_keys
from otvoi.methods.adaptive.output_map import Key, OutputMap, Site
from otvoi.methods.adaptive.paired_design import PairedDesign
from otvoi.methods.adaptive.scatter_correlation import ScatterCorrelation
from otvoi.methods.adaptive.scenario_factors import ScenarioFactors
from otvoi.methods.adaptive.whole_fields import field_inputs, field_modes, truncated_run_count
from otvoi.methods.calls import equalities, equality_error, response_of
from otvoi.methods.protocol import Batch, Context, Steps
from otvoi.methods.surrogate_set import SurrogateSet
from otvoi.notices import Notice
from otvoi.problem.evaluation import Values, evaluate, outputs_in, walk, with_field_values
from otvoi.problem.expression import Expression
from otvoi.problem.inputs import rare_states
from otvoi.problem.model import Model
from otvoi.sampling.designs import latin_hypercube
from otvoi.sampling.mixture import Mixture
from otvoi.surrogates.ensemble import Ensemble
from otvoi.surrogates.fields.realisations import FieldInputs
from otvoi.surrogates.fields.reduction import LastResult
from otvoi.surrogates.fields.selection import FieldSelector
from otvoi.surrogates.likelihoods import Likelihood, find_likelihood
from otvoi.surrogates.protocol import Output, TrainingSet
from otvoi.surrogates.scatter import Scatter
from otvoi.surrogates.selection import Selector

Fits = Mapping[Key, Ensemble]
Responses = Mapping[Key, Callable[[Array, Array], Array]]  # (responses, rows), at points and of positions
_EXACT = 0.003  # of an extreme's sd: outputs that give it this well leave no need for its own surrogate


class Learner(SurrogateSet[Ensemble]):
    takes_whole_fields = True

    def __init__(
        self,
        context: Context,
        boundaries: Sequence[Expression],
        transforms: bool,
        calibrate: bool,
        share: bool = True,
    ) -> None:
        super().__init__(context)
        self._share, self.output_map = share, OutputMap(self.graph)
        self.sites = self.output_map.sites
        self.paired_designs = {model: PairedDesign(model) for model in self.designs}
        self.designs.update(self.paired_designs)
        self.scatter = ScatterCorrelation(self.output_map, self.paired_designs)
        self._boundaries, self._transforms = boundaries, transforms
        self._select = Selector(calibrate, searches=transforms)
        self._field_inputs: dict[Model, FieldInputs | None] = {}
        self._field_selectors: dict[Key, FieldSelector] = {}
        self._last_bound = LastResult()
        self.initial: dict[Model, int] = {}  # the size of each model's starting design
        self.past: list[tuple[int, Fits]] = []  # earlier fits, with the runs that they had
        self.focus: dict[Key, Array] = {}  # points at which the error last mattered
        self.checked = {model: design.points for model, design in self.designs.items()}  # on the safe side
        self._latest: dict[Key, Ensemble] = {}  # also of extremes that are taken from their outputs
        self._discrete: set[Expression] = set()  # calls with few possible points
        u, _ = next(Mixture.nominal(self.graph.width).draw(1024, context.rng("typical")))
        self._typical = self.graph.from_normal(u)
        self._extreme = self.graph.from_normal(np.clip(2.5 * u, -6, 6))

    @property
    def runs(self) -> int:
        return sum(map(len, self.designs.values()))

    def fit(self, output: Expression) -> Output:
        return Output(self.fits[self.output_map.key(output)].best, self.output_map.position(output))

    def plateaus(self, key: Key) -> list[float]:
        """The values on which the response rests."""
        likelihood = self.fits[key].runs.likelihood
        return [*likelihood.limits, *likelihood.levels]

    def flat(self) -> list[Key]:
        """Responses that the runs have found the same everywhere, or nearly so."""
        flat = []
        for key in self.fits:
            y = self.responses(key)
            values, counts = np.unique(y if y.ndim == 1 else row_keys(y), return_counts=True)
            moving, is_resting = counts.sum() - counts.max(), values[np.argmax(counts)] in self.plateaus(key)
            if not moving or (is_resting and moving < self.initial[key[0]] // 2):
                flat.append(key)
        return [key for key in flat if not self.is_exhausted(key[0])]

    def responses(self, key: Key) -> Array:
        return self.output_map.responses(key, self.designs[key[0]].outputs)

    def is_exhausted(self, model: Model) -> bool:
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
                raise equality_error(self.graph, state, "adaptive")

    def unresolved_ties(self) -> list[Notice]:
        """Those that are no plateau of the surrogate, and not among a few discrete points."""
        notices = [
            notice
            for output, level, notice in self.ties()
            if output.args[0] not in self._discrete
            and np.ptp(self.designs[output.args[0].payload].outputs[:, output.payload])
            and not self.fits[self.output_map.key(output)].runs.likelihood.gives_exactly(level)
        ]
        for model, design in self.designs.items():
            resting = [level for key in self.fits if key[0] == model for level in self.plateaus(key)]
            for state, level in self.output_map.ties(model, design.outputs):
                moves = any(np.ptp(design.outputs[:, output.payload]) for output in outputs_in([state]))
                if moves and level not in resting and self._discrete.isdisjoint(self.graph.calls_of(model)):
                    notices.append(self.on_threshold(state, "a value of", level))
        return notices

    def values(
        self, x: Array, outputs: Iterable[Expression] | None = None, responses: Responses | None = None
    ) -> Values:
        """By the surrogates' means, or by other `responses`."""
        sites, points_of = self.sites(outputs), {}
        known = (
            dict(self._last_bound.of(x, self._bind))
            if sites and self.graph.field_values
            else self.graph.bind(x)
        )
        for site in sites:
            respond = responses[site.key] if responses else self.fits[site.key].best.mean
            if site.call not in points_of:
                points_of = {site.call: evaluate(site.call.args, known, len(x))}
            points = points_of[site.call]
            values = respond(points, site.positions)
            rows_run, results = self.look_up(site, points)
            values[:, rows_run] = results
            known.update(zip(site.outputs, values, strict=True))
        return known

    def respond(self, call: Expression, points: Array, responses: Responses) -> Values:
        """What the study takes from one call, at these (rows, arguments)."""
        known = Values()
        for site in (site for site in self.sites() if site.call is call):
            values = responses[site.key](points, site.positions)
            rows_run, results = self.look_up(site, points)
            values[:, rows_run] = results
            known.update(zip(site.outputs, values, strict=True))
        return known

    def _bind(self, x: Array) -> Values:
        """With the fields' values, which every path and every scenario would otherwise compute again."""
        return with_field_values(self.graph.bind(x.copy()), self.graph.nodes)

    @property
    def row_width(self) -> int:
        """How many values each state of a sample holds."""
        return len(self.graph.outputs) + len(self.graph.field_values)

    def typical(self, fits: Fits | None = None, noises: Mapping[Key, Scatter] | None = None) -> Responses:
        """The means with the models' scatter, by the present fits and noises unless others are given."""
        fits, noises = {**self.fits, **(fits or {})}, noises or self.scatter.noises()
        return {key: functools.partial(fits[key].best.mean, scatter=noises.get(key)) for key in self.fits}

    def predict(self, nodes: Sequence[Expression], u: Array, uncensored: bool = False) -> Array:
        """(rows, nodes) at rows of standard normal space."""
        responses = {key: fit.best.uncensored for key, fit in self.fits.items()} if uncensored else None
        return evaluate(nodes, self.values(self.graph.from_normal(u), outputs_in(nodes), responses), len(u))

    def edges(self, outputs: Sequence[Expression]) -> list[Callable[[Array], Array]]:
        """For each site of these outputs, its surrogate's edges as a function of standard normal space."""

        def edges_at(site: Site, u: Array) -> Array:
            return self.fits[site.key].best.edges(self.points(site.call, self.graph.from_normal(u)))

        return [functools.partial(edges_at, site) for site in self.sites(outputs)]

    def sites_of(self, key: Key) -> list[Site]:
        """Those that the study takes from this surrogate."""
        return [site for site in self.sites() if site.key == key]

    def look_up(self, site: Site, points: Array) -> tuple[Array, Array]:
        """Rows already run, which samples of discrete inputs do hit, and their (outputs, rows) values."""
        if site.call not in self._discrete:
            return np.empty(0, dtype=int), np.empty((len(site.outputs), 0))
        is_run, outputs = self.designs[site.key[0]].look_up(points)
        results = self.output_map.responses(site.key, outputs).T
        return np.flatnonzero(is_run), np.atleast_2d(results)[site.positions]

    def inputs_of(self, call: Expression) -> list[int]:
        return self.graph.normal_columns(set(walk([call])))

    def start(self, budget: int) -> Steps[None]:
        """Run starting designs where earlier runs are too few, and fit. Models that feed others go first."""
        while waiting := [model for model in self.graph.models if model not in self.coordinates]:
            ready = [
                call
                for call in self.graph.calls
                if call.payload in waiting
                and all(self.output_map.key(o) in self.fits for o in outputs_in(call.args))
            ]
            calls = {call.payload: [c for c in ready if c.payload == call.payload] for call in ready}
            for model, ready_calls in calls.items():
                self._set_up(model, ready_calls)
            for _ in range(5):  # again if runs failed
                left, batches = self.context.remaining(budget), []
                for index, (model, ready_calls) in enumerate(calls.items()):
                    points = self._starting_points(model, ready_calls)[: left // (len(waiting) - index)]
                    batches.append(Batch(model, points))
                    left -= len(points)
                # With several models, each design is waited for whole: one may feed another.
                lacking = max(0, self.initial[model] - len(self.designs[model]))
                wait_for = self.context.options.pacing.wait_for(lacking) if len(self.designs) == 1 else None
                yield from self.extend(batches, wait_for)
            self.require_runs(calls)
            for model in calls if self._share else ():
                self.output_map.share(model, self.designs[model].outputs)
            self._fit_in_stages()
            for model in calls:
                if len(self.paired_designs[model].twin_points) and not self.scatter.scatters(model):
                    self.paired_designs[model].release_twins()
                    self.refit()
        for model, scenarios in self.scatter.scenarios.items():
            if len(every := self.graph.calls_of(model)) > len(scenarios.calls):  # others waited for a model
                typical = np.nan_to_num(self.points(every[0], self._typical))
                self.scatter.scenarios[model] = ScenarioFactors.of(every, typical)
                self.scatter.update(self.fits)

    def _set_up(self, model: Model, calls: list[Expression]) -> None:
        typical = [self.points(call, self._typical) for call in calls]
        self._discrete |= {
            c for c, rows in zip(calls, typical, strict=True) if len(distinct_rows(rows)) < 512
        }
        samples = np.vstack(typical), np.vstack([self.points(call, self._extreme) for call in calls])
        defined = [rows[np.isfinite(rows).all(axis=1)] for rows in samples]
        self.set_up(model, defined[0], defined[1], self._transforms)
        self._field_inputs[model] = field_inputs(model, self.coordinates[model], defined[0])
        minor_modes = np.setdiff1d(*field_modes(model))
        self.coordinates[model] = [frame.without(minor_modes) for frame in self.coordinates[model]]
        self.initial[model] = tuning.starting_runs(len(self.coordinates[model][0].varying))
        self.initial[model] += truncated_run_count(model, self.designs[model].points, defined[0])
        self.scatter.scenarios[model] = ScenarioFactors.of(calls, np.nan_to_num(typical[0]))
        self._withhold_earlier_twins(model)

    def _withhold_earlier_twins(self, model: Model) -> None:
        """Until the other stored runs have shown whether the model scatters, if they are enough for that."""
        design, scenarios = self.paired_designs[model], self.scatter.scenarios[model]
        states = len(distinct_rows(design.points[:, scenarios.common_columns]))
        if len(design) - states >= tuning.FEWEST_PAIRS and states >= 1.5 * self.initial[model]:
            design.withhold_stored_twins(scenarios.common_columns)

    def _starting_points(self, model: Model, calls: list[Expression]) -> Array:
        """A Latin hypercube that reaches well into the tails, where failures are and samples are not."""
        design = self.designs[model]
        short = self.initial[model] - len(design)
        if short <= (self.initial[model] // 4 if len(design.failed) else 0):
            return design.points[:0]
        if not (count := self.context.options.pacing.starting_size(short, len(design.running))):
            return design.points[:0]
        cube = latin_hypercube(
            count, self.graph.width, self.context.rng("start", len(design.tried)), spaced=True
        )
        dimension = len(self.coordinates[model][0].varying) + len(model.inputs) - len(model.modal_inputs)
        reach = np.interp(dimension, [2, 10, 30], [4.0, 3.0, 2.5])
        u = (2 * cube - 1) * reach * np.resize([1, 1, 0.5], count)[:, None]
        states = [state for state in rare_states(self.graph.inputs) if state.holds(u).sum() < 2]
        for row, state in zip(range(0, count, 2), states * 2, strict=False):  # a model must be seen in each
            u[row, state.column] = state.middle
        x = self.graph.from_normal(u)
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
        output_map, ties, fits = self.output_map, self.ties(), {}
        for key in dict.fromkeys(map(output_map.key, self.graph.outputs)):
            if key[0] in self.coordinates:
                fits[key] = self._fit(
                    key, share, [level for output, level, _ in ties if response_of(output) == key]
                )
        direct = []
        for key, (group, _) in output_map.extremes.items():
            y = self.responses(key)[: len(fits[group].runs.y)]
            held_out = self.designs[key[0]].outputs[: len(y)].copy()
            held_out[:, output_map.groups[group].columns] = fits[group].best.leave_one_out()[0].T
            if (miss := _recent_miss(output_map.responses(key, held_out), y)) > _EXACT * y.std():
                levels = [level for _, level in output_map.ties(key[0], self.designs[key[0]].outputs)]
                alone = fits[key] = self._fit(key, share, levels)
                direct += (
                    [key]
                    if alone.runs.likelihood != Likelihood()
                    or _recent_miss(alone.best.leave_one_out()[0][0], y) < miss
                    else []
                )
        output_map.take_directly(direct)
        self.fits = {key: fit for key, fit in fits.items() if key in direct or key not in output_map.extremes}
        self.scatter.update(self.fits)
        if len(self.coordinates) == len(self.designs):
            self.past.append((round(share * self.runs), fits))

    def _fit(self, key: Key, share: float, thresholds: list[float]) -> Ensemble:
        model, earlier, group = key[0], self._latest.get(key), self.output_map.groups.get(key)
        design, fitted_before = self.designs[model], len(earlier.runs.y) if earlier else 0
        count = max(fitted_before, min(len(design), self.initial[model]), round(share * len(design)))
        points, y = design.points[:count], self.responses(key)[:count]
        self.focus.setdefault(key, points[:0])
        likelihood = find_likelihood(points, y, thresholds) if self._transforms else Likelihood()
        is_one_unit = group is None or group.is_vector
        runs = TrainingSet(points, y, self.coordinates[model], likelihood, self._may_log(key, y), is_one_unit)
        if (inputs := self._field_inputs[model]) and key not in self._field_selectors:
            self._field_selectors[key] = FieldSelector(inputs, self._select)
        self._latest[key] = self._field_selectors.get(key, self._select)(runs, earlier)
        return self._latest[key]

    def _may_log(self, key: Key, y: Array) -> bool:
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
        for site in self.output_map.sites_of(key):
            sides, middle = [], np.atleast_1d(np.median(y, axis=0))
            middle = middle[site.positions]
            for factors in (np.geomspace(1e-6, 1e6, 13), -np.geomspace(1e-6, 1e6, 13)):
                rows = (np.outer(factor * middle, np.ones(len(x))) for factor in factors)
                trials = (known | dict(zip(site.outputs, values, strict=True)) for values in rows)
                sides.append(np.array([evaluate(self._boundaries, trial, len(x)) > 0 for trial in trials]))
            stuck = (sides[0] == sides[0][0]).all(axis=0)  # (rows, boundaries): uncrossable with this sign
            if np.any(np.mean(stuck & (sides[1] != sides[0][0]).any(axis=0), axis=0) > 0.02):
                return False
        return True

    def earlier_fits(self) -> Fits | None:
        """The surrogates against which drift is measured."""
        return next(
            (fits for runs, fits in reversed(self.past) if runs <= tuning.DRIFT_SHARE * self.runs), None
        )


def _recent_miss(predicted: Array, y: Array) -> float:
    """Over the later half of the runs, which lie where it matters."""
    return float(np.sqrt(np.mean((predicted - y)[len(y) // 2 :] ** 2)))
