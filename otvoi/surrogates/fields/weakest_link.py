"""An index for a response that the worst place governs: a smooth maximum over the field.

    index = s tau log(sum_j exp(S_j / tau)),   S_j = sum_f a_f(x_j) v_fj + b(x_j) + sum_k c_k(x_j) z_k

v_f are the values or local averages of each field, z the scalar inputs, and s is 1, or -1 for a minimum. The
temperature tau runs from a series system to a parallel one. The functions a, b and c are sums of smooth
ones, whose prior variances maximise the marginal likelihood (MacKay, 1992). So they stay flat unless the
runs say otherwise. The fit is by Gauss-Newton steps.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from otvoi import tuning
from otvoi.arrays import Array, blocks
from otvoi.gp.covariance import inverse_cholesky
from otvoi.surrogates.fields.local_averages import Window
from otvoi.surrogates.fields.realisations import FieldInputs, Realisations
from otvoi.surrogates.fields.weighted_average import orthonormal

_TEMPERATURES = (1e-3, 0.3, 5.0)  # the least, the first and the greatest, in the response's sd
_FIRST_PRECISION, _VAGUE_PRECISION = 1.0, 0.01  # of the coefficients' priors
_STEPS, _FEW_STEPS = 30, 6
_STARTS = 3
_MOST_SCALARS = 4  # whose effect may vary over the field


class Shape(NamedTuple):
    """What is chosen and not fitted."""

    members: tuple[int, ...]  # fields on the same points
    power: int
    sign: int
    window: Window


class _Term(NamedTuple):
    """One of the functions a, b and c, at the window's centres."""

    basis: Array  # (centres, functions)
    columns: slice  # of its coefficients
    member: int | None = None
    scalar: int | None = None


@dataclass(frozen=True, eq=False)
class _Design:
    """The coefficients are log tau, a constant and a slope for each scalar, and then each term's."""

    inputs: FieldInputs
    shape: Shape
    terms: list[_Term]
    groups: Array  # of each coefficient; those of group 0 have a vague prior

    @classmethod
    def of(cls, runs: Realisations, shape: Shape) -> "_Design":
        fields, window, scalars = runs.inputs.fields, shape.window, runs.z.shape[1]
        smooth = [basis[window.centres] for basis in fields[shape.members[0]].averages.smooth_functions]
        terms, groups = list[_Term](), [0] * (2 + scalars)

        def add(vague: list[Array], bases: list[Array], **source: int) -> None:
            start = len(groups)
            groups.extend([0] * len(vague))
            for basis in bases:
                groups.extend([max(groups) + 1] * basis.shape[1])
            terms.append(_Term(np.column_stack([*vague, *bases]), slice(start, len(groups)), **source))

        means = []
        for member in shape.members:
            mean, sd = (window(profile) for profile in fields[member].profiles(shape.power))
            means.append((mean - mean.mean()) / fields[member].unit(shape.power))
            relative = np.median(sd) / np.maximum(sd, np.median(sd) / 30) - 1
            add([np.ones(len(sd))], [relative[:, None], *smooth[:2]], member=member)
        add(means, smooth)
        for scalar in range(scalars if scalars <= _MOST_SCALARS else 0):
            add([], [np.column_stack(means), *smooth[:2]], scalar=scalar)
        return cls(runs.inputs, shape, terms, np.array(groups))

    def factors(self, sample: Realisations) -> list[Array | float]:
        """What each term's function multiplies: (centres, n), (n,) or 1."""
        factors: list[Array | float] = []
        for _, _, member, scalar in self.terms:
            if member is not None:
                factors.append(self.shape.window(sample.values(member, self.shape.power)))
            else:
                factors.append(1.0 if scalar is None else sample.z[:, scalar])
        return factors

    def smooth_maximum(self, theta: Array, factors: list[Array | float]) -> tuple[Array, Array]:
        """The (n,) values, and the (centres, n) shares of the places in them, not yet normalised."""
        temperature = np.exp(theta[0])
        functions = [(term.basis @ theta[term.columns] / temperature)[:, None] for term in self.terms]
        scores = functions[0] * factors[0]
        for function, factor in zip(functions[1:], factors[1:], strict=True):
            scores += function * factor
        highest = scores.max(axis=0)
        scores -= highest
        shares = np.exp(np.maximum(scores, -50, out=scores), out=scores)
        return temperature * (highest + np.log(shares.sum(axis=0))), shares


