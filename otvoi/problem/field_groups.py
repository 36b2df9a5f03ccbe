"""Random fields that are correlated with each other, as cohesion and friction are, taken as one.

Two of them have the covariance rho s_f(x) s_g(y) (R_f(x, y) + R_g(x, y)) / 2, where s is the sd and R the
correlation of each underlying normal field. So they have the correlation rho at each place, and each is
otherwise as it was stated. A field that is independent of the others is a group of one.
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from otvoi.arrays import Array
from otvoi.errors import StudyError, brief, located, number, unknown
from otvoi.problem.random_field import RandomField, is_conditioned, mode_projection

_ROUNDING = 1e-6  # by which a correlation matrix may fall short of being positive


@dataclass(frozen=True)
class FieldGroup:
    """Its arrays run over the fields in turn. `places` has (n, dimension) places, or sites, for each."""

    names: tuple[str, ...]
    fields: tuple[RandomField, ...]
    correlation: tuple[tuple[float, ...], ...] = ((1.0,),)

    @property
    def modes(self) -> int:
        return sum(field.modes for field in self.fields)

    @property
    def details(self) -> int:
        """The residual's directions that have variables. Of all the fields' spare ones, it needs only one."""
        return sum(field.details + 1 for field in self.fields) - 1

    def normal_moments(self, places: Sequence[Array]) -> Array:
        """(2, places): the mean and the sd of the underlying normal fields."""
        return np.hstack([self.fields[k].normal_moments(at) for k, at in enumerate(places) if len(at)])

    def covariance(self, places: Sequence[Array]) -> Array:
        used = [k for k, at in enumerate(places) if len(at)]
        by_pair = [[self.between(j, k, places[j], places[k]) for k in used] for j in used]
        return np.block(by_pair) if len(used) > 1 else by_pair[0][0]

    def between(self, first: int, second: int, left: Array, right: Array) -> Array:
        """The covariance of one field at the places on the left with another at those on the right."""
        if first == second:
            return self.fields[first].between(left, right)
        pair = self.fields[first], self.fields[second]
        sds = np.outer(pair[0].normal_moments(left)[1], pair[1].normal_moments(right)[1])
        correlations = [_correlation(field, left, right) for field in pair]
        return self.correlation[first][second] * sds * np.mean(correlations, axis=0)

    def with_modes(self, places: Sequence[Array]) -> Array:
        """The (places, modes) covariance of the fields with the coefficients of all their modes."""
        return np.block(
            [
                [self._with_modes_of(j, k, at) for k in range(len(self.fields))]
                for j, at in enumerate(places)
                if len(at)
            ]
        )

    def _with_modes_of(self, first: int, second: int, places: Array) -> Array:
        field = self.fields[second]
        if first == second:
            return field.shapes_at(places)
        return self.between(first, second, places, field.points) @ mode_projection(field).T

    @functools.cached_property
    def mode_correlation(self) -> Array:
        """(modes, modes), between the coefficients."""
        matrix = np.eye(self.modes)
        ends = np.cumsum([0, *(field.modes for field in self.fields)])
        for j, field in enumerate(self.fields):
            for k in range(j):
                block = mode_projection(field) @ self._with_modes_of(j, k, field.points)
                matrix[ends[j] : ends[j + 1], ends[k] : ends[k + 1]] = block
                matrix[ends[k] : ends[k + 1], ends[j] : ends[j + 1]] = block.T
        return matrix


def _correlation(field: RandomField, left: Array, right: Array) -> Array:
    sds = np.outer(field.normal_moments(left)[1], field.normal_moments(right)[1])
    return field.between(left, right) / (sds + 1e-300)


def field_groups(fields: Mapping[str, RandomField], correlations: Any) -> tuple[FieldGroup, ...]:
    """From a mapping of pairs of the fields' names to their correlations."""
    if not isinstance(correlations, Mapping):
        raise StudyError(f'give a mapping such as {{("c", "phi"): -0.5}}, not {brief(correlations)}')
    names, matrix = list(fields), np.eye(len(fields))
    for pair, rho in correlations.items():
        first, second = map(names.index, checked_pair(fields, pair))
        rho = number(rho, "a correlation")
        if not -1 < rho < 1:
            raise StudyError(f"a correlation must lie strictly between -1 and 1, but is {rho:g}")
        if matrix[first, second] not in (0, rho):
            raise StudyError(f"{' and '.join(pair)} already have another correlation")
        matrix[first, second] = matrix[second, first] = rho
    count, labels = connected_components(matrix != 0) if names else (0, [])
    groups = []
    for label in range(count):
        members = np.flatnonzero(labels == label)
        group_names = tuple(names[k] for k in members)
        correlation = tuple(map(tuple, matrix[np.ix_(members, members)].tolist()))
        groups.append(FieldGroup(group_names, tuple(fields[name] for name in group_names), correlation))
        with located(" and ".join(group_names)):
            _check_possible(groups[-1])
    return tuple(groups)


def checked_pair(fields: Mapping[str, RandomField], pair: Any) -> tuple[str, str]:
    """The names of two fields that can be correlated."""
    if not isinstance(pair, tuple) or len(pair) != 2 or pair[0] == pair[1]:
        raise StudyError(f"a correlation needs the names of two different fields, not {brief(pair)}")
    for name in pair:
        if name not in fields:
            raise unknown("field", name, fields)
        if is_conditioned(fields[name]):
            raise StudyError(
                f"{name} is conditioned on readings of its own, which would tell of the other field too; "
                "state them in `given`"
            )
    first, second = (fields[name].points for name in pair)
    if first.shape != second.shape or np.abs(first - second).max() > 1e-9 * np.ptp(first):
        raise StudyError(
            f"the fields {pair[0]} and {pair[1]} lie on different points ({len(first)} and {len(second)} of "
            "them); correlated fields need the same points, in the same order"
        )
    return pair


def _check_possible(group: FieldGroup) -> None:
    if len(group.fields) == 1:
        return
    if np.linalg.eigvalsh(group.correlation)[0] < 1e-10:
        raise StudyError("their correlations are impossible together (not positive definite)")
    points = group.fields[0].points
    probes = [_correlation(field, points[:: 1 + len(points) // 16], points) for field in group.fields]
    if np.ptp(probes, axis=0).max() < 1e-9:  # fields that are alike can have any correlation
        return
    places = [points] * len(group.fields)
    covariance, (_, sd) = group.covariance(places), group.normal_moments(places)
    covariance[np.diag_indices(len(sd))] += _ROUNDING * sd**2 + 1e-300
    try:
        np.linalg.cholesky(covariance)
        np.linalg.cholesky(group.mode_correlation)
    except np.linalg.LinAlgError:
        raise StudyError(
            "fields with such unlike covariances cannot be so strongly correlated; give them the same "
            "covariance, or a weaker correlation"
        ) from None
