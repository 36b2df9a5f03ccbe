"""The `[inputs]` and `[[correlations]]` of a study file."""

import math
from collections.abc import Mapping
from typing import Any

import openturns as ot

from otvoi import limits
from otvoi.errors import StudyError, located, number, unknown
from otvoi.io.study_file import entries
from otvoi.problem.correlations import KINDS, Correlation
from otvoi.problem.distribution import KEYS, Distribution, following_scenarios, marginals
from otvoi.problem.expression import constant
from otvoi.problem.parser import parse
from otvoi.problem.scalar_inputs import ScalarInputs, placeholders


def distributions_and_constants(by_name: dict[str, Any]) -> tuple[dict[str, Distribution], dict[str, float]]:
    if len(by_name) > limits.INPUTS:
        raise StudyError(f"inputs: {len(by_name):,} are more than the limit of {limits.INPUTS}")
    distributions, constants = {}, {}
    for name, entry in by_name.items():
        with located(f"inputs.{name}"):
            if isinstance(entry, dict):
                distributions[name] = Distribution(**entries.table(entry, KEYS))
            else:
                constants[name] = number(entry, "an input that is not a distribution")
    return distributions, constants


class ParameterNames:
    """What a name means in a distribution's parameters. `others` are names whose meaning is known already.

    Quantities and events are read here once more, since the inputs must exist before the study's own can.
    """

    def __init__(
        self,
        distributions: Mapping[str, Distribution],
        others: Mapping[str, Any],
        tables: Mapping[str, dict[str, Any]],
    ) -> None:
        self._known = {"pi": constant(math.pi), **others}
        self._known |= {name: placeholders(name, stated.size) for name, stated in distributions.items()}
        self._definitions = tables["quantities"] | tables["events"]
        self._open: list[str] = []  # the definitions that are being read

    def __call__(self, name: str) -> Any:
        if name in self._open:
            raise StudyError(f"circular definition: {' -> '.join([*self._open[:20], name])}")
        if name not in self._known and name not in self._definitions:
            error = unknown("name", name, [*self._known, *self._definitions])
            raise StudyError(
                f"{error} (a parameter can use inputs and constants, and no model, field or scenario)"
            )
        if name not in self._known:
            if len(self._open) > limits.EXPRESSION_DEPTH / 4:
                raise StudyError("it rests on too long a chain of quantities")
            entry = self._definitions[name]
            self._open.append(name)
            self._known[name] = parse(entry, self) if isinstance(entry, str) else constant(entry, name)
            self._open.pop()
        return self._known[name]


def read_scalars(
    distributions: Mapping[str, Distribution], names: ParameterNames, scenarios: Mapping[str, Any]
) -> ScalarInputs:
    replaced = [name for changes in scenarios.values() if isinstance(changes, dict) for name in changes]
    parsed: dict[str, Any] = {}
    for name, stated in distributions.items():
        with located(f"inputs.{name}"):
            elements = [following_scenarios(marginal, replaced) for marginal in marginals(stated, names)]
        parsed[name] = elements if stated.size else elements[0]
    return ScalarInputs.of(parsed, place="inputs.")


def read_correlations(listed: Any) -> list[Correlation]:
    correlations = []
    for position, entry in enumerate(entries.listed(listed), 1):
        with located(f"correlations, entry {position}"):
            spec = entries.table(entry, ("between", *KINDS), required=["between"])
            correlations.append(Correlation(entries.names(spec.pop("between"), "between"), **spec))
    return correlations


def read_distribution(entry: Any) -> ot.Distribution:
    """The distribution that a table of numbers states, as for a reading's noise."""

    def refuse(name: str) -> None:
        raise StudyError(f"here it must be a number, and cannot use {name}")

    stated = Distribution(**entries.table(entry, [key for key in KEYS if key != "size"]))
    return marginals(stated, refuse)[0].in_openturns()
