"""The `[inputs]` and `[[correlations]]` of a study file, as OpenTURNS distributions."""

import functools
import itertools
import math
import re
from typing import Any

import numpy as np
import openturns as ot

from otvoi.errors import StudyError, last_line, located, number, unknown
from otvoi.io.study_file import entries
from otvoi.problem.inputs import Inputs
from otvoi.quiet import quiet_openturns
from otvoi.sampling.marginals import finite_distribution, masses

_BY_MOMENTS = {
    "Normal": ot.Normal,
    "LogNormal": lambda mean, sd: ot.LogNormalMuSigma(mean, sd).getDistribution(),
    "Gumbel": lambda mean, sd: ot.GumbelMuSigma(mean, sd).getDistribution(),
    "WeibullMin": lambda mean, sd: ot.WeibullMinMuSigma(mean, sd).getDistribution(),
    "Gamma": lambda mean, sd: ot.GammaMuSigma(mean, sd).getDistribution(),
    "Uniform": lambda mean, sd: ot.Uniform(mean - math.sqrt(3) * sd, mean + math.sqrt(3) * sd),
}
_POSITIVE = ("LogNormal", "WeibullMin", "Gamma")


# Classes that are built from other laws or from data. Numbers alone would leave part of them at a default.
_LEVELS = "write a discrete input as { values = [...], probabilities = [...] }"
_ELSEWHERE = {
    "TruncatedDistribution": "add lower and upper to the law that is to be cut, or use TruncatedNormal",
    **dict.fromkeys(("UserDefined", "FiniteDiscreteDistribution", "MixedHistogramUserDefined"), _LEVELS),
}
_WRAPPERS = re.compile(r"Copula$|(?<!Meixner)Distribution|Mixture|Network|Mesh|OrderStatistics|NormalGamma")


@functools.cache
def _classes() -> dict[str, str]:
    """OpenTURNS's laws and parameter sets by lower-case name. Nothing else in it can be named."""
    kinds = (ot.DistributionImplementation, ot.DistributionParametersImplementation)
    found = [n for n, c in vars(ot).items() if isinstance(c, type) and issubclass(c, kinds)]
    return {name.casefold(): name for name in (*found, *_ELSEWHERE)} | {"weibull": "WeibullMin"}


def distribution(entry: Any) -> ot.Distribution:
    keys = ("distribution", "mean", "sd", "parameters", "values", "probabilities", "lower", "upper")
    spec = dict(entries.table(entry, keys))
    bounds = {key: number(spec.pop(key), key) for key in ("lower", "upper") if key in spec}
    try:
        with quiet_openturns():
            return _truncated(_whole(spec), **bounds) if bounds else _whole(spec)
    except (TypeError, RuntimeError, NotImplementedError, OverflowError) as error:
        raise StudyError(f"OpenTURNS refuses this distribution: {last_line(error)}") from None


def _whole(spec: dict[str, Any]) -> ot.Distribution:
    if "values" in spec or "probabilities" in spec:
        return _discrete(entries.table(spec, ("values", "probabilities"), ("values", "probabilities")))
    given = entries.string(entries.table(spec, required=["distribution"])["distribution"], "distribution")
    name = _classes().get(given.strip().casefold())
    if name is None:
        usable = [own for own in _classes().values() if own not in _ELSEWHERE and not _WRAPPERS.search(own)]
        raise unknown("distribution", given, dict.fromkeys([*_BY_MOMENTS, "Weibull", "Beta", *usable]))
    if name in _ELSEWHERE or _WRAPPERS.search(name):
        remedy = _ELSEWHERE.get(name, "build it in Python, and give it to otvoi.Inputs")
        raise StudyError(f"{name} cannot be given by numbers alone: {remedy}")
    if "parameters" not in spec and _parameters(name):
        return _from_moments(name, spec)
    if "mean" in spec or "sd" in spec:
        raise StudyError(
            "give parameters, or mean and sd, but not both"
            if _parameters(name)
            else f"{name} has no parameters"
        )
    given_values = spec.get("parameters", [])
    return _from_parameters(name, entries.numbers(given_values, "parameters") if given_values != [] else [])


def _parameters(name: str) -> list[str]:
    default = getattr(ot, name)()
    is_set = isinstance(default, ot.DistributionParametersImplementation)
    return list(default.getDescription() if is_set else default.getParameterDescription())


def _truncated(law: ot.Distribution, lower: float = -math.inf, upper: float = math.inf) -> ot.Distribution:
    """The bounds themselves are kept."""
    if lower >= upper:
        raise StudyError(f"lower must be below upper, but they are {lower:g} and {upper:g}")
    empty = StudyError(f"{law} has next to no probability between {lower:g} and {upper:g}")
    if law.isDiscrete():
        values, chances = masses(law)
        kept = (values[:, 0] >= lower) & (values[:, 0] <= upper)
        if not chances[kept].sum() > 1e-12:
            raise empty
        return finite_distribution(values[kept, 0].tolist(), (chances[kept] / chances[kept].sum()).tolist())
    below = law.computeCDF(lower) if lower > -math.inf else 0.0
    above = law.computeComplementaryCDF(upper) if upper < math.inf else 0.0
    if not 1 - below - above > 1e-12:
        raise empty
    cut = ot.TruncatedDistribution
    if math.isinf(lower) or math.isinf(upper):
        return ot.Distribution(
            cut(law, lower, cut.LOWER) if math.isinf(upper) else cut(law, upper, cut.UPPER)
        )
    return ot.Distribution(cut(law, ot.Interval(lower, upper)))


