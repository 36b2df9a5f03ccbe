"""A random field in the expression graph.

Its value at a place is the sum of its leading modes and the truncation residual, which is called the detail.
The residual is correlated between places, so it is computed for all of a study's places at once.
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
from otvoi.problem.field_groups import FieldGroup
from otvoi.problem.geometry import Place, as_place, spell
from otvoi.problem.random_field import RandomField, point_number
from otvoi.problem.vectors import Vector
from otvoi.sampling.karhunen_loeve import TruncationResidual


class Site(NamedTuple):
    """Where one field of a group is taken."""

    member: int
    place: Place
    number: int  # of the field's point there, or -1, since two points may coincide


def variables(name: str, field: RandomField) -> tuple[list[str], list[str]]:
    """The names of the standard normal inputs behind the field's modes, and behind its residual."""
    details = [f"{name}_detail{k + 1}" for k in range(field.details + 1)]
    return mode_names(name, field.modes), details


def mode_names(name: str, count: int) -> list[str]:
    return [f"{name}_mode{k + 1}" for k in range(count)]


def value_names(name: str, field: RandomField) -> list[str]:
    return [f"{name}[{j}]" for j in range(len(field.points))]


def group_variables(group: FieldGroup) -> list[str]:
    """The modes of all its fields, and then their details."""
    modes, details = zip(*map(variables, group.names, group.fields), strict=True)
    return [name for names in (*modes, *details) for name in names]


@dataclass(frozen=True)
class Expansion:
    """The map from the standard normal inputs of a group of fields to their values at `sites`.

    The first `observed_count` of the sites are those at which readings are given.
    """

    group: FieldGroup
    sites: tuple[Site, ...] = ()
    observed_count: int = 0

    def __hash__(self) -> int:
        return hash((self.group, self.sites[:3], len(self.sites)))

    def __call__(self, inputs: Sequence[Array], sites: Sequence[Site]) -> Array:
        """(sites, n) values of mean + shapes @ u + residual, or of its exponential for a lognormal field.

        `inputs` has an (n,) array for each of the group's variables: first u, and then the residual's.
        """
        terms = _terms(self if self.sites else Expansion(self.group, tuple(sites)))
        rows = np.array([terms.row_of[site] for site in sites])
        u = np.array(np.broadcast_arrays(*inputs))
        values = terms.residual(u[self.group.modes :], rows)
        values += terms.shapes[rows] @ u[: self.group.modes]
        values += terms.mean[rows, None]
        is_logarithmic = terms.is_logarithmic[rows, None]
        return np.exp(values, out=values, where=bool(is_logarithmic.all()) or is_logarithmic)

    def covers(self, sites: set[Site], observed: set[Site]) -> bool:
        """Whether it has all these sites, and the `observed` ones among its observed sites."""
        return sites <= set(self.sites) and observed <= set(self.sites[: self.observed_count])

    @property
    def is_crowded(self) -> bool:
        """Whether readings are given at more sites than the residual has variables for."""
        return self.observed_count > self.group.details


class _Terms(NamedTuple):
    """The terms of the underlying normal fields at the sites of an expansion."""

    row_of: dict[Site, int]
    mean: Array  # (sites,)
    shapes: Array  # (sites, modes)
    residual: TruncationResidual
    is_logarithmic: Array  # (sites,)


@functools.lru_cache(8)
def _terms(expansion: Expansion) -> _Terms:
    group, sites = expansion.group, expansion.sites
    members = np.array([site.member for site in sites])
    numbered_places = np.array([(*site.place, site.number) for site in sites])
    places = [numbered_places[members == member] for member in range(len(group.fields))]
    order = np.argsort(np.argsort(members, kind="stable"))  # from the fields in turn to the sites' own order
    mean, sd = group.normal_moments(places)[:, order]
    with_modes = group.with_modes(places)[order]
    covariance = group.covariance(places)
    if len(group.fields) > 1:
        covariance = covariance[np.ix_(order, order)]
    shapes = np.linalg.solve(group.mode_correlation, with_modes.T).T
    covariance -= shapes @ with_modes.T
    residual = TruncationResidual.of(covariance, sd, expansion.observed_count, group.details)
    is_logarithmic = np.array([field.logarithmic for field in group.fields])[members]
    return _Terms({site: row for row, site in enumerate(sites)}, mean, shapes, residual, is_logarithmic)


