"""The region in which a model's runs fail: its probability, and whether the decision depends on it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaln

from otvoi.arrays import Array, squared_distances
from otvoi.decision.estimate import Estimate, probability
from otvoi.decision.sample import normalise
from otvoi.decision.voi import quick_policy
from otvoi.gp.expectation_propagation import log_marginal_likelihood
from otvoi.methods.accumulator import to_sample
from otvoi.methods.objectives import Decision
from otvoi.problem.evaluation import Values, evaluate, walk
from otvoi.problem.expression import Expression
from otvoi.problem.goal import cost_sign
from otvoi.problem.graph import Graph
from otvoi.problem.model import Model
from otvoi.problem.study import Study
from otvoi.surrogates.coordinates import coordinates
from otvoi.surrogates.latent import LatentModel
from otvoi.surrogates.likelihoods import Likelihood
from otvoi.surrogates.protocol import ALL, PathRequest, TrainingSet
from otvoi.surrogates.smooth import Smooth

FailedRows = dict[Expression, Array]  # by call, the rows of a sample at which its run fails
_MOST_RUNS = 200  # of each outcome, to which the classifier is fitted
_INFLATION = 1.25  # signs tell too little of the boundary's curvature for its prior to be tested
_ANTITHETIC_PAIRS = 40  # of sample paths of the classifier


@dataclass(frozen=True, eq=False)
class FailedRegion:
    """A Gaussian process classifier of failed runs, applied to a weighted sample of the inputs."""

    classifier: LatentModel
    log_bayes_factor: float  # of a region, against runs that fail at random
    arguments: Values  # by call of the model: (rows, inputs)
    weights: Array  # (rows,), summing to one

    @classmethod
    def fit(
        cls, graph: Graph, model: Model, successful: Array, failed: Array, known: Values, log_weights: Array
    ) -> "FailedRegion":
        """Fit the classifier to the (runs, inputs) points of the `successful` and the `failed` runs.

        `known` and `log_weights` are the sample. Against a region stands a Bernoulli model with a uniform
        prior, under which s successes and f failures have the probability B(f + 1, s + 1).
        """
        weights = normalise(log_weights)
        arguments = {
            call: np.nan_to_num(evaluate(call.args, known, len(weights))) for call in graph.calls_of(model)
        }
        resampled = np.random.default_rng(0).choice(len(weights), 1000, p=weights)
        typical = np.vstack([points[resampled] for points in arguments.values()])
        modal = slice(len(model.modal_inputs))  # a classifier cannot learn from all the values of a field
        space = coordinates(typical[:, modal], np.vstack([successful, failed])[:, modal], logarithmic=True)

        # Keep the latest failed runs, and the successful ones nearest to them.
        failed = failed[-_MOST_RUNS:]
        distances = squared_distances(space(successful), space(failed)).min(axis=1)
        successful = successful[np.argsort(distances, kind="stable")[:_MOST_RUNS]]
        points = np.vstack([successful, failed])
        did_fail = np.arange(len(points)) >= len(successful)

        runs = TrainingSet(points, did_fail * 1.0, [space], Likelihood(is_sign=True))
        classifier = Smooth(kernel="matern52").fit(runs, None, search=True)
        assert classifier is not None
        classifier.inflation = _INFLATION
        mean, sd = classifier.cavities
        log_chances = np.log(classifier.system(runs.y).likelihood(mean, sd))
        evidence = log_marginal_likelihood(classifier.modes[0].posterior, log_chances)
        return cls(
            classifier, evidence - float(betaln(len(failed) + 1, len(successful) + 1)), arguments, weights
        )

    def _chance_misclassified(self, points: Array) -> Array:
        chance = self.classifier.chance_of(points, 1.0)
        return np.minimum(chance, 1 - chance)

    def _points(self) -> Array:
        """(calls * rows, inputs): the sample's arguments in every call of the model."""
        return np.vstack(list(self.arguments.values()))

    def plausible(self) -> list[FailedRows]:
        """Draws of the region from the classifier's posterior, sorted by increasing probability."""
        points = self._points()
        near_boundary = points[np.argsort(-self._chance_misclassified(points))[:1000:5]]
        paths = self.classifier.sample_paths(
            PathRequest(points, near_boundary, _ANTITHETIC_PAIRS, np.random.default_rng(0))
        )
        draws = np.array(
            [paths(pair, side, ALL, ALL) for pair in range(_ANTITHETIC_PAIRS) for side in (0, 1)]
        )
        fails = draws.reshape(2 * _ANTITHETIC_PAIRS, len(self.arguments), -1) == 1  # (draws, calls, rows)
        order = np.argsort(fails.any(axis=1) @ self.weights, kind="stable")
        return [dict(zip(self.arguments, fails[k], strict=True)) for k in order]

    def probability(self, regions: list[FailedRows]) -> Estimate:
        """The probability that a run fails in any scenario, from the sorted draws of `plausible`.

        The value is that of the median draw. The interval runs from the sampling interval of the second
        smallest draw to that of the second largest, so it covers the errors of classifier and sample.
        """

        def probability_of(region: FailedRows) -> Estimate:
            return probability(np.any(list(region.values()), axis=0), self.weights)

        median = probability_of(regions[len(regions) // 2])
        return Estimate(median.value, probability_of(regions[1]).low, probability_of(regions[-2]).high)

    def next_point(self, rng: np.random.Generator) -> Array:
        """The (1, inputs) point to run next, drawn in proportion to its weight times P(misclassified)^3."""
        points = self._points()
        merit = np.tile(self.weights, len(self.arguments)) * self._chance_misclassified(points) ** 3 + 1e-300
        return points[rng.choice(len(points), 1, p=merit / merit.sum())]


def changed_verdicts(
    objective: Decision, known: Values, log_weights: Array, crashes: FailedRows
) -> list[str]:
    """In words, what would be decided otherwise if the states in which runs fail were failures."""
    study = objective.study
    is_defined = np.all([np.isfinite(values) for values in known.values()], axis=0)
    table = evaluate([node for _, node in study.stated()], known, len(log_weights))
    is_defined &= np.isfinite(table).all(axis=1)
    if is_defined.sum() < 10:
        return []
    worst_case = _worst_case_table(study, known, table, is_defined, crashes)
    before = _verdicts(objective, table, log_weights, is_defined)
    after = _verdicts(objective, worst_case, log_weights, np.all(np.isfinite(worst_case), axis=1))
    return [verdict for verdict in after if verdict not in before]


def _worst_case_table(
    study: Study, known: Values, table: Array, is_defined: Array, crashes: FailedRows
) -> Array:
    """The (n, expressions) `table` of `Study.stated`, with each failed run taken as a failure.

    A failed run is given the outputs of the costliest defined state, and its limit states are put on their
    costly side. Readings stay as they are, where they are known.
    """
    count = len(table)
    first_signal = len(study.events) + len(study.actions)
    total_cost = cost_sign(study.goal) * table[is_defined, len(study.events) : first_signal].sum(axis=1)
    costliest = np.flatnonzero(is_defined)[np.argmax(total_cost)]

    def needs_failed_run(node: Expression) -> Array:
        masks = [crashes[call] for call in walk([node]) if call in crashes]
        return np.any([np.zeros(count, dtype=bool), *masks], axis=0)

    changed = {
        node: np.where(needs_failed_run(node), values[costliest], values) for node, values in known.items()
    }
    for state in study.graph.limit_states:
        holds = evaluate([state], changed, count)[:, 0]
        crossed = evaluate([state], known, count)[is_defined, 0] == 1
        changed[state] = np.where(needs_failed_run(state), _costly_side(crossed, total_cost), holds)
    worst_case = evaluate([node for _, node in study.stated()], changed, count)
    worst_case[is_defined, first_signal:] = table[is_defined, first_signal:]
    return worst_case


def _costly_side(holds: Array, costs: Array) -> float:
    """1 if the mean of the (n,) costs is higher where a limit state `holds`, and else 0.

    If all the rows are on one side, the other is taken to be the costly one.
    """
    if holds.any() and not holds.all():
        return float(costs[holds].mean() > costs[~holds].mean())
    return float(not holds.any())


def _verdicts(objective: Decision, table: Array, log_weights: Array, rows: Array) -> list[str]:
    """In words, the best action and whether each measurement is worth its price, on some rows of a table."""
    sample = to_sample(objective.study, table[rows], normalise(log_weights[rows]))
    if (observation := objective.observation) is not None:
        sample = observation.smoothed(sample.observed, sample.weights).condition(sample) or sample
    verdicts = [f"the best action would be {list(objective.study.actions)[sample.prior_action]}"]
    for name, option in objective.measurement_options.items():
        price = float(sample.weights @ sample.prices[name]) if name in sample.prices else option.price
        if price:
            voi, _ = quick_policy(sample, name, option.channels, 0).refitted_voi_and_change(sample)
            verdicts.append(f"{name} would {'' if voi > price else 'not '}be worth its price")
    return verdicts
