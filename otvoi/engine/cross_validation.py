"""Leave-one-out predictions of the surrogates at their runs, for the result and its report."""

import numpy as np

from otvoi.results.answers import Validation
from otvoi.surrogates.metamodel import Metamodel
from otvoi.surrogates.protocol import Predictor

_FEWEST_RUNS = 3


def cross_validate(model_name: str, surrogate: Metamodel) -> list[Validation]:
    """For each output that is shown, its value at each run beside the prediction from the other runs."""
    if len(surrogate.points) < _FEWEST_RUNS:
        return []
    validations = []
    for output, predictor in _shown_predictors(surrogate).items():
        observed = surrogate.responses[output]
        mean, sd = predictor.leave_one_out()
        traits = {name: float(size) for name, size in predictor.traits().items()}
        validations.append(
            Validation(model_name, output, observed.tolist(), mean.tolist(), sd.tolist(), traits)
        )
    return validations


def _shown_predictors(surrogate: Metamodel) -> dict[str, Predictor]:
    """Each output that has a surrogate to itself, and two of each group that shares one.

    Those two are the output that varies most over the runs, and the one with the largest leave-one-out error.
    """
    shown: dict[str, Predictor] = {}
    groups: dict[int, list[str]] = {}
    for output, predictor in surrogate.predictors.items():
        if "components" in predictor.traits():
            groups.setdefault(id(predictor.source), []).append(output)
        else:
            shown[output] = predictor

    def response_sd(output: str) -> float:
        return float(np.std(surrogate.responses[output]))

    def residual_sd(output: str) -> float:
        mean, _ = surrogate.predictors[output].leave_one_out()
        return float(np.std(mean - surrogate.responses[output]))

    for outputs in groups.values():
        for output in (max(outputs, key=response_sd), max(outputs, key=residual_sd)):
            shown[output] = surrogate.predictors[output]
    return shown
