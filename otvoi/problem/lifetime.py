"""A part that ages, can fail, and can be repaired."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from otvoi import limits
from otvoi.arrays import Array
from otvoi.errors import StudyError, brief, located, number, whole
from otvoi.problem.events import as_event, convert
from otvoi.problem.expression import AGE, Expression
from otvoi.problem.graph import Graph
from otvoi.problem.inputs import from_normal, members
from otvoi.problem.measurement import as_price
from otvoi.problem.vectors import Vector

age = AGE  # its public name


@dataclass(frozen=True, eq=False)
class Repair:
    """It sets `age` back to 0, and draws the inputs that it `renews` afresh. `cost` may be an expression."""

    cost: Any
    renews: Sequence[Any] = ()

    def __post_init__(self) -> None:
        listed = [self.renews] if isinstance(self.renews, str | Expression | Vector) else self.renews
        object.__setattr__(self, "cost", convert(as_price(self.cost)))
        object.__setattr__(self, "renews", tuple(dict.fromkeys(map(str, listed))))


@dataclass(frozen=True, eq=False)
class Lifetime:
    """At the end of each year, in this order: `age` grows by one; `failure` is checked, and ends the life at
    `failure_cost`; a measurement may be bought; one of `repairs` may be made. A cost in year t counts
    (1 + discount)^-t times. `failure` is an event, or the name of one of the study's.
    """

    years: int
    failure: Any
    failure_cost: Any
    repairs: Mapping[str, Repair] = field(default_factory=dict)
    _: KW_ONLY
    discount: float = 0.0

    def __post_init__(self) -> None:
        assign = object.__setattr__
        assign(self, "years", whole(self.years, "years", maximum=limits.YEARS))
        assign(
            self, "discount", number(self.discount, "discount (a share, such as 0.03)", minimum=0, maximum=1)
        )
        with located("failure"):
            assign(self, "failure", self.failure if isinstance(self.failure, str) else as_event(self.failure))
        with located("failure_cost"):
            assign(self, "failure_cost", convert(as_price(self.failure_cost)))
        if not isinstance(self.repairs, Mapping) or not all(
            isinstance(r, Repair) for r in self.repairs.values()
        ):
            raise StudyError(f"repairs must map names to Repairs, not {brief(self.repairs)}")
        if len(self.repairs) > limits.REPAIRS:
            raise StudyError(f"{len(self.repairs)} repairs are more than the limit of {limits.REPAIRS}")
        assign(self, "repairs", dict(self.repairs))

    @property
    def ages(self) -> list[int]:
        """The oldest first, and any few in a row well spread, since a model's first runs go in this order."""
        return sorted(range(1, self.years + 1), key=lambda age: f"{self.years - age:08b}"[::-1])


def renewed_columns(graph: Graph, repair: Repair) -> Array:
    """Which standard normal variables a repair draws afresh. They must set no input that it keeps."""
    inputs, used = graph.inputs, set(graph.nodes)
    renewed = {inputs[own] for name in repair.renews for own in members(inputs, name)}
    fresh = np.array([node in renewed for node in inputs])
    kept = np.array([node in used for node in inputs]) & ~fresh
    if not kept.any():
        return np.ones(graph.width, dtype=bool)
    u, other = 3 * np.random.default_rng(0).standard_normal((2, 200, graph.width))
    x, columns = from_normal(inputs, u), np.zeros(graph.width, dtype=bool)
    for column in range(graph.width):
        moved = (from_normal(inputs, np.where(np.arange(graph.width) == column, other, u)) != x).any(axis=0)
        columns[column] = (moved & fresh).any()
        if columns[column] and (moved & kept).any():
            names = (inputs.names[np.argmax(moved & own)] for own in (fresh, kept))
            raise StudyError(
                "{} is renewed, but depends on {}, which is kept; renew both or neither".format(*names)
            )
    return columns
