"""The `[inputs]` and `[[correlations]]` of a study file, as OpenTURNS distributions."""

import functools
import itertools
import math
import re
from typing import Any

import numpy as np
import openturns as ot

from otvoi.arrays import Array
from otvoi.errors import StudyError, last_line, located, number, unknown
from otvoi.io.study_file import entries
from otvoi.problem.field_groups import checked_pair
from otvoi.problem.inputs import Inputs
from otvoi.quiet import quiet_openturns
from otvoi.sampling.marginals import finite_distribution, masses

# The distributions that can be given by their mean and sd.
_BY_MOMENTS = {
    "Normal": ot.Normal,
    "LogNormal": lambda mean, sd: ot.LogNormalMuSigma(mean, sd).getDistribution(),
    "Gumbel": lambda mean, sd: ot.GumbelMuSigma(mean, sd).getDistribution(),
    "WeibullMin": lambda mean, sd: ot.WeibullMinMuSigma(mean, sd).getDistribution(),
    "Gamma": lambda mean, sd: ot.GammaMuSigma(mean, sd).getDistribution(),
    "Uniform": lambda mean, sd: ot.Uniform(mean - math.sqrt(3) * sd, mean + math.sqrt(3) * sd),
}
_POSITIVE = ("LogNormal", "WeibullMin", "Gamma")
_KEYS = ("distribution", "mean", "sd", "parameters", "values", "probabilities", "lower", "upper")
_LEAST_PROBABILITY = 1e-12  # that a truncation must keep

# Some classes are built from other distributions or from data, and numbers alone would leave part of them
# at a default. A study file has another way to state these, which the remedy gives.
_DISCRETE_REMEDY = "write a discrete input as { values = [...], probabilities = [...] }"
_ELSEWHERE = {
    "TruncatedDistribution": "add lower and upper to the law that is to be cut, or use TruncatedNormal",
    "UserDefined": _DISCRETE_REMEDY,
    "FiniteDiscreteDistribution": _DISCRETE_REMEDY,
    "MixedHistogramUserDefined": _DISCRETE_REMEDY,
}
# Part of the name of any other such class: "NormalCopula", "CompositeDistribution" or "KernelMixture".
# MeixnerDistribution is an ordinary one, despite its name.
_WRAPPERS = re.compile(r"Copula$|(?<!Meixner)Distribution|Mixture|Network|Mesh|OrderStatistics|NormalGamma")


def read_distribution(entry: Any) -> ot.Distribution:
    """The distribution that a table states, truncated to any `lower` and `upper` bounds."""
    spec = entries.table(entry, _KEYS)
    bounds = {key: number(spec.pop(key), key) for key in ("lower", "upper") if key in spec}
    try:
        with quiet_openturns():
            distribution = _untruncated(spec)
            return _truncated(distribution, **bounds) if bounds else distribution
    except (TypeError, RuntimeError, NotImplementedError, OverflowError) as error:
        raise StudyError(f"OpenTURNS refuses this distribution: {last_line(error)}") from None


def _untruncated(spec: dict[str, Any]) -> ot.Distribution:
    if "values" in spec or "probabilities" in spec:
        return _discrete(spec)
    entries.table(spec, required=["distribution"])
    name = _class_name(entries.string(spec["distribution"], "distribution"))
    has_parameters = bool(_parameter_names(name))
    if has_parameters and "parameters" not in spec:
        return _from_moments(name, spec)
    if "mean" in spec or "sd" in spec:
        if has_parameters:
            raise StudyError("give parameters, or mean and sd, but not both")
        raise StudyError(f"{name} has no parameters")
    return _from_parameters(name, entries.numbers(spec.get("parameters", []), "parameters"))


@functools.cache
def _classes() -> dict[str, str]:
    """OpenTURNS's distributions and parameter sets by lower-case name. Nothing else in it can be named."""
    bases = (ot.DistributionImplementation, ot.DistributionParametersImplementation)
    names = [
        name for name, member in vars(ot).items() if isinstance(member, type) and issubclass(member, bases)
    ]
    return {name.casefold(): name for name in (*names, *_ELSEWHERE)} | {"weibull": "WeibullMin"}


def _class_name(text: str) -> str:
    """OpenTURNS's name for the distribution, which must be one that numbers alone can state."""
    name = _classes().get(text.strip().casefold())
    if name is None:
        usable = [known for known in _classes().values() if not _needs_more_than_numbers(known)]
        raise unknown("distribution", text, dict.fromkeys([*_BY_MOMENTS, "Weibull", "Beta", *usable]))
    if _needs_more_than_numbers(name):
        remedy = _ELSEWHERE.get(name, "build it in Python, and give it to otvoi.Inputs")
        raise StudyError(f"{name} cannot be given by numbers alone: {remedy}")
    return name


