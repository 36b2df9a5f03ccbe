"""Storing checked values in a frozen dataclass."""

from typing import Any


def set_fields(instance: Any, **values: Any) -> None:
    """Set fields of a frozen dataclass, whose `__post_init__` replaces each argument by its checked form."""
    for name, value in values.items():
        object.__setattr__(instance, name, value)
