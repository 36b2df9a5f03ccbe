"""Which measurements can say nothing about any cost."""

from collections.abc import Iterable

import numpy as np

from otvoi.problem.evaluation import walk
from otvoi.problem.expression import Expression
from otvoi.problem.study import Study


def irrelevant_measurements(study: Study) -> set[str]:
    """Those that observe only inputs independent of every input in the costs. Their VoI is exactly zero."""
    inputs = study.graph.inputs
    if inputs.distribution.hasIndependentCopula():
        linked = np.eye(len(inputs), dtype=bool)
    elif (copula := inputs.distribution.getCopula()).getImplementation().getClassName() == "NormalCopula":
        linked = np.array(copula.getShapeMatrix()) != 0
    else:
        return set()

    def used(roots: Iterable[Expression]) -> list[int]:
        return [inputs.names.index(node.payload[1]) for node in walk(roots) if node.op == "input"]

    informative = set(np.nonzero(linked[used(study.actions.values())])[1])
    return {name for name, own in study.measurements.items() if informative.isdisjoint(used(own.signals))}