def _needs_more_than_numbers(name: str) -> bool:
    return name in _ELSEWHERE or bool(_WRAPPERS.search(name))


def _parameter_names(name: str) -> list[str]:
    default = getattr(ot, name)()
    if isinstance(default, ot.DistributionParametersImplementation):
        return list(default.getDescription())
    return list(default.getParameterDescription())


def _from_moments(name: str, spec: dict[str, Any]) -> ot.Distribution:
    if name not in _BY_MOMENTS:
        raise StudyError(f"{name} needs parameters = [{', '.join(_parameter_names(name))}]")
    entries.table(spec, required=("mean", "sd"))
    mean = number(spec["mean"], "mean")
    sd = number(spec["sd"], "sd", minimum=0)
    if sd == 0:
        raise StudyError("sd must be positive; write a constant as a plain number")
    if name in _POSITIVE and mean <= 0:
        raise StudyError(f"the mean of a {name} must be positive, but is {mean:g}")
    return ot.Distribution(_BY_MOMENTS[name](mean, sd))


def _from_parameters(name: str, values: list[float]) -> ot.Distribution:
    """The distribution with these parameters, in OpenTURNS's order."""
    if name == "Histogram":
        return _histogram(values)
    parameters = _parameter_names(name)
    if len(values) == len(parameters) - 1 and parameters[-1] == "gamma":  # the shift, which is usually zero
        values = [*values, 0.0]
    if len(values) != len(parameters):
        raise StudyError(
            f"{name} takes {len(parameters)} parameters ({', '.join(parameters)}), not {len(values)}"
        )
    if name == "Uniform" and values[0] >= values[1]:
        raise StudyError("the lower bound of a Uniform must be below its upper bound")
    openturns_class = getattr(ot, name)
    if issubclass(openturns_class, ot.DistributionParametersImplementation):
        return ot.Distribution(openturns_class(*values).getDistribution())
    distribution = openturns_class()
    distribution.setParameter(values)
    _check_parameters_kept(distribution, name, parameters, values)
    _check_finite_range(distribution, name, parameters)
    return ot.Distribution(distribution)


def _check_parameters_kept(distribution: Any, name: str, parameters: list[str], values: list[float]) -> None:
    """OpenTURNS silently alters some values that it cannot use, such as a count that is not whole."""
    is_kept = np.isclose(np.array(distribution.getParameter()), values, rtol=1e-9, atol=0)
    if not is_kept.all():
        first = np.flatnonzero(~is_kept)[0]
        raise StudyError(f"{parameters[first]} of a {name} cannot be {values[first]:g}")


def _check_finite_range(distribution: Any, name: str, parameters: list[str]) -> None:
    """A numerical range that overflows comes from mistaken parameters, such as moments for logarithms."""
    low = distribution.getRange().getLowerBound()[0]
    high = distribution.getRange().getUpperBound()[0]
    if not (abs(low) < 1e300 and abs(high) < 1e300):
        hint = ", which are logarithms" if "Log" in parameters[0] else ""
        raise StudyError(
            f"this {name} reaches from {low:g} to {high:g}; "
            f"its parameters are ({', '.join(parameters)}){hint}"
        )


def _histogram(values: list[float]) -> ot.Distribution:
    if len(values) < 3 or len(values) % 2 == 0:
        raise StudyError("Histogram takes the start, and then a width and a height for each bar")
    start, widths, heights = values[0], values[1::2], values[2::2]
    return ot.Distribution(ot.Histogram(start, widths, heights))


def _discrete(entry: dict[str, Any]) -> ot.Distribution:
    keys = ("values", "probabilities")
    spec = entries.table(entry, keys, required=keys)
    values = entries.numbers(spec["values"], "values")
    probabilities = entries.numbers(spec["probabilities"], "probabilities")
    if len(values) != len(probabilities):
        raise StudyError(f"there are {len(values)} values but {len(probabilities)} probabilities")
    for probability in probabilities:
        number(probability, "a probability", minimum=0)
    if abs(sum(probabilities) - 1) > 1e-6:
        raise StudyError(f"the probabilities sum to {sum(probabilities):.8g}, not 1")
    return finite_distribution(values, probabilities)


