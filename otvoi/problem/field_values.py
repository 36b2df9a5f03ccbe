"""A random field in the expression graph.

A model is given the field's modes. Every other expression sees the whole field: the modes, and the detail
that they drop. That detail is correlated between places, so it is worked out for all of a study's places
at once.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from otvoi.arrays import Array
from otvoi.errors import located
from otvoi.problem.evaluation import walk
from otvoi.problem.expression import Expression
from otvoi.problem.geometry import Place, as_place, spell
from otvoi.problem.random_field import RandomField
from otvoi.problem.vectors import Vector
from otvoi.sampling.karhunen_loeve import Detail


def variables(name: str, field: RandomField) -> tuple[list[str], list[str]]:
    """The names of the standard normal inputs behind its modes, and behind its detail."""
    modes = [f"{name}_mode{k + 1}" for k in range(field.modes)]
    return modes, [f"{name}_detail{k + 1}" for k in range(field.details + 1)]


@dataclass(frozen=True)
class Expansion:
    """From a field's inputs to its values. The `first` of its places are those of the evidence."""

    field: RandomField
    places: tuple[Place, ...] = ()
    first: int = 0

    def __hash__(self) -> int:
        return hash((self.field, self.places[:3], len(self.places)))

    def __call__(self, inputs: Sequence[Array], places: Sequence[Place]) -> Array:
        """(places, rows)."""
        index, centre, shapes, detail = _terms(self if self.places else Expansion(self.field, tuple(places)))
        rows, u = np.array([index[place] for place in places]), np.array(np.broadcast_arrays(*inputs))
        found = detail(u[self.field.modes :], rows)
        found += shapes[rows] @ u[: self.field.modes]
        found += centre[rows, None]
        return np.exp(found, out=found) if self.field.logarithmic else found


@functools.lru_cache(8)
def _terms(expansion: Expansion) -> tuple[dict[Place, int], Array, Array, Detail]:
    field, places = expansion.field, np.array(expansion.places)
    shapes = field.shapes_at(places)
    detail = Detail.of(field.between(places, places) - shapes @ shapes.T, expansion.first, field.details)
    return {own: k for k, own in enumerate(expansion.places)}, field.normal_moments(places)[0], shapes, detail


class FieldValues(Vector):
    """A field among a study's inputs: a vector over its points that can be taken `at` any place."""

    def __init__(self, name: str, field: RandomField, inputs: Sequence[Expression]) -> None:
        self.name, self.field, self.modes = name, field, tuple(inputs[: field.modes])
        self._whole = Expression("field", tuple(inputs), Expansion(field))
        self._labels = {tuple(own): f"{name}[{j}]" for j, own in enumerate(field.points.tolist())}
        super().__init__(map(self._node, map(tuple, field.points.tolist())), field.points)

    def _node(self, place: Place) -> Expression:
        label = self._labels.get(place) or f"at({self.name}, {spell(place)})"
        return Expression("place", (self._whole,), (label, place))

    def at(self, *coordinates: Any) -> Expression:
        with located(self.name):
            return self._node(as_place(coordinates, self.field.points, self.field.mesh))

    def __repr__(self) -> str:
        return self.name


def joined_places(
    nodes: Sequence[Expression], observed: Sequence[Expression]
) -> dict[Expression, Expression]:
    """For each field among `nodes`, one expansion over all of its places. One that serves already is kept."""
    early = {(tuple(map(id, n.args[0].args)), n.payload[1]) for n in walk(observed) if n.op == "place"}
    fields: dict[tuple[int, ...], tuple[dict[Expression, None], set[Place]]] = {}
    for node in (node for node in nodes if node.op == "place"):
        wholes, places = fields.setdefault(tuple(map(id, node.args[0].args)), ({}, set()))
        wholes[node.args[0]] = None
        places.add(node.payload[1])
    changes: dict[Expression, Expression] = {}
    for key, (wholes, places) in fields.items():
        first = sorted(place for owner, place in early if owner == key)
        whole = next(iter(wholes))
        own = whole.payload
        if len(wholes) > 1 or not (places <= set(own.places) and set(first) <= set(own.places[: own.first])):
            own = Expansion(own.field, (*first, *sorted(places - set(first))), len(first))
            changes |= dict.fromkeys(wholes, Expression("field", whole.args, own))
    return changes


def place_of(signals: Sequence[Expression]) -> Place | None:
    """The one place of a field that they read, if there is one."""
    found = {node.payload[1] for node in walk(signals) if node.op == "place"}
    return found.pop() if len(found) == 1 else None
