"""Correlations between inputs, and the normal copula that gives them (the Nataf model)."""

import functools
import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.optimize import brentq

from otvoi.arrays import Array
from otvoi.errors import StudyError, brief, located, number, unknown
from otvoi.problem.frozen import set_fields
from otvoi.sampling.marginals import REACH, quantile

KINDS = ("normal", "pearson", "spearman")
_TERMS = 400  # of the Hermite series, enough for a discrete input up to a normal correlation of 0.99
_SCORES = np.linspace(-REACH, REACH, 2**15)
_WEIGHTS = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()

Pair = tuple[str, str]


@dataclass(frozen=True)
class Correlation:
    """The correlation of each pair among some inputs, or some fields. Give one of its three kinds.

    Parameters
    ----------
    between : list of str
        Their names. That of a vector stands for all of its elements.
    normal : float, optional
        The correlation of their normal scores, which is that of the normal copula.
    pearson : float, optional
        The linear correlation of the inputs themselves.
    spearman : float, optional
        Their rank correlation.

    Examples
    --------
    >>> import openturns as ot, otvoi
    >>> marginals = {"yield_stress": ot.LogNormalMuSigma(300, 30), "ultimate": ot.LogNormalMuSigma(450, 60)}
    >>> x = otvoi.Inputs(marginals, correlations=[otvoi.Correlation(list(marginals), pearson=0.7)])
    >>> round(x.distribution.getSample(100_000).computeLinearCorrelation()[0, 1], 1)
    0.7
    """

    between: Sequence[str]
    _: KW_ONLY
    normal: float | None = None
    pearson: float | None = None
    spearman: float | None = None

    def __post_init__(self) -> None:
        set_fields(self, between=(self.between,) if isinstance(self.between, str) else tuple(self.between))
        kinds = [kind for kind in KINDS if getattr(self, kind) is not None]
        if len(kinds) != 1:
            given = f"not {' and '.join(kinds)}" if kinds else "but each is missing"
            raise StudyError(f"give one of normal, pearson and spearman, {given}")
        rho = number(getattr(self, kinds[0]), kinds[0])
        if not -1 < rho < 1:
            raise StudyError(f"a correlation must lie strictly between -1 and 1, but is {rho:g}")


class Coefficient(NamedTuple):
    kind: str
    value: float


def by_pair(
    correlations: Sequence[Correlation], elements: Mapping[str, Sequence[str]], fields: Collection[str]
) -> dict[Pair, Coefficient]:
    """The coefficient of each pair of scalar inputs, or of fields. `elements` has each name's scalars."""
    pairs: dict[Pair, Coefficient] = {}
    for position, correlation in enumerate(correlations, 1):
        with located(f"correlations, entry {position}"):
            if not isinstance(correlation, Correlation):
                raise StudyError(f"expected a Correlation, not {brief(correlation)}")
            kind = next(kind for kind in KINDS if getattr(correlation, kind) is not None)
            coefficient = Coefficient(kind, float(getattr(correlation, kind)))
            for first, second in itertools.combinations(_named(correlation.between, elements, fields), 2):
                if pairs.setdefault((min(first, second), max(first, second)), coefficient) != coefficient:
                    raise StudyError(f"{first} and {second} already have another correlation")
    return pairs


def _named(
    between: Sequence[str], elements: Mapping[str, Sequence[str]], fields: Collection[str]
) -> list[str]:
    names: list[str] = []
    for name in between:
        if name not in elements and name not in fields:
            raise unknown("random input", name, [*elements, *fields])
        names += elements.get(name, [name])
    for name in names:
        if name in fields and not set(names) <= set(fields):
            raise StudyError(f"{name} is a field, which can be correlated only with other fields")
    if len(names) < 2 or len(set(names)) < len(names):
        raise StudyError("between needs two or more different inputs")
    return names


def of_ranks(spearman: float) -> float:
    """The normal correlation that gives continuous inputs this rank correlation."""
    return 2 * math.sin(math.pi * spearman / 6)


