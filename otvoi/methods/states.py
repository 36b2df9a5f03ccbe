"""From known inputs and outputs to the decision core's arrays, with undefined states accounted for."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from otvoi.arrays import Array, describe_point
from otvoi.decision.assessment import Assessment, assess, in_range
from otvoi.decision.posterior import LEAST_EFFECTIVE_SIZE
from otvoi.decision.sample import Sample, normalise
from otvoi.errors import ModelError, StudyError
from otvoi.methods.calls import Design, run_calls
from otvoi.methods.protocol import Finding, Question, Steps
from otvoi.methods.sampling import Mixture
from otvoi.problem.cost_table import fault, split
from otvoi.problem.evaluation import Values, evaluate, walk
from otvoi.problem.expression import INEQUALITIES, Expression, margin
from otvoi.problem.inputs import from_normal
from otvoi.problem.model import Model
from otvoi.problem.noise import Detection, columns
from otvoi.problem.study import Study

_MOST_MARGINS = 8
FEWEST_CROSSINGS = 10  # below this, the normal interval of a mean cannot be trusted


def places(study: Study) -> list[tuple[str, Expression]]:
    """Every expression that a sample holds, with where it stands: events, actions, then signals."""
    return [
        *((f"events.{name}", node) for name, node in study.events.items()),
        *((f"actions.{name}", node) for name, node in study.actions.items()),
        *((f"measurements.{name}", s) for name, m in study.measurements.items() for s in m.signals),
    ]


def thresholds(study: Study) -> list[Expression]:
    """The inequalities that may hide a rare event: limit states, and those of continuous inputs in costs."""
    graph = study.graph
    marginals = (graph.inputs.distribution.getMarginal(j) for j in range(len(graph.inputs)))
    continuous = {
        node for node, marginal in zip(graph.inputs, marginals, strict=True) if not marginal.isDiscrete()
    }
    free = [
        node
        for node in walk(study.actions.values())
        if node.op in INEQUALITIES and node not in graph.modelled and continuous & set(walk([node]))
    ]
    inputs = set(graph.inputs)
    return [s for s in graph.limit_states if s.op in INEQUALITIES and inputs & set(walk([s]))] + free


def to_sample(study: Study, table: Array, weights: Array) -> Sample:
    """From columns in the order of `places`."""
    start = len(study.events) + len(study.actions)
    costs = table[:, len(study.events) : start]
    signals = {}
    for name, measurement in study.measurements.items():
        signals[name] = table[:, start : start + len(measurement.signals)].copy()
        start += len(measurement.signals)
    events = {name: table[:, j] == 1 for j, name in enumerate(study.events)}
    return Sample(weights, costs * (-1 if study.goal == "maximize" else 1), events, signals)


def refuse_undefined(study: Study, named: list[tuple[str, Expression]], table: Array, known: Values) -> None:
    """Raise for the first true state at which an expression has no finite value."""
    for column in np.flatnonzero(~np.isfinite(table).all(axis=0))[:1]:
        place, root = named[column]
        row = int(np.argmin(np.isfinite(table[:, column])))
        point = {node: values[[row]] for node, values in known.items()}
        nodes = [node for node in walk([root], point) if node.op != "call"]
        values = dict(zip(nodes, evaluate(nodes, point, 1)[0], strict=True))
        culprit = next(node for node in nodes if not np.isfinite(values[node]))
        cause = f"{culprit} is {'NaN' if np.isnan(values[culprit]) else 'infinite'}"
        if culprit.op == "table":
            cause = fault(culprit, np.array([values[event] for event in split(culprit)[0]])) or cause
        inputs = study.graph.inputs
        raise StudyError(f"{place}: {cause} at {describe_point(inputs.names, [point[n][0] for n in inputs])}")


def check_without_models(study: Study) -> None:
    """Find what can be found wrong before a single run is paid for."""
    graph = study.graph
    named = places(study)
    for call in graph.calls:
        prefix = f"models.{graph.models[call.payload]}"
        named += [
            (f"{prefix}, input {name}", arg) for name, arg in zip(call.payload.inputs, call.args, strict=True)
        ]
    named = [(place, node) for place, node in named if node not in graph.modelled]
    u, _ = next(Mixture.nominal(len(graph.inputs)).draw(4096, np.random.default_rng(0)))
    known = graph.bind(from_normal(graph.inputs, u))
    refuse_undefined(study, named, evaluate([node for _, node in named], known, len(u)), known)


class Tally:
    """Blocks of states, gathered into one Sample.

    An undefined cost in a true state is the study's fault. In a predicted state it may be the
    surrogate's: such rows are bounded by the extreme costs, and offered as `suspects` to be run.
    """

    def __init__(self, study: Study, predicted: bool) -> None:
        self.study, self.predicted = study, predicted
        self._named, self._thresholds = places(study), thresholds(study)
        in_costs = set(walk(study.actions.values()))
        self._margins = [margin(node) for node in self._thresholds if node in in_costs][:_MOST_MARGINS]
        self._parts: list[Sample] = []
        self._crossings = np.zeros(len(self._thresholds), dtype=int)
        self.count = 0
        self.suspects: list[Array] = []

    def add(self, x: Array, log_weights: Array, known: Values) -> Array:
        """Returns the table of `places`. Rows with a failed run are left out."""
        ran = np.ones(len(x), dtype=bool)
        for output in () if self.predicted else self.study.graph.outputs:
            ran &= np.isfinite(known[output])
        if not ran.all():
            x, log_weights, known = x[ran], log_weights[ran], {node: v[ran] for node, v in known.items()}
        both = evaluate([*(node for _, node in self._named), *self._thresholds], known, len(x))
        table = both[:, : len(self._named)]
        self._crossings += np.count_nonzero(both[:, len(self._named) :] == 1, axis=0)
        bounded = np.flatnonzero(~np.isfinite(table).all(axis=1))
        if not self.predicted:
            refuse_undefined(self.study, self._named, table, known)
        self.suspects += list(x[bounded[np.argsort(-log_weights[bounded])[:3]]])
        leeway = self._bound(table, bounded, known)
        margins = np.nan_to_num(evaluate(self._margins, known, len(x))).clip(-1e30, 1e30).astype(np.float32)
        part = to_sample(self.study, table, log_weights)
        self._parts.append(replace(part, bounded=bounded + self.count, leeway=leeway, margins=margins))
        self.count += len(x)
        return table

    def _bound(self, table: Array, rows: Array, known: Values) -> Array:
        """Put undefined values midway between their extremes; return each row's largest half-gap in cost."""
        leeway = np.zeros(len(rows))
        for column in np.flatnonzero(~np.isfinite(table[rows]).all(axis=0)):
            place, root = self._named[column]
            options = np.append(table[:, column], 0.0) if root.is_event else table[:, column]
            if root.op == "table":
                costs = evaluate(split(root)[1], {node: v[rows] for node, v in known.items()}, len(rows))
                options = np.append(options, costs)
            options = options[np.isfinite(options)]
            low, high = (options.min(), options.max()) if len(options) else (0.0, 0.0)
            missing = ~np.isfinite(table[rows, column])
            table[rows[missing], column] = (low + high) / 2
            if place.startswith("actions."):
                leeway[missing] = np.maximum(leeway[missing], (high - low) / 2)
        return leeway

    def sample(self) -> Sample:
        parts = self._parts
        if self.count < 10:
            raise ModelError(f"only {self.count} samples had no failed run, which is too few to analyse")
        sample = Sample(
            normalise(np.concatenate([part.weights for part in parts])),
            np.concatenate([part.costs for part in parts]),
            {name: np.concatenate([part.events[name] for part in parts]) for name in parts[0].events},
            {name: np.concatenate([part.signals[name] for part in parts]) for name in parts[0].signals},
            np.concatenate([part.bounded for part in parts]),
            np.concatenate([part.leeway for part in parts]),
            np.concatenate([part.margins for part in parts if part.margins is not None]),
        )
        if not self.predicted:
            _check_chances(self.study, sample)
        return sample

    def scarce(self) -> dict[Expression, int]:
        """The thresholds with too few samples on one side, and how many they have."""
        fewer = np.minimum(self._crossings, self.count - self._crossings)
        return {node: int(n) for node, n in zip(self._thresholds, fewer, strict=True) if n < FEWEST_CROSSINGS}


