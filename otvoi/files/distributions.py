"""The `[inputs]` and `[[correlations]]` of a study file, as OpenTURNS distributions."""

import functools
import itertools
import math
from typing import Any

import numpy as np
import openturns as ot

from otvoi.errors import StudyError, last_line, located, number, unknown
from otvoi.files import fields
from otvoi.problem.inputs import Inputs

_BY_MOMENTS = {
    "Normal": ot.Normal,
    "LogNormal": lambda mean, sd: ot.LogNormalMuSigma(mean, sd).getDistribution(),
    "Gumbel": lambda mean, sd: ot.GumbelMuSigma(mean, sd).getDistribution(),
    "WeibullMin": lambda mean, sd: ot.WeibullMinMuSigma(mean, sd).getDistribution(),
    "Gamma": lambda mean, sd: ot.GammaMuSigma(mean, sd).getDistribution(),
    "Uniform": lambda mean, sd: ot.Uniform(mean - math.sqrt(3) * sd, mean + math.sqrt(3) * sd),
}
_POSITIVE = ("LogNormal", "WeibullMin", "Gamma")


@functools.cache
def _classes() -> dict[str, str]:
    """OpenTURNS's distribution classes by lower-case name. Nothing else in it can be named."""
    found = [
        n for n, c in vars(ot).items() if isinstance(c, type) and issubclass(c, ot.DistributionImplementation)
    ]
    return {name.casefold(): name for name in found} | {"weibull": "WeibullMin"}


def distribution(entry: Any) -> ot.Distribution:
    spec = fields.table(entry, ("distribution", "mean", "sd", "parameters", "values", "probabilities"))
    try:
        if "values" in spec or "probabilities" in spec:
            return _discrete(fields.table(spec, ("values", "probabilities"), ("values", "probabilities")))
        given = fields.string(fields.table(spec, required=["distribution"])["distribution"], "distribution")
        name = _classes().get(given.strip().casefold())
        if name is None:
            raise unknown("distribution", given, ["Normal", "LogNormal", "Weibull", *_classes().values()])
        if "parameters" not in spec:
            return _from_moments(name, spec)
        if "mean" in spec or "sd" in spec:
            raise StudyError("give parameters, or mean and sd, but not both")
        return _from_parameters(name, fields.numbers(spec["parameters"], "parameters"))
    except (TypeError, RuntimeError, NotImplementedError, OverflowError) as error:
        raise StudyError(f"OpenTURNS refuses this distribution: {last_line(error)}") from None


def _from_moments(name: str, spec: dict[str, Any]) -> ot.Distribution:
    if name not in _BY_MOMENTS:
        raise StudyError(
            f"{name} needs parameters = [{', '.join(getattr(ot, name)().getParameterDescription())}]"
        )
    fields.table(spec, required=("mean", "sd"))
    mean, sd = number(spec["mean"], "mean"), number(spec["sd"], "sd", minimum=0)
    if sd == 0:
        raise StudyError("sd must be positive; write a constant as a plain number")
    if name in _POSITIVE and mean <= 0:
        raise StudyError(f"the mean of a {name} must be positive, but is {mean:g}")
    return ot.Distribution(_BY_MOMENTS[name](mean, sd))


def _from_parameters(name: str, values: list[float]) -> ot.Distribution:
    result = getattr(ot, name)()
    expected = list(result.getParameterDescription())
    if result.getDimension() != 1:
        raise StudyError(f"{name} is not the distribution of a single input")
    if len(values) == len(expected):
        result.setParameter(values)
    elif len(values) == len(expected) - 1 and expected[-1] == "gamma":  # the shift, which is usually zero
        result.setParameter([*values, 0.0])
    else:
        raise StudyError(
            f"{name} takes {len(expected)} parameters ({', '.join(expected)}), not {len(values)}"
        )
    if name == "Uniform" and values[0] >= values[1]:
        raise StudyError("the lower bound of a Uniform must be below its upper bound")
    return ot.Distribution(result)


def _discrete(spec: dict[str, Any]) -> ot.Distribution:
    values, chances = (fields.numbers(spec[key], key) for key in ("values", "probabilities"))
    if len(values) != len(chances):
        raise StudyError(f"there are {len(values)} values but {len(chances)} probabilities")
    for chance in chances:
        number(chance, "a probability", minimum=0)
    if abs(sum(chances) - 1) > 1e-6:
        raise StudyError(f"the probabilities sum to {sum(chances):.8g}, not 1")
    kind = getattr(ot, "FiniteDiscreteDistribution", None) or ot.UserDefined  # renamed in OpenTURNS 1.28
    return ot.Distribution(kind([[value] for value in values], chances))


def joint(marginals: dict[str, ot.Distribution], correlations: Any) -> Inputs:
    index = {name: j for j, name in enumerate(marginals)}
    matrix = np.eye(len(index))
    given: dict[frozenset[str], float] = {}
    for position, entry in enumerate(fields.listed(correlations), 1):
        with located(f"correlations, entry {position}"):
            spec = fields.table(entry, ("between", "normal"), ("between", "normal"))
            names, rho = fields.names(spec["between"], "between"), number(spec["normal"], "normal")
            if not -1 < rho < 1:
                raise StudyError(f"a correlation must lie strictly between -1 and 1, but is {rho:g}")
            for name in names:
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
    return Inputs(result)
