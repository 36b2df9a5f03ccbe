"""Replacing expressions inside the objects that make up a study."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from otvoi.problem.chance_readings import ChanceReading
from otvoi.problem.evaluation import substitute
from otvoi.problem.evidence import Evidence
from otvoi.problem.expression import Expression
from otvoi.problem.lifetime import Lifetime, Repair
from otvoi.problem.measurement import Measurement


def changed(original: Any, replacements: Mapping[Expression, Expression]) -> Any:
    """A copy of any part of a study with some nodes replaced. What holds no expression is left as it is."""

    def rewrite(inner: Any) -> Any:
        return changed(inner, replacements)

    if isinstance(original, Expression):
        return substitute(original, replacements)
    if isinstance(original, Mapping):
        return {name: rewrite(entry) for name, entry in original.items()}
    if isinstance(original, Measurement):
        return replace(original, observe=list(map(rewrite, original.observe)), cost=rewrite(original.cost))
    if isinstance(original, ChanceReading):
        return original.mapped(rewrite)
    if isinstance(original, Evidence):
        return replace(original, measurement=rewrite(original.measurement))
    if isinstance(original, Lifetime):
        return replace(
            original,
            failure=rewrite(original.failure),
            failure_cost=rewrite(original.failure_cost),
            repairs=rewrite(original.repairs),
        )
    if isinstance(original, Repair):
        return replace(original, cost=rewrite(original.cost))
    return original
