"""Checking those arguments of a `Study` that need no expression graph, and putting them in one form."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from otvoi import limits
from otvoi.errors import StudyError, brief, located, number, unknown
from otvoi.problem.cost_table import cost_table
from otvoi.problem.events import as_event, convert
from otvoi.problem.expression import Expression
from otvoi.problem.labels import Label, as_label
from otvoi.problem.lifetime import Lifetime
from otvoi.problem.measurement import Measurement, candidates


def by_name(entries: Any, argument: str) -> dict[str, Any]:
    """A copy of an argument that must be a mapping from names."""
    if not isinstance(entries, Mapping) or not all(isinstance(name, str) for name in entries):
        raise StudyError(f"{argument} must be a mapping from names, not {brief(entries)}")
    return dict(entries)


def checked_events(entries: Any) -> dict[str, Expression]:
    events = {}
    for name, event in by_name(entries, "events").items():
        with located(f"events.{name}"):
            events[name] = as_event(event)
    return events


def checked_actions(entries: Any, events: Mapping[str, Expression]) -> dict[str, Expression]:
    """The cost of each action as an expression. A cost table may refer to `events` by name."""
    actions, costs = {}, by_name(entries, "actions")
    if len(costs) > limits.ACTIONS:
        raise StudyError(f"actions: {len(costs):,} are more than the limit of {limits.ACTIONS:,}")
    for name, cost in costs.items():
        with located(f"actions.{name}"):
            is_table = isinstance(cost, Mapping | list | tuple)
            actions[name] = cost_table(cost, events) if is_table else convert(cost)
    return actions


def checked_measurements(entries: Any) -> dict[str, Measurement]:
    """The measurements, with each family replaced by its candidates `NAME[0]`, `NAME[1]` and so on."""
    measurements: dict[str, Measurement] = {}
    for name, entry in by_name(entries, "measurements").items():
        with located(f"measurements.{name}"):
            if not isinstance(entry, Measurement):
                raise StudyError(f"expected a Measurement, not {brief(entry)}")
            if entry.each:
                added = {f"{name}[{j}]": candidate for j, candidate in enumerate(candidates(entry))}
            else:
                added = {name: entry}
            if taken := added.keys() & measurements.keys():
                raise StudyError(f"{next(iter(taken))} is named twice")
            measurements |= added
            if entry.each:
                _check_reading_count(measurements)
    return measurements


def _check_reading_count(measurements: Mapping[str, Measurement]) -> None:
    if sum(len(measurement.signals) for measurement in measurements.values()) > limits.CANDIDATE_READINGS:
        raise StudyError(f"the candidates pass the limit of {limits.CANDIDATE_READINGS:,} readings")


def checked_lifetime(lifetime: Any, events: Mapping[str, Expression]) -> Lifetime:
    """The lifetime, with its failure as an event if it was given as the name of one."""
    if not isinstance(lifetime, Lifetime):
        raise StudyError(f"lifetime: expected a Lifetime, not {brief(lifetime)}")
    if not isinstance(lifetime.failure, str):
        return lifetime
    with located("lifetime.failure"):
        if lifetime.failure not in events:
            raise unknown("event", lifetime.failure, events)
    return replace(lifetime, failure=events[lifetime.failure])


def checked_labels(entries: Any) -> dict[str, Label]:
    labels = {}
    for name, label in by_name(entries, "labels").items():
        with located(f"labels.{name}"):
            labels[name] = as_label(label)
    return labels


def check_risk_tolerance(risk_tolerance: float | None) -> None:
    if risk_tolerance is not None and number(risk_tolerance, "risk_tolerance") <= 0:
        raise StudyError(f"risk_tolerance must be positive, but is {risk_tolerance:g}")
