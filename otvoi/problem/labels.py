"""Units and descriptions. They are only text: nothing is converted."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from otvoi.errors import StudyError, brief, unknown

_LONGEST = 2000


@dataclass(frozen=True)
class Label:
    unit: str = ""
    description: str = ""


def as_label(value: Any) -> Label:
    """A checked label, from a unit, a mapping with `unit` and `description`, or a label."""
    texts: Mapping[str, Any]
    if isinstance(value, Label):
        texts = vars(value)
    elif isinstance(value, str):
        texts = {"unit": value}
    elif isinstance(value, Mapping):
        texts = value
    else:
        raise StudyError(f"expected a unit, or a mapping with unit and description, not {brief(value)}")
    for key, text in texts.items():
        if key not in ("unit", "description"):
            raise unknown("key", key, ("unit", "description"))
        if not isinstance(text, str) or len(text) > _LONGEST:
            raise StudyError(f"{key} must be text of up to {_LONGEST:,} characters, not {brief(text)}")
    return Label(**texts)