def _check_chances(study: Study, sample: Sample) -> None:
    for name, measurement in study.measurements.items():
        for channel, span in columns(measurement.channels):
            chance = sample.signals[name][:, span]
            if isinstance(channel, Detection) and not -1e-9 <= chance.min() <= chance.max() <= 1 + 1e-9:
                raise StudyError(
                    f"measurements.{name}: the chance of an indication must lie between 0 and 1, "
                    f"but ranges from {chance.min():.3g} to {chance.max():.3g}"
                )


def confirm(study: Study, suspects: Iterable[Array], designs: dict[Model, Design]) -> Steps[None]:
    """Run the model where a surrogate predicts an undefined state. A true one raises; else we learn."""
    x = np.array(list(suspects))
    known, runs = yield from run_calls(study.graph, x)
    for batch, outputs in runs:
        designs[batch.model].add(batch.points, outputs)
    Tally(study, predicted=False).add(x, np.zeros(len(x)), known)


def assess_question(question: Question, sample: Sample, seed: int) -> Assessment | None:
    """The figures asked for; None if no state can give the observation."""
    study, observation = question
    if observation is None:
        return assess(
            sample, list(study.actions), {n: m.channels for n, m in study.measurements.items()}, seed
        )
    posterior = observation.condition(sample)
    if posterior is None:
        return None
    found = assess(posterior, list(study.actions), {}, seed)
    # Near a threshold, the blur of an exact reading matters. Sharpen it for as long as that shows.
    while observation.blurred and (sharper := (observation := observation.sharpened()).condition(sample)):
        if sharper.effective_size < LEAST_EFFECTIVE_SIZE:
            break
        before, after = found.estimates, assess(sharper, list(study.actions), {}, seed)
        moves = {figure: abs(e.value - before[figure].value) for figure, e in after.estimates.items()}
        if all(
            moves[figure] <= 1.5 * e.half_width + 1e-12 * abs(e.value)
            for figure, e in after.estimates.items()
        ):
            break
        found = after
        if sharper.effective_size < 3 * LEAST_EFFECTIVE_SIZE:  # still moving, with no samples to go on
            widened = {f: in_range(f, e.widened(moves[f], moves[f])) for f, e in after.estimates.items()}
            return replace(after, estimates=widened)
    return found


