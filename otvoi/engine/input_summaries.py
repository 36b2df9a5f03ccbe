"""Each input's distribution in a few figures, for `check` and the report."""

import functools
from typing import Any

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from otvoi.arrays import Array
from otvoi.notices import Notice
from otvoi.problem.inputs import Inputs, declared, from_normal, normal_width
from otvoi.problem.study import Study
from otvoi.quiet import quiet_openturns
from otvoi.results.outline import Law
from otvoi.sampling.marginals import REACH, concrete, masses, quantile

# OpenTURNS has formulas for the moments of these. Asking it for those of a composed law can take
# minutes, or crash the process.
_ELEMENTARY = """
    Arcsine Bernoulli Beta Binomial Burr Chi ChiSquare Dirac Epanechnikov Exponential
    FiniteDiscreteDistribution FisherSnedecor Frechet Gamma GeneralizedExtremeValue GeneralizedPareto
    Geometric Gumbel Histogram Hypergeometric InverseChiSquare InverseGamma InverseNormal Laplace
    LogNormal LogUniform Logistic NonCentralChiSquare NonCentralStudent Normal Pareto Poisson Polya
    Rayleigh Rice Skellam Student Trapezoidal Triangular TruncatedNormal Uniform UserDefined WeibullMax
    WeibullMin
""".split()  # noqa: SIM905
_MERGED = 1e-14  # OpenTURNS takes discrete values that are this close for one


def input_summaries(inputs: Inputs) -> dict[str, Law]:
    """Of the inputs that are no fields."""
    plain = set(declared(inputs))
    return {name: law for name, law in _laws(inputs).items() if name in plain}


def merged_values(study: Study) -> list[Notice]:
    """A law that was built in Python has lost its close values before otvoi sees it. What is left then is a
    single value, or values on that scale that are all farther apart."""
    notices = []
    for name, law in {} if study.source else _marginals(study.graph.inputs).items():
        if law.getClassName() not in ("FiniteDiscreteDistribution", "UserDefined"):
            continue
        values = masses(law)[0][:, 0]
        tiny = np.abs(values) < 100 * _MERGED
        if (tiny.all() or values[tiny].any()) and (np.diff(values) > _MERGED).all():
            text = (
                f"{name} has only the value(s) {', '.join(f'{value:g}' for value in values[:8])}, and "
                f"OpenTURNS merges values that are within {_MERGED:g} of each other; if any is missing, "
                "use a smaller unit, or an ot.Mixture of ot.Dirac laws"
            )
            notices.append(Notice("merged_values", text))
    return notices


def _marginals(inputs: Inputs) -> dict[str, Any]:
    """None for a joint law whose marginals OpenTURNS would have to integrate."""
    joint = concrete(inputs.distribution)
    if joint.getClassName() == "JointDistribution" and joint.getCore().isCopula():
        return dict(zip(inputs.names, map(concrete, joint.getDistributionCollection()), strict=True))
    if len(inputs) == 1:
        return {inputs.names[0]: joint}
    if joint.getClassName() in ("Normal", "Student"):
        return {name: concrete(joint.getMarginal(j)) for j, name in enumerate(inputs.names)}
    return {}


@functools.lru_cache(8)
def _laws(inputs: Inputs) -> dict[str, Law]:
    if marginals := _marginals(inputs):
        with quiet_openturns():
            return {name: _law(law) for name, law in marginals.items()}
    x = from_normal(inputs, ndtri(qmc.Sobol(normal_width(inputs), rng=0).random_base2(14) + 2.0**-31))
    text = f"part of a {concrete(inputs.distribution).getClassName()}"
    return {
        name: Law(text, *map(float, (values.mean(), values.std(), values.min(), values.max())))
        for name, values in zip(inputs.names, x.T, strict=True)
    }


def _law(law: Any) -> Law:
    mean, sd = _stated_moments(law) if law.getClassName() in _ELEMENTARY else _integrated_moments(law)
    bounds = law.getRange()
    low = bounds.getLowerBound()[0] if bounds.getFiniteLowerBound()[0] else -np.inf
    high = bounds.getUpperBound()[0] if bounds.getFiniteUpperBound()[0] else np.inf
    high = np.inf if high < low else high  # as OpenTURNS has it for some heavy tails
    return Law(distribution_text(law, 72), mean, sd, low, high)


def distribution_text(law: Any, width: int) -> str:
    """As OpenTURNS prints it or, if that is wider, its class."""
    law = concrete(law)
    if law.getClassName() == "Distribution":
        return f"{law.getName()}, written in Python"
    text = " ".join(str(law).split())
    return text if len(text) <= width else law.getClassName()


def _stated_moments(law: Any) -> list[float | None]:
    moments: list[float | None] = []
    for moment in (law.getMean, law.getStandardDeviation):
        try:
            moments.append(float(moment()[0]))
        except (RuntimeError, TypeError):  # a heavy tail leaves it undefined
            moments.append(None)
    return moments


def _integrated_moments(law: Any) -> list[float | None]:
    """The mean and sd by quadrature over the normal score. One that its far tails decide is undefined."""
    scores = np.linspace(-REACH, REACH, 2**18)
    weights = np.exp(-(scores**2) / 2)
    weights /= weights.sum()
    values = quantile(law)(scores)

    def converges(terms: Array) -> bool:
        return bool(terms[np.abs(scores) > REACH - 1.5].sum() <= 0.02 * terms.sum())

    mean = float(weights @ values)
    with np.errstate(over="ignore"):
        squares = weights * (values - mean) ** 2
    return [
        mean if converges(weights * np.abs(values)) else None,
        float(np.sqrt(squares.sum())) if converges(squares) and np.isfinite(squares.sum()) else None,
    ]