def _from_moments(name: str, spec: dict[str, Any]) -> ot.Distribution:
    if name not in _BY_MOMENTS:
        raise StudyError(f"{name} needs parameters = [{', '.join(_parameters(name))}]")
    entries.table(spec, required=("mean", "sd"))
    mean, sd = number(spec["mean"], "mean"), number(spec["sd"], "sd", minimum=0)
    if sd == 0:
        raise StudyError("sd must be positive; write a constant as a plain number")
    if name in _POSITIVE and mean <= 0:
        raise StudyError(f"the mean of a {name} must be positive, but is {mean:g}")
    return ot.Distribution(_BY_MOMENTS[name](mean, sd))


def _from_parameters(name: str, values: list[float]) -> ot.Distribution:
    result, expected = getattr(ot, name)(), _parameters(name)
    if name == "Histogram":  # of any number of bars
        if len(values) < 3 or len(values) % 2 == 0:
            raise StudyError("Histogram takes the start, and then a width and a height for each bar")
        return ot.Distribution(ot.Histogram(values[0], values[1::2], values[2::2]))
    if len(values) == len(expected) - 1 and expected[-1] == "gamma":  # the shift, which is usually zero
        values = [*values, 0.0]
    if len(values) != len(expected):
        raise StudyError(
            f"{name} takes {len(expected)} parameters ({', '.join(expected)}), not {len(values)}"
        )
    if name == "Uniform" and values[0] >= values[1]:
        raise StudyError("the lower bound of a Uniform must be below its upper bound")
    if isinstance(result, ot.DistributionParametersImplementation):
        return ot.Distribution(type(result)(*values).getDistribution())
    result.setParameter(values)
    taken = np.array(result.getParameter())
    if len(changed := np.flatnonzero(~np.isclose(taken, values, rtol=1e-9, atol=0))):
        raise StudyError(f"{expected[changed[0]]} of a {name} cannot be {values[changed[0]]:g}")
    ends = np.array([result.getRange().getLowerBound()[0], result.getRange().getUpperBound()[0]])
    if not (np.abs(ends) < 1e300).all():
        hint = ", which are logarithms" if "Log" in expected[0] else ""
        text = f"this {name} reaches from {ends[0]:g} to {ends[1]:g}"
        raise StudyError(f"{text}; its parameters are ({', '.join(expected)}){hint}")
    return ot.Distribution(result)


def _discrete(spec: dict[str, Any]) -> ot.Distribution:
    values, chances = (entries.numbers(spec[key], key) for key in ("values", "probabilities"))
    if len(values) != len(chances):
        raise StudyError(f"there are {len(values)} values but {len(chances)} probabilities")
    for chance in chances:
        number(chance, "a probability", minimum=0)
    if abs(sum(chances) - 1) > 1e-6:
        raise StudyError(f"the probabilities sum to {sum(chances):.8g}, not 1")
    return finite_distribution(values, chances)


def joint(marginals: dict[str, ot.Distribution], correlations: Any, spatial: dict[str, Any]) -> Inputs:
    if not marginals and not correlations:
        return Inputs(spatial)
    index = {name: j for j, name in enumerate(marginals)}
    matrix = np.eye(len(index))
    given: dict[frozenset[str], float] = {}
    for position, entry in enumerate(entries.listed(correlations), 1):
        with located(f"correlations, entry {position}"):
            spec = entries.table(entry, ("between", "normal"), ("between", "normal"))
            names, rho = entries.names(spec["between"], "between"), number(spec["normal"], "normal")
            if not -1 < rho < 1:
                raise StudyError(f"a correlation must lie strictly between -1 and 1, but is {rho:g}")
            for name in names:
                if name in spatial:
                    raise StudyError(f"{name} is a field, which is independent of the other inputs")
                if name not in index:
                    raise unknown("random input", name, index)
            if len(set(names)) < max(2, len(names)):
                raise StudyError("between needs two or more different inputs")
            for a, b in itertools.combinations(names, 2):
                if given.setdefault(frozenset((a, b)), rho) != rho:
                    raise StudyError(f"{a} and {b} already have another correlation")
                matrix[index[a], index[b]] = matrix[index[b], index[a]] = rho
    if np.linalg.eigvalsh(matrix)[0] < 1e-10:
        involved = ", ".join(name for name in index if any(name in pair for pair in given))
        raise StudyError(f"correlations: those of {involved} are impossible together (not positive definite)")
    copula = ot.NormalCopula(ot.CorrelationMatrix(matrix)) if given else ot.IndependentCopula(len(index))
    result = ot.JointDistribution(list(marginals.values()), copula)
    result.setDescription(list(marginals))
    return Inputs(result, spatial)