def normal_matrix(pairs: Mapping[Pair, Coefficient], marginals: Mapping[str, Any]) -> Array:
    """(inputs, inputs) correlations of the copula. The marginal of a conditional input is None."""
    index = {name: j for j, name in enumerate(marginals)}
    texts = {name: repr(marginals[name]) for name in {name for pair in pairs for name in pair}}
    by_text = {text: marginals[name] for name, text in texts.items()}

    @functools.cache
    def standardised(text: str, kind: str) -> _Standardised:
        return _Standardised.of(by_text[text], kind)

    @functools.cache  # like inputs share one solution
    def solved(first: str, second: str, coefficient: Coefficient) -> float:
        kind, value = coefficient
        if by_text[first] is None or by_text[second] is None:
            raise StudyError(f"{kind} cannot be used for an input that depends on others; give normal")
        if kind == "spearman" and by_text[first].isContinuous() and by_text[second].isContinuous():
            return of_ranks(value)
        return _nataf(standardised(first, kind), standardised(second, kind), coefficient)

    matrix = np.eye(len(index))
    for (first, second), coefficient in pairs.items():
        rho = coefficient.value
        if coefficient.kind != "normal":
            with located(f"correlations: {first} and {second}"):
                rho = solved(texts[first], texts[second], coefficient)
        matrix[index[first], index[second]] = matrix[index[second], index[first]] = rho
    if pairs and np.linalg.eigvalsh(matrix)[0] < 1e-10:
        involved = ", ".join(name for name in index if name in texts)
        raise StudyError(f"correlations: those of {involved} are impossible together (not positive definite)")
    return matrix


class _Standardised(NamedTuple):
    """An input, or its rank, with zero mean and unit variance, as a function of its normal score."""

    values: Array  # at _SCORES
    coefficients: Array  # in the orthonormal Hermite polynomials

    @classmethod
    def of(cls, marginal: Any, kind: str) -> "_Standardised":
        values = quantile(marginal)(_SCORES)
        if kind == "spearman":  # tied values share their mean rank
            _, level = np.unique(values, return_inverse=True)
            masses = np.bincount(level, _WEIGHTS)
            values = (np.cumsum(masses) - masses / 2)[level]
        values = values - _WEIGHTS @ values
        squares = _WEIGHTS * values**2
        if not squares[np.abs(_SCORES) > REACH - 1.5].sum() < 0.02 * squares.sum() or not np.ptp(values):
            raise StudyError("one of them has no finite, positive variance, and so no such correlation")
        values /= np.sqrt(squares.sum())
        coefficients, previous, polynomial = np.zeros(_TERMS), np.zeros(len(_SCORES)), np.ones(len(_SCORES))
        for k in range(1, _TERMS):
            previous, polynomial = (
                polynomial,
                (_SCORES * polynomial - math.sqrt(k - 1) * previous) / math.sqrt(k),
            )
            coefficients[k] = _WEIGHTS @ (values * polynomial)
        return cls(values, coefficients)


def _nataf(first: _Standardised, second: _Standardised, coefficient: Coefficient) -> float:
    """The normal correlation r at which sum_k a_k b_k r^k, Mehler's series for the correlation, is met."""
    lowest, highest = (
        float(_WEIGHTS @ (first.values * values)) for values in (second.values[::-1], second.values)
    )

    def excess(rho: float) -> float:
        return float(polyval(rho, first.coefficients * second.coefficients)) - coefficient.value

    if not (lowest < coefficient.value < highest and excess(-1 + 1e-9) < 0 < excess(1 - 1e-9)):
        raise StudyError(
            f"their distributions cannot reach {coefficient.kind} = {coefficient.value:g}; "
            f"it must lie between {lowest:.3g} and {highest:.3g}"
        )
    return float(brentq(excess, -1 + 1e-9, 1 - 1e-9, xtol=1e-12))
