"""A warning as a record. docs/warnings.md gives each code's cause and remedy."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Notice:
    """A warning. Its `code` stays the same in later releases, while its `text` may be reworded."""

    code: str
    text: str
