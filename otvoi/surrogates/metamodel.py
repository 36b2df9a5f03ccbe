"""A trained surrogate as the user gets it: OpenTURNS objects."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import openturns as ot

from otvoi.arrays import Array
from otvoi.surrogates.protocol import Predictor


@dataclass(frozen=True, eq=False)
class Metamodel:
    """The stand-in for one model, and the runs that it was trained on.

    Its `inputs` hold a field's leading modes, and the others are taken as zero. If the runs were on whole
    fields, `on_whole_fields` is the same stand-in with the fields' values as further inputs.
    """

    inputs: Sequence[str]
    predictors: dict[str, Predictor]  # by output; those that the study does not use are absent
    points: Array  # with all the columns of the runs
    responses: dict[str, Array]
    fingerprint: str = ""  # of the model that gave the responses
    witness: dict[str, str] = field(default_factory=dict)  # digests of the values and files that it reads
    complete: Callable[[Array], Array] = np.asarray  # from rows of the inputs to such points
    on_whole_fields: "Metamodel | None" = None
    failures: dict[int, str] = field(default_factory=dict)  # by row, the causes where responses are assumed

    @property
    def function(self) -> ot.Function:
        """The predicted outputs."""
        return self._wrap(lambda predictor, x: predictor.mean(x))

    @property
    def sd(self) -> ot.Function:
        """The standard deviations of the predictions."""
        return self._wrap(lambda predictor, x: predictor.predict(x)[1])

    @property
    def input_sample(self) -> ot.Sample:
        return _sample(self.points[:, : len(self.inputs)], self.inputs)

    @property
    def output_sample(self) -> ot.Sample:
        return _sample(np.column_stack(list(self.responses.values())), list(self.responses))

    def _wrap(self, value: Callable[[Predictor, Array], Array]) -> ot.Function:
        def on_sample(x: ot.Sample) -> Array:
            points = self.complete(np.array(x, dtype=float))
            return np.column_stack([value(predictor, points) for predictor in self.predictors.values()])

        function = ot.PythonFunction(len(self.inputs), len(self.predictors), func_sample=on_sample)
        function.setInputDescription(list(self.inputs))
        function.setOutputDescription(list(self.predictors))
        return function


def _sample(rows: Array, names: Sequence[str]) -> ot.Sample:
    sample = ot.Sample(np.ascontiguousarray(rows))
    sample.setDescription(list(names))
    return sample