def _truncated(
    distribution: ot.Distribution, lower: float = -math.inf, upper: float = math.inf
) -> ot.Distribution:
    """The distribution of X given lower <= X <= upper. A discrete one keeps its values at the bounds."""
    if lower >= upper:
        raise StudyError(f"lower must be below upper, but they are {lower:g} and {upper:g}")

    def check_not_negligible(probability: float) -> None:
        if not probability > _LEAST_PROBABILITY:
            raise StudyError(f"{distribution} has next to no probability between {lower:g} and {upper:g}")

    if distribution.isDiscrete():
        values, probabilities = masses(distribution)
        is_kept = (values[:, 0] >= lower) & (values[:, 0] <= upper)
        total = probabilities[is_kept].sum()
        check_not_negligible(total)
        return finite_distribution(values[is_kept, 0].tolist(), (probabilities[is_kept] / total).tolist())
    below = distribution.computeCDF(lower) if lower > -math.inf else 0.0
    above = distribution.computeComplementaryCDF(upper) if upper < math.inf else 0.0
    check_not_negligible(1 - below - above)
    if math.isinf(upper):
        truncated = ot.TruncatedDistribution(distribution, lower, ot.TruncatedDistribution.LOWER)
    elif math.isinf(lower):
        truncated = ot.TruncatedDistribution(distribution, upper, ot.TruncatedDistribution.UPPER)
    else:
        truncated = ot.TruncatedDistribution(distribution, ot.Interval(lower, upper))
    return ot.Distribution(truncated)


def joint_inputs(marginals: dict[str, ot.Distribution], correlations: Any, fields: dict[str, Any]) -> Inputs:
    """The marginals, joined by a normal copula with those correlations, and the fields with theirs."""
    names = list(marginals)
    pairs = _pair_correlations(correlations, names, fields)
    of_fields = {pair: pairs.pop(pair) for pair in list(pairs) if pair[0] in fields}
    if not marginals:
        return Inputs(fields, field_correlations=of_fields)
    matrix = _correlation_matrix(pairs, names)
    copula = ot.NormalCopula(ot.CorrelationMatrix(matrix)) if pairs else ot.IndependentCopula(len(names))
    joint = ot.JointDistribution(list(marginals.values()), copula)
    joint.setDescription(names)
    return Inputs(joint, fields, of_fields)


def _pair_correlations(
    correlations: Any, input_names: list[str], fields: dict[str, Any]
) -> dict[tuple[str, str], float]:
    """The correlation in normal space of each pair of inputs, or of fields, that an entry names."""
    pairs: dict[tuple[str, str], float] = {}
    for position, entry in enumerate(entries.listed(correlations), 1):
        with located(f"correlations, entry {position}"):
            names, rho = _correlation_entry(entry, input_names, list(fields))
            for first, second in itertools.combinations(names, 2):
                if first in fields:
                    checked_pair(fields, (first, second))
                if pairs.setdefault((min(first, second), max(first, second)), rho) != rho:
                    raise StudyError(f"{first} and {second} already have another correlation")
    return pairs


def _correlation_entry(entry: Any, input_names: list[str], field_names: list[str]) -> tuple[list[str], float]:
    """The inputs or the fields that one entry names, and the correlation between each two of them."""
    keys = ("between", "normal")
    spec = entries.table(entry, keys, required=keys)
    names = entries.names(spec["between"], "between")
    rho = number(spec["normal"], "normal")
    if not -1 < rho < 1:
        raise StudyError(f"a correlation must lie strictly between -1 and 1, but is {rho:g}")
    for name in names:
        if name not in (*input_names, *field_names):
            raise unknown("random input", name, [*input_names, *field_names])
    for name in names:
        if name in field_names and not set(names) <= set(field_names):
            raise StudyError(f"{name} is a field, which can be correlated only with other fields")
    if len(names) < 2 or len(set(names)) < len(names):
        raise StudyError("between needs two or more different inputs")
    return names, rho


def _correlation_matrix(pairs: dict[tuple[str, str], float], names: list[str]) -> Array:
    """The matrix of shape (inputs, inputs), with zero for any other pair. It must be positive definite."""
    index = {name: j for j, name in enumerate(names)}
    matrix = np.eye(len(names))
    for (first, second), rho in pairs.items():
        matrix[index[first], index[second]] = matrix[index[second], index[first]] = rho
    if np.linalg.eigvalsh(matrix)[0] < 1e-10:
        involved = ", ".join(name for name in names if any(name in pair for pair in pairs))
        raise StudyError(f"correlations: those of {involved} are impossible together (not positive definite)")
    return matrix
