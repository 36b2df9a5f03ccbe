"""The ways in which a model's scenarios differ from each other."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from otvoi.arrays import Array, distinct_rows
from otvoi.problem.expression import Expression

_MOST_FACTORS = 3  # the noise has a term for each subset of them, so more are merged into the last


@dataclass(frozen=True, eq=False)
class ScenarioFactors:
    """A factor is a set of arguments that change together between scenarios, such as the loads of a test.

    A change of load may keep a mesh and its scatter, where a change of thickness does not. So each factor j
    has a correlation rho_j, and two scenarios have the product of those of the factors in which they differ.
    """

    calls: Sequence[Expression]
    common_columns: Array  # of the arguments that are the same in all scenarios
    factors: list[Array]  # the columns of each
    levels: Array  # (calls, factors): equal where two calls agree in that factor

    @classmethod
    def of(cls, calls: Sequence[Expression], typical: Array) -> Self:
        """`typical` is a (rows, arguments) sample of the first call.

        Scatter can only be shared through common arguments that tell the states apart. Without those,
        there are no factors.
        """
        columns_by_pattern: dict[tuple[int, ...], list[int]] = {}
        typical = typical[:, : len(calls[0].payload.modal_inputs)]  # a field's modes tell its states apart
        for column, arguments in enumerate(
            zip(*(call.args[: typical.shape[1]] for call in calls), strict=True)
        ):
            level_of = {argument: level for level, argument in enumerate(dict.fromkeys(arguments))}
            columns_by_pattern.setdefault(tuple(map(level_of.__getitem__, arguments)), []).append(column)
        common = np.array(columns_by_pattern.pop((0,) * len(calls), []), dtype=int)
        if not columns_by_pattern or len(distinct_rows(typical[:, common])) < len(typical) / 2:
            return cls(calls, np.arange(typical.shape[1]), [], np.empty((len(calls), 0), dtype=int))
        patterns = list(columns_by_pattern)
        groups = [[pattern] for pattern in patterns[: _MOST_FACTORS - 1]] + [patterns[_MOST_FACTORS - 1 :]]
        groups = [group for group in groups if group]
        factors = [np.concatenate([columns_by_pattern[pattern] for pattern in group]) for group in groups]
        levels = [np.unique(np.array(group).T, axis=0, return_inverse=True)[1].ravel() for group in groups]
        return cls(calls, common, factors, np.column_stack(levels))

    def changed(self, points: Array, others: Array) -> Array:
        """(rows, factors) whether each factor differs between the rows of two arrays of points."""
        return np.column_stack([(points != others)[:, columns].any(axis=1) for columns in self.factors])

    def contrasts(self, factor: int) -> tuple[list[tuple[Expression, Expression]], int]:
        """The pairs of calls that differ in this factor and in the fewest others; and in how many in all."""
        differs = self.levels[:, None] != self.levels[None]
        counts = np.where(differs[..., factor], differs.sum(axis=2), _MOST_FACTORS + 1)
        pairs = [(self.calls[i], self.calls[j]) for i, j in np.argwhere(counts == counts.min())]
        return pairs, int(counts.min())

    def terms(self, correlations: Sequence[float]) -> list[tuple[float, Array]]:
        """The terms of a `Scatter` with these correlations, one for each factor.

        The term that ignores the factors in a set S has the variance prod(rho_j, j in S) prod(1 - rho_j, j
        not in S).
        """
        terms = []
        for ignored in itertools.product((False, True), repeat=len(self.factors)):
            variance = np.prod(np.where(ignored, correlations, 1 - np.array(correlations)))
            used = [columns for columns, skip in zip(self.factors, ignored, strict=True) if not skip]
            if variance > 0:
                terms.append((float(np.sqrt(variance)), np.concatenate([self.common_columns, *used])))
        return terms
