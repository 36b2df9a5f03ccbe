"""The region in which a model's runs fail: its probability, and whether the verdict turns on it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaln, ndtr

from otvoi.arrays import Array, squared_distances
from otvoi.decision.estimate import Estimate, probability
from otvoi.decision.sample import Sample, normalise
from otvoi.decision.voi import quick_policy
from otvoi.methods.accumulator import to_sample
from otvoi.methods.objectives import Decision
from otvoi.problem.evaluation import Values, evaluate, walk
from otvoi.problem.expression import Expression
from otvoi.problem.goal import cost_sign
from otvoi.problem.graph import Graph
from otvoi.problem.model import Model
from otvoi.problem.study import Study
from otvoi.surrogates.classifier import Boundary
from otvoi.surrogates.coordinates import coordinates
from otvoi.surrogates.protocol import TrainingSet
from otvoi.surrogates.registry import KERNELS

Crashes = dict[Expression, Array]  # by call, the rows of a sample at which its run fails
_MOST_RUNS = 200  # of each outcome, to which the classifier is fitted
_PAIRS = 40


@dataclass(frozen=True, eq=False)
class FailedRegion:
    """A Gaussian process classifier of failed runs, applied to a weighted sample of the inputs."""

    classifier: Boundary
    log_bayes_factor: float  # of a region, against runs that fail at random
    arguments: Values  # by call of the model: (rows, inputs)
    weights: Array

    @classmethod
    def fit(
        cls, graph: Graph, model: Model, sound: Array, failed: Array, known: Values, log_weights: Array
    ) -> "FailedRegion":
        """From the points of the `sound` and the `failed` runs. `known` and `log_weights` are the sample."""
        weights = normalise(log_weights)
        arguments = {
            call: np.nan_to_num(evaluate(call.args, known, len(weights))) for call in graph.calls_of(model)
        }
        usual = np.random.default_rng(0).choice(len(weights), 1000, p=weights)
        typical = np.vstack([rows[usual] for rows in arguments.values()])
        space = coordinates(typical, np.vstack([sound, failed]), logarithmic=True)
        failed = failed[-_MOST_RUNS:]
        distances = squared_distances(space(sound), space(failed)).min(axis=1)
        sound = sound[np.argsort(distances, kind="stable")[:_MOST_RUNS]]
        points = np.vstack([sound, failed])
        did_fail = np.arange(len(points)) >= len(sound)
        classifier = Boundary.between(TrainingSet(points, did_fail, [space], KERNELS), did_fail, space, None)
        classifier.calibrate(1.0)
        at_random = betaln(len(failed) + 1, len(sound) + 1)  # a Bernoulli model with a uniform prior
        return cls(classifier, classifier.evidence - float(at_random), arguments, weights)

    def plausible(self) -> list[Crashes]:
        """Regions that the runs allow, from the least probable to the most."""
        points = np.vstack(list(self.arguments.values()))
        focus = points[np.argsort(np.abs(self.classifier.odds(points)))[:1000:5]]
        draws = self.classifier.draw(points, focus, _PAIRS, np.random.default_rng(0))
        draws = draws.reshape(2 * _PAIRS, len(self.arguments), -1) == 1
        order = np.argsort(draws.any(axis=1) @ self.weights, kind="stable")
        return [dict(zip(self.arguments, draws[k], strict=True)) for k in order]

    def probability(self, regions: list[Crashes]) -> Estimate:
        """That a run in any scenario fails. The interval covers the boundary's doubt and the sample's."""
        low, middle, high = (
            probability(np.any(list(regions[k].values()), axis=0), self.weights)
            for k in (1, len(regions) // 2, -2)
        )
        return Estimate(middle.value, low.low, high.high)

    def telling_point(self, rng: np.random.Generator) -> Array:
        """(1, inputs), drawn by its probability times the chance that the classifier is wrong there."""
        points = np.vstack(list(self.arguments.values()))
        wrong = ndtr(-np.abs(self.classifier.odds(points)))
        merit = np.tile(self.weights, len(self.arguments)) * wrong**3 + 1e-300
        return points[rng.choice(len(points), 1, p=merit / merit.sum())]


def changed_verdicts(objective: Decision, known: Values, log_weights: Array, crashes: Crashes) -> list[str]:
    """In words, what would be decided otherwise if the states in which runs fail were failures."""
    study = objective.study
    sound = np.all([np.isfinite(values) for values in known.values()], axis=0)
    table = evaluate([node for _, node in study.stated()], known, len(log_weights))
    sound &= np.isfinite(table).all(axis=1)
    if sound.sum() < 10:
        return []
    collapsed = _collapsed(study, known, table, sound, crashes)
    defined = np.isfinite(collapsed).all(axis=1)
    before = _verdicts(objective, to_sample(study, table[sound], normalise(log_weights[sound])))
    after = _verdicts(objective, to_sample(study, collapsed[defined], normalise(log_weights[defined])))
    return [verdict for verdict in after if verdict not in before]


def _collapsed(study: Study, known: Values, table: Array, sound: Array, crashes: Crashes) -> Array:
    """The `table` of `Study.stated`, with each failed run given the outputs of the costliest sound state, and
    its limit states put on their costly side. Readings stay as they are, if they are known."""
    decided = len(study.events) + len(study.actions)
    sign = cost_sign(study.goal)
    total_cost = sign * table[sound, len(study.events) : decided].sum(axis=1)
    costliest = np.flatnonzero(sound)[np.argmax(total_cost)]

    def crashed(node: Expression) -> Array:
        masks = [crashes[own] for own in walk([node]) if own in crashes]
        return np.any([np.zeros(len(table), dtype=bool), *masks], axis=0)

    changed = {node: np.where(crashed(node), values[costliest], values) for node, values in known.items()}
    for state in study.graph.limit_states:
        holds = evaluate([state], changed, len(table))[:, 0]
        crossed = evaluate([state], known, len(table))[sound, 0] == 1
        if crossed.any() and not crossed.all():
            costly_side = total_cost[crossed].mean() > total_cost[~crossed].mean()
        else:
            costly_side = not crossed.any()
        changed[state] = np.where(crashed(state), float(costly_side), holds)
    collapsed = evaluate([node for _, node in study.stated()], changed, len(table))
    collapsed[sound, decided:] = table[sound, decided:]
    return collapsed


def _verdicts(objective: Decision, sample: Sample) -> list[str]:
    if (observation := objective.observation) is not None:
        sample = observation.smoothed(sample.observed, sample.weights).condition(sample) or sample
    verdicts = [f"the best action would be {list(objective.study.actions)[sample.prior_action]}"]
    for name, offer in objective.measurement_options.items():
        if price := float(sample.weights @ sample.prices[name]) if name in sample.prices else offer.price:
            value, _ = quick_policy(sample, name, offer.channels, 0).refitted(sample)
            verdicts.append(f"{name} would {'' if value > price else 'not '}be worth its price")
    return verdicts
