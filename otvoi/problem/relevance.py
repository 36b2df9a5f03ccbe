"""Which measurements can say nothing about any cost."""

from collections.abc import Iterable

import numpy as np

from otvoi.problem.evaluation import walk
from otvoi.problem.expression import Expression
from otvoi.problem.study import Study
from otvoi.sampling.standard_space import normal_correlation


def irrelevant_measurements(study: Study) -> set[str]:
    """Those that observe only inputs independent of every input in the costs. Their VoI is exactly zero."""
    inputs = study.graph.inputs
    if (linked := normal_correlation(inputs.distribution)) is None:
        return set()

    def used(roots: Iterable[Expression]) -> list[int]:
        return [inputs.names.index(node.payload[1]) for node in walk(roots) if node.op == "input"]

    informative = set(np.nonzero(linked[used(study.actions.values())])[1])
    return {name for name, own in study.measurements.items() if informative.isdisjoint(used(own.signals))}
