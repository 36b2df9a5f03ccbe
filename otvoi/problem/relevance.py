"""Which inputs and measurements can say something about a cost."""

import numpy as np

from otvoi.problem.evaluation import walk
from otvoi.problem.expression import Expression
from otvoi.problem.inputs import members
from otvoi.problem.study import Study
from otvoi.sampling.standard_space import normal_correlation


def informative_inputs(study: Study) -> list[Expression]:
    """All but those that are independent of every input at stake. What is given ties its own to them."""
    inputs = list(study.graph.inputs)
    if (linked := normal_correlation(study.graph.inputs.distribution)) is None:
        return inputs
    used = set(walk([*study.stakes, *study.observed]))
    return [inputs[j] for j in np.flatnonzero(linked[[node in used for node in inputs]].any(axis=0))]


def irrelevant_measurements(study: Study) -> set[str]:
    """Those that observe no informative input. Their VoI is exactly zero."""
    informative = set(informative_inputs(study))
    return {name for name, own in study.measurements.items() if informative.isdisjoint(walk(own.signals))}


def knowable(study: Study, name: str) -> list[Expression]:
    """An input, or those of a field's variables on which the costs depend."""
    inputs, used = study.graph.inputs, set(walk(study.stakes))
    own = [inputs[member] for member in members(inputs, name)]
    return [node for node in own if node in used] or own[:1]
