"""The one keeper of the models' runs, which is where knowledge is shared (section IV.B).

A model has one design and a response has one surrogate, whatever the scenario or the threshold.
"""

from collections.abc import Iterable
from typing import Generic, TypeVar

import numpy as np

from otvoi.arrays import Array
from otvoi.errors import ModelError, StudyError
from otvoi.methods.accumulator import SampleAccumulator
from otvoi.methods.calls import predict_calls, response_of, run_calls
from otvoi.methods.experimental_design import ExperimentalDesign
from otvoi.methods.protocol import Batch, Context, Request, Steps
from otvoi.notices import Notice
from otvoi.problem.evaluation import Values, evaluate, outputs_in, walk
from otvoi.problem.expression import INEQUALITIES, Expression, margin
from otvoi.problem.model import Model
from otvoi.problem.study import Study
from otvoi.surrogates.coordinates import Coordinates, coordinates
from otvoi.surrogates.metamodel import Metamodel
from otvoi.surrogates.protocol import Predictor

P = TypeVar("P", bound=Predictor)


class SurrogateSet(Generic[P]):
    """A method adds how it starts, and how it fits."""

    def __init__(self, context: Context) -> None:
        self.context, self.graph = context, context.graph
        self.designs = {model: ExperimentalDesign(model) for model in self.graph.models}
        self.coordinates: dict[Model, list[Coordinates]] = {}
        self.fits: dict[tuple[Model, int], P] = {}

    def set_up(self, model: Model, typical: Array, extreme: Array, logarithms: bool = False) -> None:
        """Find the model's coordinates from samples of its arguments, and take over its earlier runs."""
        plain, logged = (coordinates(typical, extreme, own) for own in (False, logarithms))
        self.coordinates[model] = [plain, logged] if logged.floor.any() else [plain]
        divided = coordinates(typical, extreme, logarithms, poles=True)
        if np.count_nonzero(divided.floor) > np.count_nonzero(logged.floor):
            self.coordinates[model].insert(1, divided)
        self.designs[model].add(*self.context.inherit(model, plain.covers))

    def fit(self, output: Expression) -> P:
        return self.fits[response_of(output)]

    def values(self, x: Array, outputs: Iterable[Expression]) -> Values:
        return predict_calls(self.graph, x, outputs, lambda output, points: self.fit(output).mean(points))

    def points(self, call: Expression, x: Array) -> Array:
        """The call's arguments; a model upstream is taken at its prediction."""
        return evaluate(call.args, self.values(x, outputs_in(call.args)), len(x))

    def locate(self, model: Model, points: Array) -> Array:
        return self.coordinates[model][-1](points)

    def extend(self, batches: list[Batch], wait_for: int | None = None) -> Steps[None]:
        """Have the batches run, and add the results. `wait_for` is that of a `Request`."""
        batches = [batch for batch in batches if len(batch.points)]
        if wait_for is not None:  # each run is then handed back as it ends
            batches = [Batch(model, point) for model, points in batches for point in points[:, None]]
        if batches or wait_for is not None:
            yield from self._request(Request(batches, wait_for))

    def finish_running(self) -> Steps[None]:
        """Add the results of the runs that have begun, and drop those that are only queued."""
        if self.context.running:
            yield from self._request(Request([], wait_for=self.context.running, cancels_queued=True))

    def _request(self, request: Request) -> Steps[None]:
        for model, points in request.batches:
            self.designs[model].running = np.vstack([self.designs[model].running, points])
        for (model, points), outputs in (yield request):
            self.designs[model].add(points, outputs)
        if not self.context.running:
            for design in self.designs.values():
                design.running = design.running[:0]

    def confirm(self, study: Study, suspects: Iterable[Array]) -> Steps[None]:
        """Run the model where a surrogate predicts an undefined state. A true one raises; else we learn."""
        x = np.array(list(suspects))
        known, runs = yield from run_calls(self.graph, x)
        for batch, outputs in runs:
            self.designs[batch.model].add(batch.points, outputs)
        SampleAccumulator(study, predicted=False).add(x, np.zeros(len(x)), known)

    def require_runs(self, models: Iterable[Model]) -> None:
        """A surrogate needs something to start from."""
        for model in (model for model in models if not self.designs[model]):
            name, failed = self.graph.models[model], len(self.designs[model].failed)
            if failed:
                raise ModelError(f"model {name!r} failed in all {failed} of its first runs")
            raise StudyError(f"max_calls={self.context.options.max_calls} leaves no run for model {name!r}")

    def ties(self) -> list[tuple[Expression, float, Notice]]:
        """Outputs that sit exactly on a fixed threshold in several runs, and at which level. A smooth
        surrogate puts their like on either side at random."""
        found = []
        for state in (state for state in self.graph.limit_states if state.op in INEQUALITIES):
            output, *others = outputs_in([state])
            if others or inputs_beside(state, [output]):
                continue
            y = self.designs[output.args[0].payload].outputs[:, output.payload]
            if len(tied := y[evaluate([margin(state)], {output: y}, len(y))[:, 0] == 0]) > 1:
                level = float(np.median(tied))
                found.append((output, level, self.on_threshold(state, f"{output} =", level)))
        return found

    def on_threshold(self, state: Expression, what: str, level: float) -> Notice:
        text = (
            f"several runs give {what} {level:g}, exactly on the limit state {self.graph.name(state)}, which "
            "the surrogate cannot follow; have the model return a quantity that varies smoothly across the "
            "threshold, or use --method mcs"
        )
        return Notice("on_threshold", text)

    def metamodels(self) -> dict[Model, Metamodel]:
        """The runs and their surrogates, as the user gets them."""
        result = {}
        for model, design in self.designs.items():
            used = sorted(
                (o for o in self.graph.outputs if o.args[0].payload == model), key=lambda o: o.payload
            )
            predictors: dict[str, Predictor] = {model.outputs[o.payload]: self.fit(o) for o in used}
            responses = dict(zip(model.outputs, design.outputs.T, strict=True))
            result[model] = Metamodel(model.inputs, predictors, design.points, responses)
        return result


def inputs_beside(state: Expression, outputs: Iterable[Expression]) -> bool:
    """Whether it depends on an input other than through these outputs."""
    return any(node.op == "input" for node in walk([state], set(outputs)))
