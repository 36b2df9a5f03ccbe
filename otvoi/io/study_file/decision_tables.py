"""The `[choices]`, `[actions]`, `[measurements.NAME]` and `[lifetime]` tables of a study file."""

from typing import Any

from otvoi.errors import located
from otvoi.io.study_file import entries
from otvoi.io.study_file.input_tables import read_distribution
from otvoi.io.study_file.scope import Scope
from otvoi.problem.chance_readings import ChanceReading, Inspection, Outcomes, Trial
from otvoi.problem.choice import choice
from otvoi.problem.expression import Expression, constant
from otvoi.problem.lifetime import Lifetime, Repair
from otvoi.problem.measurement import Measurement
from otvoi.problem.vectors import Vector

_MEASUREMENT_KEYS = (
    "observe",
    "noise_sd",
    "relative_sd",
    "noise_correlation",
    "noise",
    "repeats",
    "cost",
    "each",
    "place",
)


def read_action(scope: Scope, entry: Any) -> Expression | dict[str, Expression]:
    """An action's cost, or a table of its cost in each event."""
    if not isinstance(entry, dict):
        return scope.expression(entry)
    costs = {}
    for event, cost in entries.table(entry).items():
        with located(event):
            costs[event] = scope.expression(cost)
    return costs


def read_choice(name: str, entry: Any) -> Any:
    spec = entries.table(entry, ("from", "to", "values", "size"))
    return choice(name, spec.pop("from", None), spec.pop("to", None), **spec)


def read_measurement(scope: Scope, entry: Any) -> Measurement:
    spec = entries.table(entry, _MEASUREMENT_KEYS, required=["observe"])
    observed, labels = list[Any](), list[str]()
    for reading in entries.listed(spec.pop("observe")):
        if isinstance(reading, dict):
            chance_reading, label = _chance_reading(scope, reading)
            observed.append(chance_reading)
            labels.append(f"{label} {len(labels) + 1}" if label in labels else label)
        else:
            observed.append(scope.evaluate(entries.string(reading, "each of observe")))
            labels.append(reading.strip())
    if "noise" in spec:
        with located("noise"):
            spec["noise"] = _noise(spec["noise"])
    cost = spec.get("cost")
    if isinstance(cost, list) and spec.get("each"):  # a price for each candidate
        spec["cost"] = Vector(map(constant, entries.numbers(cost, "cost")))
    elif isinstance(cost, str):
        with located("cost"):
            spec["cost"] = scope.evaluate(cost)
    return Measurement(observed, labels=None if spec.get("each") is True else labels, **spec)


def _chance_reading(scope: Scope, entry: dict[str, Any]) -> tuple[ChanceReading, str]:
    """An inspection, a trial or a table of likelihoods, and its label."""
    of_outcomes, of_inspection = ("outcomes", "probabilities"), ("flaw", "detection", "false_alarm")
    spec = entries.table(entry, (*of_inspection, "probability", *of_outcomes))
    if spec.keys() & set(of_outcomes):
        spec = entries.table(spec, of_outcomes, required=of_outcomes)
        chances = [scope.evaluate(chance) for chance in entries.listed(spec["probabilities"])]
        return Outcomes(spec["outcomes"], chances), "outcome"
    if "probability" in spec:
        chance = entries.table(spec, ["probability"])["probability"]
        return Trial(scope.evaluate(chance)), "successes"
    spec = entries.table(spec, required=["flaw"])
    inspection = Inspection(**{key: scope.evaluate(text) for key, text in spec.items()})
    return inspection, f"indications of {spec['flaw']}"


def _noise(entry: Any) -> Any:
    """The distribution of the noise, or a list with one for each reading. 0 means none."""
    distributions = [None if noise == 0 else read_distribution(noise) for noise in entries.listed(entry)]
    return distributions if isinstance(entry, list) else distributions[0]


def read_lifetime(scope: Scope, entry: Any) -> Lifetime:
    with located("lifetime"):
        required = ("years", "failure", "failure_cost")
        optional = ("discount", "repairs", "yearly", "max_yearly_failure", "on_failure")
        spec = entries.table(entry, (*required, *optional), required)
        spec["yearly"] = entries.names(spec.get("yearly", []), "yearly")
        for key in ("failure", "failure_cost"):
            with located(key):
                spec[key] = scope.expression(spec[key])
        repair_entries = entries.table(spec.pop("repairs", {}))
    repairs = {}
    for name, repair_entry in repair_entries.items():
        with located(f"lifetime.repairs.{name}"):
            repairs[name] = _repair(scope, repair_entry)
    with located("lifetime"):
        return Lifetime(**spec, repairs=repairs)


def _repair(scope: Scope, entry: Any) -> Repair:
    keys = ("cost", "renews")
    spec = entries.table(entry, (*keys, "resets_age"), required=keys)
    renews = entries.names(spec["renews"], "renews")
    return Repair(scope.expression(spec["cost"]), renews, resets_age=spec.get("resets_age", True))
