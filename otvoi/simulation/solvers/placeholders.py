"""The placeholders of a command and its templates, and whether values fit them."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from otvoi.errors import StudyError

PLACEHOLDER = re.compile(r"\{([^\W\d]\w*(?:\[\d+\])?)(?::([^{}\s]*))?\}")
_WIDTH = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?0?(\d*)")
DECK_WIDTH = 20  # CalculiX and Abaqus read no more of a number


class Placeholder(NamedTuple):
    name: str
    spec: str
    short: bool  # whether it is read by a solver that stops at DECK_WIDTH

    def __str__(self) -> str:
        return f"{{{self.name}{':' * bool(self.spec)}{self.spec}}}"

    def text(self, value: float) -> str:
        try:
            text = format(round(value) if self.spec.endswith("d") else value, self.spec)
        except ValueError:
            raise StudyError(f"{self.spec!r} is not a number format; try one such as 12.5E") from None
        return f"{value:.12E}" if self.short and not self.spec and len(text) > DECK_WIDTH else text

    def overflow(self, value: float) -> str | None:
        text, stated = self.text(value), _WIDTH.match(self.spec)
        width = min(int(stated and stated[1] or 999), DECK_WIDTH if self.short else 999)
        used = len(text.strip())
        return f"{self} gives {text!r}, which is over its {width} characters" if used > width else None

    def error(self, value: float) -> float:
        """What the format loses."""
        try:
            return abs(float(self.text(value)) - value)
        except ValueError:  # such as a percentage, which the solver reads in its own way
            return 0.0


def placeholders_in(
    text: str, names: Mapping[str, object], default: str, short: bool
) -> Iterator[Placeholder]:
    return (
        Placeholder(own[1], own[2] or default, short) for own in PLACEHOLDER.finditer(text) if own[1] in names
    )
