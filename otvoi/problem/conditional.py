"""An input whose parameters depend on other inputs.

It is a node of the graph like any other: the quantile x = F^-1(Phi(z); parameters) of its own standard normal
score z (Rosenblatt, 1952). Only z is sampled, so no method needs to know of the dependence.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.special import gammaln, ndtr

from otvoi.arrays import Array
from otvoi.errors import StudyError
from otvoi.problem.distribution import Form
from otvoi.problem.expression import Expression, apply, constant, fold
from otvoi.problem.named_distributions import POSITIVE, parameter_names

_MOST_VALUES = 64  # of a discrete input, each of which is a threshold to search for


class _Family(NamedTuple):
    """One of SciPy's distributions with its arguments. Unlike OpenTURNS's, they take arrays of parameters."""

    functions: Any
    arguments: tuple[Any, ...]


def _scipy(name: str, *arguments: Any) -> _Family:
    return _Family(getattr(stats, name), arguments)


def _lognormal(mean: Array, sd: Array, shift: Any = 0.0) -> _Family:
    variance = np.log1p((sd / (mean - shift)) ** 2)
    return _scipy("lognorm", np.sign(sd) * np.sqrt(variance), shift, (mean - shift) * np.exp(-variance / 2))


def _gumbel(mean: Array, sd: Array) -> _Family:
    scale = sd * math.sqrt(6) / math.pi
    return _scipy("gumbel_r", mean - np.euler_gamma * scale, scale)


def _gamma(mean: Array, sd: Array, shift: Any = 0.0) -> _Family:
    return _scipy("gamma", np.sign(sd) * ((mean - shift) / sd) ** 2, shift, sd**2 / (mean - shift))


@functools.cache
def _weibull_shapes() -> tuple[Array, Array]:
    """The logarithms of rising coefficients of variation, and of the shapes that give them."""
    shapes = np.geomspace(1e4, 0.05, 8000)
    variances = np.expm1(gammaln(1 + 2 / shapes) - 2 * gammaln(1 + 1 / shapes))
    return np.log(variances) / 2, np.log(shapes)


def _weibull(mean: Array, sd: Array, shift: Any = 0.0) -> _Family:
    shape = np.exp(np.interp(np.log(sd / (mean - shift)), *_weibull_shapes()))
    return _scipy("weibull_min", shape, shift, (mean - shift) * np.exp(-gammaln(1 + 1 / shape)))


def _beta(mean: Array, sd: Array, low: Array, high: Array) -> _Family:
    share, total = (mean - low) / (high - low), np.sign(sd) * ((mean - low) * (high - mean) / sd**2 - 1)
    return _scipy("beta", share * total, (1 - share) * total, low, high - low)


_BY_MOMENTS: dict[str, Callable[..., _Family]] = {
    "Normal": lambda mean, sd: _scipy("norm", mean, sd),
    "Uniform": lambda mean, sd: _scipy("uniform", mean - math.sqrt(3) * sd, math.sqrt(12) * sd),
    "LogNormal": _lognormal, "Gumbel": _gumbel, "WeibullMin": _weibull, "Gamma": _gamma,
}  # fmt: skip
# The parameters are OpenTURNS's, in its order.
_BY_PARAMETERS: dict[str, Callable[..., _Family]] = {
    "Normal": _BY_MOMENTS["Normal"], "LogNormalMuSigma": _lognormal, "GumbelMuSigma": _gumbel,
    "WeibullMinMuSigma": _weibull, "GammaMuSigma": _gamma, "BetaMuSigma": _beta,
    "LogNormalMuSigmaOverMu": lambda mean, cov, shift: _lognormal(mean, cov * mean, shift),
    "LogNormal": lambda mu, sigma, shift: _scipy("lognorm", sigma, shift, np.exp(mu)),
    "Gumbel": lambda scale, shift: _scipy("gumbel_r", shift, scale),
    "WeibullMin": lambda scale, shape, shift: _scipy("weibull_min", shape, shift, scale),
    "WeibullMax": lambda scale, shape, shift: _scipy("weibull_max", shape, shift, scale),
    "Frechet": lambda scale, shape, shift: _scipy("invweibull", shape, shift, scale),
    "Pareto": lambda scale, shape, shift: _scipy("pareto", shape, shift, scale),
    "Rayleigh": lambda scale, shift: _scipy("rayleigh", shift, scale),
    "Gamma": lambda shape, rate, shift: _scipy("gamma", shape, shift, 1 / rate),
    "Exponential": lambda rate, shift: _scipy("expon", shift, 1 / rate),
    "Uniform": lambda low, high: _scipy("uniform", low, high - low),
    "LogUniform": lambda low, high: _scipy("loguniform", np.exp(low), np.exp(high)),
    "Triangular": lambda low, mode, high: _scipy("triang", (mode - low) / (high - low), low, high - low),
    "Beta": lambda alpha, beta, low, high: _scipy("beta", alpha, beta, low, high - low),
    "Logistic": lambda mu, scale: _scipy("logistic", mu, scale),
    "Laplace": lambda mu, rate: _scipy("laplace", mu, 1 / rate),
    "Student": lambda nu, mu, sigma: _scipy("t", nu, mu, sigma),
    "ChiSquare": lambda nu: _scipy("chi2", nu),
    "GeneralizedExtremeValue": lambda mu, sigma, xi: _scipy("genextreme", -xi, mu, sigma),
    "GeneralizedPareto": lambda sigma, xi, threshold: _scipy("genpareto", xi, threshold, sigma),
    "TruncatedNormal": lambda mu, sd, a, b: _scipy("truncnorm", (a - mu) / sd, (b - mu) / sd, mu, sd),
    "Poisson": lambda rate: _scipy("poisson", rate),
    "Binomial": lambda trials, p: _scipy("binom", trials, p),
    "Geometric": lambda p: _scipy("geom", p),
}  # fmt: skip


@dataclass(frozen=True)
class ConditionalInput:
    """The payload of such an input's node, whose arguments are its score and then those of its `form`.

    In place of the score, a discrete input has the value that its thresholds pick.
    """

    name: str
    form: Form

    def __call__(self, score: Array, *arguments: Array) -> Array:
        """Where the parameters are impossible, the first stands in. `faults` shows how rare that is."""
        if self.form.values:
            return score
        x = self._quantile(score, arguments)
        return np.where(np.isnan(x) & np.isfinite(score + sum(arguments)), arguments[0], x)

    def _quantile(self, score: Array, arguments: Sequence[Array]) -> Array:
        score, *arguments = np.broadcast_arrays(np.atleast_1d(score), *arguments)
        spec = self.form.by_key(arguments)
        if "mean" in spec:
            sd = spec["sd"] if "sd" in spec else spec["cov"] * np.abs(spec["mean"])
            functions, parameters = _BY_MOMENTS[self.form.name](spec["mean"], sd)
        else:
            functions, parameters = _BY_PARAMETERS[self.form.name](*spec["parameters"])
        step = float(isinstance(functions, stats.rv_discrete))  # a count keeps its value at a bound
        below = (
            functions.cdf(np.ceil(spec["lower"]) - 1 if step else spec["lower"], *parameters)
            if "lower" in spec
            else 0.0
        )
        above = functions.sf(spec["upper"], *parameters) if "upper" in spec else 0.0
        kept = np.where(1 - below - above > 0, 1 - below - above, np.nan)
        # Each quantile is asked for from its nearer tail, which keeps the digits.
        lower_tail, upper_tail = below + kept * ndtr(score), above + kept * ndtr(-score)
        x = np.full(len(score), np.nan)
        is_low = lower_tail <= 0.5
        for rows, invert, tail in ((is_low, functions.ppf, lower_tail), (~is_low, functions.isf, upper_tail)):
            x[rows] = invert(tail[rows], *(np.broadcast_to(p, len(score))[rows] for p in parameters))
        return np.clip(x, spec.get("lower"), spec.get("upper")) if spec.keys() & {"lower", "upper"} else x

    def faults(self, arguments: Sequence[Array]) -> Iterator[tuple[int, str]]:
        """Rows at which the (n,) arguments are impossible, each with the reason."""
        spec = self.form.by_key(arguments)
        tests = [
            (f"its {key} must be positive", spec[key], spec[key] > 0) for key in ("sd", "cov") if key in spec
        ]
        if "mean" in spec and self.form.name in POSITIVE:
            tests.append(("its mean must be positive", spec["mean"], spec["mean"] > 0))
        if self.form.values:
            total = sum(spec["probabilities"])
            tests += [("a probability must not be negative", p, p > -1e-9) for p in spec["probabilities"]]
            tests.append(("its probabilities must sum to 1", total, np.abs(total - 1) <= 1e-6))
        for rule, values, is_valid in tests:
            if not is_valid.all():
                row = int(np.argmin(is_valid))
                yield row, f"{rule}, but can be {values[row]:.4g}"
        if self.form.values:
            return
        with np.errstate(all="ignore"):
            is_valid = np.isfinite(self._quantile(np.zeros(len(arguments[0])), arguments))
        if not is_valid.all():
            row = int(np.argmin(is_valid))
            names = parameter_names(self.form.name) if "parameters" in spec else []
            names += self.form.keys[len(names) :]
            values_text = ", ".join(
                f"{name} = {a[row]:.4g}" for name, a in zip(names, arguments, strict=True)
            )
            yield row, f"a {self.form.name} cannot have {values_text}, which its parameters can reach"


def with_listed_values(form: Form, arguments: Sequence[Expression]) -> tuple[Form, tuple[Expression, ...]]:
    """The same distribution with any discrete values in rising order. Refuses what cannot be conditional."""
    if form.name == "Bernoulli":
        form = Form("", ("probabilities", "probabilities", *form.keys[1:]), (0.0, 1.0))
        arguments = [1 - arguments[0], *arguments]
    if not form.values:
        if form.name not in (_BY_MOMENTS if "mean" in form.keys else _BY_PARAMETERS):
            raise StudyError(
                f"a {form.name} cannot depend on other inputs; "
                f"these can: Bernoulli, {', '.join(_BY_PARAMETERS)}"
            )
        return form, tuple(arguments)
    if len(form.keys) > len(form.values):
        raise StudyError(
            "a discrete input that depends on others cannot have lower or upper; list its values"
        )
    if len(form.values) > _MOST_VALUES:
        raise StudyError(f"a discrete input that depends on others has a limit of {_MOST_VALUES} values")
    return reordered(form, arguments, np.argsort(form.values, kind="stable"))


def reordered(
    form: Form, arguments: Sequence[Expression], order: Array
) -> tuple[Form, tuple[Expression, ...]]:
    """A discrete distribution with its values in this order along its score."""
    return Form("", form.keys, tuple(form.values[k] for k in order)), tuple(arguments[k] for k in order)


def conditional_node(name: str, form: Form, score: Expression, arguments: Sequence[Expression]) -> Expression:
    """A discrete input's value is picked by inequalities, so that a rare one is sought as any rare event."""
    first = score
    if form.values:
        first = constant(form.values[0])
        for k in range(1, len(form.values)):
            is_reached = score > Expression("upper_score", (fold("+", list(arguments[k:])),))
            first = apply("where", is_reached, form.values[k], first)
    return Expression("conditional", (first, *arguments), ConditionalInput(name, form))


def threshold_names(node: Expression) -> Iterator[tuple[Expression, str]]:
    """The inequalities within a discrete input's node, with what each means."""
    values, choice = node.payload.form.values, node.args[0]
    for k in reversed(range(1, len(values))):
        is_reached, _, choice = choice.args
        yield is_reached, f"{node} = {' or '.join(f'{value:g}' for value in values[k:])}"
