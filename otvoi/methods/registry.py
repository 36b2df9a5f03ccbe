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
    solve: Callable[[Context, Any, Any], Steps[Finding]]  # takes the context, objective and settings
    settings: type | None  # a dataclass, or None if the method has no settings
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


def build_settings(settings_class: type | None, given: Mapping[str, Any]) -> Any:
    """An instance of a method's settings class, from values by name. Unknown names are refused."""
    names = [field.name for field in fields(settings_class)] if settings_class else []
    for name in given:
        if name not in names:
            raise unknown("setting of this method", name, names)
    with located("settings"):
        return settings_class(**given) if settings_class else None


def parse_settings(texts: Sequence[str]) -> dict[str, Any]:
    """Parse texts such as "learning=eff" and "initial=20" into values by name."""
    value_texts: dict[str, str] = {}
    for text in texts:
        name, equals, value = (piece.strip() for piece in text.partition("="))
        if not equals:
            raise StudyError(f"a setting reads NAME=VALUE, not {text!r}")
        if value_texts.setdefault(name, value) != value:
            raise StudyError(f"the setting {name} is given twice, as {value_texts[name]} and {value}")
    return {name: _parse_value(value) for name, value in value_texts.items()}


def _parse_value(text: str) -> Any:
    """A TOML value, such as a number or a Boolean, or else the text itself."""
    try:
        return tomllib.loads(f"value = {text.lower()}")["value"]
    except (ValueError, RecursionError):
        return text
