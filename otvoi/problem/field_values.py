"""A random field in the expression graph.

A model is given only the modes that the field's Karhunen-Loeve expansion keeps. Every other expression
sees the whole field: those modes plus the truncation residual, which is called the detail. The residual is
correlated between places, so it is computed for all of a study's places at once.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from otvoi.arrays import Array
from otvoi.errors import located
from otvoi.problem.evaluation import walk
from otvoi.problem.expression import Expression
from otvoi.problem.geometry import Place, as_place, spell
from otvoi.problem.random_field import RandomField
from otvoi.problem.vectors import Vector
from otvoi.sampling.karhunen_loeve import TruncationResidual


def variables(name: str, field: RandomField) -> tuple[list[str], list[str]]:
    """The names of the standard normal inputs behind the field's modes, and behind its residual."""
    modes = [f"{name}_mode{k + 1}" for k in range(field.modes)]
    details = [f"{name}_detail{k + 1}" for k in range(field.details + 1)]
    return modes, details


@dataclass(frozen=True)
class Expansion:
    """The map from a field's standard normal inputs to its values at `places`.

    The first `observed_count` of the places are those at which readings are given.
    """

    field: RandomField
    places: tuple[Place, ...] = ()
    observed_count: int = 0

    def __hash__(self) -> int:
        return hash((self.field, self.places[:3], len(self.places)))

    def __call__(self, inputs: Sequence[Array], places: Sequence[Place]) -> Array:
        """(places, n) values of mean + shapes @ u + residual, or of its exponential for a lognormal field.

        `inputs` has an (n,) array for each of the field's variables: first u, and then the residual's.
        """
        terms = _terms(self if self.places else Expansion(self.field, tuple(places)))
        rows = np.array([terms.row_of[place] for place in places])
        u = np.array(np.broadcast_arrays(*inputs))
        values = terms.residual(u[self.field.modes :], rows)
        values += terms.shapes[rows] @ u[: self.field.modes]
        values += terms.mean[rows, None]
        return np.exp(values, out=values) if self.field.logarithmic else values

    def covers(self, places: set[Place], observed: set[Place]) -> bool:
        """Whether it has all these places, and the `observed` ones among its observed places."""
        return places <= set(self.places) and observed <= set(self.places[: self.observed_count])


class _Terms(NamedTuple):
    """The terms of the underlying normal field at the places of an expansion."""

    row_of: dict[Place, int]
    mean: Array  # (places,)
    shapes: Array  # (places, modes)
    residual: TruncationResidual


@functools.lru_cache(8)
def _terms(expansion: Expansion) -> _Terms:
    field = expansion.field
    places = np.array(expansion.places)
    shapes = field.shapes_at(places)
    residual_covariance = field.between(places, places) - shapes @ shapes.T
    residual = TruncationResidual.of(residual_covariance, expansion.observed_count, field.details)
    row_of = {place: row for row, place in enumerate(expansion.places)}
    return _Terms(row_of, field.normal_moments(places)[0], shapes, residual)


class FieldValues(Vector):
    """A field among a study's inputs: a vector over its points that can be taken `at` any place."""

    def __init__(self, name: str, field: RandomField, inputs: Sequence[Expression]) -> None:
        self.name = name
        self.field = field
        self.modes = tuple(inputs[: field.modes])
        self._field_node = Expression("field", tuple(inputs), Expansion(field))
        points = [tuple(point) for point in field.points.tolist()]
        self._first_at = {point: j for j, point in reversed(list(enumerate(points)))}
        super().__init__(map(self._place_node, points, range(len(points))), field.points)

    def _place_node(self, place: Place, number: int) -> Expression:
        """Its place ends in the `number` of the point there, or in -1, since two points may coincide."""
        label = f"{self.name}[{number}]" if number >= 0 else f"at({self.name}, {spell(place)})"
        return Expression("place", (self._field_node,), (label, (*place, number)))

    def at(self, *coordinates: Any) -> Expression:
        """The field's value at any place within its mesh, or within the convex hull of its points."""
        with located(self.name):
            place = as_place(coordinates, self.field.points, self.field.mesh)
        return self._place_node(place, self._first_at.get(place, -1))

    def __repr__(self) -> str:
        return self.name


def joint_expansions(
    nodes: Sequence[Expression], observed: Sequence[Expression]
) -> dict[Expression, Expression]:
    """Replacements that give each field among `nodes` one expansion over all the places where it is used.

    `observed` are the signals whose readings are given. An expansion that serves already is kept.
    """
    observed_nodes = _place_nodes_by_field(walk(observed))
    replacements: dict[Expression, Expression] = {}
    for key, place_nodes in _place_nodes_by_field(nodes).items():
        places = {node.payload[1] for node in place_nodes}
        observed_places = {node.payload[1] for node in observed_nodes.get(key, ())}
        field_nodes = list(dict.fromkeys(node.args[0] for node in place_nodes))
        current = field_nodes[0].payload
        if len(field_nodes) == 1 and current.covers(places, observed_places):
            continue
        ordered = (*sorted(observed_places), *sorted(places - observed_places))
        joint = Expansion(current.field, ordered, len(observed_places))
        replacements |= dict.fromkeys(field_nodes, Expression("field", field_nodes[0].args, joint))
    return replacements


def _place_nodes_by_field(nodes: Sequence[Expression]) -> dict[tuple[int, ...], list[Expression]]:
    """The nodes that read a field at a place. A field is known by its inputs, whatever its expansion."""
    by_field: dict[tuple[int, ...], list[Expression]] = {}
    for node in nodes:
        if node.op == "place":
            field_node = node.args[0]
            by_field.setdefault(tuple(map(id, field_node.args)), []).append(node)
    return by_field


def place_of(signals: Sequence[Expression]) -> Place | None:
    """The place at which the signals read a field, or None unless there is exactly one."""
    places = {node.payload[1][:-1] for node in walk(signals) if node.op == "place"}
    return places.pop() if len(places) == 1 else None
