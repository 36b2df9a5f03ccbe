"""The models' experimental designs and surrogates, through which knowledge is shared (section IV.B).

A model has one design and a response has one surrogate, whatever the scenario or the threshold.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np

from otvoi.arrays import Array
from otvoi.errors import ModelError, StudyError
from otvoi.methods.accumulator import SampleAccumulator
from otvoi.methods.calls import response_of, run_calls
from otvoi.methods.experimental_design import ExperimentalDesign
from otvoi.methods.protocol import Batch, Context, Request, Steps
from otvoi.notices import Notice
from otvoi.problem.evaluation import Values, evaluate, outputs_in, walk
from otvoi.problem.expression import INEQUALITIES, Expression, margin
from otvoi.problem.field_columns import lacks_residual, with_truncated_values
from otvoi.problem.model import Model
from otvoi.problem.study import Study
from otvoi.surrogates.coordinates import Coordinates, coordinates
from otvoi.surrogates.metamodel import Metamodel
from otvoi.surrogates.protocol import Predictor

Fit = TypeVar("Fit")


class SurrogateSet(ABC, Generic[Fit]):
    """The base of a method's surrogates. A subclass chooses the initial design, and fills `fits`.

    Unless it `takes_whole_fields`, its points are the modal inputs, and models get truncated fields.
    """

    takes_whole_fields = False

    def __init__(self, context: Context) -> None:
        self.context = context
        self.graph = context.graph
        self.designs = {model: ExperimentalDesign(model, self.width(model)) for model in self.graph.models}
        self.coordinates: dict[Model, list[Coordinates]] = {}
        self.fits: dict[tuple[Model, int], Fit] = {}  # by model and output column

    def width(self, model: Model) -> int:
        return len(model.inputs if self.takes_whole_fields else model.modal_inputs)

    def _as_runs(self, model: Model, points: Array) -> Array:
        return points if self.takes_whole_fields else with_truncated_values(model, points)

    def _can_learn_from(self, model: Model, runs: Array) -> Array:
        """(n,) for (n, inputs) points of runs."""
        is_covered = self.coordinates[model][0].covers(runs)
        return is_covered if self.takes_whole_fields else is_covered & lacks_residual(model, runs)

    def set_up(self, model: Model, typical: Array, extreme: Array, logarithms: bool = False) -> None:
        """Find the coordinates in which the model may be fitted, and take over its stored runs.

        `typical` and `extreme` are (n, inputs) samples of its arguments; the second reaches into the tails.
        """
        typical, extreme = (sample[:, : len(model.modal_inputs)] for sample in (typical, extreme))
        plain = coordinates(typical, extreme, False)
        logged = coordinates(typical, extreme, logarithms)
        self.coordinates[model] = [plain, logged] if logged.floor.any() else [plain]
        logged_at_poles = coordinates(typical, extreme, logarithms, poles=True)
        if np.count_nonzero(logged_at_poles.floor) > np.count_nonzero(logged.floor):
            self.coordinates[model].insert(1, logged_at_poles)
        runs, outputs = self.context.inherit(model, functools.partial(self._can_learn_from, model))
        self.designs[model].add(runs[:, : self.width(model)], outputs)

    @abstractmethod
    def fit(self, output: Expression) -> Predictor:
        """The surrogate of an output."""

    def values(self, x: Array, outputs: Iterable[Expression]) -> Values:
        """The (n,) values of each input at the rows of `x`, and the predicted means of `outputs`."""
        known = self.graph.bind(x)
        for output in outputs:
            known[output] = self.fit(output).mean(self._arguments(output.args[0], known, len(x)))
        return known

    def _arguments(self, call: Expression, known: Values, count: int) -> Array:
        return evaluate(call.args[: self.width(call.payload)], known, count)

    def points(self, call: Expression, x: Array) -> Array:
        """The call's (n, arguments) at the rows of `x`. A model upstream is taken at its prediction."""
        return self._arguments(call, self.values(x, outputs_in(call.args)), len(x))

    def locate(self, model: Model, points: Array) -> Array:
        """The points in standardised coordinates, in which distances are measured."""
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
        batches = [Batch(model, self._as_runs(model, points)) for model, points in request.batches]
        completed = yield replace(request, batches=batches)
        for (model, runs), outputs in completed:
            self.designs[model].add(runs[:, : self.width(model)], outputs)
        if not self.context.running:
            for design in self.designs.values():
                design.running = design.running[:0]

    def confirm(self, study: Study, suspects: Iterable[Array]) -> Steps[None]:
        """Run the models at inputs where the surrogates predict an undefined state.

        If the true state is undefined too, the study is refused. Otherwise the runs join the designs.
        """
        x = np.array(list(suspects))
        known, runs = yield from run_calls(self.graph, x)
        for (model, points), outputs in runs:
            if points.shape[1] == self.width(model):
                self.designs[model].add(points, outputs)
        SampleAccumulator(study, predicted=False).add(x, np.zeros(len(x)), known)

    def require_runs(self, models: Iterable[Model]) -> None:
        """Raise if one of these models has no successful run to fit a surrogate to."""
        for model in models:
            design, name = self.designs[model], self.graph.models[model]
            if len(design):
                continue
            if len(design.failed):
                raise ModelError(f"model {name!r} failed in all {len(design.failed)} of its first runs")
            raise StudyError(f"max_calls={self.context.options.max_calls} leaves no run for model {name!r}")

    def ties(self) -> list[tuple[Expression, float, Notice]]:
        """Each output that lies exactly on a fixed threshold in several runs, with that level and a warning.

        A smooth surrogate puts the points of such a plateau on either side of the threshold at random.
        """
        ties = []
        for state in self.graph.limit_states:
            if state.op not in INEQUALITIES:
                continue
            output, *other_outputs = outputs_in([state])
            if other_outputs or depends_on_other_inputs(state, [output]):
                continue
            model, column = response_of(output)
            y = self.designs[model].outputs[:, column]
            tied = y[evaluate([margin(state)], {output: y}, len(y))[:, 0] == 0]
            if len(tied) > 1:
                level = float(np.median(tied))
                ties.append((output, level, self.on_threshold(state, f"{output} =", level)))
        return ties

    def on_threshold(self, state: Expression, what: str, level: float) -> Notice:
        """The warning that several runs lie exactly on a limit state."""
        text = (
            f"several runs give {what} {level:g}, exactly on the limit state {self.graph.name(state)}, which "
            "the surrogate cannot follow; have the model return a quantity that varies smoothly across the "
            "threshold, or use --method mcs"
        )
        return Notice("on_threshold", text)

    def metamodels(self) -> dict[Model, Metamodel]:
        """The runs and their surrogates, as the user gets them."""
        metamodels = {}
        for model, design in self.designs.items():
            used = [output for output in self.graph.outputs if output.args[0].payload == model]
            used.sort(key=lambda output: output.payload)
            predictors: dict[str, Predictor] = {
                model.outputs[output.payload]: self.fit(output) for output in used
            }
            responses = dict(zip(model.outputs, design.outputs.T, strict=True))
            runs = self._as_runs(model, design.points)
            metamodels[model] = Metamodel(model.inputs, predictors, runs, responses)
            if model.modal_inputs != model.inputs:
                whole = metamodels[model] if self.takes_whole_fields else None
                complete = functools.partial(with_truncated_values, model)
                metamodels[model] = replace(
                    metamodels[model], inputs=model.modal_inputs, complete=complete, on_whole_fields=whole
                )
        return metamodels


def depends_on_other_inputs(state: Expression, outputs: Iterable[Expression]) -> bool:
    """Whether a limit state depends on an input other than through these outputs."""
    return any(node.op in ("input", "choice") for node in walk([state], set(outputs)))
