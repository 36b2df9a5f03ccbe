"""Typed access to the values of a study file. `what` is the name that a message gives to a value."""

from collections.abc import Iterable, Sequence
from typing import Any

from otvoi.errors import StudyError, brief, number, unknown
from otvoi.problem.parser import canonical


def table(value: Any, keys: Sequence[str] | None = None, required: Iterable[str] = ()) -> dict[str, Any]:
    """`value` as a table. With `keys`, any other key is refused: it is most likely a misspelt one."""
    if not isinstance(value, dict):
        raise StudyError(f"expected a table, not {brief(value)}")
    entries = {canonical(key): item for key, item in value.items()}
    if len(entries) < len(value):
        raise StudyError("two names differ only in how an accent is encoded")
    if keys is not None:
        for key in entries:
            if key not in keys:
                raise unknown("key", key, keys)
    for key in required:
        if key not in entries:
            raise StudyError(f"{key} is missing")
    return entries


def listed(value: Any) -> list[Any]:
    """`value` as a list. A single item stands for a list of one."""
    return value if isinstance(value, list) else [value]


def string(value: Any, what: str) -> str:
    if not isinstance(value, str):
        raise StudyError(f"{what} must be text in quotes, not {brief(value)}")
    return value


def strings(value: Any, what: str) -> list[str]:
    return [string(item, f"each of {what}") for item in listed(value)]


def names(value: Any, what: str) -> list[str]:
    """Strings that are trimmed and have canonical accents, so that they compare equal to keys."""
    return [canonical(name.strip()) for name in strings(value, what)]


def one_name(value: Any, what: str) -> str:
    return names([value], what)[0]


def numbers(value: Any, what: str) -> list[float]:
    return [number(item, f"each of {what}") for item in listed(value)]


def flag(value: Any, what: str) -> bool:
    if not isinstance(value, bool):
        raise StudyError(f"{what} must be true or false, not {brief(value)}")
    return value
