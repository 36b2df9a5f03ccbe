"""The methods by name."""

import tomllib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from otvoi.errors import StudyError, located, unknown
from otvoi.methods.adaptive import method as adaptive
from otvoi.methods.baselines import importance, monte_carlo
from otvoi.methods.paper import ak_mcs
from otvoi.methods.paper import method as paper
from otvoi.methods.protocol import Context, Finding, Steps


@dataclass(frozen=True)
class Method:
    solve: Callable[[Context, Any, Any], Steps[Finding]]  # of an objective and the settings
    settings: type | None
    learns: bool  # can start from any runs already paid for


METHODS = {
    "adaptive": Method(adaptive.solve, adaptive.Settings, learns=True),
    "paper": Method(paper.solve, paper.Settings, learns=True),
    "mcs": Method(monte_carlo.solve, None, learns=False),
    "is": Method(importance.solve, importance.Settings, learns=False),
    "ak-mcs": Method(ak_mcs.solve, ak_mcs.Settings, learns=True),
}


def method_named(name: str) -> Method:
    if name not in METHODS:
        raise unknown("method", name, METHODS)
    return METHODS[name]


def build_settings(kind: type | None, given: Mapping[str, Any]) -> Any:
    names = [field.name for field in fields(kind)] if kind else []
    for name in given:
        if name not in names:
            raise unknown("setting of this method", name, names)
    with located("settings"):
        return kind(**given) if kind else None


def parse_settings(texts: Sequence[str]) -> dict[str, Any]:
    """From texts such as "learning=eff" and "initial=20"."""
    settings, given = {}, dict[str, str]()
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not equals:
            raise StudyError(f"a setting reads NAME=VALUE, not {text!r}")
        if given.setdefault(name, value) != value:
            raise StudyError(f"the setting {name} is given twice, as {given[name]} and {value}")
        try:
            settings[name] = tomllib.loads(f"value = {value.lower()}")["value"]
        except (ValueError, RecursionError):
            settings[name] = value
    return settings