def doubt_reading(finding: Finding, question: Question, distance: float = 0.0) -> None:
    """Withdraw confidence in an update whose reading the model cannot explain."""
    if question.observation is None:
        return
    posterior = finding.assessment.sample if finding.assessment else None
    if posterior is None or not question.observation.is_explained_by(posterior, distance):
        finding.doubt(
            "the model cannot explain this reading: no plausible state gives it. Check its value and units, "
            "the measurement's noise, and the model"
        )
    elif posterior.effective_size < LEAST_EFFECTIVE_SIZE:
        finding.doubt(
            f"only {posterior.effective_size:.0f} samples, in effect, explain this reading; check it, "
            "then use the adaptive method or more --samples"
        )


def conclude(question: Question, tally: Tally, seed: int) -> Finding:
    """The finding of a method that ends in one sample of the prior."""
    study, observation = question
    sample = tally.sample()
    if observation is not None:
        question = Question(study, observation.smoothed(sample.signals[observation.name], sample.weights))
    finding = Finding(assess_question(question, sample, seed), sample.prior_action)
    in_costs = set(walk(study.actions.values()))
    for node, crossings in tally.scarce().items():
        seen = f"crossed by only {crossings} of" if crossings else "never crossed in"
        finding.doubt(
            f"limit state {study.graph.name(node)} was {seen} {tally.count:,} samples, so its probability is "
            "unknown, not zero; check its threshold, or use the adaptive method, which reaches rare events",
            trusted=node not in in_costs,
        )
    doubt_reading(finding, question)
    return finding
