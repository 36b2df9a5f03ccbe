"""An index that is linear in the field: a few of its local averages, found by forward selection.

One point or one window is then learned from a handful of runs, however many points the field has. Many
responses are fitted at once, each with averages of its own.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from otvoi import tuning
from otvoi.arrays import Array, blocks
from otvoi.surrogates.fields.realisations import Realisations

_MOST_TERMS = 30
_BLOCK = 2**21  # of responses times candidates, at once


@dataclass(frozen=True, eq=False)
class WeightedAverage:
    power: int
    coefficients: sparse.csr_array  # (responses, terms)
    terms: Array  # the indices of the averages in use, among all that there are
    weights: list[Array | sparse.csr_array]  # for each field, (terms, points)
    criterion: float  # the extended Bayesian information criterion (Chen and Chen, 2008), for each response

    @classmethod
    def fit(cls, runs: Realisations, t: Array, power: int) -> Self:
        """To (responses, runs) values, beside a linear term in each scalar."""
        windows = [whole.averages.windows for whole in runs.inputs.fields]
        by_window = [
            window(runs.values(k, power)) for k, of_field in enumerate(windows) for window in of_field
        ]
        # Each size of window is as likely as any other, so the one global average is cheap, and a point dear.
        penalties = np.concatenate([np.full(len(a), 2 * np.log(len(a) * len(by_window))) for a in by_window])
        forced = orthonormal(np.column_stack([np.ones(len(runs)), runs.z]))
        candidates, t = (rows - rows @ forced @ forced.T for rows in (np.vstack(by_window), t))
        fits = [
            _forward_selection(candidates, t[rows], penalties, len(runs) - forced.shape[1])
            for rows in blocks(len(t), max(1, _BLOCK // len(candidates)))
        ]
        coefficients = sparse.vstack([block for block, _ in fits], format="csc")
        terms = np.flatnonzero(np.diff(coefficients.indptr))
        criterion = float(np.concatenate([criteria for _, criteria in fits]).mean())
        return cls(power, coefficients[:, terms].tocsr(), terms, _weights(runs, terms), criterion)

    def refitted(self, runs: Realisations, t: Array) -> "WeightedAverage":
        return self.fit(runs, t, self.power)

    def averages(self, sample: Realisations) -> Array:
        """(terms, n)."""
        by_field = (weights @ sample.values(k, self.power) for k, weights in enumerate(self.weights))
        return np.asarray(sum(by_field))

    def __call__(self, sample: Realisations) -> Array:
        """(responses, n)."""
        return self.coefficients @ self.averages(sample)


def orthonormal(columns: Array) -> Array:
    """A basis of their span."""
    axes, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return axes[:, sizes > 1e-10 * sizes[0]]


def _forward_selection(
    candidates: Array, t: Array, penalties: Array, freedom: int
) -> tuple[sparse.csr_array, Array]:
    """Orthogonal least squares: the (responses, candidates) coefficients, and each response's criterion.

    A term enters while it raises twice the log likelihood by more than its penalty.
    """
    residuals, count = t.copy(), len(t)
    sizes = np.einsum("ij,ij->i", candidates, candidates)
    norms, products = np.tile(sizes, (count, 1)), t @ candidates.T  # of what the chosen terms leave
    exact = t.shape[1] * (tuning.RESOLUTION / 100) ** 2
    bases, chosen = list[Array](), list[Array]()
    active, paid = np.arange(count), np.zeros(count)
    for step in range(min(_MOST_TERMS, freedom // 2)):
        squares = np.sum(residuals[active] ** 2, axis=1, keepdims=True)
        is_new = norms[active] > 1e-9 * sizes + 1e-20
        explained = is_new * products[active] ** 2 / np.where(is_new, norms[active], 1)
        left = np.maximum(squares - explained, exact)
        gains = (freedom - step - 1) * np.log((squares + 1e-300) / left) - penalties
        best, enters = gains.argmax(axis=1), gains.max(axis=1) > 0
        active, best = active[enters], best[enters]
        if not len(active):
            break
        direction = candidates[best]
        for basis in bases:
            direction = direction - basis[active] * np.sum(basis[active] * direction, axis=1, keepdims=True)
        direction = direction / np.linalg.norm(direction, axis=1, keepdims=True)
        along, overlaps = (
            np.sum(residuals[active] * direction, axis=1, keepdims=True),
            direction @ candidates.T,
        )
        residuals[active] -= along * direction
        products[active] -= along * overlaps
        norms[active] -= overlaps**2
        paid[active] += penalties[best]
        bases.append(np.zeros(t.shape))
        chosen.append(np.full(count, -1))
        bases[-1][active], chosen[-1][active] = direction, best

    coefficients = sparse.lil_array((count, len(candidates)))
    for response, terms in enumerate(np.transpose(chosen)):
        if len(terms := terms[terms >= 0]):
            coefficients[response, terms] = np.linalg.lstsq(candidates[terms].T, t[response])[0]
    return coefficients.tocsr(), freedom * np.log(np.sum(residuals**2, axis=1) + exact) + paid


def _weights(runs: Realisations, terms: Array) -> list[Array | sparse.csr_array]:
    """For each field, the (terms, points) weights of these averages. Those of other fields have none."""
    by_field, start = [], 0
    for whole in runs.inputs.fields:
        weights = np.zeros((len(terms), len(whole.points)))
        for window in whole.averages.windows:
            is_own = (terms >= start) & (terms < start + len(window.centres))
            weights[is_own] = window.rows(terms[is_own] - start)
            start += len(window.centres)
        by_field.append(
            sparse.csr_array(weights) if np.count_nonzero(weights) < weights.size / 30 else weights
        )
    return by_field