class FieldValues(Vector):
    """A field among a study's inputs: a vector over its points that can be taken `at` any place."""

    def __init__(self, name: str, group: FieldGroup, inputs: dict[str, Expression]) -> None:
        """`inputs` are the group's variables, by name and in order."""
        self.name, self._member = name, group.names.index(name)
        self.field = field = group.fields[self._member]
        self.modes = tuple(inputs[mode] for mode in mode_names(name, field.modes))
        self._field_node = Expression("field", tuple(inputs.values()), Expansion(group))
        points = [tuple(point) for point in field.points.tolist()]
        super().__init__(map(self._place_node, points, range(len(points))), field.points)

    def _place_node(self, place: Place, number: int) -> Expression:
        label = f"{self.name}[{number}]" if number >= 0 else f"at({self.name}, {spell(place)})"
        return Expression("place", (self._field_node,), (label, Site(self._member, place, number)))

    def at(self, *coordinates: Any) -> Expression:
        """The field's value at any place within its mesh, or within the convex hull of its points."""
        with located(self.name):
            place = as_place(coordinates, self.field.points, self.field.mesh)
        return self._place_node(place, point_number(self.field, place))

    def __repr__(self) -> str:
        return self.name


def joint_expansions(
    nodes: Sequence[Expression], observed: Sequence[Expression]
) -> dict[Expression, Expression]:
    """Replacements that give each group of fields among `nodes` one expansion over all the sites in use.

    `observed` are the signals whose readings are given. An expansion that serves already is kept.
    """
    observed_nodes = _place_nodes_by_group(_without_whole_fields(observed))
    replacements: dict[Expression, Expression] = {}
    for key, place_nodes in _place_nodes_by_group(nodes).items():
        sites = {node.payload[1] for node in place_nodes}
        observed_sites = {node.payload[1] for node in observed_nodes.get(key, ())}
        field_nodes = list(dict.fromkeys(node.args[0] for node in place_nodes))
        current = field_nodes[0].payload
        if len(field_nodes) == 1 and current.covers(sites, observed_sites):
            continue
        ordered = (*sorted(observed_sites), *sorted(sites - observed_sites))
        joint = Expansion(current.group, ordered, len(observed_sites))
        replacements |= dict.fromkeys(field_nodes, Expression("field", field_nodes[0].args, joint))
    return replacements


def _without_whole_fields(signals: Sequence[Expression]) -> list[Expression]:
    """The nodes on which the signals depend, less the values of fields that a model takes whole. A reading
    of that model's output fixes none of those places."""
    calls = [node for node in walk(signals) if node.op == "call"]
    arguments = [argument for call in calls for argument in call.args[: len(call.payload.modal_inputs)]]
    return walk([*signals, *arguments], stop=set(calls))


def _place_nodes_by_group(nodes: Sequence[Expression]) -> dict[Expression, list[Expression]]:
    """The nodes that read a field at a place. A group is known by its first input, whatever its expansion."""
    by_group: dict[Expression, list[Expression]] = {}
    for node in nodes:
        if node.op == "place":
            by_group.setdefault(node.args[0].args[0], []).append(node)
    return by_group


def field_name(place_node: Expression) -> str:
    return str(place_node.args[0].payload.group.names[place_node.payload[1].member])


def place_of(signals: Sequence[Expression]) -> Place | None:
    """The place at which the signals read a field, or None unless there is exactly one."""
    places = {node.payload[1].place for node in walk(signals) if node.op == "place"}
    return places.pop() if len(places) == 1 else None
