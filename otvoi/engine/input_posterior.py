"""From a finding's sample to the posterior of the inputs, and to each event's design point."""

from typing import Any

import numpy as np

from otvoi.arrays import Array, to_digits
from otvoi.decision.axes import levels
from otvoi.decision.design_point import NormalScores, equivalent_hyperplane
from otvoi.decision.estimate import mean
from otvoi.decision.sample import Sample, normalise
from otvoi.engine.input_summaries import sobol_sample
from otvoi.errors import optional
from otvoi.methods.protocol import Finding
from otvoi.methods.thinning import thinned
from otvoi.problem.evaluation import evaluate, walk
from otvoi.problem.graph import Graph, needs_only_inputs
from otvoi.problem.inputs import fields_of, members, scalar_names
from otvoi.problem.study import Study
from otvoi.results.posterior import DesignPoint, InputPosterior, WeightedSample

_PROBABILITIES = (0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975)
_MOST_SORTED_VALUES = 2**21
_MOST_EVENTS = 50  # that get a design point
_BINS = 40


def input_fields(study: Study, finding: Finding) -> dict[str, Any]:
    """The fields of a Result or an Update that tell of the inputs. A doubted finding has none."""
    if finding.assessment is None or not finding.trusted or not (study.given or study.events):
        return {}
    fields: dict[str, Any] = {}
    with (
        optional("the inputs' posterior and the design points could not be found"),
        np.errstate(all="ignore"),
    ):
        states = _States(study.graph, finding.assessment.sample)
        if study.given and states.scalars:
            sample = WeightedSample(states.scalars, states.columns(states.scalars), states.weights)
            fields |= {"posterior": _posteriors(study.graph, sample), "posterior_sample": sample}
        points = {name: _design_point(study, name, states) for name in list(study.events)[:_MOST_EVENTS]}
        fields["design_points"] = {name: point for name, point in points.items() if point}
    return fields


class _States:
    """The sample's first states, thinned to as many as are quick to sort."""

    def __init__(self, graph: Graph, sample: Sample) -> None:
        self._graph = graph
        self.scalars = [name for name in scalar_names(graph.inputs) if needs_only_inputs(graph.inputs[name])]
        rows = np.flatnonzero(sample.weights[: len(sample.variables)] > 0)
        log_weights = np.log(sample.weights[rows])
        share = _MOST_SORTED_VALUES / sample.variables.shape[1] / len(rows)
        if share < 1:
            events = np.column_stack(
                [np.zeros(len(rows)), *(holds[rows] for holds in sample.events.values())]
            )
            kept, log_weights = thinned(events, log_weights, share, rows[:0], seed=0)
            rows = rows[kept]
        self.weights = normalise(log_weights)
        self.events = {name: holds[rows] for name, holds in sample.events.items()}
        self._known = graph.bind(sample.variables[rows])
        self._scores: dict[str, NormalScores] = {}

    def columns(self, names: list[str]) -> Array:
        return evaluate([self._graph.inputs[name] for name in names], self._known, len(self.weights))

    def scores(self, name: str) -> NormalScores:
        if name not in self._scores:
            self._scores[name] = NormalScores.of(self.columns([name])[:, 0], self.weights)
        return self._scores[name]


def _posteriors(graph: Graph, sample: WeightedSample) -> dict[str, InputPosterior]:
    x = sobol_sample(graph.inputs)
    priors = evaluate([graph.inputs[name] for name in sample.names], graph.bind(x), len(x))
    return {
        name: _posterior(values, sample.weights, prior)
        for name, values, prior in zip(sample.names, sample.values.T, priors.T, strict=True)
    }


def _posterior(values: Array, weights: Array, prior: Array) -> InputPosterior:
    """From the input's (n,) weighted values, and an unweighted sample of its prior."""
    average = mean(values, weights)
    probabilities = [*_PROBABILITIES, 0.001, 0.999]
    *quantiles, low, high = np.quantile(
        values, probabilities, weights=weights, method="inverted_cdf"
    ).tolist()
    is_discrete = levels(prior) is not None and levels(values) is not None
    if is_discrete:
        grid = np.union1d(prior, values)
        density = np.bincount(np.searchsorted(grid, values), weights, len(grid))
        prior_density = np.bincount(np.searchsorted(grid, prior), minlength=len(grid)) / len(prior)
    else:  # a narrow posterior gets cells of its own within the prior's range
        prior_low, prior_high = np.quantile(prior, [0.002, 0.998])
        edges = np.linspace(min(low, prior_low), max(high, prior_high), _BINS + 1)
        if 0 < high - low < np.ptp(edges) / 2:
            edges = np.union1d(edges[(edges < low) | (edges > high)], np.linspace(low, high, _BINS // 2 + 1))
        grid = (edges[1:] + edges[:-1]) / 2
        density = np.histogram(values, edges, weights=weights)[0] / np.diff(edges)
        prior_density = np.histogram(prior, edges)[0] / len(prior) / np.diff(edges)
    return InputPosterior(
        mean=average.value,
        sd=float(np.sqrt(weights @ (values - average.value) ** 2)),
        quantiles={f"{p:g}": value for p, value in zip(_PROBABILITIES, quantiles, strict=True)},
        mean_half_width=average.half_width,
        prior_mean=float(prior.mean()),
        prior_sd=float(prior.std()),
        values=to_digits(grid, 9),
        density=to_digits(density, 4),
        prior_density=to_digits(prior_density, 4),
        is_discrete=is_discrete,
    )


def _design_point(study: Study, event: str, states: _States) -> DesignPoint | None:
    """An event of discrete inputs alone has none."""
    inputs = study.graph.inputs
    scalars = {inputs[name] for name in states.scalars}
    leaves = [node for node in walk([study.events[event]], scalars) if node in scalars or node.op == "input"]
    used = set(map(str, leaves))
    names = [name for name in inputs.names if name in used and len(states.scores(name).levels) > 1]
    is_discrete = {name: levels(states.scores(name).levels) is not None for name in names}
    if all(is_discrete.values()):
        return None
    scores = np.column_stack([states.scores(name).scores for name in names])
    plane = equivalent_hyperplane(scores, states.weights, states.events[event])
    if plane is None:
        return None

    field_of = {member: field for field in fields_of(inputs) for member in members(inputs, field)}
    point, importance = {}, dict[str, float]()
    for name, score, factor in zip(names, plane.scores, plane.importance.tolist(), strict=True):
        importance[field_of.get(name, name)] = importance.get(field_of.get(name, name), 0.0) + factor
        if is_discrete[name]:  # its likeliest level there
            distinct, index = np.unique(states.columns([name])[plane.rows, 0], return_inverse=True)
            point[name] = float(distinct[np.bincount(index, states.weights[plane.rows]).argmax()])
        elif name not in field_of:
            point[name] = states.scores(name).value_at(score)
    return DesignPoint(point, dict(sorted(importance.items(), key=lambda item: -item[1])), plane.share)