@dataclass(frozen=True, eq=False)
class WeakestLink:
    design: _Design
    theta: Array
    precisions: Array  # of each group's prior
    criterion: float = np.inf  # minus twice the log marginal likelihood, by Laplace's method

    def __call__(self, sample: Realisations) -> Array:
        """(1, n)."""
        index, factors = np.empty(len(sample)), self.design.factors(sample)
        for rows in blocks(len(sample), 1 + 2**16 // len(self.design.shape.window.centres)):
            of_rows = [factor if isinstance(factor, float) else factor[..., rows] for factor in factors]
            index[rows] = self.design.smooth_maximum(self.theta, of_rows)[0]
        return self.design.shape.sign * index[None]

    def reshaped(self, runs: Realisations, **changes: Any) -> "WeakestLink":
        """With the same coefficients, to start a fit from."""
        return replace(self, design=_Design.of(runs, self.design.shape._replace(**changes)))

    def refitted(self, runs: Realisations, t: Array, steps: int = _FEW_STEPS) -> "WeakestLink":
        """To (1, runs) values, from the present coefficients."""
        problem = _LeastSquares(self.design, runs, self.design.shape.sign * t[0])
        theta, precisions, groups = self.theta, self.precisions, self.design.groups
        theta = problem.recentred(theta)
        residuals, jacobian = problem.linearised(theta)
        noise, criterion = np.var(residuals) + problem.least_noise, np.inf
        for step in range(steps):
            prior, offsets = precisions[groups], theta - problem.prior_mean
            root = inverse_cholesky(jacobian.T @ jacobian / noise, prior)
            change = root.T @ (root @ (jacobian.T @ residuals / noise - prior * offsets))
            theta = problem.descended(theta, change, noise, prior)
            residuals, jacobian = problem.linearised(theta)

            determined = np.maximum(1 - prior * np.sum(root**2, axis=0), 0)
            misfit = residuals @ residuals / noise + prior @ (theta - problem.prior_mean) ** 2
            volume = len(residuals) * np.log(noise) - np.log(prior * root.diagonal() ** 2).sum()
            earlier, criterion = criterion, float(misfit + volume)
            noise = residuals @ residuals / max(len(residuals) - determined.sum(), 1) + problem.least_noise
            # The last terms are a weak hyperprior, which lets a group that was shut off come back.
            precisions = (np.bincount(groups, determined) + 0.1) / (np.bincount(groups, theta**2) + 1e-5)
            precisions[0] = _VAGUE_PRECISION
            if step > 2 and abs(earlier - criterion) < 0.1:
                break
        return WeakestLink(self.design, theta, precisions, criterion)


@dataclass(eq=False)
class _LeastSquares:
    design: _Design
    runs: Realisations
    t: Array
    least_noise = (tuning.RESOLUTION / 3) ** 2

    def __post_init__(self) -> None:
        self.factors = self.design.factors(self.runs)
        self.linear = np.column_stack([np.ones(len(self.t)), self.runs.z])

    @cached_property
    def prior_mean(self) -> Array:
        return np.log(_TEMPERATURES[1]) * (np.arange(len(self.design.groups)) == 0)

    def _residuals(self, theta: Array) -> tuple[Array, Array]:
        index, shares = self.design.smooth_maximum(theta, self.factors)
        return self.t - index - self.linear @ theta[1 : 1 + self.linear.shape[1]], shares

    def recentred(self, theta: Array) -> Array:
        """With the constant and the scalars' slopes that fit best."""
        theta, (residuals, _) = theta.copy(), self._residuals(theta)
        theta[1 : 1 + self.linear.shape[1]] += np.linalg.lstsq(self.linear, residuals)[0]
        return theta

    def linearised(self, theta: Array) -> tuple[Array, Array]:
        """The (runs,) residuals, and the (runs, coefficients) derivatives of the prediction."""
        residuals, shares = self._residuals(theta)
        shares /= shares.sum(axis=0)
        entropy = -np.sum(shares * np.log(shares), axis=0)
        by_term = [
            (shares * factor).T @ term.basis
            for term, factor in zip(self.design.terms, self.factors, strict=True)
        ]
        return residuals, np.column_stack([np.exp(theta[0]) * entropy, self.linear, *by_term])

    def descended(self, theta: Array, change: Array, noise: float, prior: Array) -> Array:
        """The longest of ever shorter steps that lowers the penalised sum of squares."""

        def objective(trial: Array) -> float:
            return np.sum(self._residuals(trial)[0] ** 2) / noise + prior @ (trial - self.prior_mean) ** 2

        present, change = objective(theta), change / max(1.0, abs(change[0]))
        for share in 0.4 ** np.arange(5):
            trial = theta + share * change
            trial[0] = np.clip(trial[0], *np.log(_TEMPERATURES[::2]))
            if objective(trial) < present:
                return trial
        return theta


def fit_weakest_link(runs: Realisations, t: Array, earlier: WeakestLink | None) -> WeakestLink:
    """To (1, runs) values: from the plain extremes that explain them best, and then in other shapes."""
    starts = sorted(_plain_extremes(runs, t[0]), key=_criterion)[:_STARTS]
    # An average explains more than the points do while it is not yet known which places govern.
    fields = runs.inputs.fields
    pointwise = [
        start.reshaped(runs, window=fields[start.design.shape.members[0]].averages.windows[0])
        for start in starts[:2]
        if start.design.shape.window.weights is not None
    ]
    starts += [*pointwise, *([earlier] if earlier else [])]
    best = min((start.refitted(runs, t, _STEPS) for start in starts), key=_criterion)
    shape = best.design.shape
    others = [best.reshaped(runs, window=window) for window in fields[shape.members[0]].averages.link_windows]
    others += [best.reshaped(runs, power=power) for power in runs.inputs.powers[:2] if power != shape.power]
    leaders = sorted((other.refitted(runs, t) for other in others), key=_criterion)[:2]
    return min((leader.refitted(runs, t, _STEPS) for leader in leaders), key=_criterion)


def _criterion(fit: WeakestLink) -> float:
    return fit.criterion


def _plain_extremes(runs: Realisations, t: Array) -> Iterator[WeakestLink]:
    """For each field, power and sign: the extreme of its values or averages that best explains the runs."""
    fields, forced = runs.inputs.fields, orthonormal(np.column_stack([np.ones(len(t)), runs.z]))
    t = t - forced @ (forced.T @ t)
    for (member, whole), power in itertools.product(enumerate(fields), runs.inputs.powers[:2]):
        members = tuple(k for k, other in enumerate(fields) if np.array_equal(other.points, whole.points))
        mean = whole.profiles(power)[0] / whole.unit(power)
        best: dict[int, tuple[float, Window, float, int]] = {}
        for window, has_mean in itertools.product(whole.averages.link_windows, {0, int(np.ptp(mean) > 0)}):
            values = window(runs.values(member, power) + has_mean * mean[:, None])
            for direction in (1, -1):
                extreme = np.max(direction * values, axis=0)
                extreme -= forced @ (forced.T @ extreme)
                slope = extreme @ t / (extreme @ extreme + 1e-300)
                sign, squares = (1 if slope > 0 else -1), float(np.sum((t - slope * extreme) ** 2))
                if sign not in best or squares < best[sign][0]:
                    best[sign] = squares, window, direction * abs(slope), has_mean
        for sign, (squares, window, slope, has_mean) in best.items():
            design = _Design.of(runs, Shape(members, power, sign, window))
            theta, position = np.zeros(len(design.groups)), members.index(member)
            theta[0] = np.log(np.clip(np.sqrt(squares / len(t)) / 2, *_TEMPERATURES[:2]))
            theta[design.terms[position].columns.start] = slope
            theta[design.terms[len(members)].columns.start + position] = slope * has_mean
            precisions = np.append(_VAGUE_PRECISION, np.full(design.groups.max(), _FIRST_PRECISION))
            yield WeakestLink(design, theta, precisions, squares)
